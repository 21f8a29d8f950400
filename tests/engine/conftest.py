import collections

import pytest

from jaxgreeks.engine import host, kernel


@pytest.fixture
def kernels(monkeypatch):
    """The kernels that a test runs, none of them kept from or for another test."""
    made = {}
    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", "")

    def kernel_for(program, device, shared):
        if (program, shared) not in made:
            made[program, shared] = kernel.Kernel(program, device, shared)
        return made[program, shared]

    monkeypatch.setattr(host, "kernel_for", kernel_for)
    return made


@pytest.fixture
def compilations(monkeypatch):
    """The name of each kernel that a test compiles."""
    names, compile_ = collections.UserList(), kernel.Kernel._compile

    def counted(self, *variant):
        names.append(self.program.name)
        return compile_(self, *variant)

    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", "")
    monkeypatch.setattr(kernel.Kernel, "_compile", counted)
    return names

import collections

import pytest

from jaxgreeks.engine import host, kernel


@pytest.fixture
def kernels(monkeypatch):
    """The kernels that a test runs, none of them kept from or for another test."""
    made = {}
    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", "")

    def kernel_for(contract, device, shared):
        if (contract, shared) not in made:
            made[contract, shared] = kernel.Kernel(contract, device, shared)
        return made[contract, shared]

    monkeypatch.setattr(host, "kernel_for", kernel_for)
    return made


@pytest.fixture
def compilations(monkeypatch):
    """The name of each kernel that a test compiles."""
    names, compile_ = collections.UserList(), kernel.Kernel._compile

    def counted(self, *variant):
        names.append(self.contract.name)
        return compile_(self, *variant)

    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", "")
    monkeypatch.setattr(kernel.Kernel, "_compile", counted)
    return names

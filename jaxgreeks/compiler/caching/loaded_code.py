"""Know the package as it is in memory, whatever has become of its files."""

import functools
import sys
import types
from typing import Any, get_args

from jaxgreeks.compiler.caching.fingerprint import Hasher, home_of

# The layers that a kernel is made from. All are loaded with the package.
_COMPUTING = "compiler arguments numerics market engine methods products verbs payoffs"
MODULES = tuple(f"jaxgreeks.{name}" for name in [*_COMPUTING.split(), "implied", "nag"])


class _CodeHasher(Hasher):
    def _object(self, value: Any) -> None:
        if isinstance(value, property | functools.cached_property):
            self.read(value.fget if isinstance(value, property) else value.func)
        elif home_of(value) == "typing":
            self.each("type", get_args(value))
        elif isinstance(value, type) and home_of(value) == "jaxgreeks":
            self.each(repr(value), _definitions(value))
        else:
            super()._object(value)

    def _foreign(self, value: Any) -> None:
        """What is not code or plain data in our modules is a cache or a lock."""
        if isinstance(value, types.FunctionType):
            self._function(value)
        elif hasattr(value, "__wrapped__"):
            self.read(value.__wrapped__)


def _definitions(owner: Any) -> list[tuple[str, Any]]:
    return [
        (name, value)
        for name, value in sorted(vars(owner).items())
        if not name.startswith("__") or isinstance(value, types.FunctionType)
        if not isinstance(value, types.ModuleType)
    ]


def digest() -> str:
    hasher = _CodeHasher()
    for name, module in sorted(sys.modules.copy().items()):
        if name.startswith(MODULES):
            hasher.each(name, _definitions(module))
    return hasher.finish().digest

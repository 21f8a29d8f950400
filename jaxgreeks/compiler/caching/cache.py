"""Keep compiled kernels, and what was learnt in tracing them, in the user's cache folder.

An entry's name is a digest of all that decides it, and it starts with its own checksum, so that
neither a stale nor a damaged one is ever run. A folder that cannot be used is done without.
"""

import functools
import hashlib
import os
import pickle
import platform
import re
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxgreeks.compiler.caching import loaded_code
from jaxgreeks.compiler.caching.fingerprint import Fingerprint

MOST_BYTES = 2**29
_CHECKSUM_BYTES = 32


@functools.cache
def _processor() -> str:
    """Machines that share a home folder must not share machine code."""
    features = platform.processor() if platform.system() != "Linux" else ""
    with suppress(OSError):
        found = re.search(r"^(flags|Features).*", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        features = found[0] if found else features
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


def cache_folder() -> Path | None:
    """JAXGREEKS_CACHE_DIR names another place or, if it is empty, turns the cache off."""
    from platformdirs import user_cache_dir

    root = os.environ.get("JAXGREEKS_CACHE_DIR", user_cache_dir("jaxgreeks", appauthor=False))
    return Path(root, f"kernels-{_processor()}") if root else None


def _build() -> str:
    """All that decides a kernel besides its contract and the processor."""
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    # These two are set for each kernel.
    settings = jax.config.values | {"jax_enable_x64": None, "jax_default_device": None}
    flags = os.environ.get("XLA_FLAGS")
    return repr((versions, sorted(settings.items()), flags, loaded_code.digest()))


def _read(path: Path) -> Any:
    with suppress(OSError):
        content = path.read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum == hashlib.sha256(path.name.encode() + payload).digest():
            with suppress(OSError):  # what was used last is dropped last
                os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
            return pickle.loads(payload)
    return None


def _make_room(folder: Path) -> None:
    used = 0
    entries = [(entry.stat(), entry) for entry in folder.iterdir()]
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_atime):
        if (used := used + status.st_size) > MOST_BYTES:
            entry.unlink(missing_ok=True)


def _write(path: Path, value: Any) -> None:
    payload, draft = pickle.dumps(value), path.with_name(f"{uuid.uuid4().hex}.draft")
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(path.name.encode() + payload).digest() + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        _make_room(path.parent)


class DiskCache:
    """The entries of one contract."""

    def __init__(self, key: Fingerprint | None, *facts: Any) -> None:
        self._folder = cache_folder() if key and key.is_lasting else None
        self._stem = self._folder and repr((key, facts, _build()))

    def keep(
        self,
        label: Any,
        make: Callable[[], Any],
        pack: Callable[[Any], Any] = lambda value: value,
        unpack: Callable[[Any], Any] = lambda value: value,
    ) -> Any:
        """`make()`, or what it gave before. None from `pack` or `unpack` means that it cannot."""
        if self._folder is None:
            return make()
        name = hashlib.sha256(f"{self._stem}{label!r}".encode()).hexdigest()
        path = self._folder / f"{name}-cache"
        if (kept := _read(path)) is not None and (value := unpack(kept)) is not None:
            return value
        if (kept := pack(value := make())) is not None:
            _write(path, kept)
        return value

"""Compiled kernels on disk, safely shared by the jobs of a cluster.

Numba's own cache stamps a kernel with its file alone, though it inlines others, and keeps an index that two writers
can cross. Here each kernel has a file of its own, whose name says all that went into it and which carries a checksum.
No failure to read or write one reaches the caller: the kernel is then compiled again.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import FunctionCache

from .atomic import atomic_write
from .common import IMPORTED_AT

_PACKAGE = Path(__file__).parents[1]
_PREFIX = "gpusde-"
_HASH_DIGITS = 20
"""80 bits of a hash, which keeps file names short and collisions out of reach."""
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_TOOLS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_SETTINGS = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"
"""Numba's settings that change the code it makes."""


def _sources() -> list[Path]:
    return sorted(_PACKAGE.rglob("*.py"))


@cache
def _stamps() -> list[float]:
    """Return the times of the sources' last changes, as they were when this process first looked."""
    return [path.stat().st_mtime for path in _sources()]


@cache
def _release() -> str | None:
    """Return a hash of all sources, or None if they were replaced after this process had begun to import them."""
    if max(_stamps()) > IMPORTED_AT:
        return None
    digest = hashlib.sha256()
    for path in _sources():
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:_HASH_DIGITS]


@cache
def _remove_other_releases(folder: Path) -> None:
    for path in folder.glob(f"{_PREFIX}*.nbc"):
        if not path.name.startswith(f"{_PREFIX}{_release()}"):
            with suppress(OSError):  # such as another user's, or one that another job has just removed
                path.unlink()


class _Files:
    """A stand-in for Numba's index, which keeps each compiled kernel in a file of its own.

    A key holds the kernel's signature, and the processor with its features.
    """

    def __init__(self, folder: str, kernel: str) -> None:
        self._folder = Path(folder)
        self._kernel = kernel

    def _path(self, key: Any) -> Path:
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        own = hashlib.sha256(repr((self._kernel, key, _TOOLS, settings)).encode()).hexdigest()[:_HASH_DIGITS]
        return self._folder / f"{_PREFIX}{_release()}-{own}.nbc"

    def load(self, key: Any) -> Any:
        """Return the compiled kernel, or None if its file is damaged or the sources have changed under this process."""
        if _release() is None:
            return None
        content = self._path(key).read_bytes()
        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        saved_key, compiled = pickle.loads(payload)
        return compiled if saved_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        """Write a compiled kernel, unless the sources have changed since they were hashed."""
        if _release() is None or [path.stat().st_mtime for path in _sources()] != _stamps():
            return
        _remove_other_releases(self._folder)
        payload = serialize.dumps((key, compiled))
        with atomic_write(self._path(key)) as file:
            file.write(hashlib.sha256(payload).digest() + payload)

    def flush(self) -> None:
        """Do nothing. Numba would empty its index here, but these files are never out of date."""


class KernelCache(FunctionCache):
    """The cache of one kernel, in the folder that Numba chooses.

    That is `NUMBA_CACHE_DIR`, the package's own folder, or one in the user's home.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)

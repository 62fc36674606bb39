"""How the CPU kernels are compiled and cached."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.registry import cpu_target

from .kernel_cache import KernelCache

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
"""Without Numba's runtime (`_nrt`) a kernel cannot allocate, but nor do its threads fight over reference counts."""


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, free of the GIL, and keep the result on disk if any cache is writable."""
    compiled = numba.njit(function, **_OPTIONS | options)
    with suppress(RuntimeError, OSError):  # Numba found no writable folder
        compiled._cache = KernelCache(function)
    return compiled


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that may make arrays of its own."""
    return kernel(function, _nrt=True)


def vectorised_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel whose sums LLVM may reorder. NaN and inf keep their meaning."""
    return kernel(function, fastmath={"reassoc", "contract"})


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. Python cannot call it, which spares the time to compile its wrapper."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def register_bytes() -> int:
    """Return the size of the widest vector register that the kernels are compiled for."""
    features = cpu_target.target_context.codegen().magic_tuple()[-1].split(",")
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


def has_fast_level_3() -> bool:
    """Tell whether this processor streams from its level 3 cache nearly as fast as from level 2.

    AMD's Zen cores do, and Intel's Xeons do not.
    """
    return bool(cpu_target.target_context.codegen().magic_tuple()[1].startswith("znver"))

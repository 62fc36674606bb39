"""How the CPU kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, free of the GIL, and keep the result on disk if any cache is writable."""
    options.update(nogil=True, error_model="numpy")
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # Numba found no writable cache folder
        return numba.njit(function, **options)


def vectorised_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums LLVM may reorder. NaN and inf keep their meaning."""
    return kernel(function, fastmath={"reassoc", "contract"})

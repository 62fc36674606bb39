"""Arrays as the kernels like them."""

from typing import Any

import numpy as np

from ..._common import Array

LINE = 64  # bytes in a cache line


def frozen(array: Array) -> Array:
    """A read-only view. Numba would compile once more for a writable one."""
    view = array.view()
    view.flags.writeable = False
    return view


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros on cache lines of their own. NumPy asks for huge pages for large arrays."""
    raw = np.zeros(int(np.prod(shape)) * np.dtype(dtype).itemsize + 2 * LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % LINE)


def like(X: Array) -> tuple[Any, ...]:
    """The `like` argument of a kernel on this panel; see `simd`."""
    return (X.real.dtype.type(0),) * (X.shape[1] * X.itemsize // X.real.itemsize)

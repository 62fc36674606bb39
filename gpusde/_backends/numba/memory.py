"""Arrays as the kernels like them."""

import math
from typing import Any

import numpy as np

from ..._base.common import Array

LINE = 64  # bytes in a cache line


def read_only(array: Array) -> Array:
    """Return a read-only view. Numba would compile a kernel once more for a writable one."""
    view = array.view()
    view.flags.writeable = False
    return view


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros on cache lines of their own. NumPy asks for huge pages for large arrays."""
    raw = np.zeros(math.prod(map(int, shape)) * np.dtype(dtype).itemsize + 2 * LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % LINE)


def row_type(X: Array) -> tuple[Any, ...]:
    """Return a tuple of as many zeros, and of the same type, as a panel's row has reals.

    A kernel that is passed this is compiled for vectors of that length and type.
    """
    return (X.real.dtype.type(0),) * (X.shape[1] * X.itemsize // X.real.itemsize)


def by_part(coefficients: Array, dtype: np.dtype[Any]) -> Array:
    """Return a table of coefficients for the kernels, to which a complex column is two real ones."""
    repeated = coefficients.repeat(2 if dtype.kind == "c" else 1, axis=1)
    table = aligned(repeated.shape, np.finfo(dtype).dtype)
    table[:] = repeated
    return table


def add_up(parts: list[Array], sums: Array, dtype: np.dtype[Any]) -> None:
    """Add the threads' sums, whose last axis cycles through the columns and their real and imaginary parts."""
    shape = len(parts), *sums.shape[:-1], -1, sums.shape[-1], 2 if dtype.kind == "c" else 1
    with np.errstate(all="ignore"):
        sums[:] = np.reshape(parts, shape).sum((0, -3, -1))

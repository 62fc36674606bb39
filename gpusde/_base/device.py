"""Choosing a GPU and moving arrays to it, without the side effects of CuPy's own ways. CuPy loads on first use."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from .common import Array, on_device, to_host

_UPLOAD_ELEMENTS = 2**23  # an upload converts so many at a time, which bounds its temporary copy on the host


@contextmanager
def using(device: int) -> Iterator[None]:
    """Make a GPU the current one.

    `with cupy.cuda.Device` always goes back to the one before, which creates a context there, or fails if it is
    busy. This goes back only if the thread was using that GPU.
    """
    from cupy.cuda import driver, runtime

    previous = runtime.getDevice()
    was_in_use = bool(driver.ctxGetCurrent())
    runtime.setDevice(device)
    try:
        yield
    finally:
        if was_in_use and previous != device:
            runtime.setDevice(previous)


def device_of(array: Array) -> AbstractContextManager[Any]:
    """Return a context in which the array's GPU is the current one, if it has any."""
    return using(array.device.id) if on_device(array) else nullcontext()


def to_device(array: Array, dtype: Any = None) -> Array:
    """Return a C-ordered array on the current GPU. It is the same array if that is one already."""
    import cupy

    if not on_device(array):
        return _upload(array, np.dtype(dtype or array.dtype))
    here = cupy.cuda.runtime.getDevice()
    with device_of(array):
        array = cupy.ascontiguousarray(array, dtype)
        if array.device.id == here:
            return array
        cupy.cuda.runtime.deviceSynchronize()  # the copy's stream does not wait for the other GPU's work
    copy = array.copy()
    cupy.cuda.get_current_stream().synchronize()  # or the other GPU's pool might reuse the source too early
    return copy


def _upload(array: Array, dtype: np.dtype[Any]) -> Array:
    """Copy a host array to the current GPU.

    `cupy.asarray` would stage it in pinned memory, rounded up to a power of two, and keep that memory.
    """
    import cupy

    result = cupy.empty(array.shape, dtype.newbyteorder("="))
    rows = max(1, _UPLOAD_ELEMENTS * len(array) // max(array.size, 1))
    for start in range(0, len(array) if array.size else 0, rows):
        result[start : start + rows].set(np.ascontiguousarray(array[start : start + rows], result.dtype))
    return result


def beside(other: Array, array: Array) -> Array:
    """Return `array` in C order, with the type of `other` and on its device."""
    if not on_device(other):
        return np.ascontiguousarray(to_host(array), other.dtype)
    with device_of(other):
        return to_device(array, other.dtype)

"""A user's vectors, on their way to a backend."""

from typing import Any, NamedTuple

import numpy as np

from .._backends.engine import Engine
from .._base.common import Array, power_of_two_near
from .._base.device import device_of
from .._base.messages import byte_size, dtype_advice, try_any_of, warn
from .._base.resources import ALWAYS_FITS
from .._operators.arrays import as_array, expects_a_gradient, float_type, is_sparse
from .._operators.source import Source


class Vectors(NamedTuple):
    """One vector, or a block with one in each column, which has been checked."""

    array: Array
    unit: float
    """About the size of the largest entry. In that unit, the squares of the entries fit single precision."""

    @classmethod
    def of(cls, name: str, given: Any, source: Source) -> "Vectors":
        """Return the vectors that an argument holds, or refuse it with the cause."""
        if is_sparse(given):
            raise TypeError(f"{name} must be dense, as the result is; pass {name}.toarray()")
        array = as_array(given)
        rows = source.partition.rows
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{name} must hold numbers, not {array.dtype}")
        if array.ndim not in (1, 2) or len(array) != rows or not all(array.shape[1:]):
            hint = " Transpose it." * (array.ndim == 2 and array.shape[1] == rows)
            raise ValueError(
                f"{name} must be a vector of length {rows}, or have one in each column, but its shape is "
                f"{array.shape}.{hint}"
            )
        with device_of(array):
            array = array.astype(float_type(array.dtype), copy=False)
            largest = np.max(source.partition.allgather(float(abs(array).max()) if array.size else 0.0))
        if not np.isfinite(largest):
            raise ValueError(f"{name} has NaN or inf entries")
        if expects_a_gradient(given):
            warn(f"{name} requires a gradient, but none flows through the result. If that is meant, detach it.")
        return cls(array, power_of_two_near(float(largest)))

    def on_backend(self, engine: Engine, panels: int, *, as_complex: bool = False) -> Array:
        """Return the block in its unit and the engine's precision, if so many panels fit beside it and its results."""
        columns = int(np.prod(self.array.shape[1:]))
        real = np.finfo(engine.dtype).dtype
        dtype = np.result_type(real, np.complex64) if as_complex or self.array.dtype.kind == "c" else real
        reals = min(columns * dtype.itemsize // real.itemsize, engine.product.max_width)
        needed = engine.bytes_needed(reals, panels) + 3 * self.array.size * dtype.itemsize
        fits = engine.is_allowed(needed) if needed < ALWAYS_FITS else engine.fits_in_memory(needed)
        if not all(engine.partition.allgather(fits)):
            raise MemoryError(
                f"{columns} vectors need {byte_size(needed)} of memory with their results, and "
                f"{byte_size(engine.usable_memory())} is free. "
                + try_any_of(engine.advice_on_limit(needed), "passing fewer at a time", dtype_advice(engine.dtype, 32))
            )
        with device_of(self.array):
            block = (self.array.reshape(len(self.array), columns) / self.unit).astype(dtype, copy=False)
        return engine.put(block)

"""A matrix that is an array."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.common import Array, Floats, namespace, to_host
from .._base.device import beside, device_of
from .._base.resources import require_memory
from .arrays import batch_size
from .discs import limits_of
from .geometry import Geometry
from .source import Commutator, Source
from .sparse import Sparse


@dataclass(frozen=True, kw_only=True, eq=False)
class Dense(Source):
    """A matrix whose entries are all stored, in a NumPy or CuPy array."""

    kind = "dense"
    inherited_roundings = 10  # it was usually multiplied together, which spreads its diagonal's rounding everywhere

    array: Array

    @property
    def entries(self) -> int:
        return self.n**2

    @property
    def values(self) -> Array:
        return self.array

    def on_host(self, dtype: np.dtype[Any] | None = None) -> Any:
        return np.asarray(to_host(self.array), dtype)

    def commutator(self, geometry: Geometry, axis: int, warn: Callable[[str], None]) -> Commutator:
        return Sparse.of(sp.csr_array(self.on_host(self.dtype))).commutator(geometry, axis, warn)

    def diagonal(self) -> Floats:
        with device_of(self.array):
            return np.asarray(to_host(self.array.diagonal()).real, float)

    def divided_by(self, roots: Floats, *, in_double: bool) -> "Dense":
        dtype = np.result_type(self.dtype, float) if in_double else self.dtype
        if not self.on_device:
            require_memory(self.bytes_in(dtype), "a copy of the matrix with a unit diagonal")
        with device_of(self.array):
            array = self.array.astype(dtype)
            divisors = beside(array, roots)
            array /= divisors
            array /= divisors[:, None]
        return replace(self, array=array)

    def with_own_arrays(self) -> "Dense":
        if not self.on_device:
            require_memory(self.array.nbytes, "a copy of the matrix")
        with device_of(self.array):
            return replace(self, array=self.array.copy(order="K"))

    def disc_limits(self, rounding: float, radius: float) -> Iterator[Floats]:
        matrix = self.array.T if self.array.flags.f_contiguous else self.array
        height = max(1, batch_size(matrix) // self.n)
        for start in range(0, self.n, height):
            entries = matrix[start : start + height].astype(np.result_type(self.dtype, float), order="C")
            diagonal = entries.reshape(-1)[start :: self.n + 1]
            centres = diagonal.real.copy()
            diagonal.fill(0)
            radii = namespace(matrix).abs(entries).sum(axis=1)
            yield limits_of(centres, radii, rounding * radii)

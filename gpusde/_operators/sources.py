"""The four forms that a matrix can take once it has been accepted. Backends know only these."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._common import Array, Bounds, on_device
from .halo import Halo


@dataclass(frozen=True, kw_only=True, eq=False)
class Source:
    n: int
    dtype: np.dtype[Any]
    """The precision that the entries come in; float64 for integers."""
    exact: bool = True
    halo: Halo | None = None
    """Present when this process holds only some of the rows."""

    @property
    def entries(self) -> int:
        """Entries read by one product, or a lower estimate."""
        return self.n

    @property
    def stored(self) -> Array | None:
        """The array that decides where the matrix lives."""
        return None

    @property
    def on_device(self) -> bool:
        return on_device(self.stored)


@dataclass(frozen=True, kw_only=True, eq=False)
class Csr(Source):
    """Compressed rows with valid indices, which may be unsorted or repeated."""

    indptr: Array
    indices: Array
    data: Array
    similarity: Array | None = None
    """Positive row scales under which Gershgorin's discs are tight. Any such scales give valid discs."""

    @property
    def entries(self) -> int:
        return self.halo.entries if self.halo else len(self.data)

    @property
    def stored(self) -> Array:
        return self.data


@dataclass(frozen=True, kw_only=True, eq=False)
class Dense(Source):
    array: Array

    @property
    def entries(self) -> int:
        return self.n**2

    @property
    def stored(self) -> Array:
        return self.array


@dataclass(frozen=True, kw_only=True, eq=False)
class Callback(Source):
    matmat: Callable[[Array], Array]
    takes: Literal["host", "device", "either"]
    fixed_dtype: bool = False
    """Whether the function must be given vectors of `dtype`."""

    @property
    def on_device(self) -> bool:
        return self.takes == "device"


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampled(Source):
    """S W S, or I - S W S, for an adjacency matrix W that is read only in part. S is diag(scale)."""

    indptr: Array
    indices: Array
    weights: Array | None
    """None when all are equal; `scale` then accounts for their value."""
    scale: Array
    laplacian: bool
    budget: int
    """Entries a row for the neighbour sampler, draws a product for the column sampler."""
    gain: Array | None
    """For the column sampler, 1 / (budget * the chance that a draw takes the column)."""
    share: float
    exact: bool = False

    @property
    def entries(self) -> int:
        return round(self.share * len(self.indices))

    @property
    def stored(self) -> Array:
        return self.indices

    @property
    def bounds(self) -> Bounds:
        return (0.0, 2.0) if self.laplacian else (-1.0, 1.0)


class Wrapped:
    """Base of the public classes that stand for a matrix and have checked it themselves."""

    _source: Source

    @property
    def shape(self) -> tuple[int, int]:
        return self._source.n, self._source.n

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._source.dtype

"""A normalized graph matrix of which each product reads only a part."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.common import Array, Bounds, namespace, to_host
from .._base.device import device_of
from .source import Source

_MIN_GROWTH = 1.01  # any smaller growth of the noise in a step is lost in its measurement
_CHECKSUM_LANES = 509  # a prime number of separate sums, so that entries which change places show too
_MIN_RISE = 1.2  # a smaller rise of the share is not worth advising


def checksums(*arrays: Array | None) -> bytes:
    """Return sums of the arrays' bits that change with any entry, from one pass at the speed of the memory."""
    sums = []
    for array in (each for each in arrays if each is not None):
        with device_of(array):
            bits = namespace(array).ascontiguousarray(array).view(f"u{array.itemsize}")
            whole = len(bits) - len(bits) % _CHECKSUM_LANES
            lanes = bits[:whole].reshape(-1, _CHECKSUM_LANES).sum(axis=0, dtype=bits.dtype)
            lanes[: len(bits) - whole] += bits[whole:]
            sums.append(to_host(lanes))
    return b"".join(each.tobytes() for each in sums)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampled(Source):
    """S W S, or I - S W S, for an adjacency matrix W and S = diag(scale). Section 5 of the paper samples it."""

    kind = "sampled"
    entry_cost = 8  # as a sampler must first choose the entry
    is_symmetric_by_construction = True  # its graph was checked exactly
    shares_noise_by_seed = True

    indptr: Array
    indices: Array
    weights: Array | None
    """The entries of W. If all are equal this is None, and `scale` accounts for their value."""
    scale: Array
    laplacian: bool
    budget: int
    """The entries read in each row by the neighbor sampler, or the draws in each product by the column sampler."""
    gain: Array | None
    """For the column sampler: 1 / (budget * the chance that a draw takes the column), for each column."""
    share: float
    checksums: bytes
    """The checksums of the caller's arrays when the degrees were taken. The arrays are too large to copy."""
    exact: bool = False

    def require_unchanged(self) -> None:
        if checksums(self.indptr, self.indices, self.weights) != self.checksums:
            raise ValueError(
                "the graph was changed after this sampled matrix was made from it. Make the matrix again, or make it "
                "from a copy of the graph."
            )

    @property
    def entries(self) -> int:
        return round(self.share * len(self.indices))

    @property
    def stored(self) -> Array:
        return self.indices

    @property
    def known_bounds(self) -> Bounds:
        return (0.0, 2.0) if self.laplacian else (-1.0, 1.0)

    def bytes_in(self, dtype: np.dtype[Any]) -> int:
        return int(self.indptr.nbytes + len(self.indices) * (self.indices.itemsize + dtype.itemsize))

    def moved_to_host(self) -> "Sampled":
        """Return the same matrix with all its arrays on the host."""
        arrays = ("indptr", "indices", "weights", "scale", "gain")
        return replace(self, **{name: to_host(getattr(self, name)) for name in arrays})

    def advice_on_noise(self, growth: float, kept: int, degree: int) -> str:
        # A step multiplies the energy by about 1 + c / sample, and the run must end where this one gave out.
        growth = max(growth, _MIN_GROWTH)
        for_all = self.share * (growth - 1) / math.expm1(math.log(growth) * (kept + 1) / (degree + 1))
        for_twice = self.share * (math.sqrt(growth) + 1)
        if for_all < 1:
            return f"About sample={max(for_all, _MIN_RISE * self.share):.2g} would keep them all."
        if for_twice < 1 and 2 * kept < degree:
            return f"About sample={for_twice:.2g} would keep twice as many; for all, use sample=None."
        return "This graph is too sparse to sample at that degree: use sample=None, the exact product."

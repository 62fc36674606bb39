"""A matrix in compressed rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.common import Array, Floats, namespace, power_of_two_near
from .._base.device import device_of, to_device
from .arrays import CSR, as_csr, batch_size, check_square, checked_on_host, float_type, repeat_per_entry
from .discs import limits_of
from .geometry import Geometry
from .source import Commutator, Source

_SIMILARITY = "_gpusde_similarity"
_Discs = Callable[[CSR, int, Array | None], tuple[Array, Array]]


def discs_of(batch: CSR, first: int, scales: Array | None) -> tuple[Array, Array]:
    """Return the centres and radii of Gershgorin's discs, for the rows from `first` on.

    `scales` multiply the columns.
    """
    xp = namespace(batch.data)
    centres, radii = xp.zeros((2, len(batch.indptr) - 1))
    rows = repeat_per_entry(batch, xp.arange(len(centres)))
    on_diagonal = batch.indices == rows + first
    sizes = xp.abs(batch.data) * ~on_diagonal
    xp.add.at(centres, rows, batch.data.real * on_diagonal)
    xp.add.at(radii, rows, sizes if scales is None else sizes * scales[batch.indices])
    return centres, radii


@dataclass(frozen=True, kw_only=True, eq=False)
class Sparse(Source):
    """A matrix in compressed rows, whose indices may be unsorted or repeated.

    On a GPU the indices are not checked yet: whoever takes them from here does that first.
    """

    kind = "sparse"

    rows: CSR
    similarity: Array | None = None
    """Positive row scales under which Gershgorin's discs are tight. Any such scales give valid discs."""

    @classmethod
    def of(cls, A: Any) -> "Sparse":
        """Return the source for a sparse matrix of any library and format."""
        n = check_square(A.shape)
        rows = as_csr(A, trust_device=True)
        similarity = getattr(A, _SIMILARITY, None)
        if similarity is not None and len(similarity) != n:  # resized since
            similarity = None
        return cls(n=n, dtype=float_type(rows.data.dtype), rows=rows, similarity=similarity)

    @property
    def entries(self) -> int:
        return self.partition.entries or len(self.rows.data)

    @property
    def values(self) -> Array:
        return self.rows.data

    def bytes_in(self, dtype: np.dtype[Any]) -> int:
        return int(self.rows.indptr.nbytes + self.rows.indices.nbytes + len(self.values) * dtype.itemsize)

    def on_host(self, dtype: np.dtype[Any] | None = None) -> Any:
        if self.part:
            return None
        indptr, indices, data = checked_on_host(self.rows, self.n)
        return sp.csr_array((data, indices, indptr), shape=(self.n, self.n), dtype=dtype or self.dtype, copy=True)

    @cached_property
    def host_csr(self) -> CSR | None:
        """The whole matrix on the host, or None if this process holds only some of its rows."""
        if self.part:
            return None
        indptr, indices, data = checked_on_host(self.rows, self.n)
        return CSR(indptr, indices, data.astype(float_type(data.dtype), copy=False))

    @property
    def can_be_colored(self) -> bool:
        return self.partition.is_whole

    def colorings(self, color_graph: Callable[[CSR], list[Array]]) -> list[Array]:
        assert self.host_csr is not None
        return color_graph(self.host_csr)

    def commutator(self, geometry: Geometry, axis: int, warn: Callable[[str], None]) -> Commutator:
        """Return K itself, whose entries are those of H times their bonds' lengths."""
        partition = self.partition
        matrix = checked_on_host(self.rows, partition.rows + partition.ghosts)
        lengths = geometry.bond_lengths(matrix, partition.numbers(), axis)
        longest = np.abs(lengths[matrix.data != 0]).max(initial=0)
        geometry.check_longest_bond(max(partition.allgather(longest)), axis, warn)
        entries = matrix.data * lengths
        unit = power_of_two_near(max(partition.allgather(np.abs(entries).max(initial=0))))
        data = (entries / unit).astype(self.dtype, copy=False)
        return Commutator(replace(self, rows=matrix._replace(data=data), similarity=None), None, unit)

    def diagonal(self) -> Floats | None:
        rows = self.host_csr
        return None if rows is None else sp.csr_array(rows[::-1], (self.n, self.n)).diagonal().real.astype(float)

    def divided_by(self, roots: Floats, *, in_double: bool) -> "Sparse":
        """Return the scaled matrix, with the `similarity` under which its discs are those of D^-1 A."""
        rows = self.host_csr
        assert rows is not None
        data = rows.data / repeat_per_entry(rows, roots) / roots[rows.indices]
        if not in_double:
            data = data.astype(self.dtype, copy=False)
        with device_of(self.values):
            data, similarity = (to_device(array) if self.on_device else array for array in (data, roots))
        return replace(self, rows=self.rows._replace(data=data), similarity=similarity)

    def with_own_arrays(self) -> "Sparse":
        with device_of(self.values):
            return replace(self, rows=CSR(*(array.copy() for array in self.rows)))

    def disc_limits(self, rounding: float, radius: float, discs: _Discs = discs_of) -> Iterator[Floats]:
        """Yield the discs' limits. With a `similarity` v, they are those of diag(v)^-1 A diag(v)."""
        count = len(self.rows.indptr) - 1
        height = max(1, batch_size(self.values) * count // max(len(self.values), count, 1))
        for start in range(0, count, height):
            indptr = self.rows.indptr[start : start + height + 1]
            part = slice(int(indptr[0]), int(indptr[-1]))
            entries = self.rows.data[part].astype(np.result_type(self.dtype, float), copy=False)
            centres, radii = discs(CSR(indptr - part.start, self.rows.indices[part], entries), start, self.similarity)
            if self.similarity is None:
                yield limits_of(centres, radii, rounding * radii)
            else:
                radii /= self.similarity[start : start + height]
                # A normalized matrix's diagonal was rounded too, also in a row that holds nothing else.
                yield limits_of(centres, radii, rounding * (radii + radius))


def with_similarity(A: Any, scales: Array) -> Any:
    """Attach a `Sparse.similarity` to a matrix. Unlike known bounds, it stays valid if the entries change."""
    setattr(A, _SIMILARITY, scales)
    return A

"""What all models have in common. A model is a matrix that is known by a few terms, from which its entries follow."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.checks import type_name
from ..._base.common import Array, Floats
from ..._base.messages import dtype_advice
from ..._base.options import DTYPES
from ..._base.resources import require_memory
from ..arrays import CSR
from ..geometry import Geometry
from ..source import Commutator, Source
from ..sparse import Sparse

Entries = tuple[Array, Array, Array]
"""The rows, columns and values of some entries. Those in one place add up."""

_SMALL_ROWS = 2**14  # up to here, what only entries can tell is worth the few milliseconds that they take to list
_SMALL_ENTRIES = 2**21  # and so many entries take some tens of megabytes at most
_COPIES = 3  # listing, joining and sorting the entries holds them so many times at once
_INDEX_BYTES = 16  # for the row and the column of an entry


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Source):
    """A matrix whose products come from its terms.

    A small one also keeps its entries, for all but the products. So it is diagonalised, bounded and colored exactly as
    its stored matrix would be.
    """

    is_symmetric_by_construction = True  # the terms were checked

    def list_entries(self) -> Iterable[Entries]:
        """Yield all the entries, in groups."""
        raise NotImplementedError

    def term_limits(self, rounding: float) -> Floats:
        """Return `discs.limits_of` discs that hold those of all rows, from the terms alone."""
        raise NotImplementedError

    def tosparse(self) -> Any:
        """Return the matrix in SciPy's compressed rows."""
        needed = _COPIES * self.entries * (_INDEX_BYTES + self.dtype.itemsize)
        require_memory(needed, f"storing the {self.n:,} rows, unlike passing the model itself,")
        nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        rows, columns, values = map(np.concatenate, zip(nothing, *self.list_entries(), strict=True))
        index = np.int32 if max(self.n, len(values)) < 2**31 else np.int64
        matrix = sp.csr_array((values, (rows.astype(index), columns.astype(index))), (self.n, self.n))
        matrix.eliminate_zeros()
        return matrix.astype(self.dtype, copy=False)

    @cached_property
    def small_copy(self) -> Sparse | None:
        """The stored matrix, if the model is small and whole."""
        is_small = self.n <= _SMALL_ROWS and self.entries <= _SMALL_ENTRIES
        return Sparse.of(self.tosparse()) if is_small and self.partition.is_whole else None

    @property
    def values(self) -> Array | None:
        return self.small_copy and self.small_copy.values

    def bytes_in(self, dtype: np.dtype[Any]) -> int:
        return 0

    def on_host(self, dtype: np.dtype[Any] | None = None) -> Any:
        return self.small_copy and self.small_copy.on_host(dtype)

    def diagonal(self) -> Floats | None:
        return None if self.small_copy is None else self.small_copy.diagonal()

    def divided_by(self, roots: Floats, *, in_double: bool) -> Source:
        assert self.small_copy is not None
        return self.small_copy.divided_by(roots, in_double=in_double)

    @property
    def can_be_colored(self) -> bool:
        return self.small_copy is not None

    def colorings(self, color_graph: Callable[[CSR], list[Array]]) -> list[Array]:
        assert self.small_copy is not None
        return self.small_copy.colorings(color_graph)

    def commutator(self, geometry: Geometry, axis: int, warn: Callable[[str], None]) -> Commutator:
        if self.small_copy is None:
            return super().commutator(geometry, axis, warn)
        return self.small_copy.commutator(geometry, axis, warn)

    @property
    def has_discs(self) -> bool:
        return True

    def disc_limits(self, rounding: float, radius: float) -> Iterator[Floats]:
        if self.small_copy is None:
            return iter([self.term_limits(rounding)])
        return self.small_copy.disc_limits(rounding, radius)


def model_type(asked: Any, is_complex: bool, largest: float) -> np.dtype[Any]:
    """Return the type of a model's entries, which is double unless the user has asked for another."""
    if asked is None:
        return np.dtype(complex if is_complex else float)
    try:
        name = type_name(asked)
    except TypeError:
        name = None
    if name not in DTYPES:
        raise ValueError(f"dtype must be one of {', '.join(DTYPES)}, not {asked!r}")
    dtype = np.dtype(name)
    if is_complex and dtype.kind != "c":
        raise ValueError(f"dtype={dtype} contradicts the model's complex entries; use complex64 or complex128")
    limits = np.finfo(dtype)
    if largest and limits.bits == 32 and not float(limits.tiny / limits.eps) < largest < float(limits.max * limits.eps):
        raise ValueError(
            f"terms of size {largest:.1g} do not fit {dtype}; scale them, or use {dtype_advice(dtype, 64)}"
        )
    return dtype

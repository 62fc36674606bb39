"""The panel kernels."""

import numpy as np

from ..._base.common import Array
from ..engine import Engine
from ..hashing import Kind, Probes, word
from .products import PRODUCTS

_ENTRIES_AT_ONCE = 2**15  # a kernel works on so many at a time, so that its temporaries are small beside a panel


def _pieces(rows: int, columns: int) -> list[slice]:
    """Divide a panel's rows into pieces of about `_ENTRIES_AT_ONCE` entries."""
    size = max(1, _ENTRIES_AT_ONCE // columns)
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]


class NumpyEngine(Engine):
    """The panel kernels in plain NumPy, against which the other backends are tested."""

    name = "numpy"
    products = PRODUCTS

    def fill_rows(self, X: Array, probes: Probes) -> None:
        columns = np.arange(probes.first, probes.first + probes.count, dtype=np.uint64)
        for piece in _pieces(self.rows, X.shape[1]):
            rows = np.arange(self.first + piece.start, self.first + piece.stop, dtype=np.uint64)[:, None]
            words = word(np.uint64(probes.key), rows)
            if probes.kind == Kind.UNIT:
                values = rows == columns
            elif probes.kind == Kind.SIGNS:
                values = np.where(words >> columns & 1, np.int8(-1), np.int8(1))
            else:
                values = (words >> 32) / 2**31 - 1
                if self.dtype.kind == "c":
                    values = values + 1j * ((words & 0xFFFFFFFF) / 2**31 - 1)
            X[piece] = values

    def add_multiple(self, X: Array, Y: Array, factor: float, coefficients: Array, unused_sums: Array) -> None:
        with np.errstate(all="ignore"):  # the caller reads overflow from the step's sums
            for piece in _pieces(self.length, Y.shape[1]):
                Y[piece] += factor * X[piece]

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        W = X if W is None else W
        with np.errstate(all="ignore"):  # the caller reads overflow from the sums
            a, b, c = coefficients.astype(Y.real.dtype)
            sums[:] = 0
            for piece in _pieces(self.length, Y.shape[1]):
                y = Y[piece]
                y *= c
                y += b * X[piece]
                if Z is not None:
                    y += a * Z[piece]
                sums[0] += (W[piece].conj() * y).real.sum(axis=0, dtype=np.float64)
                sums[1] += (y.conj() * y).real.sum(axis=0, dtype=np.float64)

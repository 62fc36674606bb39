"""The panel kernels."""

import numpy as np

from ..._base.common import Array
from ..engine import Engine
from ..hashing import Kind, Probes, word
from .products import PRODUCTS


class NumpyEngine(Engine):
    """The panel kernels in plain NumPy, against which the other backends are tested."""

    name = "numpy"
    products = PRODUCTS
    temporary_panels = 2

    def fill_rows(self, X: Array, probes: Probes) -> None:
        rows = np.arange(self.first, self.first + self.rows, dtype=np.uint64)[:, None]
        columns = np.arange(probes.first, probes.first + probes.count, dtype=np.uint64)
        words = word(np.uint64(probes.key), rows)
        if probes.kind == Kind.UNIT:
            values = rows == columns
        elif probes.kind == Kind.SIGNS:
            values = np.where(words >> columns & 1, np.int8(-1), np.int8(1))
        else:
            values = (words >> 32) / 2**31 - 1
            if self.dtype.kind == "c":
                values = values + 1j * ((words & 0xFFFFFFFF) / 2**31 - 1)
        X[: self.rows] = values

    def add_multiple(self, X: Array, Y: Array, factor: float, coefficients: Array, unused_sums: Array) -> None:
        with np.errstate(all="ignore"):  # the caller reads overflow from the step's sums
            Y[: self.length] += factor * X[: self.length]

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        X, Y, W = X[: self.length], Y[: self.length], (X if W is None else W)[: self.length]
        with np.errstate(all="ignore"):  # the caller reads overflow from the sums
            a, b, c = coefficients.astype(Y.real.dtype)
            Y *= c
            Y += b * X
            if Z is not None:
                Y += a * Z
            sums[0] = (W.conj() * Y).real.sum(axis=0, dtype=np.float64)
            sums[1] = (Y.conj() * Y).real.sum(axis=0, dtype=np.float64)

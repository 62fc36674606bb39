"""Products on the device, and the survey of a graph."""

import os
from typing import Any

import cupy
import numpy as np

from ..._common import Array, warn
from ..._device import device_of, to_device
from ..._operators.adjacency import Survey
from ..._operators.arrays import Rows, check_indices, float_type
from ..._operators.dense import Dense
from ..._operators.sampled import Sampled
from ..._operators.sparse import Sparse
from ..engine import CallbackProduct, Product
from ..hashing import PROBES_PER_SAMPLE
from .kernels import SPAN, THREADS, Launcher, lanes_for


class SparseProduct(Product):
    """csr.cu explains hubs and spans."""

    widest = 32  # a warp
    scratch_panels = 0

    def __init__(self, source: Sparse, engine: Any) -> None:
        indptr, indices, data = source.rows
        self._launch = Launcher("csr", engine.dtype, indices.dtype)
        self._matrix = to_device(indptr), to_device(indices), to_device(data, engine.dtype)
        self._entries_per_row = len(data) / max(engine.rows, 1)
        with device_of(indptr):
            has_hubs = engine.rows > 0 and int((indptr[1:] - indptr[:-1]).max()) > SPAN
        self._spans = spans = -(-len(data) // SPAN) if has_hubs else 0
        if has_hubs:
            self._owners = cupy.empty(spans + 1, np.int64)
            self._launch("find_owners", spans + 1, 1, spans, engine.rows, self._matrix[0], self._owners)

    def scratch_bytes(self, count: int) -> int:
        return self._spans * 2 * 2 * count * 8

    def prepare(self, engine: Any, count: int) -> None:
        self._hub_parts = None  # let the pool reuse them
        self._hub_parts = cupy.empty((max(self._spans, 1), 2, 2, count))

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        engine.exchange(X)
        rows, width, spans, parts = engine.rows, X.shape[1], self._spans, self._hub_parts
        if spans:
            self._launch("sum_hubs", spans * THREADS, width, spans, width, self._owners, *self._matrix, X, parts)
        lanes = lanes_for(width, self._entries_per_row)
        arrays = coefficients, *self._matrix, parts, X, Y, engine.partials
        engine.finish(self._launch("csr_step", rows * lanes, width, rows, width, lanes, *arrays), sums)


class _IntoPanel(Product):
    """One that keeps a panel for its result."""

    def prepare(self, engine: Any, count: int) -> None:
        self._result = None  # let the pool reuse it
        self._result = cupy.empty((engine.rows, count), engine.dtype)


class DenseProduct(_IntoPanel):
    def __init__(self, source: Dense, engine: Any) -> None:
        if os.environ.get("CUPY_TF32", "0") != "0" and np.finfo(engine.dtype).bits == 32:
            warn("CUPY_TF32 cuts single-precision products to 10 bits; unset it, or use dtype='float64'")
        by_columns = source.array.flags.f_contiguous and engine.dtype.kind != "c"
        self._matrix = to_device(source.array.T if by_columns else source.array, engine.dtype)

    def multiply(self, X: Array, key: int = 0) -> Array:
        return cupy.dot(self._matrix, X, out=self._result)


class SampledProduct(_IntoPanel):
    widest = PROBES_PER_SAMPLE

    def __init__(self, source: Sampled, engine: Any) -> None:
        self.source = source
        self._launch = Launcher("sampling", engine.dtype, source.indices.dtype)
        scale = to_device(source.scale, engine.dtype)
        weights = scale if source.weights is None else to_device(source.weights, engine.dtype)
        self._matrix = to_device(source.indptr), to_device(source.indices), weights, scale
        if source.gain is not None:
            self._gain, self._hits = to_device(source.gain, engine.dtype), cupy.empty(source.n, np.uint64)

    def multiply(self, X: Array, key: int = 0) -> Array:
        source, Z = self.source, self._result
        (n, width), flags = X.shape, (source.laplacian, source.weights is not None)
        if source.gain is None:
            lanes = lanes_for(width, source.entries / n)
            scalars = n, width, lanes, source.budget, key, *flags
            self._launch("neighbor_product", n * lanes, width, *scalars, *self._matrix, X, Z)
        else:
            hits, (indptr, indices, _, scale) = self._hits, self._matrix
            self._launch("start_columns", n, width, n, width, source.laplacian, scale, X, Z, hits)
            self._launch("draw_columns", source.budget, 1, source.budget, n, key, indptr, indices, hits)
            self._launch("add_columns", n, width, n, width, *flags, *self._matrix, self._gain, hits, X, Z)
        return Z


PRODUCTS = {"sparse": SparseProduct, "dense": DenseProduct, "callback": CallbackProduct, "sampled": SampledProduct}


def survey(rows: Rows, with_harmonic: bool) -> Survey:
    n, dtype = len(rows.indptr) - 1, float_type(rows.data.dtype)
    table, lanes = cupy.empty((6, n)), lanes_for(1, len(rows.data) / n)
    arrays = rows.indptr, rows.indices, to_device(rows.data, dtype), table
    Launcher("sampling", dtype, rows.indices.dtype)("survey", n * lanes, 1, n, lanes, with_harmonic, *arrays)
    degree, skew, harmonic, strays, lightest, heaviest = table
    if float(strays.sum()):
        check_indices(rows.indices, n)
    return Survey(degree, float(skew.sum()), float(lightest.min()), float(heaviest.max()), harmonic)

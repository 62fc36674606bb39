"""Products on the device, and the survey of a graph."""

import os
from collections.abc import Iterator
from typing import Any

import cupy
import numpy as np

from ..._base.common import Array, Floats
from ..._base.device import to_device
from ..._base.messages import dtype_advice, warn
from ..._operators.adjacency import GraphSummary
from ..._operators.arrays import CSR, bad_pointer, check_indices, float_type, out_of_range
from ..._operators.dense import Dense
from ..._operators.sampled import Sampled
from ..._operators.sparse import Sparse
from ..composite import COMPOSITES
from ..engine import CallbackProduct, Product
from ..hashing import PROBES_PER_SAMPLE
from .kernels import THREADS, WARP, Launcher, lanes_for
from .lattice import FusedLatticeProduct
from .pauli import FusedPauliProduct
from .steps import chosen_step


class SparseProduct(Product):
    """The fused step of a sparse matrix, in the variant that is chosen."""

    max_width = WARP
    scratch_panels = 0

    def __init__(self, source: Sparse, engine: Any) -> None:
        self._step = chosen_step(*checked_matrix(source, engine.dtype))

    def padded(self, count: int) -> int:
        return self._step.padded(count)

    def scratch_bytes(self, count: int) -> int:
        return self._step.spans * 2 * 2 * self.padded(count) * 8  # two slots of a complex double

    def prepare(self, engine: Any, count: int) -> None:
        self._step.prepare(self.padded(count))

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        engine.exchange(X)
        engine.finish(self._step(X, Y, coefficients, engine.partials), sums)

    def disc_limits(self, source: Any, rounding: float, radius: float) -> Iterator[Floats]:
        if not source.on_device:
            yield from source.disc_limits(rounding, radius)
            return
        indptr, indices, data = source.rows
        scaled = source.similarity is not None
        rows = len(indptr) - 1
        lanes = lanes_for(1, self._step.entries_per_row)
        scales = to_device(source.similarity, float) if scaled else cupy.empty(0)
        arrays = indptr, indices, to_device(data, source.dtype), scales
        launch = Launcher("checks", source.dtype, indices.dtype)
        yield _minima(launch, "disc_limits", rows, lanes, scaled, rounding, radius * scaled, *arrays)


def _minima(launch: Launcher, name: str, *arguments: Any) -> Floats:
    """Launch a kernel that leaves four minima for each block, and return the four over all blocks."""
    minima = cupy.empty((launch.max_blocks, 4))
    launch.on_grid(name, launch.max_blocks, (1, THREADS), *arguments, minima)
    return np.asarray(minima.get().min(axis=0))


def checked_matrix(source: Sparse, dtype: np.dtype[Any]) -> tuple[CSR, int]:
    """Return the matrix on the current device with its indices checked, and the length of its longest row."""
    indptr, indices, data = source.rows
    matrix = CSR(to_device(indptr), to_device(indices), to_device(data, dtype))
    if not source.on_device:
        return matrix, int(np.diff(indptr).max(initial=0))
    # `Sparse.of` has left these checks to us, as CuPy's own reductions take seconds to compile.
    launch = Launcher("checks", dtype, indices.dtype)
    limit = source.partition.rows + source.partition.ghosts
    shortest, longest, lowest, highest = _minima(launch, "check_rows", len(indptr) - 1, len(data), *matrix[:2])
    if shortest < 0:
        raise bad_pointer()
    if lowest < 0 or -highest >= limit:
        raise out_of_range(int(lowest if lowest < 0 else -highest), limit)
    return matrix, int(max(-longest, 0))


class _IntoPanel(Product):
    """A product that keeps a panel for its result."""

    def prepare(self, engine: Any, count: int) -> None:
        self._result = None  # let the pool reuse it
        self._result = cupy.empty((engine.rows, count), engine.dtype)


class DenseProduct(_IntoPanel):
    """The product with a dense matrix, by cuBLAS."""

    def __init__(self, source: Dense, engine: Any) -> None:
        if os.environ.get("CUPY_TF32", "0") != "0" and np.finfo(engine.dtype).bits == 32:
            double = dtype_advice(engine.dtype, 64)
            warn(f"CUPY_TF32 cuts single-precision products to 10 bits; unset it, or use {double}")
        by_columns = source.array.flags.f_contiguous and engine.dtype.kind != "c"
        self._matrix = to_device(source.array.T if by_columns else source.array, engine.dtype)

    def multiply(self, X: Array, key: int = 0) -> Array:
        return cupy.dot(self._matrix, X, out=self._result)


class SampledProduct(_IntoPanel):
    """A sampled product, by either sampler."""

    max_width = PROBES_PER_SAMPLE

    def __init__(self, source: Sampled, engine: Any) -> None:
        self.source = source
        self._launch = Launcher("sampling", engine.dtype, source.indices.dtype)
        scale = to_device(source.scale, engine.dtype)
        weights = scale if source.weights is None else to_device(source.weights, engine.dtype)
        self._matrix = to_device(source.indptr), to_device(source.indices), weights, scale
        if source.gain is not None:
            self._gain = to_device(source.gain, engine.dtype)
            self._hits = cupy.empty(source.n, np.uint64)

    def multiply(self, X: Array, key: int = 0) -> Array:
        source = self.source
        Z = self._result
        n, width = X.shape
        flags = (source.laplacian, source.weights is not None)
        if source.gain is None:
            lanes = lanes_for(width, source.entries / n)
            scalars = n, width, lanes, source.budget, key, *flags
            self._launch("neighbor_product", n * lanes, width, *scalars, *self._matrix, X, Z)
        else:
            hits = self._hits
            indptr, indices, _, scale = self._matrix
            self._launch("start_columns", n, width, n, width, source.laplacian, scale, X, Z, hits)
            self._launch("draw_columns", source.budget, 1, source.budget, n, key, indptr, indices, hits)
            self._launch("add_columns", n, width, n, width, *flags, *self._matrix, self._gain, hits, X, Z)
        return Z


PRODUCTS = {
    "sparse": SparseProduct,
    "dense": DenseProduct,
    "callback": CallbackProduct,
    "sampled": SampledProduct,
    "lattice": FusedLatticeProduct,
    "paulis": FusedPauliProduct,
    **COMPOSITES,
}


def survey(rows: CSR, with_harmonic: bool) -> GraphSummary:
    """Summarise a graph in one pass over its entries, on its device."""
    n = len(rows.indptr) - 1
    dtype = float_type(rows.data.dtype)
    table = cupy.empty((6, n))
    lanes = lanes_for(1, len(rows.data) / n)
    arrays = rows.indptr, rows.indices, to_device(rows.data, dtype), table
    Launcher("sampling", dtype, rows.indices.dtype)("survey", n * lanes, 1, n, lanes, with_harmonic, *arrays)
    degree, skew, harmonic, strays, lightest, heaviest = table
    if float(strays.sum()):
        check_indices(rows.indices, n)
    return GraphSummary(degree, float(skew.sum()), float(lightest.min()), float(heaviest.max()), harmonic)

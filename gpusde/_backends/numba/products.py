"""The products that have CPU kernels of their own, and the survey of a graph."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ..._base.common import Array, Floats
from ..._operators.adjacency import GraphSummary
from ..._operators.arrays import CSR, check_indices, checked_on_host
from ..._operators.sampled import Sampled
from ..._operators.sparse import Sparse
from ..composite import COMPOSITES
from ..engine import CallbackProduct
from ..hashing import PROBES_PER_SAMPLE
from ..numpy.products import DenseProduct
from . import cones, sampling
from .discs import discs_of
from .layout import arrange
from .memory import LINE, read_only, row_type
from .models import FusedLatticeProduct, FusedPauliProduct
from .sweeps import Sweeps
from .threads import Threads
from .vector_product import VectorProduct

_PANEL_LINES = 4  # a row of two complex panels has so many cache lines, for which memory is kept back
_MANY_ENTRIES = 500_000  # on fewer, NumPy has found the discs before their kernel has loaded
_ROW_OVERHEAD = 2  # a sampled row costs as much as so many entries, beside its own


class SparseProduct(VectorProduct):
    """The fused step of a sparse matrix, in whichever layout suits it."""

    scratch_panels = 0

    def __init__(self, source: Sparse, engine: Any) -> None:
        indptr, indices, data = checked_on_host(source.rows, engine.height)
        rows = CSR(indptr, indices, data.astype(engine.dtype, copy=False))
        # One more copy of the matrix may be made, in whatever form is fastest, if it leaves memory for the panels.
        cast = 0 if rows.data is data else rows.data.nbytes
        spare_bytes = min(
            source.bytes_in(engine.dtype) - cast, engine.free_memory() - _PANEL_LINES * LINE * engine.height
        )
        arrangement = arrange(
            rows, engine.height, engine.partition.is_whole, engine.workload, spare_bytes, engine.threads
        )
        layout, self.basis, self.max_width = arrangement
        self._sweeps = Sweeps(layout, engine.threads, engine.sent, engine.stride)

    def disc_limits(self, source: Any, rounding: float, radius: float) -> Iterator[Floats]:
        if source.on_device or len(source.values) < _MANY_ENTRIES:
            return super().disc_limits(source, rounding, radius)
        return source.disc_limits(rounding, radius, discs_of)

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        self.sweep(engine, X, Y, coefficients, sums[None])

    def sweep(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        self._sweeps.run(X, Y, coefficients, sums, engine.exchange)

    def run_from_sparse_starts(
        self, engine: Any, starts: Any, step_coefficients: Any, sums: Array, should_stop: Callable[[], bool]
    ) -> bool:
        return cones.run_in_cones(
            engine.source, starts, step_coefficients, sums, engine.threads, engine.usable_memory(), should_stop
        )


class SampledProduct(VectorProduct):
    """A sampled product, by either sampler."""

    max_width = PROBES_PER_SAMPLE

    def __init__(self, source: Sampled, engine: Any) -> None:
        self._graph = source.moved_to_host()
        self._threads = engine.threads
        work = np.minimum(np.diff(self._graph.indptr), source.budget) + _ROW_OVERHEAD
        self._work_before = np.append(0, np.cumsum(work))

    def prepare(self, engine: Any, count: int) -> None:
        self._result = engine.zeros(count)

    def multiply(self, X: Array, key: int = 0) -> Array:
        graph = self._graph
        arrays = graph.indptr, graph.indices, graph.weights, graph.scale
        arguments = row_type(X), *arrays, graph.laplacian, graph.budget, np.uint64(key), X, self._result
        if graph.gain is None:
            self._threads.on_entries(self._work_before, lambda *run: sampling.neighbor_product(*arguments, *run))
        else:
            sampling.column_product(*arguments, graph.gain)
        return self._result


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
    """Summarise a graph in one pass over its entries, on all threads."""
    n = len(rows.indptr) - 1
    degree = np.zeros(n)
    harmonic = np.zeros(n if with_harmonic else 0)
    with closing(Threads(len(rows.indices))) as threads:
        parts = threads.on_entries(
            rows.indptr, lambda *run: sampling.survey_rows(*map(read_only, rows), degree, harmonic, *run)
        )
    skew, lightest, heaviest, in_range = zip(*parts, strict=True)
    if not all(in_range):
        check_indices(rows.indices, n)
    return GraphSummary(degree, sum(skew), min(lightest), max(heaviest), harmonic)

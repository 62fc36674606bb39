"""Products on the host, through SciPy and BLAS."""

import numpy as np
import scipy.sparse as sp

from ..._base.common import Array, to_host
from ..._base.resources import require_memory
from ..._operators.arrays import checked_on_host
from ..._operators.dense import Dense
from ..._operators.sampled import Sampled
from ..._operators.sparse import Sparse
from ..composite import COMPOSITES
from ..engine import CallbackProduct, Engine, Product
from ..hashing import PROBES_PER_SAMPLE
from .models import PlainLatticeProduct, PlainPauliProduct
from .sampling import choose_columns, choose_neighbors


class SparseProduct(Product):
    """The product with compressed rows, by SciPy."""

    max_width = 16  # beyond which the panels leave the cache for no gain
    scratch_panels = 1

    def __init__(self, source: Sparse, engine: Engine) -> None:
        indptr, indices, data = checked_on_host(source.rows, engine.height)
        data = data.astype(engine.dtype, copy=False)
        self._matrix = sp.csr_array((data, indices, indptr), shape=(engine.rows, engine.height))

    def multiply(self, X: Array, key: int = 0) -> Array:
        return self._matrix @ X


class DenseProduct(Product):
    """The product with a dense matrix, by BLAS."""

    def __init__(self, source: Dense, engine: Engine) -> None:
        self._matrix = A = to_host(source.array)
        if A.dtype != engine.dtype or not (A.flags.forc and A.flags.aligned):
            require_memory(A.size * engine.dtype.itemsize, f"a contiguous {engine.dtype} copy of the matrix")
            self._matrix = np.array(A, engine.dtype)

    def multiply(self, X: Array, key: int = 0) -> Array:
        A = self._matrix
        # BLAS is faster with the thin factor on the left, and (X^H A)^H is A X for Hermitian A.
        with np.errstate(all="ignore"):
            transposed = (X.conj().T @ A).conj() if A.flags.c_contiguous else X.T @ A.T
        return np.ascontiguousarray(transposed.T)


class SampledProduct(Product):
    """A sampled product, as a new sparse matrix of the chosen entries."""

    max_width = PROBES_PER_SAMPLE

    def __init__(self, source: Sampled, engine: Engine) -> None:
        self._graph = source.moved_to_host()

    def multiply(self, X: Array, key: int = 0) -> Array:
        graph = self._graph
        if graph.gain is None:
            rows, entries, factors = choose_neighbors(graph.indptr, graph.budget, np.uint64(key))
            columns = graph.indices[entries]
        else:
            columns, entries, hits = choose_columns(graph.indptr, graph.indices, graph.budget, np.uint64(key))
            rows = graph.indices[entries]
            factors = hits * graph.gain[columns]
        weights = 1 if graph.weights is None else graph.weights[entries]
        values = factors * graph.scale[rows] * graph.scale[columns] * weights
        with np.errstate(all="ignore"):
            Z = sp.coo_array((values.astype(X.dtype), (rows, columns)), shape=(graph.n, graph.n)) @ X
            Z = Z.reshape(X.shape)
            return X * (graph.scale > 0)[:, None] - Z if graph.laplacian else Z


PRODUCTS = {
    "sparse": SparseProduct,
    "dense": DenseProduct,
    "callback": CallbackProduct,
    "sampled": SampledProduct,
    "lattice": PlainLatticeProduct,
    "paulis": PlainPauliProduct,
    **COMPOSITES,
}

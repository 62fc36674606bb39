"""The matrices of undirected graphs, exact or sampled.

`G` is whatever `adjacency` takes. The conventions are NetworkX's: a self-loop is one diagonal entry, and an
isolated vertex has eigenvalue 0.

>>> import gpusde, networkx
>>> L = normalized_laplacian(networkx.complete_graph(400), sample=0.1)
>>> rho = gpusde.estimate(L, degree=12, seed=0)
>>> round(rho.quantile(0.5), 1), round(rho.moments.share, 2)
(1.0, 0.1)
"""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ._base.checks import fraction, one_of, whole_number
from ._base.common import Array, to_host
from ._base.device import device_of, to_device
from ._base.options import BACKENDS, check_seed
from ._calls import sampled
from ._operators.accept import accept
from ._operators.adjacency import adjacency_csr, assemble
from ._operators.arrays import CSR, as_csr
from ._operators.callback import Operator
from ._operators.rank_one import RankOneUpdate
from ._operators.source import Matrix, Source
from ._operators.sparse import with_similarity
from ._operators.twins import merge_twins

__all__ = [
    "adjacency",
    "boosted_adjacency",
    "laplacian",
    "modularity",
    "normalized_adjacency",
    "normalized_laplacian",
    "theorem_parameters",
]


class _GraphMatrix(Matrix):
    def __init__(self, name: str, source: Source) -> None:
        self._name, self._source = name, source

    def __repr__(self) -> str:
        return f"{self._name}(n={self._source.n})"


def adjacency(G: Any, *, n: int | None = None) -> Any:
    """W, as a CSR matrix: on the GPU if G is a matrix there.

    Args:
        G: A NetworkX or igraph graph, with any "weight" of its edges. PyTorch Geometric's data, or its 2 by m
            `edge_index`. An m by 2 array of vertex numbers, or m by 3 with weights. A table such as pandas's, with
            the columns "source", "target" and any "weight", whose vertices are its sorted labels. Or a sparse or
            dense adjacency matrix, which is what a square array is taken for unless `n` is given.
        n: The number of vertices, for vertex numbers that leave the last ones out.

    >>> adjacency([(0, 1), (1, 2), (1, 0)]).toarray().astype(int).tolist()
    [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    """
    rows = adjacency_csr(G, n)
    with device_of(rows.data):
        sampled.checked_survey(rows, signed=True)
        return assemble(rows, None, None)


def modularity(G: Any) -> Any:
    """Newman's W - d d^T / sum(d) for the degrees d, as an `A`. It is dense, and so is never formed."""
    rows = adjacency_csr(G)
    with device_of(rows.data):
        degree, W = to_host(sampled.checked_survey(rows).degree), accept(assemble(rows, None, None))
    vector = degree / math.sqrt(degree.sum() or 1)
    return _GraphMatrix("modularity", RankOneUpdate(n=W.n, dtype=W.dtype, base=W, vector=vector))


def normalized_adjacency(
    G: Any, *, sample: float | None = None, sampler: str = "neighbors", motifs: bool = False
) -> Any:
    """D^-1/2 W D^-1/2, whose eigenvalues lie in [-1, 1].

    Without `sample` the result is a CSR matrix, on the device where G is. With it, the result is an
    operator whose products read about that share of the entries; it has `share`, `matmat` and `@`.

    The "neighbors" sampler reads up to k entries of each row, and is the faster and more accurate one.
    "columns" is the paper's Algorithm 4. Sampling pays when vertices have hundreds of neighbors or more.

    With `motifs`, the result is an `A` whose density has the eigenvalues of twin vertices exactly. Those have the same
    neighbors, and make the tallest spikes of most real networks.
    """
    return _normalized(G, sample, sampler, motifs, laplacian=False)


def normalized_laplacian(
    G: Any, *, sample: float | None = None, sampler: str = "neighbors", motifs: bool = False
) -> Any:
    """I - D^-1/2 W D^-1/2, whose eigenvalues lie in [0, 2]. The options are those of `normalized_adjacency`."""
    return _normalized(G, sample, sampler, motifs, laplacian=True)


def laplacian(G: Any) -> Any:
    """D - W, as a CSR matrix on the device where G is."""
    rows = adjacency_csr(G)
    with device_of(rows.data):
        return assemble(rows, None, sampled.checked_survey(rows).degree)


def _normalized(G: Any, sample: float | None, sampler: str, motifs: bool, laplacian: bool) -> Any:
    columns = one_of("sampler", sampler, ("neighbors", "columns")) == "columns"
    if sample is None and columns:
        raise ValueError("sampler='columns' needs sample, the share of the entries to read")
    if motifs and sample is not None:
        raise ValueError("motifs reads every edge, which contradicts sample; drop one of them")
    share = 0 if sample is None else fraction("sample", sample, allow_one=True)
    rows = adjacency_csr(G)
    with device_of(rows.data):
        if share:
            return sampled.SampledGraph(sampled.sample_graph(rows, laplacian=laplacian, columns=columns, sample=share))
        matrix = _exactly_normalized(rows, laplacian)
        return _with_motifs(matrix, rows, laplacian) if motifs else matrix


def _exactly_normalized(rows: CSR, laplacian: bool) -> Any:
    degree = sampled.checked_survey(rows).degree
    matrix = assemble(rows, sampled.inverse_root(degree), degree > 0 if laplacian else None)
    # These scales turn the adjacency into a random walk's matrix, whose discs have radius 1.
    return with_similarity(matrix, (degree + (degree == 0)) ** 0.5)


def _with_motifs(matrix: Any, rows: CSR, laplacian: bool) -> Any:
    whole = accept(matrix)
    merged, twins, is_isolated = merge_twins(assemble(CSR(*map(to_host, rows)), None, None))
    if len(twins):
        rows = as_csr(merged.astype(whole.dtype))
        reduced = accept(_exactly_normalized(CSR(*map(to_device, rows)) if whole.on_device else rows, laplacian))
        twins = np.sort(np.where(is_isolated, 0, 1 - twins) if laplacian else twins + 0.0)
        whole = replace(whole, reduced=replace(reduced, twins=twins))
    return _GraphMatrix("normalized_laplacian" if laplacian else "normalized_adjacency", whole)


def boosted_adjacency(
    G: Any, *, eps_mv: float, delta: float = 0.05, seed: int | np.random.Generator | None = None, backend: str = "auto"
) -> Operator:
    """The paper's oracle for the normalized adjacency of an unweighted graph.

    With chance 1 - delta, its `matmat` is within eps_mv |y| of the true product with each column y. It
    takes the most central of about 8 ln(1 / delta) runs of the column sampler, of 48 n / eps_mv^2 draws each.
    """
    eps_mv, delta = fraction("eps_mv", eps_mv), fraction("delta", delta)
    one_of("backend", backend, ("auto", *BACKENDS))
    rows, rng = adjacency_csr(G), np.random.default_rng(check_seed(seed))
    draws = 48 * (len(rows.indptr) - 1) / eps_mv / eps_mv
    if draws > 1e13:
        raise ValueError(
            f"eps_mv={eps_mv:g} needs {draws:.1e} draws; an exact product reads {len(rows.data):,} entries"
        )
    with device_of(rows.data):
        source = sampled.sample_graph(rows, laplacian=False, columns=True, draws=math.ceil(draws))
    if source.weights is not None:
        raise ValueError("the paper's guarantee is for unweighted graphs; use normalized_adjacency(G, sample=...)")
    # A run is within eps_mv / 3 with chance 1 - 9 / 48 > 3 / 4, and Hoeffding's bound does the rest.
    repeats = math.ceil(8 * math.log(1 / delta)) | 1

    def matmat(X: Array) -> Array:
        runs = sampled.products(source, X.reshape(len(X), -1), check_seed(rng), backend)
        return sampled.most_central(list(itertools.islice(runs, repeats))).reshape(X.shape)

    return Operator(matmat, source.n, dtype=source.dtype, exact=False)


class _Parameters(NamedTuple):
    degree: int
    probes: int
    eps_mv: float
    draws: int


def theorem_parameters(eps: float, delta: float, n: int) -> _Parameters:
    """What the paper's proofs ask for W1 <= eps on [-1, 1] with chance 1 - delta, for moment matching.

    The result has `degree`, `probes`, `eps_mv` (the accuracy of each product), and `draws` (for each run
    of the column sampler). The paper leaves the constant in `probes` open; it is 1 here. These figures
    are far above what is needed in practice, for which see `gpusde.estimate(A, eps=...)`.

    >>> theorem_parameters(0.1, 0.05, 10**9)[:2]
    (540, 2)
    """
    eps, delta, n = fraction("eps", eps), fraction("delta", delta), whole_number("n", n)
    degree = 4 * math.ceil(54 / eps / 4 - 1e-9)  # the lemma gives W1 <= 3 e for N >= 18 / e
    accuracy = 1 / (degree * math.log(math.e * degree))  # of each moment
    eps_mv = accuracy / (4 * degree**2)
    probes = math.ceil(math.log(degree / delta) ** 2 / (n * accuracy**2))
    return _Parameters(degree, probes, eps_mv, math.ceil(48 * n / eps_mv**2))

"""The matrices of undirected graphs, exact or sampled.

`G` is whatever `adjacency` takes. The conventions are NetworkX's: a self-loop is one diagonal entry, and an
isolated vertex has eigenvalue 0.

>>> import gpusde, networkx
>>> L = gpusde.graphs.normalized_laplacian(networkx.complete_graph(400), sample=0.1)
>>> rho = gpusde.estimate(L, degree=12, seed=0)
>>> round(rho.quantile(0.5), 1), round(rho.moments.share, 2)
(1.0, 0.1)
"""

import itertools
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np
import scipy.sparse as sp

from ._base.checks import fraction, one_of, whole_number
from ._base.choices import Backend, Sampler
from ._base.common import Array, to_host
from ._base.device import device_of, to_device
from ._base.docstrings import with_shared_docs
from ._base.options import BACKENDS, check_seed
from ._calls import sampled
from ._calls.products import KernelMatrix
from ._calls.sampled import SampledGraph
from ._operators.accept import accept
from ._operators.adjacency import adjacency_csr, assemble
from ._operators.arrays import CSR, as_csr
from ._operators.callback import Operator
from ._operators.rank_one import RankOneUpdate
from ._operators.source import Matrix, Source
from ._operators.sparse import with_similarity
from ._operators.twins import merge_twins

if TYPE_CHECKING:
    import cupyx

__all__ = [
    "SampledGraph",
    "TheoremParameters",
    "adjacency",
    "boosted_adjacency",
    "laplacian",
    "modularity",
    "normalized_adjacency",
    "normalized_laplacian",
    "theorem_parameters",
]


class _GraphMatrix(KernelMatrix):
    """A graph's matrix that is more than its entries, as an `A`."""

    def __init__(self, name: str, source: Source) -> None:
        self._name = name
        self._source = source

    def __repr__(self) -> str:
        return f"{self._name}(n={self._source.n})"


def adjacency(G: Any, *, n: int | None = None) -> "sp.csr_array | cupyx.scipy.sparse.csr_matrix":
    """Return the adjacency matrix W of an undirected graph.

    Parameters
    ----------
    G : graph
        A NetworkX or igraph graph, with any "weight" of its edges. PyTorch Geometric's data, or its 2 by m
        `edge_index`. An m by 2 array of vertex numbers, or m by 3 with weights. A table such as pandas's, with
        the columns "source", "target" and any "weight", whose vertices are its sorted labels. Or a sparse or
        dense adjacency matrix, which is what a square array is taken for unless `n` is given.
    n : int, optional
        The number of vertices, for vertex numbers that leave the last ones out.

    Returns
    -------
    CSR matrix
        SciPy's, or CuPy's if G is a matrix on a GPU.

    Raises
    ------
    TypeError
        If G is no graph, or its weights are complex.
    ValueError
        If the graph is directed or empty, a weight is not finite, or `n` contradicts it.

    Examples
    --------
    >>> gpusde.graphs.adjacency([(0, 1), (1, 2), (1, 0)]).toarray().astype(int).tolist()
    [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    """
    rows = adjacency_csr(G, n)
    with device_of(rows.data):
        sampled.checked_survey(rows, signed=True)
        return assemble(rows, None, None)


@with_shared_docs
def modularity(G: Any) -> Matrix:
    """Return Newman's modularity matrix W - d d^T / sum(d), for the degrees d.

    Parameters
    ----------
    {G}

    Returns
    -------
    gpusde.Matrix
        An `A`. It is dense, and so is never formed.

    Raises
    ------
    {graph errors}

    Examples
    --------
    >>> gpusde.estimate(gpusde.graphs.modularity(1 - np.eye(3))).eigenvalues().round(3).tolist()
    [-1.0, -1.0, 0.0]
    """
    rows = adjacency_csr(G)
    with device_of(rows.data):
        degree = to_host(sampled.checked_survey(rows).degree)
        W = accept(assemble(rows, None, None))
    vector = degree / math.sqrt(degree.sum() or 1)
    return _GraphMatrix("modularity", RankOneUpdate(n=W.n, dtype=W.dtype, base=W, vector=vector))


@with_shared_docs
def normalized_adjacency(
    G: Any, *, sample: float | None = None, sampler: Sampler = "neighbors", motifs: bool = False
) -> "sp.csr_array | cupyx.scipy.sparse.csr_matrix | SampledGraph | Matrix":
    """Return D^-1/2 W D^-1/2, whose eigenvalues lie in [-1, 1].

    Parameters
    ----------
    {G}
    {sampling}

    {returns normalized}

    Raises
    ------
    {graph errors}

    {paper}

    Examples
    --------
    >>> gpusde.graphs.normalized_adjacency(1 - np.eye(3)).toarray()[0].round(6).tolist()
    [0.0, 0.5, 0.5]
    """
    return _normalized(G, sample, sampler, motifs, laplacian=False)


@with_shared_docs
def normalized_laplacian(
    G: Any, *, sample: float | None = None, sampler: Sampler = "neighbors", motifs: bool = False
) -> "sp.csr_array | cupyx.scipy.sparse.csr_matrix | SampledGraph | Matrix":
    """Return I - D^-1/2 W D^-1/2, whose eigenvalues lie in [0, 2].

    Parameters
    ----------
    {G}
    {sampling}

    {returns normalized}

    Raises
    ------
    {graph errors}

    {paper}

    Examples
    --------
    >>> gpusde.graphs.normalized_laplacian(1 - np.eye(3)).toarray()[0].round(6).tolist()
    [1.0, -0.5, -0.5]
    """
    return _normalized(G, sample, sampler, motifs, laplacian=True)


@with_shared_docs
def laplacian(G: Any) -> "sp.csr_array | cupyx.scipy.sparse.csr_matrix":
    """Return the Laplacian D - W.

    Parameters
    ----------
    {G}

    Returns
    -------
    CSR matrix
        SciPy's, or CuPy's if G is a matrix on a GPU.

    Raises
    ------
    {graph errors}

    Examples
    --------
    >>> gpusde.graphs.laplacian(1 - np.eye(3)).toarray()[0].tolist()
    [2.0, -1.0, -1.0]
    """
    rows = adjacency_csr(G)
    with device_of(rows.data):
        return assemble(rows, None, sampled.checked_survey(rows).degree)


def _normalized(G: Any, sample: float | None, sampler: str, motifs: bool, laplacian: bool) -> Any:
    """Return the normalized adjacency or Laplacian, in the form that the options ask for."""
    columns = one_of("sampler", sampler, get_args(Sampler)) == "columns"
    if sample is None and columns:
        raise ValueError("sampler='columns' needs sample, the share of the entries to read")
    if motifs and sample is not None:
        raise ValueError("motifs reads every edge, which contradicts sample; drop one of them")
    share = 0 if sample is None else fraction("sample", sample, allow_one=True)
    rows = adjacency_csr(G)
    with device_of(rows.data):
        if share:
            return SampledGraph(sampled.sample_graph(rows, laplacian=laplacian, columns=columns, sample=share))
        matrix = _exactly_normalized(rows, laplacian)
        return _with_motifs(matrix, rows, laplacian) if motifs else matrix


def _exactly_normalized(rows: CSR, laplacian: bool) -> Any:
    degree = sampled.checked_survey(rows).degree
    matrix = assemble(rows, sampled.inverse_root(degree), degree > 0 if laplacian else None)
    # These scales turn the adjacency into a random walk's matrix, whose discs have radius 1.
    return with_similarity(matrix, (degree + (degree == 0)) ** 0.5)


def _with_motifs(matrix: Any, rows: CSR, laplacian: bool) -> Any:
    """Return the matrix as an `A` that also knows the smaller graph in which its twin vertices are merged."""
    whole = accept(matrix)
    merged, twins, is_isolated = merge_twins(assemble(CSR(*map(to_host, rows)), None, None))
    if len(twins):
        rows = as_csr(merged.astype(whole.dtype))
        reduced = accept(_exactly_normalized(CSR(*map(to_device, rows)) if whole.on_device else rows, laplacian))
        twins = np.sort(np.where(is_isolated, 0, 1 - twins) if laplacian else twins + 0.0)
        whole = replace(whole, reduced=replace(reduced, twins=twins))
    return _GraphMatrix("normalized_laplacian" if laplacian else "normalized_adjacency", whole)


@with_shared_docs
def boosted_adjacency(
    G: Any,
    *,
    eps_mv: float,
    delta: float = 0.05,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
) -> Operator:
    """Return the paper's oracle for products with the normalized adjacency of an unweighted graph.

    It takes the most central of about 8 ln(1 / delta) runs of the column sampler, of 48 n / eps_mv^2 draws each.

    Parameters
    ----------
    {G}
    eps_mv : float
        The error that a product with a vector y may have, as a share of ‖y‖.
    delta : float, default 0.05
        The chance that a product has a larger error.
    {seed}
    {backend}

    Returns
    -------
    gpusde.Operator
        An operator with inexact products, which its `matmat` takes.

    Raises
    ------
    {graph errors}
        Also if the graph is weighted, or `eps_mv` needs an absurd number of draws.

    {paper}

    Examples
    --------
    >>> A = gpusde.graphs.boosted_adjacency(1 - np.eye(20), eps_mv=0.5, seed=0)
    >>> y = np.ones(20)  # an eigenvector, of the eigenvalue 1
    >>> bool(np.linalg.norm(A.matmat(y) - y) <= 0.5 * np.linalg.norm(y))
    True
    """
    eps_mv = fraction("eps_mv", eps_mv)
    delta = fraction("delta", delta)
    one_of("backend", backend, ("auto", *BACKENDS))
    rows = adjacency_csr(G)
    rng = np.random.default_rng(check_seed(seed))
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


class TheoremParameters(NamedTuple):
    """What the paper's proofs ask for, from `theorem_parameters`.

    Attributes
    ----------
    degree : int
        The highest moment.
    probes : int
        The number of random vectors. The paper leaves its constant open, which is 1 here.
    eps_mv : float
        The accuracy of each product.
    draws : int
        The number of draws in each run of the column sampler.

    Examples
    --------
    >>> gpusde.graphs.theorem_parameters(0.1, 0.05, 10**9).degree
    540
    """

    degree: int
    probes: int
    eps_mv: float
    draws: int


@with_shared_docs
def theorem_parameters(eps: float, delta: float, n: int) -> TheoremParameters:
    """Return what the paper's proofs ask of moment matching, for a given accuracy.

    These figures are far above what is needed in practice, for which see ``gpusde.estimate(A, eps=...)``.

    Parameters
    ----------
    eps : float
        The Wasserstein-1 error that is allowed on [-1, 1].
    delta : float
        The chance of a larger error.
    n : int
        The number of vertices.

    Returns
    -------
    TheoremParameters
        The `degree`, `probes`, `eps_mv` and `draws`.

    Raises
    ------
    TypeError
        If an argument is no number, or n no integer.
    ValueError
        If `eps` or `delta` lies outside (0, 1), or n is below 1.

    {paper}

    Examples
    --------
    >>> gpusde.graphs.theorem_parameters(0.1, 0.05, 10**9)[:2]
    (540, 2)
    """
    eps = fraction("eps", eps)
    delta = fraction("delta", delta)
    n = whole_number("n", n)
    degree = 4 * math.ceil(54 / eps / 4 - 1e-9)  # Lemma 3.4 gives W1 <= 3 e for N >= 18 / e
    accuracy = 1 / (degree * math.log(math.e * degree))  # of each moment
    eps_mv = accuracy / (4 * degree**2)
    probes = math.ceil(math.log(degree / delta) ** 2 / (n * accuracy**2))
    return TheoremParameters(degree, probes, eps_mv, math.ceil(48 * n / eps_mv**2))

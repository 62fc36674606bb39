"""Test matrices with known spectra.

Each function returns an example with a `matrix` and its sorted `eigenvalues`, which are computed when
first used. An example unpacks into the two, and can itself be passed as `A`.

>>> H, exact = gpusde.gallery.lattice((3,), periodic=False)
>>> (exact**2).round(12).tolist()
[2.0, 0.0, 2.0]
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from . import graphs
from ._base.checks import fraction, whole_number
from ._base.common import Floats
from ._base.docstrings import with_shared_docs
from ._base.resources import require_memory
from ._calls.products import KernelMatrix
from ._operators.accept import accept
from ._operators.source import Source

__all__ = [
    "Example",
    "Lattice",
    "clique_plus_rand_bipartite",
    "gaussian",
    "haldane",
    "honeycomb",
    "hypercube",
    "lattice",
    "planted",
    "uniform",
]

_MAX_DENSE = 20_000  # diagonalising more rows takes many minutes and gigabytes
_PRIMITIVE = np.array([[1, 0], [0.5, math.sqrt(3) / 2]])  # the honeycomb's lattice vectors


class Example(KernelMatrix):
    """A test matrix with its spectrum, from any function of the gallery.

    It unpacks into `matrix` and `eigenvalues`, and can itself be passed as `A`.

    Attributes
    ----------
    matrix : ndarray or scipy.sparse.csr_array
        The matrix.
    adjacency : scipy.sparse.csr_array or None
        For a graph, its plain adjacency matrix, for use with `gpusde.graphs`.

    Examples
    --------
    >>> A, exact = gpusde.gallery.hypercube(2)
    >>> A.shape, exact.tolist()
    ((4, 4), [-1.0, 0.0, 0.0, 1.0])
    """

    def __init__(self, matrix: Any, spectrum: Callable[[], Floats], adjacency: Any = None) -> None:
        self.matrix = matrix
        self._spectrum = spectrum
        self.adjacency = adjacency
        """For a graph, its plain adjacency matrix, for use with `gpusde.graphs`."""

    @cached_property
    def eigenvalues(self) -> Floats:
        """All eigenvalues in rising order, which are computed on first use."""
        return np.sort(self._spectrum(), axis=None)

    @property
    def _source(self) -> Source:  # type: ignore[override]
        return accept(self.matrix)

    def __iter__(self) -> Iterator[Any]:
        yield self.matrix
        yield self.eigenvalues

    def __repr__(self) -> str:
        return f"Example(n={self.matrix.shape[0]}, dtype={self.matrix.dtype})"


class Lattice(Example):
    """An `Example` that is a tight-binding Hamiltonian, with the geometry that a conductivity needs.

    Attributes
    ----------
    volume : float
        The whole sample's length, area or volume.
    cell : ndarray or None
        The sample's periods as rows, or None if it is open.

    Examples
    --------
    >>> model = gpusde.gallery.lattice((3, 2))
    >>> model.volume, model.positions.shape
    (6.0, (6, 2))
    """

    def __init__(
        self,
        matrix: Any,
        spectrum: Callable[[], Floats],
        positions: Callable[[], Floats],
        periods: Floats,
        periodic: bool,
    ) -> None:
        super().__init__(matrix, spectrum)
        self._positions = positions
        self.cell = periods if periodic else None
        self.volume = float(np.prod(np.diag(periods)))  # as they are triangular

    @cached_property
    def positions(self) -> Floats:
        """The sites' coordinates, with a row for each row of the matrix."""
        return self._positions()


@with_shared_docs
def planted(eigenvalues: Sequence[float] | Floats, *, complex: bool = False, seed: int = 0) -> Example:
    """Return a dense matrix with given eigenvalues and uniformly random eigenvectors.

    Parameters
    ----------
    eigenvalues : array_like
        The eigenvalues, in any order.
    complex : bool, default False
        Whether the matrix is complex.
    {gallery seed}

    Returns
    -------
    Example
        The matrix and its eigenvalues.

    Raises
    ------
    ValueError
        If the eigenvalues are no list of finite numbers, or the matrix would not fit the memory.

    Examples
    --------
    >>> np.linalg.eigvalsh(gpusde.gallery.planted([3, 1, 2]).matrix).round(6).tolist()
    [1.0, 2.0, 3.0]
    """
    values = np.array(eigenvalues, float)
    rng = np.random.default_rng(seed)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError("eigenvalues must be a non-empty list of finite numbers")
    n = len(values)
    require_memory(32 * n * n * (1 + complex), f"a dense matrix of size {n:,}")
    Q = np.linalg.qr(rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if complex else 0))[0]
    A = (Q * values) @ Q.conj().T
    return Example(A / 2 + A.conj().T / 2, partial(np.array, values))


@with_shared_docs
def gaussian(n: int = 1000, *, seed: int = 0) -> Example:
    """Return the paper's dense matrix whose eigenvalues are normal, and divided by the largest magnitude.

    Parameters
    ----------
    n : int, default 1000
        The matrix's size.
    {gallery seed}

    Returns
    -------
    Example
        The matrix and its eigenvalues.

    {gallery errors}

    {paper}

    Examples
    --------
    >>> float(abs(gpusde.gallery.gaussian(50).eigenvalues).max())
    1.0
    """
    values = np.random.default_rng([seed, 1]).standard_normal(whole_number("n", n))
    return planted(values / np.abs(values).max(), seed=seed)


@with_shared_docs
def uniform(n: int = 1000, *, seed: int = 0) -> Example:
    """Return the paper's dense matrix whose eigenvalues are uniform on [-1, 1].

    Parameters
    ----------
    n : int, default 1000
        The matrix's size.
    {gallery seed}

    Returns
    -------
    Example
        The matrix and its eigenvalues.

    {gallery errors}

    {paper}

    Examples
    --------
    >>> gpusde.gallery.uniform(50).shape
    (50, 50)
    """
    return planted(np.random.default_rng([seed, 1]).uniform(-1, 1, whole_number("n", n)), seed=seed)


@with_shared_docs
def hypercube(bits: int = 14) -> Example:
    """Return the normalized adjacency of the graph that joins bit strings which differ in one place.

    Parameters
    ----------
    bits : int, default 14
        The length of the strings. The graph has 2^bits vertices.

    Returns
    -------
    Example
        The matrix, its eigenvalues and the plain adjacency matrix.

    {gallery errors}

    {paper}

    Examples
    --------
    >>> gpusde.gallery.hypercube(2).eigenvalues.tolist()
    [-1.0, 0.0, 0.0, 1.0]
    """
    n = 2 ** whole_number("bits", bits)
    require_memory(50 * n * bits, f"a hypercube of {bits} bits")
    neighbors = np.sort(np.arange(n)[:, None] ^ (1 << np.arange(bits))).ravel()
    W = _compact(sp.csr_array((np.ones(n * bits), neighbors, np.arange(n + 1) * bits)))
    counts = [math.comb(bits, k) for k in range(bits + 1)]
    return Example(W / bits, partial(np.repeat, np.linspace(-1, 1, bits + 1), counts), W)


@with_shared_docs
def clique_plus_rand_bipartite(n: int = 10_000, *, p: float = 0.05, seed: int = 0) -> Example:
    """Return the normalized adjacency of the paper's graph cliquePlusRandBipartite.

    Half of the vertices form a clique, and the rest a random bipartite graph.

    Parameters
    ----------
    n : int, default 10000
        The number of vertices.
    p : float, default 0.05
        The chance of each edge of the bipartite graph.
    {gallery seed}

    Returns
    -------
    Example
        The matrix, its eigenvalues and the plain adjacency matrix.

    {gallery errors}

    {paper}

    Examples
    --------
    >>> gpusde.gallery.clique_plus_rand_bipartite(40, p=1).adjacency.nnz  # 20 * 19 + 2 * 10 * 10
    580
    """
    side = whole_number("n", n, least=4) // 4
    clique = n - 2 * side
    require_memory(60 * clique**2, f"a clique of {clique:,} vertices")
    B = sp.csr_array(np.random.default_rng(seed).random((side, side)) < fraction("p", p, allow_one=True))
    blocks = [sp.csr_array(~np.eye(clique, dtype=bool)), sp.block_array([[None, B], [B.T, None]])]
    W = _compact(sp.block_diag(blocks, format="csr").astype(float))
    A = graphs.normalized_adjacency(W)
    return Example(A, partial(_clique_and_bipartite_levels, A, clique, side), W)


def _clique_and_bipartite_levels(A: Any, clique: int, side: int) -> Floats:
    singular = scipy.linalg.svdvals(A[clique : clique + side, clique + side :].toarray())
    return np.concatenate([[1], np.full(clique - 1, -1 / (clique - 1)), singular, -singular])


@with_shared_docs
def lattice(
    shape: Sequence[int] = (100, 100), *, periodic: bool = True, flux: float = 0, disorder: float = 0, seed: int = 0
) -> Lattice:
    """Return a tight-binding Hamiltonian with hopping -1 on a chain, or on a square, cubic or higher lattice.

    With disorder it is the Anderson model.

    Parameters
    ----------
    shape : sequence of int, default (100, 100)
        The number of sites along each axis.
    periodic : bool, default True
        Whether the lattice wraps round.
    flux : float, default 0
        The flux, in flux quanta, that threads each periodic direction and makes the hoppings complex.
    {disorder}
    {gallery seed}

    Returns
    -------
    Lattice
        The Hamiltonian, its eigenvalues and its geometry.

    {gallery errors}

    Examples
    --------
    >>> gpusde.gallery.lattice((2,), periodic=False).eigenvalues.round(6).tolist()
    [-1.0, 1.0]
    """
    sides = [whole_number("a side of the lattice", side) for side in np.atleast_1d(shape).tolist()]
    require_memory(100 * len(sides) * math.prod(sides), f"a lattice of shape {tuple(sides)}")
    chains = []
    bands = []
    for side in sides:
        hop = _shift(side, periodic) * (-np.exp(2j * np.pi * flux / side) if flux else -1)
        chains.append(hop + hop.conj().T)
        k = np.arange(side)
        bands.append(-2 * np.cos(2 * np.pi * (k + flux) / side if periodic else np.pi * (k + 1) / (side + 1)))
    H = reduce(lambda a, b: sp.kronsum(a, b, format="csr"), chains)

    H, spectrum = _with_disorder(H, partial(reduce, np.add.outer, bands), disorder, seed)
    return Lattice(H, spectrum, partial(_grid_positions, sides), np.diag(np.array(sides, float)), periodic)


def _grid_positions(sides: list[int]) -> Floats:
    return np.indices(sides[::-1], float).reshape(len(sides), -1)[::-1].T


@with_shared_docs
def honeycomb(cells: int = 100, *, disorder: float = 0, seed: int = 0) -> Lattice:
    """Return graphene's Hamiltonian, with hopping -1 on a periodic honeycomb.

    The lattice constant is 1, and even rows are one sublattice.

    Parameters
    ----------
    cells : int, default 100
        The number of unit cells along each side.
    {disorder}
    {gallery seed}

    Returns
    -------
    Lattice
        The Hamiltonian, its eigenvalues and its geometry.

    {gallery errors}

    Examples
    --------
    >>> float(gpusde.gallery.honeycomb(4).eigenvalues[-1])
    3.0
    """
    return haldane(cells, t2=0, disorder=disorder, seed=seed)


@with_shared_docs
def haldane(cells: int = 100, *, t2: float = 0.15, mass: float = 0, disorder: float = 0, seed: int = 0) -> Lattice:
    """Return Haldane's Chern insulator, which is the `honeycomb` with imaginary hoppings to the second neighbors.

    In its gap the Hall conductivity is the sign of t2 if abs(mass) < 3 sqrt(3) abs(t2), and else 0.

    Parameters
    ----------
    cells : int, default 100
        The number of unit cells along each side.
    t2 : float, default 0.15
        The size of the hoppings to the second neighbors.
    mass : float, default 0
        The on-site energy of one sublattice. The other has its negative.
    {disorder}
    {gallery seed}

    Returns
    -------
    Lattice
        The Hamiltonian, its eigenvalues and its geometry.

    {gallery errors}

    Examples
    --------
    >>> round(float(abs(gpusde.gallery.haldane(6, t2=0, mass=0.5).eigenvalues).min()), 6)  # half of the gap
    0.5
    """
    shift = _shift(whole_number("cells", cells), periodic=True)
    one = sp.eye_array(cells)
    require_memory((1600 if t2 else 400) * cells**2, f"a honeycomb of {cells} by {cells} cells")
    first = sp.kron(shift, one)  # to the next cell along the first lattice vector
    second = sp.kron(one, shift)
    same = sp.eye_array(cells**2)
    sublattice = np.diag([1.0, -1])
    hop = sp.kron(first + second + same, sp.csr_array([[0, -1.0], [0, 0]]), format="csr")
    if t2:
        hop = hop + sp.kron(first + first.T @ second + second.T, sp.csr_array(1j * t2 * sublattice), format="csr")
    H = hop + hop.conj().T
    if mass:
        H = H + sp.kron(same, sp.csr_array(mass * sublattice), format="csr")
    H, spectrum = _with_disorder(H, partial(_haldane_bands, cells, t2, mass), disorder, seed)
    return Lattice(H, spectrum, partial(_honeycomb_positions, cells), cells * _PRIMITIVE, periodic=True)


def _haldane_bands(cells: int, t2: float, mass: float) -> Floats:
    a, b = np.meshgrid(*[2 * np.pi * np.arange(cells) / cells] * 2)
    gap = mass - 2 * t2 * (np.sin(a) + np.sin(b - a) - np.sin(b))
    return np.multiply.outer([-1, 1], np.hypot(np.abs(1 + np.exp(1j * a) + np.exp(1j * b)), gap))


def _honeycomb_positions(cells: int) -> Floats:
    corners = np.indices((cells, cells)).reshape(2, -1, 1).T - np.array([0, 1 / 3])[:, None, None]
    return np.asarray(corners.transpose(1, 0, 2).reshape(-1, 2) @ _PRIMITIVE)


def _shift(side: int, periodic: bool) -> Any:
    """Return the matrix that moves each site of a chain to the next."""
    sites = np.arange(side if periodic else side - 1)
    return sp.csr_array((np.ones(len(sites)), (sites, (sites + 1) % side)), shape=(side, side))


def _with_disorder(H: Any, clean: Callable[[], Floats], disorder: float, seed: int) -> tuple[Any, Callable[[], Floats]]:
    """Return H with any on-site disorder, and the function that gives its eigenvalues."""
    n = H.shape[0]
    if disorder:
        H = H + sp.diags_array(np.random.default_rng(seed).uniform(-0.5, 0.5, n) * disorder)
    H = _compact(sp.csr_array(H))

    return H, partial(_diagonalised, H) if disorder else clean


def _diagonalised(H: Any) -> Floats:
    if (n := H.shape[0]) > _MAX_DENSE:
        raise ValueError(f"a disordered lattice of {n:,} sites is too large to diagonalise; use .matrix alone")
    return np.linalg.eigvalsh(H.toarray())


def _compact(A: Any) -> Any:
    """Return the matrix with sorted indices, of 32 bits where they fit."""
    index = np.int32 if max(A.nnz, A.shape[0]) < 2**31 else np.int64
    A = sp.csr_array((A.data, A.indices.astype(index, copy=False), A.indptr.astype(index, copy=False)), A.shape)
    A.sort_indices()
    return A

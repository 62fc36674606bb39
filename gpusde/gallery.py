"""Test matrices with known spectra.

Each function returns an example with a `matrix` and its sorted `eigenvalues`, which are computed when
first used. An example unpacks into the two, and can itself be passed as `A`.

>>> H, exact = lattice((3,), periodic=False)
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
from ._base.resources import require_memory
from ._operators.accept import accept
from ._operators.source import Matrix, Source

__all__ = [
    "clique_plus_rand_bipartite",
    "gaussian",
    "haldane",
    "honeycomb",
    "hypercube",
    "lattice",
    "planted",
    "uniform",
]

_LARGEST_DENSE = 20_000
_PRIMITIVE = np.array([[1, 0], [0.5, math.sqrt(3) / 2]])  # the honeycomb's lattice vectors


class _Example(Matrix):
    def __init__(self, matrix: Any, spectrum: Callable[[], Floats], adjacency: Any = None) -> None:
        self.matrix, self._spectrum = matrix, spectrum
        self.adjacency = adjacency
        """For a graph, its plain adjacency matrix, for use with `gpusde.graphs`."""

    @cached_property
    def eigenvalues(self) -> Floats:
        return np.sort(self._spectrum(), axis=None)

    @property
    def _source(self) -> Source:  # type: ignore[override]
        return accept(self.matrix)

    def __iter__(self) -> Iterator[Any]:
        yield self.matrix
        yield self.eigenvalues

    def __repr__(self) -> str:
        return f"Example(n={self.matrix.shape[0]}, dtype={self.matrix.dtype})"


class _Lattice(_Example):
    """It also has `positions`, a `volume`, and its periods as the rows of `cell`, which is None if it is open."""

    def __init__(
        self,
        matrix: Any,
        spectrum: Callable[[], Floats],
        positions: Callable[[], Floats],
        periods: Floats,
        periodic: bool,
    ) -> None:
        super().__init__(matrix, spectrum)
        self._positions, self.cell = positions, periods if periodic else None
        self.volume = float(np.prod(np.diag(periods)))  # as they are triangular

    @cached_property
    def positions(self) -> Floats:
        return self._positions()


def planted(eigenvalues: Sequence[float] | Floats, *, complex: bool = False, seed: int = 0) -> _Example:
    """A dense matrix with these eigenvalues and uniformly random eigenvectors."""
    values, rng = np.array(eigenvalues, float), np.random.default_rng(seed)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError("eigenvalues must be a non-empty list of finite numbers")
    n = len(values)
    require_memory(32 * n * n * (1 + complex), f"a dense matrix of size {n:,}")
    Q = np.linalg.qr(rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if complex else 0))[0]
    A = (Q * values) @ Q.conj().T
    return _Example(A / 2 + A.conj().T / 2, partial(np.array, values))


def gaussian(n: int = 1000, *, seed: int = 0) -> _Example:
    """The paper's dense matrix with normal eigenvalues, divided by the largest magnitude."""
    values = np.random.default_rng([seed, 1]).standard_normal(whole_number("n", n))
    return planted(values / np.abs(values).max(), seed=seed)


def uniform(n: int = 1000, *, seed: int = 0) -> _Example:
    """The paper's dense matrix with eigenvalues uniform on [-1, 1]."""
    return planted(np.random.default_rng([seed, 1]).uniform(-1, 1, whole_number("n", n)), seed=seed)


def hypercube(bits: int = 14) -> _Example:
    """The normalized adjacency of the graph on bit strings that differ in one place."""
    n = 2 ** whole_number("bits", bits)
    require_memory(50 * n * bits, f"a hypercube of {bits} bits")
    neighbors = np.sort(np.arange(n)[:, None] ^ (1 << np.arange(bits))).ravel()
    W = _compact(sp.csr_array((np.ones(n * bits), neighbors, np.arange(n + 1) * bits)))
    counts = [math.comb(bits, k) for k in range(bits + 1)]
    return _Example(W / bits, partial(np.repeat, np.linspace(-1, 1, bits + 1), counts), W)


def clique_plus_rand_bipartite(n: int = 10_000, *, p: float = 0.05, seed: int = 0) -> _Example:
    """The paper's cliquePlusRandBipartite, as a normalized adjacency.

    Half of the vertices form a clique, and the rest a bipartite graph in which each edge has chance p.
    """
    side = whole_number("n", n, least=4) // 4
    clique = n - 2 * side
    require_memory(60 * clique**2, f"a clique of {clique:,} vertices")
    B = sp.csr_array(np.random.default_rng(seed).random((side, side)) < fraction("p", p, allow_one=True))
    blocks = [sp.csr_array(~np.eye(clique, dtype=bool)), sp.block_array([[None, B], [B.T, None]])]
    W = _compact(sp.block_diag(blocks, format="csr").astype(float))
    A = graphs.normalized_adjacency(W)
    return _Example(A, partial(_clique_and_bipartite_levels, A, clique, side), W)


def _clique_and_bipartite_levels(A: Any, clique: int, side: int) -> Floats:
    singular = scipy.linalg.svdvals(A[clique : clique + side, clique + side :].toarray())
    return np.concatenate([[1], np.full(clique - 1, -1 / (clique - 1)), singular, -singular])


def lattice(
    shape: Sequence[int] = (100, 100), *, periodic: bool = True, flux: float = 0, disorder: float = 0, seed: int = 0
) -> _Lattice:
    """Tight binding with hopping -1 on a chain, square, cubic or higher lattice.

    `flux`, in flux quanta, threads each periodic direction and makes the hoppings complex. `disorder`
    adds on-site energies uniform on [-disorder / 2, disorder / 2]: the Anderson model, whose eigenvalues
    have no closed form.
    """
    sides = [whole_number("a side of the lattice", side) for side in np.atleast_1d(shape).tolist()]
    require_memory(100 * len(sides) * math.prod(sides), f"a lattice of shape {tuple(sides)}")
    chains, bands = [], []
    for side in sides:
        hop = _shift(side, periodic) * (-np.exp(2j * np.pi * flux / side) if flux else -1)
        chains.append(hop + hop.conj().T)
        k = np.arange(side)
        bands.append(-2 * np.cos(2 * np.pi * (k + flux) / side if periodic else np.pi * (k + 1) / (side + 1)))
    H = reduce(lambda a, b: sp.kronsum(a, b, format="csr"), chains)

    H, spectrum = _with_disorder(H, partial(reduce, np.add.outer, bands), disorder, seed)
    return _Lattice(H, spectrum, partial(_grid_positions, sides), np.diag(np.array(sides, float)), periodic)


def _grid_positions(sides: list[int]) -> Floats:
    return np.indices(sides[::-1], float).reshape(len(sides), -1)[::-1].T


def honeycomb(cells: int = 100, *, disorder: float = 0, seed: int = 0) -> _Lattice:
    """Graphene: hopping -1 on a periodic honeycomb of cells by cells, with `disorder` as in `lattice`.

    The lattice constant is 1, and even rows are one sublattice.
    """
    return haldane(cells, t2=0, disorder=disorder, seed=seed)


def haldane(cells: int = 100, *, t2: float = 0.15, mass: float = 0, disorder: float = 0, seed: int = 0) -> _Lattice:
    """Haldane's Chern insulator: `honeycomb` with hoppings i t2 to the second neighbors, and on-site energies ±mass.

    In its gap the Hall conductivity is the sign of t2 if |mass| < 3 sqrt(3) |t2|, and else 0.
    """
    shift, one = _shift(whole_number("cells", cells), periodic=True), sp.eye_array(cells)
    require_memory((1600 if t2 else 400) * cells**2, f"a honeycomb of {cells} by {cells} cells")
    first, second, same, sublattice = (
        sp.kron(shift, one),
        sp.kron(one, shift),
        sp.eye_array(cells**2),
        np.diag([1.0, -1]),
    )
    hop = sp.kron(first + second + same, sp.csr_array([[0, -1.0], [0, 0]]), format="csr")
    if t2:
        hop = hop + sp.kron(first + first.T @ second + second.T, sp.csr_array(1j * t2 * sublattice), format="csr")
    H = hop + hop.conj().T
    if mass:
        H = H + sp.kron(same, sp.csr_array(mass * sublattice), format="csr")
    H, spectrum = _with_disorder(H, partial(_haldane_bands, cells, t2, mass), disorder, seed)
    return _Lattice(H, spectrum, partial(_honeycomb_positions, cells), cells * _PRIMITIVE, periodic=True)


def _haldane_bands(cells: int, t2: float, mass: float) -> Floats:
    a, b = np.meshgrid(*[2 * np.pi * np.arange(cells) / cells] * 2)
    gap = mass - 2 * t2 * (np.sin(a) + np.sin(b - a) - np.sin(b))
    return np.multiply.outer([-1, 1], np.hypot(np.abs(1 + np.exp(1j * a) + np.exp(1j * b)), gap))


def _honeycomb_positions(cells: int) -> Floats:
    corners = np.indices((cells, cells)).reshape(2, -1, 1).T - np.array([0, 1 / 3])[:, None, None]
    return np.asarray(corners.transpose(1, 0, 2).reshape(-1, 2) @ _PRIMITIVE)


def _shift(side: int, periodic: bool) -> Any:
    sites = np.arange(side if periodic else side - 1)
    return sp.csr_array((np.ones(len(sites)), (sites, (sites + 1) % side)), shape=(side, side))


def _with_disorder(H: Any, clean: Callable[[], Floats], disorder: float, seed: int) -> tuple[Any, Callable[[], Floats]]:
    n = H.shape[0]
    if disorder:
        H = H + sp.diags_array(np.random.default_rng(seed).uniform(-0.5, 0.5, n) * disorder)
    H = _compact(sp.csr_array(H))

    return H, partial(_diagonalised, H) if disorder else clean


def _diagonalised(H: Any) -> Floats:
    if (n := H.shape[0]) > _LARGEST_DENSE:
        raise ValueError(f"a disordered lattice of {n:,} sites is too large to diagonalise; use .matrix alone")
    return np.linalg.eigvalsh(H.toarray())


def _compact(A: Any) -> Any:
    """Sorted indices, of 32 bits where they fit."""
    index = np.int32 if max(A.nnz, A.shape[0]) < 2**31 else np.int64
    A = sp.csr_array((A.data, A.indices.astype(index, copy=False), A.indptr.astype(index, copy=False)), A.shape)
    A.sort_indices()
    return A

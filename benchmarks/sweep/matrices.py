"""Drawing a matrix of some family, with its units, shift, precision and form, and diagonalising it."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from gpusde import gallery, graphs, physics
from gpusde._operators.accept import accept

UNITS = [1, 1, 1.602e-19, 3e-4, 7e11]
SHIFTS = [0, 0, 0, 0.7, -3, 50]
HUGE = 1e8  # an entry from which LAPACK would lose the small eigenvalues, and its row couples to them by under 1e-8


def pick(random, choices):
    return choices[random.integers(len(choices))]


def lattice(random):
    shape = pick(random, [(300,), (18, 17), (7, 7, 6)])
    disorder = pick(random, [0, 0.5, 4])
    return gallery.lattice(shape, periodic=bool(random.integers(2)), disorder=disorder, seed=seed_from(random)).matrix


def gapped(random):
    t2, mass = pick(random, [(0, 0.5), (0.15, 0), (0.1, 1.2)])
    return gallery.haldane(12, t2=t2, mass=mass, disorder=pick(random, [0, 0.5]), seed=seed_from(random)).matrix


def impurity(random):
    """One site binds a level, from just outside the band to far from it."""
    host = gallery.lattice(pick(random, [(400,), (20, 20)]), periodic=False).matrix
    depth = pick(random, [-1, 1]) * 10 ** random.uniform(-0.7, 1)
    return host + sp.diags_array(depth * (np.arange(400) == random.integers(400)))


def hubs(random):
    graph = nx.barabasi_albert_graph(350, int(random.integers(1, 4)), seed=seed_from(random))
    if random.random() < 0.3:
        graph = nx.disjoint_union(graph, nx.complete_graph(30))
    return pick(random, [graphs.adjacency, graphs.laplacian, graphs.normalized_adjacency])(graph)


def stiffness(random):
    """A membrane with fixed edges, whose material is graded or whose first row of nodes is held by a penalty."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(18, 18))
    membrane = sp.kronsum(line, line)
    if random.integers(2):
        return membrane + sp.diags_array(pick(random, [1e4, 1e10, 1e12]) * (np.arange(324) < 18))
    roots = sp.diags_array(np.geomspace(1, pick(random, [1, 10, 1000]), 324))
    return roots @ membrane @ roots


def kernel(random):
    points = random.uniform(0, 10, (300, pick(random, [1, 2])))
    distances = ((points[:, None] - points) ** 2).sum(axis=2)
    return np.exp(-distances / 2) + pick(random, [1e-3, 1e-2, 1]) * np.eye(300)


def unstored_lattice(random):
    """Return the function that makes the model, given its unit, its shift and whether it is in single precision."""
    mass, bond = pick(random, [0, 0.4]), np.array([[0, 0], [-1, 0]])
    options = {"disorder": pick(random, [0, 1, 4]), "vacancies": pick(random, [0, 0.05])}
    options |= {"field": pick(random, [0, 0, 9 / 168]), "periodic": [True, bool(random.integers(2))]}
    seed = seed_from(random)

    def make(unit, shift, is_single):
        on_site = np.array([[shift + mass, -1], [-1, shift - mass]])
        hoppings = {(0, 0): unit * on_site, (1, 0): unit * bond, (0, 1): unit * bond}
        dtype = ("complex64" if options["field"] else "float32") if is_single else None
        scaled = options | {"disorder": unit * options["disorder"]}
        return physics.tight_binding(hoppings, (12, 14), seed=seed, dtype=dtype, **scaled)

    return make


def unstored_spins(random):
    """Likewise for a ring of eight spins, which may have random fields and a Dzyaloshinskii-Moriya term."""
    bonds = [(site, (site + 1) % 8) for site in range(8)]
    strengths = {"XX": 0.25, "YY": 0.25, "ZZ": pick(random, [0.25, 0.6])}
    if is_complex := random.random() < 0.3:
        strengths |= {"XY": 0.2, "YX": -0.2}
    terms = [(letters, bond, strength) for letters, strength in strengths.items() for bond in bonds]
    width = pick(random, [0, 0.3, 2])
    terms += [(letter, (site,), width * random.uniform(-1, 1)) for letter in "XZ" for site in range(8)]

    def make(unit, shift, is_single):
        scaled = [(letters, qubits, unit * value) for letters, qubits, value in [*terms, ("", (), shift)]]
        return physics.pauli_sum(scaled, dtype=("complex64" if is_complex else "float32") if is_single else None)

    return make


FAMILIES = [lattice, gapped, impurity, hubs, stiffness, kernel, unstored_lattice, unstored_spins]
WELL_CONDITIONED = [lattice, gapped, impurity, unstored_lattice]


def seed_from(random):
    return int(random.integers(2**31))


@dataclass(frozen=True)
class Problem:
    """`A` is what the library is given, and the rest is the truth about its stored entries."""

    A: Any
    dense: np.ndarray
    levels: np.ndarray
    states: np.ndarray
    unit: float
    is_well_conditioned: bool
    description: str

    @property
    def n(self):
        return len(self.levels)

    @property
    def width(self):
        return self.levels[-1] - self.levels[0]

    def at(self, share):
        """Return the energy that lies this share of the way up the spectrum's range."""
        return self.levels[0] + share * self.width

    def element(self, f, row, column):
        return (self.states[row] * self.states[column].conj()) @ f(self.levels)

    def diagonal(self, f):
        return np.abs(self.states) ** 2 @ f(self.levels)


def diagonalised(dense, unit):
    """Return the levels and states. Rows under a huge penalty are diagonalised apart from the others."""
    is_huge = np.abs(dense.diagonal()) > HUGE * unit
    levels, states = np.empty(len(dense)), np.zeros_like(dense)
    for rows in filter(len, (np.flatnonzero(is_huge), np.flatnonzero(~is_huge))):
        levels[rows], states[np.ix_(rows, rows)] = np.linalg.eigh(dense[np.ix_(rows, rows)])
    order = np.argsort(levels)
    return levels[order], states[:, order]


def draw_problem(random, family):
    matrix = family(random)
    unit = pick(random, UNITS)
    shift = pick(random, SHIFTS)
    is_single = random.random() < 0.35
    is_operator = random.random() < (0.5 if callable(matrix) else 0.25)

    if callable(matrix):
        A = matrix(unit, shift, is_single)
        stored = A.tosparse().toarray()
        if is_operator:  # a large model keeps no entries, and so takes other paths
            vars(accept(A))["small_copy"] = None
    else:
        dense = unit * ((matrix.toarray() if sp.issparse(matrix) else matrix) + shift * np.eye(matrix.shape[0]))
        dense = (dense + dense.conj().T) / 2
        stored = dense.astype("complex64" if np.iscomplexobj(dense) else "float32") if is_single else dense
        A = sp.csr_array(stored) if sp.issparse(matrix) else stored
        A = aslinearoperator(A) if is_operator else A
    dense = stored.astype(np.result_type(stored, float))
    description = f"{family.__name__}, unit {unit:g}, shift {shift:g}, {stored.dtype}{', no entries' * is_operator}"
    return Problem(A, dense, *diagonalised(dense, unit), unit, family in WELL_CONDITIONED, description)

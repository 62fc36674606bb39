"""The matrices, the rival and the stopwatch of `gpusde bench`."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import gallery, graphs
from .._base.common import Array, Floats, namespace, to_host
from .._calls.lattices import TightBinding, tight_binding
from .._calls.spins import PauliSum, pauli_sum

DEGREE = 128  # the library's default
PROBES = 16  # the library's default
DISORDER = 4  # the width of the Anderson lattice's on-site energies
LATTICE_RADIUS = 8.1  # it bounds the Anderson lattice's spectrum: six hoppings and an on-site energy up to 2


def anderson(side: int = 100, flux: float = 0.0) -> Any:
    """Return a periodic cubic lattice with on-site energies in [-2, 2]. It has seven entries a row."""
    return gallery.lattice((side,) * 3, disorder=DISORDER, flux=flux).matrix


def anderson_model(side: int, dtype: str) -> TightBinding:
    """Return such a lattice as a model that is never stored."""
    hoppings = {(1, 0, 0): -1, (0, 1, 0): -1, (0, 0, 1): -1}
    return tight_binding(hoppings, (side,) * 3, disorder=DISORDER, dtype=dtype)


def heisenberg_model(spins: int, dtype: str) -> PauliSum:
    """Return a ring of spins 1/2 with S_i . S_j between neighbors."""
    terms = [(2 * letter, (site, (site + 1) % spins), 0.25) for site in range(spins) for letter in "XYZ"]
    return pauli_sum(terms, dtype=dtype)


def ring_radius(spins: int) -> float:
    """Return a bound on that ring's spectrum. From four spins on, its ground state has at least -1/2 for each."""
    return 0.51 * spins


def power_law(n: int = 10**6, edges: int = 8 * 10**6) -> Any:
    """Return the normalized adjacency of a random graph in which vertex k's expected degree goes as k^-0.6."""
    rng = np.random.default_rng(0)
    chances = np.arange(1, n + 1) ** -0.6
    ends = rng.permutation(n).astype(np.int32)[rng.choice(n, (2, edges), p=chances / chances.sum())]
    ends = ends[:, ends[0] != ends[1]]
    W = sp.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(n, n))
    return graphs.normalized_adjacency(W + W.T)


def signs(A: Any) -> Array:
    """Return a block of Rademacher probes for A."""
    return np.random.default_rng(0).choice(np.array([-1, 1], A.dtype), (A.shape[0], PROBES))


def plain_loop(A: Any, X: Array, radius: float, degree: int) -> Floats:
    """Compute moments by the loop that people write themselves, with two moments a product, on SciPy or CuPy."""
    xp = namespace(X)
    previous = X
    current = A @ X / radius
    sums = [(X.conj() * X).sum(), (X.conj() * current).sum()]
    for step in range(1, degree // 2 + 1):
        sums.append(2 * (current.conj() * current).sum() - sums[0])
        if 2 * step < degree:
            previous, current = current, 2 / radius * (A @ current) - previous
            sums.append(2 * (previous.conj() * current).sum() - sums[1])
    return np.asarray(to_host(xp.stack(sums)).real / X.size, float)


def least_traffic(A: Any, panel: int, probes: int, degree: int) -> float:
    """Return the bytes that single steps must move: for each panel, any stored entries, X in, and Y in and out."""
    matrix = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes if hasattr(A, "indptr") else 0
    return float(degree // 2 * (-(-probes // panel) * matrix + 3 * A.shape[0] * probes * A.dtype.itemsize))


def best_time(work: Callable[[], Any], wait: Callable[[], Any] = lambda: None, repeats: int = 3) -> float:
    """Return the least time that `work` takes. `wait` brackets each timing, as a device runs behind the host."""
    times = []
    for _ in range(repeats):
        wait()
        start = time.perf_counter()
        work()
        wait()
        times.append(time.perf_counter() - start)
    return min(times)

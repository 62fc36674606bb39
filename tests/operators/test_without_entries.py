"""A source that stores no entry gets colored probes, velocities, tiled sweeps and local densities by saying how."""

import tracemalloc
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde._backends.engine import Product
from gpusde._backends.numba import schedule, sweeps
from gpusde._backends.numba.compressed import CompressedLayout
from gpusde._backends.numba.memory import aligned
from gpusde._backends.numba.threads import Threads
from gpusde._backends.numpy.engine import NumpyEngine
from gpusde._operators.arrays import as_csr
from gpusde._operators.source import Commutator, Matrix, Source

PERIOD = 32


def stored_ring(n):
    return gpusde.gallery.lattice((n,)).matrix


@dataclass(frozen=True, kw_only=True, eq=False)
class Ring(Source):
    """Row i is `forward` times row i + 1, plus `backward` times row i - 1."""

    kind = "ring"
    can_be_colored = True
    forward: float = -1.0
    backward: float = -1.0

    def colorings(self, color_graph):
        return [np.tile(colors, self.n // PERIOD) for colors in color_graph(as_csr(stored_ring(PERIOD)))]

    def commutator(self, geometry, axis, warn):
        return Commutator(Ring(n=self.n, dtype=self.dtype, forward=-1.0, backward=1.0), None, 1.0)


class RingProduct(Product):
    def multiply(self, X, key=0):
        return self.source.forward * np.roll(X, -1, 0) + self.source.backward * np.roll(X, 1, 0)


@pytest.fixture
def ring(monkeypatch):
    monkeypatch.setitem(NumpyEngine.products, "ring", RingProduct)
    matrix = Matrix()
    matrix._source = Ring(n=20 * PERIOD, dtype=np.dtype(float))
    return matrix


def test_it_colors_its_own_rows(ring):
    truth = np.mean(np.exp(-2 * np.cos(2 * np.pi * np.arange(640) / 640)))
    errors = [
        np.abs(gpusde.diagonal(ring, np.exp, probes=128, probing=probing, seed=0).value - truth).mean()
        for probing in (None, "independent")
    ]
    assert errors[0] < errors[1] / 3


def test_it_gives_its_own_velocities(ring):
    options = {"volume": 640, "cell": [[640]], "where": [3], "degree": 40, "bounds": (-2.2, 2.2)}
    ours, stored = (gpusde.physics.conductivity(H, np.arange(640), "xx", **options) for H in (ring, stored_ring(640)))
    with pytest.warns(UserWarning, match="still changes with the degree"):  # a clean ring is ballistic
        assert ours(0.3).value == pytest.approx(stored(0.3).value, rel=1e-10)


class RingPattern:
    rows = 50 * schedule.CHUNK

    def split(self, threads):
        return np.linspace(0, 50, threads + 1).astype(int)

    def band(self):
        return schedule.Band(1, schedule.CHUNK)

    def neighbor_table(self, threads):
        return ((np.arange(50)[:, None] + [-1, 0, 1, 0]) % 50).astype(np.int32)


def test_a_pattern_in_closed_form_schedules_several_steps_in_a_sweep(monkeypatch):
    A, plans, plan = stored_ring(RingPattern.rows), [], schedule.several_steps
    monkeypatch.setattr(CompressedLayout, "pattern", RingPattern())
    monkeypatch.setattr(sweeps, "cache_size", lambda level=2: 4000)
    monkeypatch.setattr(schedule, "several_steps", lambda *given: plans.append(given) or plan(*given))
    X, Y = aligned((A.shape[0], 1), float), aligned((A.shape[0], 1), float)
    X[:] = start = np.random.default_rng(0).standard_normal(X.shape)
    with closing(Threads(10**6)) as threads:
        steps = sweeps.Sweeps(CompressedLayout(as_csr(A)), threads, None, 8)
        steps.run(X, Y, np.array([[1.0], [0], [0]]), np.zeros((8, 2, 1)), lambda panel: None)
    assert len(plans) == 1
    assert pytest.approx(sp.linalg.matrix_power(A, 8) @ start) == X


def test_start_sites_are_written_with_no_array_of_n_entries(ring):
    n = 10**6
    engine = NumpyEngine(Ring(n=n, dtype=np.dtype(float)), np.dtype(float))
    panel, columns = engine.zeros(2), sp.csc_array(([1.0, 2.0], [5, n - 1], [0, 1, 2]), (n, 2))
    tracemalloc.start()
    engine.write_columns(panel, columns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n / 10
    assert (panel[5, 0], panel[-1, 1], panel.sum()) == (1, 2, 3)

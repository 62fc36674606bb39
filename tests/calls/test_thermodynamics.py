"""Thermodynamics against the sums over dense eigenvalues, and closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.sweep.of_vectors import canonical
from gpusde import gallery, graphs, physics
from gpusde._backends.engine import Engine
from gpusde.physics import thermodynamics

from ..support import hermitian, hidden, random_graph, spectrum
from ..support.models import heisenberg_terms

RING = physics.pauli_sum(heisenberg_terms(10))


def parts(found, name):
    return np.array([getattr(each, name) for each in (found.log_z, found.energy, found.heat_capacity, found.entropy)])


def misses(found, levels):
    return np.abs(parts(found, "value") - canonical(levels, found.temperatures)) / parts(found, "error")


@pytest.mark.parametrize("dtype", ["float64", "complex64"])
def test_the_exact_trace_equals_the_dense_sums(backend, dtype):
    H, heats = hermitian(36 if backend == "cupy" else 70, dtype), np.array([0.05, 1, 30])
    found = thermodynamics(H, heats, probes=70, backend=backend)
    assert (misses(found, spectrum(H)) <= 1).all()
    assert parts(found, "error").max() < (1e-5 if dtype == "float64" else 0.02)


@pytest.mark.parametrize("lowest", [0.02, 3])
def test_the_errors_cover_every_quantity_and_are_not_idle(lowest):
    levels, heats = spectrum(RING.tosparse()), np.geomspace(lowest, 30, 7)
    ratios = np.array([misses(thermodynamics(RING, heats, seed=seed), levels) for seed in range(6)])
    assert (np.mean(ratios <= 1, axis=(0, 2)) > 0.9).all()
    assert (ratios.max(axis=(0, 2)) > 0.3).all()


def test_the_lowest_states_are_exact_where_they_dominate():
    levels = spectrum(RING.tosparse())
    found = thermodynamics(RING, levels[1] / 10 - levels[0] / 10)
    assert (misses(found, levels) <= 1).all()
    assert found.heat_capacity.error < 1e-4 * found.heat_capacity.value
    assert "Thermodynamics(temperatures=1" in repr(found)
    assert "±" in found._repr_html_()


@pytest.mark.parametrize("shift", [0, 1e3, -1e3])
def test_nothing_overflows(shift):
    H = RING.tosparse() + shift * sp.eye_array(1024)
    levels = spectrum(H)
    found = thermodynamics(H, [0, 5e-324, 1e-200, 1e-4, 1e300, np.inf])
    assert not np.isnan([parts(found, "value"), parts(found, "error")]).any()
    assert found.energy.value[:4] == pytest.approx([levels[0]] * 4, abs=1e-9)
    assert found.heat_capacity.value == pytest.approx([0] * 6, abs=1e-9)
    assert found.entropy.value == pytest.approx([0] * 4 + [np.log(1024)] * 2, abs=1e-9)
    assert found.log_z.value[:3] == pytest.approx(-levels[0] * np.array([np.inf, np.inf, 1e200]))


@pytest.mark.parametrize("copies", [3, 150])
def test_a_repeated_ground_level_keeps_its_entropy(copies):
    levels = np.append(np.zeros(copies), np.linspace(1, 2, 300)) - 0.3
    found = thermodynamics(gallery.planted(levels).matrix, [0, 1e-3, 0.1], seed=0)
    assert found.entropy.value[:2] == pytest.approx([np.log(copies)] * 2, abs=0.05)
    assert (np.abs(found.entropy.value[1:] - canonical(levels, [1e-3, 0.1])[3]) <= found.entropy.error[1:]).all()
    assert found.entropy.error[1] < 0.1


def test_free_spins_follow_the_closed_form():
    heats = np.array([1, 2, 5])
    found = thermodynamics(physics.pauli_sum([("X", (site,), 1) for site in range(16)]), heats, seed=0)
    assert (
        np.abs(found.heat_capacity.value - 16 / (heats * np.cosh(1 / heats)) ** 2) < found.heat_capacity.error
    ).all()
    assert (found.heat_capacity.error < 0.15 * found.heat_capacity.value).all()


def test_matrices_whose_panels_are_in_another_order_or_scale():
    normalized = graphs.normalized_laplacian(random_graph(400, 0.02))
    chain = physics.tight_binding({(1,): [[1]]}, (333,), disorder=2, vacancies=0.05)
    for H, stored in (normalized, normalized), (hidden(normalized), normalized), (chain, chain.tosparse()):
        found = thermodynamics(H, [0.01, 0.1, 1], probes=400, backend="numba")
        assert (misses(found, spectrum(stored)) <= 1).all()
        assert parts(found, "error").max() < 1e-5


def test_a_seed_repeats_the_run():
    first = thermodynamics(RING, [0.1, 1])
    assert thermodynamics(RING, [0.1, 1], seed=first.seed).entropy.value == pytest.approx(
        first.entropy.value, abs=1e-12
    )


def test_it_warns_of_a_low_degree_and_of_states_that_do_not_fit(monkeypatch):
    with pytest.warns(UserWarning, match="truncation.*degree=16"):
        found = thermodynamics(RING, 1, degree=4, seed=0)
    assert (misses(found, spectrum(RING.tosparse())) <= 1).all()
    monkeypatch.setattr(Engine, "free_memory", lambda self: 1024 * 8 * 100)
    with pytest.warns(UserWarning, match="lowest states dominate.*room for"):
        thermodynamics(RING, 0.5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"temperatures": -1}, "at least 0"),
        ({"temperatures": []}, "one or more"),
        ({"temperatures": [np.nan]}, "NaN"),
        ({"bounds": (-1, 1)}, "do not hold"),
        ({"checkpoint": "file"}, "cannot resume"),
    ],
)
def test_it_refuses(changes, cause):
    with pytest.raises(ValueError, match=cause):
        thermodynamics(**{"H": RING, "temperatures": 1} | changes)

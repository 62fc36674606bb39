"""A model is an `A` like any other. Each call runs on it as a large one, which keeps no entries, and as a small one."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, eigsh

import gpusde
from gpusde._operators.models import model as models
from gpusde.physics import conductivity, pauli_sum, tight_binding

from ..support import diagonal_of, radius, spectrum, until_done
from ..support.models import CUBIC, GRAPHENE, HONEYCOMB, SQUARE, heisenberg_terms, random_terms

X = np.linspace(-2, 2, 5)
MODELS = {
    "vacancies": lambda: tight_binding(GRAPHENE, (9, 11), disorder=1, vacancies=0.1, field=2 / 99, **HONEYCOMB),
    "plain": lambda: tight_binding(CUBIC, (4, 5, 9), disorder=2, periodic=[True, False, True]),
    "spins": lambda: pauli_sum([(*term[:2], term[2] / 8) for term in random_terms(1, 7, True)]),
}


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(models, "_SMALL_ROWS", 0)
    return request.param


@pytest.fixture(params=MODELS)
def model(request, size):
    return MODELS[request.param]()


def overlap(n):
    return sp.diags_array([0.1, 1, 0.1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


CALLS = {
    "slq": lambda A, n, **run: gpusde.estimate(A, method="slq", probes=2, **run).moments.values,
    "local": lambda A, n, **run: gpusde.local(A, [0, n - 1, 20], left=np.arange(n) * 1j / n, **run).moments,
    "weighted": lambda A, n, **run: gpusde.weighted(A, [np.arange(n) / n, overlap(n)], probes=2, **run).moments,
    "weighted by itself": lambda A, n, **run: gpusde.weighted(overlap(n), A, probes=2, **run).moments,
    "diagonal": lambda A, n, **run: gpusde.diagonal(A, np.square, probes=3, probing="independent", **run).value,
    "map": lambda A, n, **run: gpusde.local_map(A, X, broadening=9, probes=3, probing="independent", **run).value,
    "overlap": lambda A, n, **run: gpusde.moments(gpusde.generalized(A, overlap(n)), probes=2, **run).values,
    "refined": lambda A, n, backend, **run: (
        gpusde.moments(A, probes=1, backend=backend, **run).refine(A, probes=3, backend=backend).samples
    ),
}


@pytest.mark.parametrize("call", CALLS)
def test_each_call_gives_what_it_does_on_the_stored_matrix(model, call):
    options = {"degree": 8, "seed": 0, "bounds": (-12, 12)}
    truth = CALLS[call](model.tosparse(), model.shape[0], backend="numpy", **options)
    for backend in "numpy", "numba":
        assert CALLS[call](model, model.shape[0], backend=backend, **options) == pytest.approx(truth, abs=1e-9)


@pytest.mark.cuda
@pytest.mark.parametrize("name", MODELS)
def test_each_call_on_cuda(name, monkeypatch):
    monkeypatch.setattr(models, "_SMALL_ROWS", 0)
    model, options = MODELS[name](), {"degree": 4, "seed": 0, "bounds": (-12, 12)}
    for call in CALLS["slq"], CALLS["local"], CALLS["weighted"], CALLS["diagonal"]:
        truth = call(model.tosparse(), model.shape[0], backend="numpy", **options)
        assert call(model, model.shape[0], backend="cupy", **options) == pytest.approx(truth, abs=1e-9)
    shared = gpusde.moments(model, probes=4, backend="cupy", devices="all", **options)
    assert shared.samples == pytest.approx(gpusde.moments(model.tosparse(), probes=4, **options).samples, abs=1e-12)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_answers_hold_their_errors_with_the_default_options(model, backend):
    levels, options = spectrum(model.tosparse()), {"seed": 0, "backend": backend}
    rho = gpusde.estimate(model, method="kpm", **options)
    assert rho.bounds[0] <= levels[0] < levels[-1] <= rho.bounds[1] < rho.bounds[0] + 1.2 * np.ptp(levels)
    assert gpusde.wasserstein(rho, levels) <= rho.error_bound < 0.2 * radius(rho)
    trace = gpusde.trace(model, np.exp, **options)
    assert abs(trace.value - np.exp(levels).sum()) <= 2 * trace.error + 1e-9
    diagonal = gpusde.diagonal(model, np.exp, **options)
    assert np.mean(np.abs(diagonal.value - diagonal_of(model.tosparse(), np.exp)) <= diagonal.error + 1e-12) > 0.85
    found = gpusde.estimate(model, method="kpm", outliers=2, **options).outliers
    assert np.abs(found[:, None] - levels).min(axis=1) == pytest.approx([0, 0], abs=1e-6)
    singular = gpusde.singular_values(model, method="kpm", **options)
    assert gpusde.wasserstein(singular, np.abs(levels)) <= singular.error_bound


def test_a_small_model_is_its_stored_matrix_even_in_what_is_chosen_for_it():
    model = MODELS["vacancies"]()
    for options in {"method": "exact"}, {"method": "kpm"}, {"method": "kpm", "probing": "colored"}:
        ours, stored = (gpusde.estimate(A, seed=0, **options) for A in (model, model.tosparse()))
        assert ours.bounds == pytest.approx(stored.bounds)
        assert ours.moments.values == pytest.approx(stored.moments.values, abs=1e-9)


def test_a_large_clean_torus_takes_its_bounds_from_its_terms():
    assert gpusde.moments(tight_binding(GRAPHENE, (200, 200)), degree=2, probes=1).bounds == pytest.approx(
        (-3, 3), 2e-3
    )
    frustrated = tight_binding(SQUARE | {(1, 1): -1}, (150, 150))
    low, high = gpusde.moments(frustrated, degree=2, probes=1).bounds
    assert -6.2 < low <= -6 < 3 <= high < 3.4


def test_a_checkpoint_resumes_and_knows_its_model(model, backend, dying, tmp_path):
    options = {"degree": 70, "probes": 1, "seed": 0, "bounds": (-12, 12), "backend": backend}
    resumed = until_done(lambda: gpusde.moments(model, checkpoint=tmp_path / "run", **options))
    assert len(dying) >= 3
    assert resumed.samples == pytest.approx(gpusde.moments(model, **options).samples, abs=1e-13)


@pytest.mark.parametrize("change", [{"seed": 1}, {"field": 0.25}, {"periodic": False}, {"cells": (8, 16)}])
def test_a_checkpoint_of_another_model_is_refused(size, change, tmp_path):
    given = {"hoppings": SQUARE, "cells": (16, 8), "disorder": 1}
    options = {"degree": 4, "bounds": (-5, 5), "checkpoint": tmp_path / "run"}
    gpusde.moments(tight_binding(**given), **options)
    with pytest.raises(ValueError, match="different matrix"):
        gpusde.moments(tight_binding(**given | change), **options)


@pytest.mark.parametrize("component", ["xx", "xy"])
def test_the_models_own_velocities_are_those_of_its_positions(size, backend, component):
    model = MODELS["vacancies"]()
    options = {"degree": 5, "probes": 2, "seed": 0, "bounds": (-4, 4)}
    sample = {"positions": model.positions, "component": component, "volume": model.volume, "cell": model.cell}
    truth = np.array(conductivity(model.tosparse(), **sample, **options, backend="numpy")(X))
    for given in {"component": component}, sample:
        assert np.array(conductivity(model, **given, **options, backend=backend)(X)) == pytest.approx(truth)


def test_the_hall_conductivity_counts_the_landau_levels(size):
    model = tight_binding(SQUARE, (32, 32), field=1 / 16)
    hall = conductivity(model, component="xy", degree=256, where=np.arange(16) * 32)([-3.26, -2.56, 3.26])
    assert (np.abs(np.abs(hall.value) - [1, 2, 1]) <= np.minimum(hall.error, 0.05)).all()
    assert hall.value[0] == pytest.approx(-hall.value[2], abs=0.01)


def test_a_conductivity_names_what_it_lacks(monkeypatch):
    monkeypatch.setattr(models, "_SMALL_ROWS", 0)
    model = MODELS["vacancies"]()
    with pytest.raises(TypeError, match="component='xy'"):
        conductivity(model, "xy")
    with pytest.raises(TypeError, match="only a tight_binding model"):
        conductivity(MODELS["spins"](), component="xx")
    with pytest.raises(ValueError, match="not the periodic model's own"):
        conductivity(model, 2 * model.positions, "xy", volume=1)


def test_scipy_takes_a_model(model):
    lowest = eigsh(aslinearoperator(model), 1, which="SA", return_eigenvectors=False, tol=1e-8)
    assert lowest == pytest.approx(spectrum(model.tosparse())[:1])
    with pytest.raises(ValueError, match=r"rows|shape"):
        model @ np.ones(3)


def test_a_result_is_saved_and_averaged_over_disorder(tmp_path):
    samples = [tight_binding(SQUARE, (20, 20), disorder=3, seed=seed) for seed in range(3)]
    gpusde.average(gpusde.moments(H, bounds=(-6, 6), seed=seed) for seed, H in enumerate(samples)).save(tmp_path / "r")
    rho = gpusde.load(next(tmp_path.iterdir())).density("kpm")
    assert gpusde.wasserstein(rho, np.concatenate([spectrum(H.tosparse()) for H in samples])) < rho.error_bound


def test_the_partition_function_of_a_spin_ring():
    model = pauli_sum(heisenberg_terms(10))
    partition = gpusde.trace(model, lambda energy: np.exp(-energy / 5), seed=0, rtol=0.003)
    assert abs(partition.value - np.exp(-spectrum(model.tosparse()) / 5).sum()) <= 2 * partition.error + 1e-9

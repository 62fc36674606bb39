"""Each backend's step on a model gives what the stored matrix does."""

import numpy as np
import pytest

import gpusde
from gpusde._backends.numba import lattice_layout, pauli_program, schedule, sweeps
from gpusde.physics import pauli_sum, tight_binding

from ..support import DTYPES
from ..support.models import CUBIC, GRAPHENE, SQUARE, heisenberg_terms, moments_gap, random_arguments, random_terms


@pytest.fixture(params=["numpy", "numba", pytest.param("cupy", marks=[pytest.mark.cuda, pytest.mark.kernels])])
def backend(request):
    return request.param


def within(dtype):
    return 1e-12 if np.finfo(dtype).bits == 64 else 2e-5


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_lattice_has_the_moments_of_its_stored_matrix(backend, dtype):
    first = 100 * DTYPES.index(dtype)
    for seed in range(first, first + (9 if backend == "cupy" else 45)):
        model = tight_binding(**random_arguments(seed, "complex" in dtype), dtype=dtype)
        options = {"probes": 1 if seed % 2 else 3, "degree": 6 if backend == "cupy" else 20}
        assert moments_gap(model, backend, **options) < within(dtype), seed


@pytest.mark.parametrize("cells", [(3, 70), (70, 3), (4, 40, 3), (4, 3, 40), (1, 33), (2, 2)])
def test_the_seam_of_a_torus_in_a_field(backend, cells):
    hoppings = {(1, 0, 0): -1, (0, 1, 0): 0.5j, (5, -3, 1): 0.3, (-1, 2, 0): 0.2}
    hoppings = {vector[: len(cells)]: value for vector, value in hoppings.items()}
    model = tight_binding(hoppings, cells, field=7 / (cells[0] * cells[1]), orbitals=[0.2] * len(cells), dtype="c8")
    assert moments_gap(model, backend, degree=8, probes=1) < within("c8")


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_pauli_sum_has_the_moments_of_its_stored_matrix(backend, dtype):
    for seed, qubits in enumerate([1, 2, 3, 5, 6, 7, 9, 11] if backend == "cupy" else [*range(1, 15), 13, 14]):
        model = pauli_sum(random_terms(seed, qubits, "complex" in dtype), qubits, dtype=dtype)
        for probes in 1, 3:
            assert moments_gap(model, backend, probes=probes, degree=6) < within(dtype), (seed, probes)


@pytest.mark.parametrize("probes", [16, 37])
def test_wide_blocks(backend, probes):
    lattice = tight_binding(GRAPHENE, (3, 19), disorder=1, vacancies=0.1, dtype="f4")
    for model in lattice, pauli_sum(heisenberg_terms(7), dtype="f4"):
        assert moments_gap(model, backend, probes=probes, degree=4) < within("f4")


def test_more_groups_of_strings_than_a_block_has_threads(backend, monkeypatch):
    monkeypatch.setattr(pauli_program, "_MAX_PATTERN_VALUES", 1)
    terms = [("X" * flip.bit_count(), np.flatnonzero(flip >> np.arange(9) & 1), 1 / flip) for flip in range(1, 300)]
    assert moments_gap(pauli_sum(terms + random_terms(0, 9, True)), backend, probes=1, degree=4) < within("f8")


def test_models_with_no_terms(backend):
    for model in tight_binding({(0, 0): 0}, (5, 40)), pauli_sum([], 8), pauli_sum([("", (), 2)], 8):
        assert moments_gap(model, backend, degree=4, probes=1) < within("f8")


@pytest.mark.parametrize(
    ("hoppings", "cells", "options"),
    [
        (CUBIC, (61, 47, 53), {"disorder": 3}),
        (CUBIC | {(2, -3, 1): 0.3}, (40, 50, 37), {"periodic": [False, True, False], "vacancies": 0.1}),
        (GRAPHENE, (211, 701), {"vacancies": 0.02}),
        ({(1,): -1, (700,): 0.5}, (200003,), {"disorder": 1}),
        (SQUARE, (151, 1100), {"field": 5 / (151 * 1100), "dtype": "c8"}),
    ],
)
def test_several_steps_in_a_sweep(monkeypatch, hoppings, cells, options):
    plans, plan = [], schedule.several_steps
    monkeypatch.setattr(sweeps, "cache_size", lambda level=2: 50_000)
    monkeypatch.setattr(lattice_layout, "_BOX_BYTES", 512)
    monkeypatch.setattr(schedule, "several_steps", lambda *given: plans.append(plan(*given)) or plans[-1])
    model = tight_binding(hoppings, cells, **{"dtype": "f4"} | options)
    assert moments_gap(model, "numba", probes=1, degree=40) < within("f4")
    assert max(tasks[:, 2].max() for tasks in plans[0][0]) >= 3


def test_the_product_of_each_kind_of_vector(backend):
    rng = np.random.default_rng(0)
    for model in tight_binding(GRAPHENE, (5, 7), vacancies=0.2, dtype="f4"), pauli_sum(random_terms(1, 6, True), 6):
        n, stored = model.shape[0], model.tosparse()
        for X in rng.integers(9, size=n), rng.standard_normal((n, 40, 2)) @ [1, 1j], np.ones((n, 2), "f4"):
            given = pytest.importorskip("cupy").asarray(X) if backend == "cupy" else X
            product = model @ given
            assert (type(product), product.dtype) == (type(given), (stored @ X).dtype)
            assert (product.get() if backend == "cupy" else product) == pytest.approx(stored @ X, abs=1e-12)


def test_a_model_that_needs_double_precision_gets_it(backend):
    model = tight_binding({(0,): 1e4, (1,): -1}, (200,), disorder=1)
    assert gpusde.moments(model, degree=4, probes=1, dtype="f4", backend=backend).dtype == "float64"
    tiny = pauli_sum([("XX", (0, 7), 1e-60)])
    assert gpusde.moments(tiny, degree=4, probes=1, dtype="f4", backend=backend).dtype == "float64"

"""Optical and spin conductivities, and their averages, against Kubo sums over dense eigenstates."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.sweep.of_resolved import optical_conductivity
from gpusde import gallery
from gpusde._backends.engine import Engine
from gpusde.physics import conductivity, tight_binding

from ..support import ROOT, until_done
from ..support.transport import of_model

OMEGA = np.array([-1.0, 0, 0.4, 2.1, 50])


def within_error(found, truth):
    return (np.abs(found.value - truth) <= found.error).all()


@pytest.mark.parametrize(("t2", "component"), [(0, "xx"), (0.15, "xy")])
def test_the_exact_trace_equals_the_kubo_sum(backend, t2, component):
    model = gallery.haldane(3, t2=t2, mass=0.1, disorder=1)
    degree, smooth = (11, 4) if backend == "cupy" else (100, 1)
    c = of_model(model, component, degree=degree, probes=18, backend=backend)
    found = c.optical(OMEGA, 0.3, 0.25 * smooth, broadening=0.7 * smooth)
    assert within_error(found, optical_conductivity(model, component, OMEGA + 0.7j * smooth, 0.3, 0.25 * smooth))
    assert found.error.max() < (0.01 if backend == "cupy" else 1e-4)


@pytest.mark.parametrize("fermi", [0, 0.9, -1.7])
@pytest.mark.parametrize("disorder", [0, 2])
def test_the_error_covers_a_temperature_that_the_degree_does_not_resolve(disorder, fermi):
    model = gallery.haldane(5, disorder=disorder)
    c = of_model(model, "xx", degree=100, probes=50)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = c.optical(OMEGA, fermi, broadening=0.2)
    assert within_error(found, optical_conductivity(model, "xx", OMEGA + 0.2j, fermi, 1e-9))


def test_the_standard_error_is_the_scatter():
    model = gallery.haldane(8, disorder=1)
    truth = optical_conductivity(model, "xx", OMEGA + 0.5j, 0.3, 0.2)
    runs = [of_model(model, "xx", degree=64, probes=11, seed=seed) for seed in range(6)]
    results = [c.optical(OMEGA, 0.3, 0.2, broadening=0.5) for c in runs]
    assert 0.6 < np.sqrt(np.mean([np.abs((value - truth) / stderr) ** 2 for value, stderr in results])) < 1.6


def test_graphene_has_pi_over_four():
    found = of_model(gallery.honeycomb(300), "xx", where=[0, 1], degree=400).optical([0.3, 0.4], 0, broadening=0.04)
    assert found.value.real == pytest.approx([np.pi / 4] * 2, rel=0.025)
    assert (np.abs(found.value - np.pi / 4) < found.error).all()


def test_it_tends_to_the_static_value():
    c = of_model(gallery.haldane(24), "xy", where=[0, 1], degree=400)
    found = [c.optical(0, 0, 0.03, broadening=eta).value for eta in (0.4, 0.2, 0.1)]
    distances = np.abs(np.array(found) - c(0, 0.03).value)
    assert (np.diff(distances) < 0).all()
    assert distances[-1] < 0.005


def test_the_arguments_broadcast_and_the_units_do_not_matter():
    model = gallery.haldane(6, disorder=1)
    c = of_model(model, "xx", degree=40, probes=3, seed=0)
    grid = c.optical(OMEGA[:, None], [0.1, 0.6], [0.3, 0.2], broadening=0.5)
    assert grid.value[2, 1] == pytest.approx(c.optical(OMEGA[2], 0.6, 0.2, broadening=0.5).value)
    eV, nm = 1.602e-19, 1e-9
    sample = {"volume": model.volume * nm**2, "cell": model.cell * nm, "bounds": np.multiply(c.bounds, eV)}
    in_si = conductivity(model.matrix * eV, model.positions * nm, "xx", degree=40, probes=3, seed=0, **sample)
    assert in_si.optical(OMEGA * eV, 0.1 * eV, 0.3 * eV, broadening=0.5 * eV).value == pytest.approx(grid.value[:, 0])


def test_it_survives_a_kill_and_a_file(monkeypatch, tmp_path, dying):
    model, options = gallery.haldane(8, disorder=1), {"degree": 14, "probes": 10, "seed": 0, "backend": "numpy"}
    truth = of_model(model, "xy", **options).optical(OMEGA, 0.5, 1, broadening=2)
    monkeypatch.setattr("gpusde._algorithms.resolved.kubo._MEMORY_SHARE", 1e-6)
    monkeypatch.setattr(Engine, "free_memory", lambda self: 7e6 * 128 * 16)
    until_done(lambda: of_model(model, "xy", checkpoint=tmp_path / "c", **options)).save(tmp_path / "r")
    assert len(dying) > 6
    assert np.array(gpusde.load(tmp_path / "r").optical(OMEGA, 0.5, 1, broadening=2)) == pytest.approx(np.array(truth))


def test_a_result_without_its_table_says_what_it_cannot_give(monkeypatch):
    c = gpusde.load(ROOT / "tests" / "fixtures" / "v3-conductivity.npz")
    with pytest.raises(ValueError, match=r"an optical conductivity needs the whole table.*saved without it"):
        c.optical(1, 0, broadening=1)
    with pytest.raises(ValueError, match="an average needs the whole table"):
        gpusde.average([c, c])
    for module in "_algorithms.resolved.kubo", "_algorithms.resolved.tables", "_results.conductivity":
        monkeypatch.setattr(f"gpusde.{module}.MAX_TABLE_DEGREE", 20)
    with pytest.raises(ValueError, match="too large above degree 20"):
        of_model(gallery.haldane(4), "xx", degree=21, probes=2).optical(1, 0, broadening=1)


def test_a_broadening_that_is_too_small_is_refused_with_advice_that_works():
    model = gallery.haldane(4)
    c = of_model(model, "xy", degree=30, where=[0, 1], bounds=(-4, 4))
    with pytest.raises(ValueError, match=r"too small for degree 30.*degree=160.*broadening=0\.52"):
        c.optical(1, 0, 0.3, broadening=0.1)
    assert within_error(c.optical(1, 0, 0.3, broadening=0.52), optical_conductivity(model, "xy", 1 + 0.52j, 0, 0.3))
    again = of_model(model, "xy", degree=160, where=[0, 1], bounds=(-4, 4))
    assert within_error(again.optical(1, 0, 0.3, broadening=0.1), optical_conductivity(model, "xy", 1 + 0.1j, 0, 0.3))
    for omega, broadening, cause in (np.inf, 1, "finite"), (np.nan, 1, "NaN"), (1, 0, "positive"):
        with pytest.raises(ValueError, match=cause):
            c.optical(omega, 0, broadening=broadening)


def test_kane_and_meles_model_has_a_quantised_spin_hall_value():
    half = gallery.haldane(18)
    H = sp.block_diag([half.matrix, half.matrix.conj()], format="csr")
    sample = {"volume": half.volume, "cell": half.cell, "where": [0, 1, 648, 649]}
    positions = np.vstack([half.positions] * 2)
    spin_hall = conductivity(H, positions, "xy", spin=np.repeat([0.5, -0.5], 648), **sample)(0)
    assert abs(spin_hall.value - 1) < spin_hall.error < 0.05
    assert conductivity(H, positions, "xy", **sample)(0).value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-34])
def test_an_imaginary_operator_that_does_not_commute_with_a_real_model(backend, unit):
    hoppings = {(1, 0): [[1, 0.3], [0, -0.4]], (0, 1): [[-0.4, 0], [0.5, 1]]}
    model = tight_binding(hoppings, (3, 3), disorder=1, lattice=np.eye(2), orbitals=np.zeros((2, 2)))
    spin = sp.kron(sp.eye_array(9), [[0, -1j], [1j, 0]])
    degree = 9 if backend == "cupy" else 60
    c = conductivity(model, component="xy", spin=unit * spin, degree=degree, probes=18, backend=backend)
    truth = unit * optical_conductivity(model, "xy", OMEGA + 3j, 0.3, 1, spin.toarray())
    found = c.optical(OMEGA, 0.3, 1, broadening=3)
    assert within_error(found, truth)
    assert found.error.max() < (0.5 if backend == "cupy" else 1e-4) * np.abs(truth).max()


def test_a_spin_must_fit_and_be_hermitian():
    for spin, cause in (np.eye(32, k=1), "Hermitian"), (np.ones(5), "spin must have the shape"):
        with pytest.raises(ValueError, match=cause):
            of_model(gallery.haldane(4), "xy", spin=spin)


def test_an_average_is_the_mean_with_the_members_scatter(tmp_path):
    models = [gallery.haldane(4, disorder=2, seed=seed) for seed in range(10)]
    members = [of_model(model, "xx", degree=60 + at, probes=32) for at, model in enumerate(models)]
    gpusde.average(members).save(tmp_path / "mean")
    mean = gpusde.load(tmp_path / "mean")
    truths = np.array([optical_conductivity(model, "xx", OMEGA + 0.8j, 1, 0.3) for model in models])
    found = mean.optical(OMEGA, 1, 0.3, broadening=0.8)
    assert found.value == pytest.approx(truths.mean(axis=0), abs=1e-4)
    assert found.stderr == pytest.approx(truths.std(axis=0, ddof=1) / np.sqrt(10), rel=0.4)
    assert "realisations=10" in repr(mean)

    alike = [of_model(model, "xx", degree=60, probes=32, bounds=mean.bounds) for model in models]
    values = np.array([member([0.5, 1], 0.1).value for member in alike])
    assert mean([0.5, 1], 0.1).value == pytest.approx(values.mean(axis=0), rel=1e-7)
    assert mean([0.5, 1], 0.1).stderr == pytest.approx(values.std(axis=0, ddof=1) / np.sqrt(10), rel=1e-5)
    with pytest.raises(ValueError, match="one component"):
        gpusde.average([members[0], of_model(models[0], "xy", degree=20)])

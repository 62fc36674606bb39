"""Conductivities, Fermi levels, averages over disorder, and overlap matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import gpusde
from gpusde import gallery
from gpusde._backends.engine import Engine
from gpusde.physics import conductivity, fermi_level

from .support import hidden, jackson_delta, spectrum, true_moments, until_done
from .support.transport import GAPPED, in_eigenbasis, of_model, true_fermi_level

BOUNDS = (-4.0, 4.5)


def bastin(model, component, degree, fermi, temperature):
    """García, Covaci and Rappoport's formula, term by term."""
    (values, velocities), M, half = in_eigenbasis(model), degree + 1, np.ptp(BOUNDS) / 2
    k, T = np.arange(M), np.array([true_moments([value], BOUNDS, degree) for value in values]).T
    mu = T @ (velocities[component[0]].T * velocities[component[1]]) @ T.T
    g = ((M - k + 1) * np.cos(np.pi * k / (M + 1)) + np.sin(np.pi * k / (M + 1)) / np.tan(np.pi / (M + 1))) / (M + 1)
    h = mu * np.outer(*[g / np.where(k, 1, 2)] * 2)
    t = np.pi * (np.arange(16 * M) + 0.5) / (16 * M)
    t = t[np.sin(t) >= np.pi / M, None]
    terms = np.einsum(
        "mn,tm,tn->t", h + h.conj().T, (np.cos(t) - 1j * k * np.sin(t)) * np.exp(1j * k * t), np.cos(k * t)
    )
    occupied = expit((fermi - np.mean(BOUNDS) - half * np.cos(t[:, 0])) / temperature)
    return 8 / (half**2 * model.volume) * np.pi / (16 * M) * np.sum(occupied * terms.real / np.sin(t[:, 0]) ** 3)


@pytest.mark.parametrize(("t2", "component"), [(0, "xx"), (0.15, "xy")])
def test_the_exact_trace_equals_diagonalisation(backend, t2, component):
    model = gallery.haldane(3, t2=t2, mass=0.1, disorder=1)
    c = of_model(model, component, degree=7, probes=18, bounds=BOUNDS, backend=backend)
    assert c(0.3, 0.2) == pytest.approx((bastin(model, component, 7, 0.3, 0.2), 0), abs=1e-11)


@pytest.mark.parametrize(
    ("options", "degree", "truth"),
    [
        ({}, 127, 1.013687),
        ({"t2": -0.15}, 255, -1.003465),
        ({"mass": 1.3}, 127, -0.004745),
        ({"mass": 1.3}, 255, -0.0012),
    ],
)
def test_hall_plateaus(options, degree, truth):
    c = of_model(gallery.haldane(24, **options), "xy", where=[0, 1], degree=degree, bounds=(-4, 4))
    assert c(0) == pytest.approx((truth, 0), abs=1e-6)
    assert c(0, [1e-9, 1e-3, 1e-2]).value == pytest.approx([truth] * 3, abs=1e-4)


def test_the_longitudinal_one_is_the_kubo_greenwood_sum():
    model, fermi = gallery.haldane(5, disorder=1), np.array([-2, 1.5])
    (values, velocities), c = in_eigenbasis(model), of_model(model, "xx", degree=80, probes=50, bounds=BOUNDS)
    peaks = jackson_delta(fermi, values, BOUNDS, 80)
    truth = 2 * np.pi**2 / model.volume * np.einsum("ix,ij,jx->x", peaks, abs(velocities["x"]) ** 2, peaks)
    assert c(fermi).value == pytest.approx(truth, rel=1e-5)


def test_its_standard_error_covers_the_truth():
    model, fermi = gallery.haldane(6, disorder=1), np.linspace(-2.5, 2.5, 11)
    truth = [bastin(model, "xy", 24, level, 0.1) for level in fermi]
    results = [of_model(model, "xy", degree=24, probes=12, bounds=BOUNDS, seed=seed)(fermi, 0.1) for seed in range(6)]
    assert 0.6 < np.sqrt(np.mean([((value - truth) / stderr) ** 2 for value, stderr in results])) < 1.6


def test_an_open_sample_of_any_kind():
    model, options = gallery.lattice((5, 4), periodic=False, disorder=1), {"degree": 9, "probes": 20, "bounds": BOUNDS}
    for matrix in model.matrix, model.matrix.toarray(), hidden(model.matrix):
        assert of_model(model, "yy", matrix, **options)(0.3, 0.2).value == pytest.approx(
            bastin(model, "yy", 9, 0.3, 0.2)
        )


def test_with_little_memory_it_takes_several_passes_and_resumes(backend, monkeypatch, tmp_path, dying):
    model, options = gallery.haldane(8, disorder=1), {"degree": 14, "probes": 2, "seed": 0}
    truth = of_model(model, "xy", backend="numpy", **options)([0, 1])
    monkeypatch.setattr(Engine, "fits_in_memory", lambda *_: True)
    monkeypatch.setattr("gpusde._algorithms.resolved.kubo._MEMORY_SHARE", 1e-12 if backend == "cupy" else 1e-6)
    monkeypatch.setattr(Engine, "free_memory", lambda self: 7e6 * 128 * 16)
    c = until_done(lambda: of_model(model, "xy", backend=backend, checkpoint=tmp_path / "c", **options))
    assert len(dying) >= 6
    c.save(tmp_path / "r")
    assert np.array(gpusde.load(tmp_path / "r")([0, 1])) == pytest.approx(np.array(truth), abs=1e-11)
    assert "<img" in c._repr_html_()
    with pytest.raises(ValueError, match="other options: component"):
        of_model(model, "xx", backend=backend, checkpoint=tmp_path / "c", **options)


def test_a_periodic_sample_needs_its_cell_and_room_in_the_bounds():
    model, options = gallery.haldane(8), {"where": [0, 1], "degree": 20}
    with pytest.warns(UserWarning, match="pass its periods as cell="):
        of_model(model, "xy", cell=None, **options)
    with pytest.warns(UserWarning, match="check that cell has all its periods"):
        of_model(model, "xy", cell=model.cell[:1], **options)
    with pytest.warns(UserWarning, match="Widen the bounds by 2%"):
        of_model(model, "xy", bounds=(-3, 3), **options)
    assert of_model(model, "xy", bounds=(-3.06, 3.06), where=[0, 1])(0).value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"positions": np.ones((3, 2))}, r"shape \(32, d\)"),
        ({"positions": np.full((32, 2), np.nan)}, "finite"),
        ({"component": "xz"}, "two of the positions' axes"),
        ({"cell": np.eye(3)}, "a row of 2 numbers"),
        ({"cell": np.ones((2, 2))}, "independent periods"),
        ({"volume": 0}, "volume must be positive"),
        ({"where": [32]}, "out of range"),
        ({"where": [0], "probes": 2}, "contradicts"),
        ({"bounds": (-2.8, 2.8), "probes": 1}, "do not hold"),
        ({"H": gpusde.Operator(lambda X: X, 32)}, "needs the Hamiltonian's entries"),
    ],
)
def test_conductivity_refuses(changes, cause):
    model = gallery.haldane(4)
    given = {"H": model, "positions": model.positions, "component": "xy", "volume": 1, "cell": model.cell}
    with pytest.raises(ValueError, match=cause):
        conductivity(**given | changes)


def test_the_lattices_geometry_and_spectrum():
    for model, bonds in (gallery.lattice((3, 4, 5)), [1]), (gallery.haldane(5, mass=0.3), [0, 3**-0.5, 1]):
        rows, columns = model.matrix.nonzero()
        steps = model.positions[rows] - model.positions[columns]
        steps -= np.rint(steps @ np.linalg.inv(model.cell)) @ model.cell
        assert np.unique(np.linalg.norm(steps, axis=1).round(9)) == pytest.approx(bonds)
        assert model.eigenvalues == pytest.approx(spectrum(model.matrix), abs=1e-12)
        assert model.volume == pytest.approx(np.linalg.det(model.cell))
    assert gallery.lattice((3, 4), periodic=False).cell is None


@pytest.mark.parametrize("method", ["mm", "kpm", "slq"])
def test_fermi_levels(method):
    H, levels = GAPPED.matrix + 0.7 * sp.eye_array(7200), GAPPED.eigenvalues + 0.7
    for seed in range(3):
        rho = gpusde.estimate(H, method=method, seed=seed)
        assert [fermi_level(rho, 0.5, heat) for heat in (0, 1e-300, 1e-3, 0.05)] == pytest.approx([0.7] * 4, abs=0.01)
        assert fermi_level(rho, 0.3) == pytest.approx(levels[2160], abs=0.03)
        for filling, heat in (0.3, 0.1), (0.9, 2), (0.55, 0.01):
            assert fermi_level(rho, filling, heat) == pytest.approx(true_fermi_level(levels, filling, heat), abs=0.03)


def test_fermi_levels_of_a_diagonalised_matrix():
    rho = gpusde.estimate(np.diag(levels := np.array([0.0, 1, 1, 1, 3])))
    assert [fermi_level(rho, filling) for filling in (0.1, 0.2, 0.4, 0.8, 0.9)] == [0, 0.5, 1, 2, 3]
    for filling in 0.01, 0.2, 0.5:
        assert fermi_level(rho, filling, 0.3) == pytest.approx(true_fermi_level(levels, filling, 0.3))
    for arguments, cause in (
        ((rho, 2), "filling must lie"),
        ((rho, 0.5, -1), "at least 0"),
        ((levels, 0.5), "a Density"),
    ):
        with pytest.raises((ValueError, TypeError), match=cause):
            fermi_level(*arguments)

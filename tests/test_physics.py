"""Conductivities, Fermi levels, averages over disorder, and overlap matrices."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.special import expit

import gpusde
from gpusde import gallery
from gpusde._backends.engine import Engine
from gpusde._calls import generalized
from gpusde.physics import conductivity, fermi_level

from .support import hermitian, hidden, jackson_delta, on_device, spectrum, true_moments, until_done

BOUNDS = (-4.0, 4.5)


def of_model(model, component, matrix=None, **options):
    options = {"volume": model.volume, "cell": model.cell} | options
    return conductivity(model if matrix is None else matrix, model.positions, component, **options)


def in_eigenbasis(model):
    """The eigenvalues, and the velocity along each axis."""
    H = model.matrix.toarray()
    bonds = model.positions - model.positions[:, None]
    if model.cell is not None:
        bonds -= np.rint(bonds @ np.linalg.inv(model.cell)) @ model.cell
    values, U = np.linalg.eigh(H)
    return values, {
        name: U.conj().T @ (1j * H * lengths) @ U for name, lengths in zip("xy", bonds.T.swapaxes(1, 2), strict=False)
    }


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
    monkeypatch.setattr(Engine, "has_room", lambda *_: True)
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


GAPPED = gallery.haldane(60, t2=0, mass=0.4)


def true_fermi_level(levels, filling, temperature):
    return brentq(lambda fermi: expit((fermi - levels) / temperature).mean() - filling, -50, 50)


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


def chains(count, disorder=3.0):
    return [gallery.lattice((100,), disorder=disorder, seed=seed) for seed in range(count)]


def test_an_average_has_the_scatter_of_its_members(tmp_path):
    members = [gpusde.estimate(model, method="kpm", degree=60, probes=100) for model in chains(12)]
    rho, x = gpusde.average(members), np.linspace(-2, 2, 9)
    curves = np.array([jackson_delta(x, model.eigenvalues, rho.bounds, 60).mean(axis=0) for model in chains(12)])
    assert rho.pdf(x) == pytest.approx(curves.mean(axis=0), abs=1e-9)
    assert rho.pdf_stderr(x) == pytest.approx(curves.std(axis=0, ddof=1) / np.sqrt(12), rel=0.02)
    ensemble = np.concatenate([model.eigenvalues for model in chains(300)])
    assert gpusde.wasserstein(rho, ensemble) < rho.error_bound
    low, high = rho.count_interval(-np.inf, x)
    truth = (ensemble[:, None] < x).sum(axis=0) / 300
    assert ((low < truth) & (truth < high)).all()
    energy = rho.trace(np.square)
    assert energy.stderr == pytest.approx(
        np.std([each.trace(np.square).value for each in members], ddof=1) / np.sqrt(12)
    )
    rho.save(tmp_path / "a")
    assert "scatter of 12 realisations" in gpusde.load(tmp_path / "a")._repr_html_()
    with pytest.raises(ValueError, match="refine its members"):
        rho.moments.refine(chains(1)[0])


def test_an_average_allows_for_probes_that_its_members_share():
    members = [gpusde.estimate(model, method="maxent", degree=30, seed=0) for model in chains(5, 1e-6)]
    assert gpusde.average(members).trace(np.exp).stderr == pytest.approx(members[0].trace(np.exp).stderr, rel=1e-3)


def test_averages_of_spectra_and_of_diagonalised_matrices():
    members = [gpusde.local(model, [0], left=[1], degree=40 + at) for at, model in enumerate(chains(6))]
    values = [member.integrate(np.cos) for member in members]
    mean, stderr = gpusde.average(members).integrate(np.cos, stderr=True)
    assert [*mean, *stderr] == pytest.approx([np.mean(values), np.std(values, ddof=1) / np.sqrt(6)])
    gapped = [gallery.haldane(8, t2=0, mass=1, disorder=0.5, seed=seed) for seed in range(4)]
    assert fermi_level(gpusde.average(map(gpusde.estimate, gapped)), 0.5) == pytest.approx(0, abs=0.1)
    for given, cause in (members[:1], "at least two"), ([members[0], 3], "must all be"), (members[0], "a list"):
        with pytest.raises((ValueError, TypeError), match=cause):
            gpusde.average(given)


def overlapping(cells, s=0.129, t2=0):
    """Graphene with S = 1 - s H, in a badly scaled basis."""
    H, levels = gallery.haldane(cells, t2=t2)
    scales = sp.diags_array(10 ** np.random.default_rng(0).uniform(-2, 2, len(levels)))
    S = sp.eye_array(len(levels)) - s * H
    return sp.csr_array(scales @ H @ scales), sp.csr_array(scales @ S @ scales), np.sort(levels / (1 - s * levels))


@pytest.mark.parametrize("t2", [0, 0.1])
def test_an_overlap_by_its_polynomial(backend, monkeypatch, t2):
    monkeypatch.setattr(generalized, "_LARGEST_DENSE", 0)
    H, S, levels = overlapping(2, 0.05, t2)
    A = gpusde.generalized(on_device(H) if backend == "cupy" else H, S)
    moments = gpusde.moments(A, degree=6, probes=8, bounds=(-5, 5), backend=backend)
    assert moments.values == pytest.approx(true_moments(levels, moments.bounds, 6), abs=1e-11)


def test_overlaps_of_every_size_and_kind():
    H, S, levels = overlapping(23, 0.3)
    for options in {}, {"dtype": "float32"}:
        rho = gpusde.estimate(gpusde.generalized(H, S), degree=40, probes=4, seed=0, **options)
        assert gpusde.wasserstein(rho, levels) <= rho.error_bound < 0.1 * np.ptp(levels)
    H, S = hermitian(30, "complex128"), hermitian(30, seed=1) + 8 * sp.eye_array(30)
    for pair in (H, S), (H.toarray(), S.toarray()), (hidden(H), S), (H, hidden(S)), (H, sp.diags_array(S.diagonal())):
        truth = scipy.linalg.eigvalsh(H.toarray(), (pair[1] if sp.issparse(pair[1]) else S).toarray())
        assert gpusde.estimate(gpusde.generalized(*pair), method="exact").eigenvalues() == pytest.approx(
            truth, abs=1e-11
        )
    stored, by_series = (gpusde.local(gpusde.generalized(each, S), 3, degree=20) for each in (H, hidden(H)))
    assert stored.integrate(np.cos) == pytest.approx(by_series.integrate(np.cos)), "both are Löwdin's orbitals"


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: overlapping(4, 0.4)[:2], "S is not positive definite"),
        (lambda: overlapping(30, 0.334)[:2], "S is not positive definite.*negative"),
        (lambda: overlapping(30, 1 / 3 - 1e-16)[:2], "not positive definite"),
        (lambda: (np.eye(2), np.diag([1.0, 0])), r"entry \(1, 1\)"),
        (lambda: (np.eye(2), np.eye(3)), "one size"),
        (lambda: (np.eye(2), np.triu(np.ones((2, 2)))), "S is refused: the matrix is not Hermitian"),
        (lambda: (np.triu(np.ones((2, 2))), np.eye(2) + 0.1), "not Hermitian"),
        (lambda: (gpusde.Operator(lambda X: X, 2, exact=False), np.eye(2)), "H must have exact products"),
    ],
)
def test_generalized_refuses(build, cause):
    with pytest.raises(ValueError, match=cause):
        gpusde.estimate(gpusde.generalized(*build()))


def test_an_overlap_that_costs_many_digits_is_warned_of():
    with pytest.warns(UserWarning, match=r"condition number 2e\+10"):
        gpusde.generalized(np.eye(2), np.ones((2, 2)) + 1e-10 * np.eye(2))


def test_the_error_of_a_step_on_an_average_falls_with_the_degree():
    def step(x):
        return x < 0.5

    errors = []
    for degree in 64, 512:
        with pytest.warns(UserWarning, match="largest term is truncation"):
            found = (
                gpusde.average([gpusde.moments(chains(1)[0], degree=degree, probes=100)] * 2).density("kpm").trace(step)
            )
        assert abs(found.value - step(chains(1)[0].eigenvalues).sum()) <= found.error
        errors.append(found.error)
    assert errors[1] < errors[0] / 3 < 3

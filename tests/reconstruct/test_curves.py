"""The curve is as sharp as the run supports, and no sharper."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.signal import find_peaks

import gpusde
from gpusde import gallery, graphs

from ..support import broadened, hermitian, hidden, rotated, spectrum
from ..support.levels import METHODS


def curve(rho, **options):
    return rho.plot(**options).lines[0].get_data()


def area(x, y, a, b):
    inside = (x >= a) & (x <= b)
    return np.trapezoid(y[inside], x[inside])


@pytest.mark.parametrize("method", ["mm", "maxent", "slq"])
def test_each_method_shows_its_own_sharpness(method):
    A, levels = gallery.hypercube(8)
    rho = gpusde.estimate(A, method=method, degree=32, probes=256)
    x, y = curve(rho)
    assert y == pytest.approx(rho.pdf(x))
    assert rho.pdf(0) > 5 * rho.moments.density("kpm").pdf(0)
    assert rho.pdf(0.125) < 1e-6
    for level, count in zip(*np.unique(levels, return_counts=True), strict=True):
        assert area(x, y, level - 0.1, level + 0.1) == pytest.approx(count / 256, rel=0.002)


def test_a_narrow_bulk_beside_outliers_warns_unless_they_are_taken_out():
    levels = np.append(np.random.default_rng(0).normal(0, 0.01, 4990), np.linspace(20, 200, 10))
    assert gpusde.estimate(rotated(levels), seed=0).pdf(0) == pytest.approx(39.8, rel=0.1)
    rho = gpusde.estimate(rotated(levels), seed=0, outliers=0)
    with pytest.warns(UserWarning, match="density at 0 is not resolved"):
        assert rho.pdf(0) == pytest.approx(39.8, rel=0.4)
    assert "not resolved" in [text.get_text() for text in rho.plot().get_legend().get_texts()]
    assert rho.pdf(0, broadening=5) == pytest.approx(0.998 / (5 * np.sqrt(2 * np.pi)), rel=0.01)
    assert gpusde.estimate(sp.diags_array(levels), method="exact").pdf(0) == pytest.approx(39.8, rel=0.1)


@pytest.mark.parametrize("method", ["auto", "kpm"])
def test_a_laplacian_has_no_area_below_zero(graph, method):
    x, y = curve(gpusde.estimate(graphs.laplacian(graph("as-caida20071105.txt")), method=method, seed=0))
    assert x.min() == 0
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_drawn_in_a_gap_or_the_margins(seed):
    levels = np.concatenate([np.zeros(500), np.linspace(1, 2, 1000), np.linspace(3, 4, 1000)])
    rho = gpusde.estimate(hidden(rotated(levels)), bounds=(-1, 5), seed=seed)
    assert not rho.pdf(
        np.concatenate([np.linspace(a, b, 99) for a, b in [(-1, -1e-9), (0.2, 0.9), (2.1, 2.9), (4.1, 5)]])
    ).any()
    assert rho.pdf([1.1, 1.9, 3.1, 3.9]) == pytest.approx(0.4, rel=0.1)


def test_landau_levels_keep_their_areas_at_a_high_degree():
    hop = sp.eye_array(64, k=1) + sp.eye_array(64, k=-63)
    H = -sp.kron(hop, sp.eye_array(64)) - sp.kron(sp.diags_array(np.exp(2j * np.pi * np.arange(64) / 32)), hop)
    rho = gpusde.estimate(H + H.conj().T, method="kpm", degree=8000, probes=8, seed=0, backend="numba")
    x, y = curve(rho)
    for level in -3.8085, -3.4350, -3.0800, -2.7430:  # each holds 1/32 of the states
        assert area(x, y, level - 0.1, level + 0.1) == pytest.approx(1 / 32, rel=0.12)
        assert area(x, y, level - 0.1, level + 0.1) == pytest.approx(
            np.diff(rho.cdf([level - 0.1, level + 0.1])), rel=0.005
        )


@pytest.mark.parametrize("method", ["maxent", "slq"])
def test_probe_noise_is_not_drawn_as_peaks(method):
    rho = gpusde.estimate(gallery.lattice((20_000,)), method=method, degree=256, seed=0)
    x = np.linspace(-1.9, 1.9, 3000)
    ratio = rho.pdf(x) * np.pi * np.sqrt(4 - x**2)
    assert np.abs(ratio - 1).max() < 0.08
    assert not len(find_peaks(rho.pdf(x), prominence=0.1 * rho.pdf(x))[0])


@pytest.mark.parametrize("method", METHODS)
def test_a_band_that_ends_on_its_bounds_has_no_horns(method):
    rho = gpusde.estimate(sp.diags_array(np.linspace(-1, 1, 100_000)), method=method, probes=2)
    assert rho.bounds == (-1, 1)
    assert rho.pdf(np.cos(np.linspace(0, np.pi, 2001))) == pytest.approx(0.5, rel=0.15)


def test_every_outlier_is_visible():
    outliers = np.array([0.5, 0.99, 1.08, 1.7, 2.4])
    rho = gpusde.estimate(rotated(np.append(np.random.default_rng(0).laplace(0, 0.01, 2995), outliers)), seed=0)
    ax = rho.plot()
    x, y = ax.lines[0].get_data()
    assert ax.get_yscale() == "log"
    assert (rho.pdf(outliers) > 30 * ax.get_ylim()[0]).all()
    assert rho.pdf(1.035) < ax.get_ylim()[0]
    assert area(x, y, 2.3, 2.5) == pytest.approx(1 / 3000, rel=0.7)
    for method in "mm", "kpm":
        marks = rho.moments.density(method).plot().collections[-1].get_offsets()[:, 0]
        assert np.asarray(marks[marks > 0.3]) == pytest.approx(outliers, abs=1e-4)


def test_a_stiffness_matrix_gets_a_logarithmic_axis(matrices):
    A, values = matrices["bcsstk13.mtx"]
    rho = gpusde.estimate(A, seed=0)
    assert (rho.plot(eigenvalues=values).get_xscale(), rho.plot(logx=False).get_xscale()) == ("symlog", "linear")
    for a in 1e10, 1e11:
        assert area(*curve(rho), a, 10 * a) == pytest.approx(np.mean((values > a) & (values < 10 * a)), rel=0.15)


@pytest.mark.parametrize("cdf", [False, True])
@pytest.mark.parametrize(("shift", "sign", "scale"), [(9, 1, "log"), (0, 1, "symlog"), (9, -1, "symlog")])
def test_a_logarithmic_axis_on_request(shift, sign, scale, cdf):
    A = sign * (hermitian(200) + shift * sp.eye_array(200))
    ax = gpusde.estimate(A, degree=30, seed=0).plot(logx=True, cdf=cdf, eigenvalues=spectrum(A))
    ax.figure.canvas.draw()
    assert ax.get_xscale() == scale
    assert ax.get_xlim()[0] <= spectrum(A)[0] < spectrum(A)[-1] <= ax.get_xlim()[1]


def test_a_cumulative_distribution_that_rises_by_tiny_steps_gets_one_too():
    assert gpusde.estimate([[-3.5]], method="maxent", degree=1).plot(cdf=True, logx=True).get_xscale() == "symlog"


def test_the_histogram_of_a_lattice():
    H, values = gallery.lattice((300, 300))
    masses, edges = gpusde.estimate(H, seed=0).histogram(200)
    assert np.abs(masses - np.histogram(values, edges)[0] / len(values)).sum() <= 0.031


@pytest.mark.parametrize("method", [*METHODS, "exact"])
def test_broadening_gives_the_spectrum_under_a_gaussian(method):
    A = hermitian(150)
    rho = gpusde.estimate(A, method=method, resolution=0.4, probes=150)
    x = np.linspace(-12, 12, 301)
    assert rho.moments.degree == np.ceil(np.pi * np.ptp(rho.bounds) / 2 / 0.4)
    for width, error in (0.4, 1e-3), (1, 1e-4), (100, 1e-6):
        error = 1e-12 if method == "exact" else error
        assert rho.pdf(x, broadening=width) == pytest.approx(broadened(spectrum(A), x, width), abs=error)
    assert np.trapezoid(*curve(rho, broadening=3)[::-1]) == pytest.approx(1, abs=1e-3)
    assert rho.pdf([-np.inf, 1e308], broadening=1).tolist() == [0, 0]


def test_a_broadening_that_is_too_fine_warns_with_the_remedy():
    H, values = gallery.lattice((40, 41), disorder=1)
    with pytest.warns(UserWarning, match="resolution=0.05"):
        gpusde.estimate(H, method="kpm", degree=32).pdf(0, broadening=0.05)
    rho, x = gpusde.estimate(H, method="kpm", resolution=0.05, seed=0), np.linspace(-4, 4, 50)
    assert (
        np.abs(rho.pdf(x, broadening=0.05) - broadened(values, x, 0.05)) < 5 * rho.pdf_stderr(x, broadening=0.05)
    ).all()
    for bad in 0, -1, np.nan:
        with pytest.raises(ValueError, match="positive"):
            rho.pdf(0, broadening=bad)
    with pytest.raises(ValueError, match="contradicts"):
        rho.plot(cdf=True, broadening=1)
    with pytest.raises(ValueError, match=r"resolution=1e-05 needs degree [\d,]+: .*'kpm'"):
        gpusde.estimate(H, resolution=1e-5)


@pytest.mark.parametrize("probes", [1, 12])
@pytest.mark.parametrize(("method", "broadening"), [("kpm", None), ("maxent", None), ("slq", None), ("kpm", 0.3)])
def test_the_standard_error_matches_the_scatter_between_seeds(method, broadening, probes):
    H, x = gallery.lattice((3000,)).matrix, np.linspace(-1.8, 1.8, 25)
    runs = [gpusde.estimate(H, method=method, degree=40, probes=probes, seed=seed) for seed in range(12)]
    scatter = np.var([rho.pdf(x, broadening=broadening) for rho in runs], axis=0, ddof=1)
    stated = np.mean([rho.pdf_stderr(x, broadening=broadening) ** 2 for rho in runs], axis=0)
    assert 0.65 < np.sqrt(np.mean(scatter / stated)) < 1.4


def test_the_band():
    rho = gpusde.estimate(gallery.lattice((3000,)), method="kpm", degree=40, seed=0)
    ax = rho.plot()
    x, y = ax.lines[0].get_data()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx((y + 2 * rho.pdf_stderr(x)).max())
    assert len(rho.plot(band=False).collections) == len(ax.collections) - 1

"""The host's fast transforms give what the plain sums give."""

import numpy as np
import pytest
import scipy.linalg
from numpy.polynomial.chebyshev import chebvander

import gpusde
from gpusde import gallery
from gpusde._plot.figures import new_axes
from gpusde._reconstruct import toeplitz
from gpusde._series import cosines

from .support import jackson_delta


@pytest.mark.parametrize(("n", "floor"), [(2101, 1), (3001, 1e-4), (4096, 1e-7)])
def test_a_large_toeplitz_system(n, floor, monkeypatch):
    random = np.random.default_rng(n)
    column = random.dirichlet(np.ones(300)) @ chebvander(random.uniform(-0.9, 0.3, 300), n - 1)
    column[0] += floor
    right = random.standard_normal(n)
    truth = scipy.linalg.solve(scipy.linalg.toeplitz(column), right, assume_a="pos")
    assert toeplitz._refined(column, right) == pytest.approx(truth, abs=1e-5 * np.abs(truth).max())
    monkeypatch.setattr(toeplitz, "_REFINEMENTS", 0)  # which leaves it to Levinson's recursion
    assert toeplitz.solve(column, right) == pytest.approx(truth, abs=1e-3 * np.abs(truth).max())


def test_maximum_entropy_loses_nothing_by_it(monkeypatch):
    model = gallery.lattice((30, 30), disorder=1)
    moments = gpusde.moments(model, degree=2400, probes=900)
    fast = gpusde.wasserstein(moments.density(), model.eigenvalues)
    monkeypatch.setattr(toeplitz, "_LARGEST_PLAIN", np.inf)
    assert fast == pytest.approx(gpusde.wasserstein(moments.density(), model.eigenvalues), rel=0.01)


@pytest.mark.parametrize("dtype", [float, complex])
def test_cosine_sums_at_any_angles(dtype):
    random = np.random.default_rng(0)
    angles = np.append([0, np.pi], random.uniform(0, np.pi, 598))
    table = np.cos(np.outer(np.arange(701), angles))
    coefficients, masses = (random.standard_normal((2, 3, size, 2)).view(dtype)[..., 0] for size in (701, 600))
    assert cosines.series_at(coefficients, angles) == pytest.approx(coefficients @ table, abs=1e-10)
    assert cosines.moments_of(masses, angles, 700) == pytest.approx(masses @ table.T, abs=1e-10)


def test_spectra_of_a_high_degree_are_drawn_and_averaged_right():
    models = [gallery.lattice((60,), disorder=3, seed=seed) for seed in range(2)]
    members = [gpusde.weighted(model, np.ones(60), degree=3000, probes=60) for model in models]
    levels, mean = np.append(*(model.eigenvalues for model in models)), gpusde.average(members)
    points = (2 * levels - sum(mean.bounds)) / np.ptp(mean.bounds)
    assert mean.moments[0] == pytest.approx(chebvander(points, 3000).sum(axis=0) / 2, abs=1e-7)
    x, y = (part[::37] for part in mean.plot().lines[0].get_data())
    assert y == pytest.approx(jackson_delta(x, levels, mean.bounds, 3000).sum(axis=0) / 2, abs=1e-5)
    x, y = mean.plot(broadening=0.02).lines[0].get_data()
    peaks = np.exp(-(((x - levels[:, None]) / 0.02) ** 2) / 2) / (np.sqrt(2 * np.pi) * 0.02)
    assert y == pytest.approx(peaks.sum(axis=0) / 2, abs=1e-6)
    assert np.trapezoid(y, x) == pytest.approx(60, rel=1e-3)


def test_jupyters_picture_of_a_high_degree_keeps_every_peak():
    spectra = gpusde.local(gallery.lattice((30,), disorder=3, flux=0.2), 0, left=[0, 1], degree=8000)
    _, ax = new_axes()
    spectra._draw_outline(ax)
    for thin, whole in zip(ax.lines, spectra.plot().lines, strict=True):
        assert len(thin.get_ydata()) <= 4000 < len(whole.get_ydata()) / 4
        assert np.ptp(thin.get_ydata()) == np.ptp(whole.get_ydata())
    assert "<img" in spectra._repr_html_()

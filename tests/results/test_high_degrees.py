"""The host's fast transforms give what the plain sums give."""

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander

import gpusde
from gpusde import gallery
from gpusde._plot.figures import new_axes

from ..support import jackson_delta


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

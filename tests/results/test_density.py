"""What a density can be asked."""

import math
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.stats

import gpusde
from gpusde import gallery

from ..support import hermitian, spectrum

LEVELS = np.sort(np.append(np.random.default_rng(0).uniform(10, 30, 300), np.full(100, 35.0)))


@pytest.fixture(scope="module", params=["mm", "maxent", "kpm", "slq"])
def density(request):
    return gpusde.estimate(sp.diags_array(LEVELS), method=request.param, degree=100, probes=1)


def test_pdf_has_mass_one_and_the_right_height(density):
    x = np.linspace(*density.bounds, 200_001)
    assert np.trapezoid(density.pdf(x), x) == pytest.approx(1, abs=1e-3)
    assert density.pdf(np.linspace(12, 28, 500)).mean() == pytest.approx(
        np.mean((LEVELS > 12) & (LEVELS < 28)) / 16, rel=0.03
    )


def test_the_whole_real_line(density):
    x = np.array([-np.inf, -1e308, 0, *density.bounds, 100, 1e308, np.inf])
    assert np.isfinite(density.pdf(x)).all()
    assert not density.pdf(x)[[0, 1, 2, 5, 6, 7]].any()
    assert density.cdf(x)[[0, 1, 2, 4, 5, 6, 7]].tolist() == [0, 0, 0, 1, 1, 1, 1]
    for function in density.pdf, density.pdf_stderr, density.cdf, density.quantile:
        assert type(function(0.25)) is float
        assert function(np.full((2, 3), 0.25)).shape == (2, 3)
        assert function([]).shape == (0,)
        with pytest.raises(ValueError, match="NaN"):
            function(np.nan)


def test_quantile_inverts_cdf(density):
    p = np.linspace(0, 1, 101)
    with pytest.warns(UserWarning, match="falls at a gap"):
        x = density.quantile(p)
    assert (np.diff(x) >= 0).all()
    assert (density.cdf(x) >= p - 1e-4).all()
    assert (density.cdf(x - 1e-6) <= p + 1e-4).all()
    assert density.quantile(0.95) == pytest.approx(35, abs=0.05)
    with pytest.raises(ValueError, match=r"\[0, 1\]"):
        density.quantile(1.1)


def test_histogram_and_count(density):
    masses, edges = density.histogram(7)
    assert masses.sum() == pytest.approx(1)
    assert masses == pytest.approx(np.histogram(LEVELS, edges)[0] / 400, abs=0.02)
    assert density.histogram([0, 32, 40])[0] == pytest.approx([0.75, 0.25], abs=1e-3)
    assert density.count(33, np.inf) == pytest.approx(100, abs=0.5)
    with pytest.raises(ValueError, match="wrong order"):
        density.count(2, 1)
    with pytest.raises(ValueError, match="increasing"):
        density.histogram([2, 1])


def test_atoms_on_the_ends_of_an_interval_count():
    density = gpusde.estimate(np.diag([1.0, 2, 2, 5]), method="slq", bounds=(1, 5))
    assert [density.count(1, 2), density.count(2, 2), density.count(1, 5)] == pytest.approx([3, 2, 4])
    assert density.histogram([1, 2, 5])[0] == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("n", [None, 1, 7, 1001])
def test_eigenvalues(density, n):
    optimal, greedy = density.eigenvalues(n), density.eigenvalues(n, method="greedy")
    for values in optimal, greedy:
        assert len(values) == (n or 400)
        assert (np.diff(values) >= 0).all()
    rng, best = np.random.default_rng(0), gpusde.wasserstein(density, optimal)
    assert best <= gpusde.wasserstein(density, greedy) <= np.ptp(density.bounds) * (1 / len(greedy) + 1 / 1600)
    assert all(
        best <= gpusde.wasserstein(density, optimal + 0.01 * rng.standard_normal(len(optimal))) + 1e-12
        for _ in range(5)
    )


@pytest.mark.parametrize("method", ["optimal", "greedy"])
def test_eigenvalues_keep_mass_on_the_lower_bound_and_scale_to_millions(method):
    density = gpusde.estimate(np.diag([-1.0, -1, 1]), method="slq", bounds=(-1, 1))
    assert density.eigenvalues(method=method) == pytest.approx([-1, -1, 1], abs=1e-3)
    assert (density.eigenvalues(3 * 10**6, method=method) < 0).sum() == 2 * 10**6


def test_wasserstein_matches_scipy_and_quadrature(density):
    rng = np.random.default_rng(0)
    for _ in range(10):
        a, b = rng.integers(5, size=rng.integers(1, 9)), rng.standard_normal(rng.integers(1, 9))
        assert gpusde.wasserstein(a, b) == pytest.approx(scipy.stats.wasserstein_distance(a, b))
    x = np.linspace(5, 40, 400_001)
    area = np.trapezoid(np.abs(density.cdf(x) - np.searchsorted(LEVELS, x, "right") / 400), x)
    assert gpusde.wasserstein(density, LEVELS) == gpusde.wasserstein(LEVELS, density) == pytest.approx(area, abs=1e-4)
    assert gpusde.wasserstein(density, density) == gpusde.wasserstein([3], [3]) == 0
    for bad in [], [np.inf], np.eye(2):
        with pytest.raises(ValueError, match="finite eigenvalues"):
            gpusde.wasserstein(density, bad)


@pytest.mark.parametrize("f", [np.log, math.log, lambda x: np.exp(-0.3 * x), lambda x: x**3, lambda x: 2])
def test_trace_is_exact_with_the_exact_trace(f):
    A = hermitian(50) + 8 * sp.eye_array(50)
    result = gpusde.estimate(A, method="kpm", probes=50).trace(f)
    assert result.value == pytest.approx(sum(map(f, spectrum(A))), rel=1e-10)
    assert result.stderr == 0


@pytest.mark.parametrize("probes", [1, 30])
def test_the_standard_error_is_honest(probes):
    A = hermitian(300) / 3
    truth = np.exp(spectrum(A)).sum()
    results = [
        gpusde.estimate(A, method="kpm", degree=20, probes=probes, seed=seed).trace(np.exp) for seed in range(40)
    ]
    scores = np.array([(result.value - truth) / result.stderr for result in results])
    assert (0.7 if probes > 1 else 0.05) < np.sqrt(np.mean(scores**2)) < 1.4


def test_trace_warns_and_refuses():
    density = gpusde.estimate(np.diag(np.linspace(-1, 2, 30)), method="kpm", degree=12, probes=30)
    with pytest.warns(UserWarning, match="does not resolve"):
        density.trace(lambda x: np.cos(40 * x))
    for f in np.log, math.log, lambda x: 1 / x, lambda x: np.exp(1000 * x):
        with pytest.raises(ValueError, match="not finite"):
            density.trace(f)
    with pytest.raises(TypeError, match="real or complex number"):
        density.trace(lambda x: "x")


def test_plots(density):
    ax = density.plot(eigenvalues=LEVELS, log=False)
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(density.pdf(x))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [f"estimate ({density.method})", "exact"]
    cumulative = density.plot(cdf=True, eigenvalues=LEVELS, log=True)
    assert cumulative.lines[0].get_ydata() == pytest.approx(density.cdf(x))
    assert cumulative.get_yscale() == "log"
    assert density.plot(ax, label="$\\nonsense$") is ax
    ax.figure.canvas.draw()  # the label stays text, or this would raise


def test_a_spike_gets_a_log_axis_and_a_band_does_not():
    spike = sp.diags_array(np.append(np.zeros(950), np.linspace(-1, 1, 50)))
    assert gpusde.estimate(spike, method="kpm").plot().get_yscale() == "log"
    assert gpusde.estimate(gallery.honeycomb(30), method="kpm").plot().get_yscale() == "linear"
    gpusde.estimate(np.eye(3), method="kpm").plot(eigenvalues=np.ones(3)).figure.canvas.draw()


def test_repr_and_html(density, monkeypatch):
    printed = re.search(r"error_bound=([\d.e-]+)", repr(density))[1]
    assert density.error_bound <= float(printed) <= 1.01 * density.error_bound
    monkeypatch.setattr(density, "method", "<script>")  # as a crafted file could have it
    page = density._repr_html_()
    assert "data:image/png;base64,iVBOR" in page
    assert printed in page
    assert f"{density.error_estimate:.2g}" in page
    assert "<script>" not in page
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    "example",
    [
        gallery.gaussian(40),
        gallery.uniform(40),
        gallery.hypercube(5),
        gallery.clique_plus_rand_bipartite(61, p=0.1),
        gallery.lattice((1, 2, 5)),
        gallery.lattice((4, 5), periodic=False),
        gallery.lattice((2, 3, 5), flux=0.4),
        gallery.honeycomb(1),
        gallery.honeycomb(6),
    ],
)
def test_gallery_spectra(example):
    assert example.eigenvalues == pytest.approx(spectrum(example.matrix), abs=1e-12)

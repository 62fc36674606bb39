"""The reconstructions, against closed forms and the paper's lemmas."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.sparse as sp
import scipy.stats

import gpusde
from gpusde import gallery
from gpusde._reconstruct import bound, matching, plan, transform
from gpusde._reconstruct.shapes import Series, distance, staircase
from gpusde._series import damping
from gpusde._series.moments import atom_moments

from ..support import radius, true_moments
from ..support.levels import METHODS, planted_levels


def exact_moments(levels, degree):
    return gpusde.moments(sp.diags_array(np.asarray(levels, float)), degree=degree, probes=1, bounds=(-1, 1))


def test_the_papers_jackson_coefficients_follow_its_formula():
    for degree in 4, 12, 32:
        j = np.arange(-degree // 2 - 1, degree // 2 + 2)
        b = [(degree / 2 + 1 - abs(j)) @ (degree / 2 + 1 - abs(j + k)).clip(0) for k in range(degree + 1)]
        assert damping.jackson_of_paper(degree) == pytest.approx(np.array(b) / b[0])


def test_weisses_jackson_kernel_is_the_autocorrelation_of_a_sine():
    window = np.sin(np.pi * np.arange(1, 22) / 22)
    assert damping.jackson(20) == pytest.approx(np.correlate(window, window, "full")[20:] / (window @ window))


@pytest.mark.parametrize("degree", [1, 2, 3, 7, 16, 50])
@pytest.mark.parametrize("kernel", ["jackson", "jackson-paper", "lorentz"])
def test_kernels_keep_an_atom_positive(kernel, degree):
    density = exact_moments([0.3, 0.3], degree).density("kpm", kernel=kernel, shift="none")
    assert density.pdf(np.linspace(-1, 1, 999)).min() > -1e-12


def test_kpm_of_a_chain_is_the_arcsine_law():
    x = np.linspace(-1.9, 1.9, 39)
    density = gpusde.estimate(gallery.lattice((200,)), method="kpm", probes=200, bounds=(-2, 2))
    assert density.pdf(x) == pytest.approx(1 / (np.pi * np.sqrt(4 - x**2)), rel=1e-9)
    assert density.cdf(x) == pytest.approx(np.arccos(-x / 2) / np.pi, abs=1e-12)


def test_the_series_cdf_is_the_integral_of_its_pdf():
    series = Series(true_moments([0.2, -0.5, 0.9], (-1, 1), 11) * damping.jackson(11))
    area = scipy.integrate.quad(lambda x: float(series.pdf(np.array(x))), -0.7, 0.4)[0]
    assert np.diff(series.cdf(np.array([-0.7, 0.4]))) == pytest.approx(area, abs=1e-10)
    assert series.cdf(series.polyline[0]) == pytest.approx(series.polyline[1], abs=1e-10)


def test_the_papers_shift_and_the_needed_one():
    m, x = exact_moments([0.3, -0.2, -0.2], 16), np.linspace(-0.9, 0.9, 501)
    ideal, full = (m.density("kpm", kernel="jackson-paper", shift=shift) for shift in ("none", "paper"))
    lifted = (ideal.pdf(x) + np.sqrt(2 / np.pi) / 16 / np.sqrt(1 - x**2)) / (1 + np.sqrt(2 * np.pi) / 16)
    assert full.pdf(x) == pytest.approx(lifted)
    assert m.density("kpm", kernel="jackson-paper").pdf(x) == pytest.approx(ideal.pdf(x))
    signed, mended = (m.density("kpm", kernel="none", shift=shift) for shift in ("none", "needed"))
    assert signed.pdf(x).min() < -0.1
    assert np.corrcoef(mended.pdf(x), signed.pdf(x).clip(0))[0, 1] > 0.9999
    assert (np.diff(mended.cdf(x)) >= 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_guarantees(seed):
    levels, degree = planted_levels(np.random.default_rng(seed), 50), 12
    m = exact_moments(levels, degree)
    assert gpusde.wasserstein(m.density("kpm", kernel="jackson-paper", shift="none"), levels) <= 18 / degree
    matched = m.density("mm", grid="paper")._shape
    assert matched.points == pytest.approx(-1 + 2 * np.arange(865) / 864)
    gaps = np.abs(atom_moments(matched.points, matched.masses, degree) - m.values)[1:] / np.arange(1, degree + 1)
    assert np.sqrt(2 / np.pi) * gaps.sum() <= 1 / degree


def test_the_linear_program_ends_amid_its_optima():
    """A simplex solver's corner solution is 0.027 away."""
    levels = gallery.lattice((300, 300)).eigenvalues
    assert gpusde.wasserstein(exact_moments(levels / 4, 32).density("mm"), levels / 4) < 0.004


def test_maxent_recovers_an_exponential_family():
    truth = scipy.stats.truncnorm(-3, 2, loc=0.2, scale=0.4)
    x, levels = np.linspace(-0.95, 0.95, 20), truth.ppf((np.arange(20000) + 0.5) / 20000)
    assert exact_moments(levels, 16).density("maxent").pdf(x) == pytest.approx(truth.pdf(x), rel=0.01)


@pytest.mark.parametrize("degree", [64, 1024])
@pytest.mark.parametrize("atom", [0, 0.123, -1])
def test_maxent_converges_on_a_large_atom(atom, degree):
    levels = np.append(np.full(9000, atom), np.linspace(-1, 1, 1000))
    assert gpusde.wasserstein(exact_moments(levels, degree).density("maxent"), levels) < 0.4 / degree


def test_maxent_at_degree_4096():
    levels = gallery.honeycomb(20).eigenvalues
    density = exact_moments(levels / 3, 4096).density()
    assert density.method == "maxent"
    assert gpusde.wasserstein(density, levels / 3) < 0.3 / 4096


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_holds_on_planted_spectra(seed):
    rng = np.random.default_rng(seed)
    levels = planted_levels(rng, int(rng.integers(2, 200))) * rng.uniform(0.1, 50) + rng.uniform(-50, 50)
    A = gallery.planted(levels, complex=seed % 3 == 0, seed=seed)
    options = {"degree": int(rng.choice([1, 2, 5, 16, 41])), "probes": int(rng.choice([1, 4, 16, 500])), "seed": seed}
    moments = gpusde.estimate(A, method="slq", **options).moments
    densities = [*map(moments.density, METHODS), *(moments.density(kernel=kernel) for kernel in damping.KERNELS)]
    for density in densities:
        assert gpusde.wasserstein(density, levels) <= density.error_bound


@pytest.mark.parametrize("degree", [1, 2, 3, 8, 33, 200])
def test_the_truncation_term_holds_for_every_atom_and_is_nearly_reached(degree):
    """W1 is convex, so single atoms are the worst case."""
    ratios = []
    for x in np.cos(np.linspace(0, np.pi, 41)):
        values = true_moments([x], (-1, 1), degree)
        smoothed = Series(values * damping.favard(degree)).polyline
        ratios.append(distance(staircase(np.array([x]), np.ones(1)), smoothed) / bound._truncation(values))
    assert 0.7 < max(ratios) <= 1


def test_the_probe_term_fails_less_often_than_delta_in_its_worst_case():
    """Two equal atoms on the edges, joined in one pair of rows, have the largest variance."""
    A = sp.block_diag([sp.csr_array([[0, 1.0], [1.0, 0]])] * 8)
    errors, bounds = [], []
    for seed in range(200):
        density = gpusde.estimate(A, method="slq", degree=60, probes=1, delta=0.3, bounds=(-1, 1), seed=seed)
        errors.append(gpusde.wasserstein(density, [-1, 1]))
        bounds.append(density.error_bound)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.sqrt(2 / 16), rel=0.15)
    assert np.mean(np.greater(errors, bounds)) < 0.3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("example", "eps"), [(gallery.hypercube(12), 0.05), (gallery.planted([0] * 30 + [-1, 1]), 0.03)]
)
def test_accuracy_on_request(example, eps, method):
    density = gpusde.estimate(example, eps=eps, method=method, seed=0)
    assert density.moments.degree * density.moments.probes <= np.prod(plan.worst_case(eps, 0.05, density.n))
    assert gpusde.wasserstein(density, example.eigenvalues) <= density.error_bound <= eps * radius(density)


@pytest.mark.parametrize(("eps", "delta", "n"), [(0.05, 0.05, 10**4), (0.01, 0.01, 10**7), (0.02, 0.05, 300)])
def test_the_plan_is_the_cheapest(eps, delta, n):
    degree, probes = plan.worst_case(eps, delta, n)
    assert (probes == n) == (n == 300), "the exact trace, where it is cheaper"
    options = (
        steps * count
        for count in [*range(1, 300), n]
        for steps in range(1, 400)
        if plan._TRUNCATION / (2 * steps + 1) + bound.probe_error(n, count, delta) <= eps
    )
    assert degree // 2 * probes == min(options)


def test_maxent_survives_single_precision_moments_that_no_distribution_has():
    levels = np.repeat([-1, 0.3, 1], 20)
    A = gallery.planted(levels).matrix.astype("f4")
    density = gpusde.estimate(A, method="maxent", degree=400, probes=60, bounds=(-1, 1))
    assert gpusde.wasserstein(density, levels) < 2e-3


@pytest.mark.parametrize("degree", [1, 2, 9, 10, 127, 1024])
def test_the_factored_transform_gives_the_chebyshev_polynomials(degree):
    points = np.append([-1, 0, 1], np.random.default_rng(degree).uniform(-1, 1, 300))
    cosines, spreading = transform.factors(points, degree)
    assert np.abs(cosines @ spreading - np.polynomial.chebyshev.chebvander(points, degree).T[1:]).max() < 3e-6


@pytest.mark.parametrize(("degree", "grid"), [(1, "paper"), (6, "paper"), (9, "paper"), (15, "chebyshev")])
def test_matching_reaches_the_optimum_of_the_program_as_the_paper_writes_it(degree, grid):
    """The moments are no distribution's, so the optimum is not 0."""
    moments = np.append(1, np.random.default_rng(degree).uniform(-1.5, 1.5, degree))
    atoms, weights = matching.match_moments(moments, grid), 1 / np.arange(1, degree + 1)
    table = np.polynomial.chebyshev.chebvander(atoms.points, degree).T
    slack = np.eye(degree + 1)[:, 1:]
    costs = np.concatenate([np.zeros(len(atoms.points)), weights, weights])
    optimum = scipy.optimize.linprog(costs, A_eq=np.hstack([table, slack, -slack]), b_eq=moments).fun
    assert np.abs(table @ atoms.masses - moments)[1:] @ weights == pytest.approx(optimum, abs=0.1 / degree)


def test_a_kept_program_gives_what_a_new_one_gives_in_any_thread():
    rng = np.random.default_rng(0)
    problems = [true_moments(planted_levels(rng, 50), (-1, 1), 24) for _ in range(8)]
    fresh = [matching._Program(24, "chebyshev").solve(moments).masses for moments in problems]
    assert np.array_equal([matching.match_moments(moments).masses for moments in problems], fresh)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal([atoms.masses for atoms in pool.map(matching.match_moments, problems)], fresh)


def test_the_program_is_built_once_and_beside_the_run(monkeypatch):
    builders, build = [], matching._Program
    monkeypatch.setattr(matching, "_idle", {})
    monkeypatch.setattr(matching, "_Program", lambda *size: builders.append(threading.get_ident()) or build(*size))
    for seed in range(2):
        gpusde.estimate(gallery.hypercube(5), degree=14, seed=seed)
    assert len(builders) == 1
    assert builders[0] != threading.get_ident()

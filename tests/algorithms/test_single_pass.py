"""`products=`: the whole call keeps within it, and the probes' own steps give the bounds and the outliers."""

import re
import warnings
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from matplotlib.figure import Figure

import gpusde
from gpusde import gallery, graphs
from gpusde._reconstruct.ends import _pooled

from ..support import hermitian, random_graph, spectrum, true_moments

TOP = [2.0, 2.5, 4.0, 7.0]
LEVELS = np.concatenate([[-1.0], np.sort(np.random.default_rng(0).laplace(0, 0.02, 795)), TOP])
A = gallery.planted(LEVELS).matrix


def counting(matrix=A, **options):
    """Return an operator, and the list to which it adds the width of each block that it multiplies."""
    widths = []
    return gpusde.Operator(lambda X: widths.append(X.shape[1]) or matrix @ X, matrix.shape[0], **options), widths


OPTIONS = [
    {},
    {"degree": 6},
    {"degree": 41},
    {"probes": 3},
    {"probes": 20},
    {"degree": 20, "probes": 2},
    {"resolution": 0.3},
    {"bounds": (-2, 8)},
    {"bounds": (-2, 8), "degree": 4},
    {"bounds": (None, 7.5)},
    {"outliers": 2},
    {"outliers": 0},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("products", [60, 400])
def test_the_whole_call_keeps_within_it(options, products):
    operator, widths = counting()
    rho = gpusde.estimate(operator, products=products, seed=0, method="slq", **options)
    found = rho.moments
    assert found.products == sum(widths) <= products
    assert (found.degree, found.probes) == (options.get("degree", found.degree), options.get("probes", found.probes))
    if not {"degree", "probes"} <= set(options):
        assert found.products + max(found.degree / 2, found.probes) + 1 >= products, "no more would have fitted"
    assert rho.bounds[0] <= LEVELS[0] < LEVELS[-1] <= rho.bounds[1]
    assert gpusde.wasserstein(rho, LEVELS) <= rho.error_bound


def test_the_moments_are_those_of_any_other_run(backend):
    H = hermitian(200, "complex128")
    for probing in "independent", "colored":
        found = gpusde.moments(H, products=300, seed=1, probing=probing, backend=backend)
        sizes = {"degree": found.degree, "probes": found.probes, "bounds": found.bounds}
        plain = gpusde.moments(H, seed=1, probing=probing, backend="numpy", **sizes)
        assert found.products <= 300
        assert found.samples == pytest.approx(plain.samples, abs=1e-9)


def test_enough_products_give_the_exact_trace():
    small = hermitian(12)
    found = gpusde.moments(small, products=10**6)
    assert found.values == pytest.approx(true_moments(spectrum(small), found.bounds, found.degree), abs=1e-9)
    assert gpusde.wasserstein(found.density(), spectrum(small)) < 1e-6
    assert gpusde.estimate(np.eye(50), products=40).quantile([0, 1]) == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_outermost_eigenvalues_are_found_and_counted_once(dtype):
    operator, _ = counting(A.astype(dtype), dtype=dtype)
    errors = []
    for seed in range(6):
        rho = gpusde.estimate(operator, products=64, seed=seed)
        assert rho.moments.degree * rho.moments.probes == 120, "four products are not moments"
        for ends in rho.outliers, rho.eigenvalues():
            assert [ends[0], *ends[-4:]] == pytest.approx([-1, *TOP], rel=1e-5)
        assert rho.count(1, 8) == pytest.approx(4)
        low, high = rho.quantile_interval(1)
        assert low <= 7 <= high
        weighed = gpusde.estimate(operator, products=64, seed=seed, outliers=0)
        assert not len(weighed.outliers)
        errors.append([gpusde.wasserstein(each, LEVELS) for each in (rho, weighed)])
    once, by_chance = np.mean(errors, axis=0)
    assert once < by_chance / 4
    assert gpusde.estimate(operator, products=64, outliers=2).outliers == pytest.approx([4, 7], rel=1e-5)


@pytest.mark.parametrize("method", ["mm", "maxent"])
def test_an_end_that_has_not_converged_is_not_put_at_the_bound(method):
    levels = np.append(np.random.default_rng(0).uniform(-0.1, 0.1, 796), TOP)
    matrix = gallery.planted(levels).matrix
    for seed in range(6):
        rho = gpusde.estimate(matrix, products=40, seed=seed, method=method)
        lowest, highest = rho.quantile([0, 1])
        assert rho.bounds[0] < 2 * levels.min(), "the margin is there to be mistaken for the spectrum"
        assert lowest == pytest.approx(levels.min(), rel=0.1)
        assert (highest, rho.cdf(1.001 * lowest), rho.cdf(highest)) == pytest.approx((7, 0, 1))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("products", [100, 300])
def test_an_end_that_lies_in_a_crowd_is_warned_of(products, sign):
    operator, _ = counting(gallery.planted(sign * np.random.default_rng(0).exponential(size=800) ** 3).matrix)
    rho = gpusde.estimate(operator, products=products, seed=0)
    with pytest.warns(UserWarning, match="is not resolved, as eigenvalues crowd there") as caught:
        before = rho.quantile((1 - sign) / 2)
    advice = {name: int(value) for name, value in re.findall(r"(degree|products)=(\d+)", str(caught[0].message))}
    better = gpusde.estimate(operator, seed=0, **advice)
    with warnings.catch_warnings(action="ignore"):  # the true end is so near 0 that it may still lack its first digit
        assert abs(better.quantile((1 - sign) / 2)) < abs(before) / 2
    with pytest.warns(UserWarning, match="is not resolved, as eigenvalues crowd there"):
        gpusde.estimate(operator, degree=64, outliers=0, seed=0).quantile((1 - sign) / 2)


def test_the_curve_and_the_picture_show_each_outermost_eigenvalue_once():
    operator, _ = counting()
    for seed in range(6):
        rho = gpusde.estimate(operator, products=64, seed=seed)
        for level in TOP:
            x = np.linspace(level - 0.2, level + 0.2, 4001)
            assert rho.n * np.trapezoid(rho.pdf(x), x) == pytest.approx(1, rel=0.02)
    ax = rho.plot(Figure().subplots())
    assert ax.collections[-1].get_offsets()[-4:, 0].tolist() == pytest.approx(TOP)
    assert ax.get_ylim()[0] < rho.pdf(7) / 10


def test_outliers_that_are_too_close_for_spikes_of_their_own_are_still_marked():
    pair = [6.95, 7]
    rho = gpusde.estimate(gallery.planted(np.append(LEVELS[:-4], pair)).matrix, products=64, seed=0)
    ax = rho.plot(Figure().subplots())
    assert ax.collections[-1].get_offsets()[-2:, 0].tolist() == pytest.approx(pair)


def test_a_passing_copy_between_two_eigenvalues_does_not_make_their_mean_look_converged():
    levels = [0.4, 0.5]
    values, counts, residuals = [0.4, 0.42, 0.5], [3, 2e-6, 1], [1e-9, 1, 1e-9]
    found, _, found_residuals, _ = _pooled([np.array([values, counts, residuals])], 1e-9)
    # A residual must reach an eigenvalue.
    assert (np.abs(np.subtract.outer(found, levels)).min(axis=1) <= found_residuals).all()


def test_a_long_run_survives_the_tridiagonal_solver_of_the_oldest_scipy(monkeypatch):
    monkeypatch.setattr(scipy.linalg, "eigh_tridiagonal", partial(scipy.linalg.eigh_tridiagonal, lapack_driver="stemr"))
    for seed in range(3):
        rho = gpusde.estimate(A, products=600, probes=1, seed=seed, method="slq")
        assert rho.outliers[-4:] == pytest.approx(TOP)
        assert gpusde.wasserstein(rho, LEVELS) <= rho.error_bound


def test_outliers_that_are_repeated_or_have_not_converged_are_warned_of():
    repeated = np.append(LEVELS[1:-4], np.repeat(TOP, 6))
    rho = gpusde.estimate(gallery.planted(repeated).matrix, products=400, seed=0)
    with pytest.warns(UserWarning, match="seem to be repeated, and each is listed once"):
        assert rho.outliers[-4:] == pytest.approx(TOP)
    assert rho.count(1, 8) == pytest.approx(24, abs=8)
    assert gpusde.wasserstein(rho, repeated) <= rho.error_bound
    with pytest.warns(UserWarning, match="of the 12 outermost eigenvalues have converged"):
        assert gpusde.estimate(A, products=24, outliers=12, seed=0).outliers[-1] == pytest.approx(7)
    assert len(gpusde.estimate(A, products=240, probes=1, outliers=12, seed=0).outliers) == 12


def test_inexact_products_keep_within_it():
    rng = np.random.default_rng(0)
    widths = []
    noisy = gpusde.Operator(
        lambda X: widths.append(X.shape[1]) or A @ X + 1e-3 * rng.standard_normal(X.shape), 800, exact=False
    )
    rho = gpusde.estimate(noisy, products=300, seed=0)
    assert 270 < rho.moments.products == sum(widths) <= 300
    assert gpusde.wasserstein(rho, LEVELS) <= rho.error_bound
    sampled = graphs.normalized_adjacency(random_graph(300, 0.5), sample=0.3)
    assert 180 < gpusde.moments(sampled, products=200, seed=0).products <= 200


@pytest.mark.parametrize("options", [{}, {"degree": 200}, {"probes": 90}, {"resolution": 0.1}], ids=str)
@pytest.mark.parametrize("products", [1, 9])
def test_too_few_are_refused_with_a_number_that_does(options, products):
    operator, widths = counting()
    refusals = 0
    while True:
        widths.clear()
        try:
            found = gpusde.moments(operator, products=products, **options)
            break
        except ValueError as error:
            advice = re.search(r"too few.*Pass products=(\d+) or more", str(error))
        assert sum(widths) <= products < int(advice[1])
        products, refusals = int(advice[1]), refusals + 1
    assert 1 <= refusals <= 3
    assert found.products <= products


def test_refusals():
    cases = {
        "contradicts": {"eps": 0.1},
        "contradicts a number of products": {"method": "exact"},
        "do not hold the spectrum": {"bounds": (-2, 5)},
        r"bounds=\(9, None\) do not hold": {"bounds": (9, None)},
        "products must be": {"products": 99.5},
    }
    for cause, options in cases.items():
        with pytest.raises((TypeError, ValueError), match=cause):
            gpusde.estimate(A, **{"products": 100} | options)
    with pytest.raises(ValueError, match="not Hermitian"):
        gpusde.estimate(counting(A + np.triu(A))[0], products=100)


def test_saving_refining_and_resuming(tmp_path):
    operator, widths = counting()
    rho = gpusde.estimate(operator, products=64, seed=0, checkpoint=tmp_path / "run")
    rho.save(tmp_path / "rho.npz")
    loaded = gpusde.load(tmp_path / "rho.npz")
    assert loaded.moments.products == rho.moments.products
    assert loaded.outliers.tolist() == rho.outliers.tolist()
    assert loaded.moments.density().eigenvalues() == pytest.approx(rho.eigenvalues())

    widths.clear()
    again = gpusde.moments(operator, products=64, checkpoint=tmp_path / "run")
    assert sum(widths) <= 4
    assert again.samples.tolist() == rho.moments.samples.tolist()

    widths.clear()
    refined = loaded.moments.refine(operator, probes=3)
    assert 120 < sum(widths) == refined.products - rho.moments.products <= 124
    direct = gpusde.moments(operator, products=184, probes=3, seed=0)
    assert refined.bounds == direct.bounds
    assert refined.samples == pytest.approx(direct.samples, abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"outliers": 3}, {"method": "exact"}, {"eps": 0.05}], ids=str)
def test_any_run_tells_its_products(options):
    operator, widths = counting()
    assert gpusde.estimate(operator, seed=0, **options).moments.products == sum(widths)


def test_a_polynomial_costs_only_its_own_products():
    operator, widths = counting()
    polynomials = {
        1: lambda x: x,
        2: np.square,
        3: lambda x: (x - 1) ** 3 / 2 + 5,
        4: lambda x: np.power.outer(x, [2, 4]),
    }
    for degree, f in polynomials.items():
        per_probe = -(-degree // 2)
        truth = f(LEVELS).sum(axis=0)
        of_A = gallery.planted(f(LEVELS) if degree < 4 else LEVELS**4).matrix
        deviation = np.sqrt(2 * (np.sum(of_A**2) - np.sum(np.diag(of_A) ** 2)))
        widths.clear()
        found = gpusde.trace(operator, f, rtol=0.2, seed=degree)
        assert np.all(np.abs(found.value - truth) <= found.error)
        plain_probes = (1.96 * deviation / (0.2 * np.max(np.abs(truth)))) ** 2
        assert sum(widths) <= 3 + per_probe * max(8, 2.5 * plain_probes)


def test_a_polynomials_error_holds():
    operator, _ = counting()
    traces = [gpusde.trace(operator, lambda x: x, rtol=0.25, seed=seed) for seed in range(40)]
    assert sum(abs(each.value - LEVELS.sum()) > each.error for each in traces) <= 4
    found = gpusde.trace(operator, np.square, rtol=1e-3, seed=0)
    assert abs(found.value - np.sum(LEVELS**2)) <= found.error <= 1e-3 * found.value
    shifted = sp.diags_array(1e6 + np.linspace(0, 1, 5000))
    assert gpusde.trace(shifted, lambda x: x - 1e6, rtol=1e-6).value == pytest.approx(2500, rel=1e-6)


def test_what_only_looks_like_a_polynomial():
    lookalikes = [
        lambda x: np.minimum(x, 3),
        lambda x: np.where(x == 1e9, 0, x),
        lambda x: x + 50 * (abs(x - 7) < 0.5),
        lambda x: x + (x + 10) % 13,
        lambda x: (x + 2) ** 1.5,
        lambda x: x / (x + 9),
        lambda x: x + np.imag(1j * x**4),
    ]
    for f in lookalikes:
        found = gpusde.trace(A, f, rtol=0.1, seed=0, backend="numpy")
        assert abs(found.value - f(LEVELS).sum()) <= 2 * found.error

"""Counts and quantiles are right, or they warn and their intervals hold the truth."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.stats

import gpusde
from benchmarks import coverage
from gpusde import gallery, graphs
from gpusde._reconstruct import jacobi
from gpusde._reconstruct.envelopes import MarkovEnvelopes, VaalerEnvelopes

from ..support import hidden, random_graph, rotated, true_moments
from ..support.levels import METHODS, planted_levels


def holds(interval, truth):
    return np.all((interval[0] <= truth) & (truth <= interval[1]))


def unresolved():
    return pytest.warns(UserWarning, match=r"not resolved.* between \S+ and \S+ \(.*(raise the degree|spans the gap)")


@pytest.mark.parametrize("options", [{}, {"degree": 128}, {"method": "maxent"}, {"method": "slq"}])
def test_few_distinct_eigenvalues(options):
    assert gpusde.estimate(np.diag([1.0, 2, 3]), **options).count(1, 3) == pytest.approx(3)
    assert gpusde.estimate(np.eye(500), **options).count(1, 1) == pytest.approx(500)
    rho = gpusde.estimate(hidden(np.diag([-np.pi, 0, 0, np.sqrt(2), np.e])), **options)
    assert rho.count([-np.pi, 0, np.sqrt(2), 1e-300], [-np.pi, 0, np.e, 9]) == pytest.approx([1, 2, 2, 2])


def test_the_bin_beside_erdos992s_zeros(graph):
    rho = gpusde.estimate(graph("Erdos992.mat"), seed=0)
    with unresolved():  # nothing proves that the zeros are not -1e-9
        masses, _ = rho.histogram([-1, 0, 1])
    assert 6100 * masses == pytest.approx([25, 5207], abs=8)
    assert holds(rho.count_interval(-1, -1e-9), 25)


def test_the_components_of_a_graph_and_the_remedy(graph):
    L = graphs.laplacian(graph("ca-GrQc.txt"))
    rho = gpusde.estimate(L, seed=0)
    with unresolved():
        assert rho.count(-1e-3, 1e-3) == pytest.approx(355, rel=0.03)
    assert holds(rho.count_interval(-1e-3, 1e-3), 355)
    finer = rho.moments.refine(L, degree=512).density()
    assert finer.count(-1e-3, 1e-3) == pytest.approx(355, rel=0.03)
    assert 300 < finer.count_interval(-1e-3, 1e-3)[0] <= 355 <= finer.count_interval(-1e-3, 1e-3)[1] < 400


@pytest.mark.parametrize("method", METHODS)
def test_a_normalized_laplacian_lies_in_0_to_2(graph, method):
    rho = gpusde.estimate(graphs.normalized_laplacian(graph("ca-GrQc.txt")), method=method, seed=0)
    assert (rho.count(0, 2), rho.count_interval(0, 2)) == (5242, (5242, 5242))
    assert rho.count_interval(-np.inf, -1e-300) == (0, 0)


def test_a_gram_matrix_has_no_negative_eigenvalue():
    J = np.random.default_rng(0).standard_normal((200, 1500)) * np.geomspace(1, 0.01, 200)[:, None]
    assert gpusde.estimate(J.T @ J).count(-np.inf, -1e-6) == 0
    with unresolved():
        assert gpusde.estimate(gpusde.Operator(lambda X: J.T @ (J @ X), 1500), seed=0).count(-np.inf, -1e-6) < 0.5


def test_the_rank_of_a_sparse_product():
    B = sp.random_array((3000, 1000), density=0.005, rng=0, format="csr")
    rho = gpusde.estimate(B @ B.T, seed=0)
    assert rho.count([1e-6, 1e-12], np.inf) == pytest.approx(1000, rel=0.02)
    assert holds(rho.count_interval(1e-6, np.inf), 1000)


@pytest.mark.parametrize("method", ["auto", "kpm", "slq"])
def test_the_low_end_of_a_stiffness_matrix_is_out_of_reach(matrices, method):
    A, values = matrices["bcsstk13.mtx"]
    rho = gpusde.estimate(A, method=method, seed=0)
    with unresolved():
        rho.count(0, 1e8)
    with unresolved():
        rho.quantile(0.1)
    assert holds(rho.count_interval(0, 1e8), 763)
    assert holds(rho.quantile_interval(0.1), values[200])


def test_diagonalising_reaches_it(matrices):
    rho = gpusde.estimate(matrices["bcsstk13.mtx"][0], method="exact")
    assert (rho.count(0, 1e8), rho.quantile(0.1)) == (763, pytest.approx(2.9e5, rel=0.02))


def test_close_levels_beside_a_far_one():
    A, levels = rotated(np.append(np.repeat([0, 0.001, 0.002], 300), 100)), np.array([0, 0.001, 0.002])
    assert gpusde.estimate(A).count(levels - 1e-4, levels + 1e-4).tolist() == [300] * 3
    assert gpusde.estimate(A, method="slq", seed=0).count(levels - 1e-4, levels + 1e-4) == pytest.approx(300, rel=0.05)
    rho = gpusde.estimate(A, degree=128, seed=0, outliers=0)
    with unresolved():
        rho.count(levels - 1e-4, levels + 1e-4)
    assert holds(rho.count_interval(levels - 1e-4, levels + 1e-4), 300)


@pytest.mark.parametrize("seed", range(3))
def test_the_median_of_a_gapped_lattice(seed):
    def gapped(cells):
        return gallery.honeycomb(cells).matrix + sp.diags_array(np.tile([0.3, -0.3], cells**2))

    rho = gpusde.estimate(gapped(42), seed=seed)
    with unresolved():
        rho.quantile(0.5)
    low, high = rho.quantile_interval(0.5)
    assert -0.6 < low <= -0.3 < 0.3 <= high < 0.6
    assert gpusde.estimate(gapped(6)).quantile_interval(0.5) == pytest.approx((-0.3, 0.3))


def test_kpm_warns_where_it_smears_a_small_atom():
    A = sp.diags_array(np.concatenate([np.linspace(-1, -0.5, 5000), np.zeros(100), np.linspace(0.5, 1, 5000)]))
    with pytest.warns(UserWarning, match="use method='mm'"):
        gpusde.estimate(A, method="kpm").count(-1e-3, 1e-3)
    assert gpusde.estimate(A, method="mm").count(-1e-3, 1e-3) == pytest.approx(100)


SMOOTH = {
    "ring": gallery.lattice((5000,)).matrix,
    "square": gallery.lattice((101, 103), periodic=False).matrix,
    "graphene": gallery.honeycomb(100, disorder=0.1).matrix,
    "cubic": gallery.lattice((16, 16, 16), disorder=4).matrix,
    "normal": rotated(scipy.stats.norm.ppf((np.arange(5000) + 0.5) / 5000)),
    "uniform, single": rotated(np.random.default_rng(0).random(2000)).astype("f4"),
    "exponential": rotated(np.random.default_rng(0).exponential(size=3000)),
}


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("degree", [2, 7, 20, 128])
def test_a_smooth_spectrum_never_warns(name, degree):
    moments = gpusde.estimate(SMOOTH[name], method="slq", degree=degree, seed=degree).moments
    for method in METHODS[degree > 20 :]:
        rho = moments.density(method)
        assert rho.histogram(1000)[0].sum() == pytest.approx(1)
        assert (np.diff(rho.quantile(np.linspace(0, 1, 201))) >= 0).all()
        assert rho.pdf(np.linspace(*rho.bounds, 999)).max() > 0


@pytest.mark.parametrize("seed", range(12))
def test_the_envelopes_hold_every_distribution(seed):
    rng = np.random.default_rng(seed)
    levels, degree = np.sort(planted_levels(rng, 300)), int(rng.choice([4, 9, 40, 200]))
    moments = true_moments(levels, (-1, 1), degree)
    x = np.concatenate([rng.uniform(-1, 1, 500), levels - 1e-7, levels + 1e-7]).clip(-1, 1)
    for envelopes in MarkovEnvelopes(jacobi.from_moments(moments, 1e-13), 1e-13), VaalerEnvelopes(moments, None, 1e-12):
        lower, upper = envelopes.at(x)
        inside = np.abs(x) < 1
        assert (lower - envelopes.slack <= np.searchsorted(levels, x) / 300)[inside].all()
        assert (upper + envelopes.slack >= np.searchsorted(levels, x, "right") / 300)[inside].all()
        assert np.mean(upper[:500] - lower[:500]) < 4 / degree


def test_the_rules_of_the_arcsine_law_are_chebyshevs():
    matrix = jacobi.from_moments(np.eye(17)[0], 1e-15)
    assert matrix.gauss().nodes == pytest.approx(-np.cos((np.arange(8) + 0.5) * np.pi / 8))
    assert matrix.christoffel(np.array([1.0])) == pytest.approx(1 / 17)
    nodes, weights = matrix.lobatto(0, -1, 1)
    assert nodes == pytest.approx(-np.cos(np.arange(10) * np.pi / 9))
    assert 9 * weights == pytest.approx([0.5, *[1] * 8, 0.5])


def test_a_degree_beyond_the_largest_jacobi_matrix_still_narrows_the_intervals():
    record = gpusde.moments(sp.diags_array(np.linspace(-1, 1, 5001)), degree=5000, probes=1)._record
    # One probe gives a diagonal matrix's exact trace, so the record may say so.
    exact_trace = replace(record, bulk=replace(record.bulk, samples=np.broadcast_to(record.samples, (5001, 5001))))
    low, high = gpusde.Moments(exact_trace).density("kpm").count_interval(-0.3001, 0.1001)
    assert low <= 1001 <= high <= low + 8


def test_intervals_from_inexact_products_are_marked_and_hold():
    W = random_graph(300, 0.5)
    values, x = np.linalg.eigvalsh(graphs.normalized_adjacency(W).toarray()), np.linspace(-0.3, 0.3, 13)
    for seed in range(5):
        rho = gpusde.estimate(graphs.normalized_adjacency(W, sample=0.5), degree=16, method="kpm", seed=seed)
        assert holds(rho.cdf_interval(x), np.searchsorted(values, x) / 300)
        assert holds(rho.quantile_interval(0.5), values[149])
    assert rho.cdf_interval(0.5)[0] > 0.8
    assert rho.count_interval(0, 1).is_estimate
    assert repr(rho.quantile_interval(0.5)).endswith("(estimate)")
    assert not gpusde.estimate(W, degree=8).count_interval(0, 1).is_estimate


def test_intervals_take_the_form_of_their_arguments_and_narrow_with_delta():
    m = gpusde.moments(SMOOTH["ring"], degree=32, seed=0)
    rho, loose = m.density("kpm"), m.density("kpm", delta=0.001)
    for method in rho.cdf_interval, rho.quantile_interval, lambda x: rho.count_interval(-1, x):
        assert [type(end) for end in method(0.5)] == [float, float]
        assert [end.shape for end in method(np.full((2, 3), 0.5))] == [(2, 3)] * 2
        assert [end.shape for end in method([])] == [(0,)] * 2
    assert loose.cdf_interval(0)[0] < rho.cdf_interval(0)[0] < 0.5 < rho.cdf_interval(0)[1] < loose.cdf_interval(0)[1]
    assert np.array_equal(rho.cdf_interval([-np.inf, np.inf]), [[0, 1], [0, 1]])
    with pytest.raises(ValueError, match="wrong order"):
        rho.count_interval(1, 0)
    with pytest.raises(ValueError, match=r"\[0, 1\]"):
        rho.quantile_interval(2)


def check_coverage(runs):
    found = coverage.pooled(runs)
    assert found.pop("half-width") <= 0.015
    assert found.pop("`error_estimate` within a factor of 3") >= 0.9
    assert min(found.values()) >= 0.95, found


def test_coverage_on_planted_spectra():
    check_coverage(
        [coverage.outcomes(*coverage.planted(seed), seed, method=METHODS[1 + seed % 5 % 3]) for seed in range(24)]
    )


def test_coverage_on_public_matrices(matrices):
    check_coverage([coverage.outcomes(*matrix, seed) for seed, matrix in enumerate(matrices.values())])

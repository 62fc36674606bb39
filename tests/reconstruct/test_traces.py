"""A trace is within its error, and warns when that is far above the noise."""

import contextlib
import math
import pickle
import re

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import logsumexp

import gpusde
from gpusde import gallery, graphs

from ..support import hermitian, hidden, random_graph, rotated, spectrum


def check(rho, f, truth, *, within=None, warns=None):
    with pytest.warns(UserWarning, match=warns) if warns else contextlib.nullcontext():
        trace = rho.trace(f)
    assert np.all(np.abs(trace.value - truth) <= trace.error)
    assert within is None or np.all(trace.error <= within * np.abs(truth))
    return trace


@pytest.mark.parametrize(("dtype", "t", "truth"), [("f8", 100, 355.11), ("f4", 50, 356.28)])
def test_the_heat_trace_of_a_real_graph(graph, dtype, t, truth):
    def heat(x):
        return np.exp(-t * x)

    L, options = graphs.laplacian(graph("ca-GrQc.txt")).astype(dtype), {"method": "kpm", "degree": 512, "seed": 0}
    check(gpusde.estimate(L, **options), heat, truth, within=0.08)
    # An operator has no discs, and in single precision the moments cannot rule out the margin.
    check(gpusde.estimate(hidden(L), **options), heat, truth, warns=r"bounds=\(low, None\)" if dtype == "f4" else None)
    check(gpusde.estimate(hidden(L), bounds=(0, None), **options), heat, truth, within=0.08)


def test_log_determinants(graph):
    shifted = graphs.laplacian(graph("wiki-Vote.txt")) + sp.eye_array(7115)
    check(gpusde.estimate(shifted, seed=0), np.log, 15410.0, within=0.005)
    levels = np.arange(1.0, 301)
    for A, options in (np.diag(levels), {}), (np.diag(levels), {"degree": 128}), (hidden(rotated(levels)), {}):
        check(gpusde.estimate(A, seed=0, **options), np.log, math.lgamma(301), within=0.02)


@pytest.mark.parametrize("f", [lambda x: -x * np.log(x), lambda x: -x * math.log(x)])
@pytest.mark.parametrize("options", [{}, {"degree": 128}, {"method": "slq"}])
def test_the_entropy_of_a_graph(f, options):
    L = graphs.laplacian(random_graph(300, 0.01))
    L /= L.trace()
    values = spectrum(L)
    truth = -(values[values > 1e-12] * np.log(values[values > 1e-12])).sum()
    for form in L, hidden(L):
        check(gpusde.estimate(form, seed=0, **options), f, truth, within=0.05)


def test_the_indicator_of_a_repeated_eigenvalue(graph):
    def nearly_zero(x):
        return np.abs(x) < 1e-6

    W = graph("Erdos992.mat")
    trace = check(gpusde.estimate(W, seed=0), nearly_zero, 5178, warns="does not resolve")
    assert trace.value == pytest.approx(5178, rel=0.005)
    check(gpusde.estimate(graphs.normalized_adjacency(W), seed=0), nearly_zero, 5178, within=0.005)


def test_inverses_that_are_out_of_reach(matrices):
    A, values = matrices["bcsstk13.mtx"]
    check(gpusde.estimate(A, bounds=(1e-12, None), seed=0), np.reciprocal, (1 / values).sum(), warns="does not resolve")
    A, values = matrices["mhd1280b.mtx"]
    rho = gpusde.estimate(A, degree=128, bounds=values[[0, -1]], seed=0)
    check(rho, np.reciprocal, (1 / values).sum(), warns="method='exact'")
    check(gpusde.estimate(A, method="exact"), np.reciprocal, (1 / values).sum(), within=0.05, warns="rounding errors")


@pytest.mark.parametrize("method", ["slq", "kpm"])
def test_the_log_determinant_of_a_kernel(method):
    points = np.random.default_rng(0).random((1500, 2))
    K = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / (2 * 0.2**2)) + 0.01 * np.eye(1500)
    truth = np.linalg.slogdet(K)[1]
    trace = check(gpusde.estimate(K, method=method, seed=0), np.log, truth, within=0.015)
    assert trace.value == pytest.approx(truth, rel=0.005)


def test_one_dominant_eigenvalue_and_the_remedy():
    W = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(2000, 3, seed=0), dtype=float)
    truth = np.exp(sp.linalg.eigsh(W, 20, which="LA", return_eigenvectors=False)).sum()  # the rest adds 0.4%
    for seed in range(4):
        rho = gpusde.estimate(W, method="kpm", seed=seed)
        check(rho, np.exp, truth, warns="dominate.*more probes")
    check(rho.moments.refine(W, probes=256).density("kpm"), np.exp, truth, within=0.3)


def test_a_pole_in_a_gap_is_no_obstacle():
    levels = np.append(np.linspace(-2, -0.5, 300), np.linspace(0.5, 3, 500))
    check(gpusde.estimate(rotated(levels), degree=128, seed=0), np.reciprocal, (1 / levels).sum(), within=0.5)


@pytest.mark.parametrize("options", [{}, {"degree": 128}, {"method": "slq"}])
def test_a_singular_or_indefinite_matrix_has_no_logarithm(options):
    L = graphs.laplacian(random_graph(200, 0.005))
    for A in L, L - 0.1 * sp.eye_array(200):
        with pytest.raises(ValueError, match=r"not finite on the spectrum.*hift the matrix"):
            gpusde.estimate(A, seed=0, **options).trace(np.log)
    check(gpusde.estimate(L + sp.eye_array(200), seed=0, **options), np.log, np.log1p(spectrum(L)).sum(), within=0.1)


def test_eigenvalues_that_pass_for_zero_leave_the_error_open():
    levels = np.repeat([1e-11, 1, 2], 100)
    rho = gpusde.estimate(rotated(levels), degree=128, seed=0)
    assert check(rho, np.log, np.log(levels).sum(), warns="cannot tell from a pole").error == np.inf
    check(gpusde.estimate(rotated(levels), method="exact"), np.log, np.log(levels).sum(), within=1e-4, warns="rounding")


TIMES = np.linspace(0.1, 2, 13)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.exp(1j * np.outer(x, TIMES)),
        lambda x: np.exp(1j * TIMES[:, None] * x),
        lambda x: np.exp(1j * TIMES * x),
        lambda x: [complex(math.cos(t * x), math.sin(t * x)) for t in TIMES],
    ],
)
@pytest.mark.parametrize("method", ["kpm", "slq", "exact"])
def test_many_complex_results_in_one_call(f, method):
    A = hermitian(300)
    rho = gpusde.estimate(A, method=method, seed=0)
    trace = check(rho, f, np.exp(1j * np.outer(TIMES, spectrum(A))).sum(axis=1))
    assert trace.value.shape == trace.stderr.shape == trace.error.shape == (13,)
    single = rho.trace(lambda x: np.exp(2j * x))
    assert (complex(single), single.stderr) == pytest.approx((trace.value[-1], trace.stderr[-1]))


def test_a_trace_is_still_a_pair():
    trace = gpusde.estimate(hermitian(50), degree=40, seed=0).trace(np.square)
    value, stderr = trace
    assert (type(value), float(trace), trace[1], trace._asdict()["value"]) == (float, value, stderr, value)
    assert stderr < trace.error == pickle.loads(pickle.dumps(trace)).error < 3 * stderr


def test_a_step_warns_and_a_higher_degree_helps():
    H, values = gallery.lattice((100, 100))
    errors = [
        check(
            gpusde.estimate(H, method="kpm", degree=d, seed=0),
            lambda x: x < 1,
            (values < 1).sum(),
            warns="higher degree",
        ).error
        for d in (32, 128)
    ]
    assert errors[1] < errors[0] / 2


def test_inexact_products():
    W = random_graph(300, 0.5)
    truth = np.exp(spectrum(graphs.normalized_adjacency(W))).sum()
    rho = gpusde.estimate(graphs.normalized_adjacency(W, sample=0.5), degree=10, seed=0)
    check(rho, np.exp, truth, within=0.1)


def heisenberg_ring(spins):
    states, H = np.arange(2**spins), 0
    for site in range(spins):
        pair = 1 << site | 1 << (site + 1) % spins
        differ = (states & pair != 0) & (states & pair != pair)
        flips = (np.full(differ.sum(), 0.5), (states[differ], states[differ] ^ pair))
        H = H + sp.diags_array(0.25 - 0.5 * differ) + sp.csr_array(flips, shape=(2**spins,) * 2)
    return sp.csr_array(H)


def test_a_cold_spin_chain_warns_or_overflows_with_advice_that_works():
    H = heisenberg_ring(11)
    levels = np.linalg.eigvalsh(H.toarray())

    def weights(x, temperature=0.1):
        """Their sums give the partition function, the energy and the heat capacity."""
        return np.exp(-(x - levels[0]) / temperature)[:, None] * np.power.outer(x, [0, 1, 2])

    with pytest.warns(UserWarning, match=r"probes' noise.*gpusde.trace\(A, f\)"):
        gpusde.estimate(H, method="kpm", probes=8, seed=0).trace(weights)
    found = gpusde.trace(H, weights, seed=0)
    assert (np.abs(found.value - weights(levels).sum(axis=0)) <= found.error).all()
    assert (found.error <= 0.01 * np.abs(found.value)).all()

    with pytest.raises(ValueError, match=r"overflows.*exp\(-\(x - low\) / T\)") as refusal:
        gpusde.trace(H, lambda x: np.exp(-x / 0.005), seed=0)
    low = float(re.search(r"low = (\S+),", str(refusal.value))[1])
    log_z = np.log(gpusde.trace(H, lambda x: np.exp(-(x - low) / 0.005), seed=0).value) - low / 0.005
    assert log_z == pytest.approx(logsumexp(-levels / 0.005), abs=0.01)

"""The errors of what a `Spectra` gives hold against diagonalisation, and a bare value warns where it is lost."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.sweep.advice import options_in
from gpusde import gallery, graphs

from ..support import diagonal_of, grid_laplacian, hermitian

H = gallery.haldane(8, mass=0.3, disorder=1).matrix
LEVELS, STATES = np.linalg.eigh(H.toarray())


def function_of(f):
    return STATES * f(LEVELS) @ STATES.conj().T


def test_a_centrality_that_a_distant_clique_drowns_warns_and_its_own_part_is_right():
    part = nx.barabasi_albert_graph(300, 2, seed=1)
    whole = gpusde.local(graphs.adjacency(nx.disjoint_union(nx.complete_graph(60), part)), [260])
    truth = diagonal_of(graphs.adjacency(part), np.exp)[200]
    with pytest.warns(UserWarning, match="largest term is rounding.*each unconnected part"):
        whole.integrate(np.exp)
    found = whole.integrate(np.exp, stderr=True)
    assert abs(found.value - truth) <= found.error
    assert gpusde.local(graphs.adjacency(part), [200]).integrate(np.exp) == pytest.approx([truth], rel=1e-9)


@pytest.mark.parametrize(("dtype", "widest"), [("complex64", 1e-2), ("complex128", 1e-10)])
def test_the_error_holds_and_is_narrow_for_smooth_functions(dtype, widest):
    spectra = gpusde.local(H, 3, left=[3, 4, 70], degree=600, dtype=dtype)
    for found, f in [
        (spectra.integrate(np.exp, stderr=True), np.exp),
        (spectra.green(0.9 + 0.2j, stderr=True), lambda x: 1 / (0.9 + 0.2j - x)),
    ]:
        assert (np.abs(found.value - function_of(f)[[3, 4, 70], 3]) <= found.error).all()
        assert found.error.max() < widest
        value, stderr = pickle.loads(pickle.dumps(found))
        assert (value == found.value).all()
        assert not stderr.any()


@pytest.mark.parametrize("kernel", ["jackson", "lorentz"])
def test_the_error_covers_a_kernels_blur_after_saving_and_averaging(kernel, tmp_path):
    def step(x):
        return x < 1.5

    gpusde.local(H, range(40), left=7, degree=100).save(tmp_path / "s")
    for spectra in gpusde.load(tmp_path / "s"), gpusde.average([gpusde.load(tmp_path / "s")] * 2):
        found = spectra.integrate(step, kernel=kernel, stderr=True)
        assert (np.abs(found.value - function_of(step)[7, :40]) <= found.error).all()
        assert found.error.max() < 0.2
        found = spectra.green(1 + 0.3j, kernel=kernel, stderr=True)
        assert (np.abs(found.value - function_of(lambda x: 1 / (1 + 0.3j - x))[7, :40]) <= found.error).all()
        assert found.error.max() < 0.3


def test_a_bare_value_that_is_all_noise_warns_with_advice_that_works():
    signs = np.random.default_rng(0).choice([-1, 1], 128)
    few = gpusde.weighted(H, signs - signs.mean(), probes=8, seed=1)
    with pytest.warns(UserWarning, match="largest term is the probes' noise") as caught:
        few.integrate(np.cos)
    assert few.integrate(np.cos, stderr=True).error > 1
    more = gpusde.weighted(H, signs - signs.mean(), **options_in(caught[0].message))
    assert more.integrate(np.cos) == pytest.approx([(signs - signs.mean()) @ function_of(np.cos).diagonal().real])
    with pytest.warns(UserWarning, match="the density.*probes' noise"):
        gpusde.weighted(H, signs, probes=1, seed=0).density([0, 1, 2])


def test_a_value_that_is_zero_by_symmetry_or_in_a_gap_does_not_warn():
    chain = gpusde.local(sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(400, 400)), 0, left=[1, 399], degree=300)
    assert chain.integrate(np.cos) == pytest.approx([0, 0], abs=1e-14)
    assert chain.green(1 + 0.5j)[1] == pytest.approx(0, abs=1e-14)
    assert gpusde.weighted(H, np.ones(128), degree=400, seed=0).density(0.0) == pytest.approx([0], abs=0.01)


@pytest.mark.parametrize("f", [np.reciprocal, np.log])
def test_a_pole_in_the_margin_gets_advice_that_works(f):
    A = grid_laplacian(20)
    with pytest.raises((UserWarning, ValueError), match=r"bounds=\(low, None\)"):
        gpusde.local(A, [5], degree=600).integrate(f)
    assert gpusde.local(A, [5], degree=600, bounds=(0.04, None)).integrate(f) == pytest.approx(diagonal_of(A, f)[[5]])


def test_the_precision_that_a_warning_advises_suits_a_complex_matrix():
    def steep(x):
        return np.exp(-x)

    A = sp.block_diag([H, -20 * sp.eye_array(1)], format="csr", dtype="complex64")
    with pytest.warns(UserWarning, match="largest term is rounding") as caught:
        gpusde.local(A, 0).integrate(steep)
    found = gpusde.local(A, 0, **options_in(caught[0].message)).integrate(steep)
    assert found == pytest.approx(diagonal_of(H, steep)[:1], rel=1e-5)


def test_spectra_answer_to_the_words_that_a_density_does():
    A = hermitian(80)
    rho, spectra = gpusde.estimate(A), gpusde.weighted(A, np.ones(80), degree=200, probes=80)
    x = np.linspace(-3, 3, 7)
    assert spectra.pdf(x, broadening=0.5)[0] == pytest.approx(80 * rho.pdf(x, broadening=0.5))
    assert not spectra.pdf_stderr(x).any()
    trace = spectra.trace(np.cos)
    assert type(trace) is type(rho.trace(np.cos))
    assert abs(trace.value - np.cos(np.linalg.eigvalsh(A.toarray())).sum()) <= trace.error < 1e-8
    assert np.array_equal(spectra.density(x), spectra.pdf(x))
    assert np.array_equal(spectra.integrate(np.cos), trace.value)

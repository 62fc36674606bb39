"""The errors of `diagonal` and `local_map` hold for each row, against diagonalisation."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import gallery, graphs

from ..support import diagonal_of, grid_laplacian, hidden, until_done

DISORDERED = gallery.lattice((24, 24), periodic=False, disorder=2).matrix


def held(results, truth):
    return np.mean([np.abs(result.value - truth) <= result.error for result in results])


@pytest.mark.parametrize(("form", "sign"), [(sp.csr_array, 1), (hidden, 1), (hidden, -1)])
@pytest.mark.parametrize("f", [np.reciprocal, np.log, lambda x: x**-0.5])
def test_the_bounds_stay_clear_of_a_pole_in_their_margin(f, form, sign):
    A, lowest = grid_laplacian(20), 4 - 4 * np.cos(np.pi / 21)
    found = gpusde.diagonal(form(sign * 1e-9 * A), lambda x: f(sign * 1e9 * x), probes=400)
    assert found.value == pytest.approx(diagonal_of(A, f), rel=1e-9)
    assert found.error.max() < 1e-6
    assert 0 < 1e9 * min(map(abs, found.bounds)) < lowest


def test_the_inverse_of_a_large_grid_laplacian_from_few_probes(backend):
    A = grid_laplacian(45 if backend != "cupy" else 6)
    truth = np.linalg.inv(A.toarray()).diagonal()
    found = gpusde.diagonal(A, lambda x: 1 / x, probes=16, seed=0, backend=backend)
    assert np.median(found.value / truth) == pytest.approx(1, abs=0.2)
    assert held([found], truth) > 0.9


def test_a_pole_that_is_no_round_number_and_a_kernel():
    A = gallery.planted(np.linspace(np.e + 1e-3, 5, 200)).matrix

    def f(x):
        return np.log(x - np.e)

    for kernel in "none", "jackson":
        assert held([gpusde.diagonal(A, f, kernel=kernel)], diagonal_of(A, f)) == 1


def test_a_singular_matrix_is_refused_and_a_pole_in_a_gap_gets_advice_that_works():
    with pytest.raises(ValueError, match="could not show that the spectrum stays clear"):
        gpusde.diagonal(hidden(graphs.laplacian(nx.path_graph(60))), np.log)
    gapped = gallery.haldane(4, t2=0, mass=0.5).matrix + 0.1 * sp.eye_array(32)
    with pytest.warns(UserWarning, match=r"jump or a pole.*1 / \(x \+ 0.01j\)"):
        gpusde.diagonal(gapped, np.reciprocal)
    with pytest.warns(UserWarning, match="which no kernel tames"):
        gpusde.diagonal(gapped, np.reciprocal, kernel="jackson")
    found = gpusde.diagonal(gapped, lambda x: 1 / (x + 0.01j))
    assert found.value.real == pytest.approx(diagonal_of(gapped, np.reciprocal), rel=0.01)


@pytest.mark.parametrize("probes", [4, 16])
def test_means_of_squares_are_covered_from_few_probes(probes):
    def gaussian(x):
        return np.exp(-((x - 1) ** 2) / 0.08) / np.sqrt(0.08 * np.pi)

    def steep(x):
        return np.exp(-5 * x)

    maps = [gpusde.local_map(DISORDERED, 1, broadening=0.2, probes=probes, seed=seed) for seed in range(10)]
    weights = [gpusde.diagonal(DISORDERED, steep, probes=probes, seed=seed) for seed in range(10)]
    for results, f in (maps, gaussian), (weights, steep):
        assert 0.94 < held(results, diagonal_of(DISORDERED, f)) < 0.999


@pytest.mark.parametrize("probes", [4, 64])
def test_a_row_whose_probes_agree_by_chance_is_not_trusted(probes):
    W = graphs.adjacency(nx.barabasi_albert_graph(3000, 1, seed=0))
    for seed in range(5):
        found = gpusde.diagonal(W, np.square, probes=probes, seed=seed)
        assert (np.abs(found.value - W.sum(axis=1)) < 10 * found.error).all()


@pytest.mark.parametrize("kernel", ["jackson", "lorentz"])
def test_the_error_covers_a_kernels_blur_and_is_narrow_in_a_gap(kernel):
    def step(x):
        return x < 0

    for A, widest in (DISORDERED, 0.1), (gallery.haldane(8, t2=0, mass=1, disorder=1).matrix, 0.05):
        found = gpusde.diagonal(A, step, kernel=kernel, probes=A.shape[0])
        assert held([found], diagonal_of(A, step)) == 1
        assert np.median(found.error) < widest * (1 if kernel == "jackson" else 3)


def test_a_checkpoint_without_totals_for_the_blur_resumes(tmp_path, dying, monkeypatch):
    options = {"kernel": "jackson", "degree": 20, "probes": 4, "seed": 0, "checkpoint": tmp_path / "c"}
    with monkeypatch.context() as earlier_release, pytest.raises(SystemExit):  # noqa: PT012
        earlier_release.setattr("gpusde._series.expansion.side_by_side", lambda first, second: first)
        gpusde.diagonal(DISORDERED, np.sign, **options)
    resumed = until_done(lambda: gpusde.diagonal(DISORDERED, np.sign, **options))
    assert [taken for _, taken in dying] == list(range(1, 21))
    assert resumed.value == pytest.approx(gpusde.diagonal(DISORDERED, np.sign, **options | {"checkpoint": None}).value)
    assert resumed.error.min() > 1

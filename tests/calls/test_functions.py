"""f(A) V against dense diagonalisation."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, expm_multiply

import gpusde
from gpusde import gallery, graphs, physics

from ..support import DTYPES, grid_laplacian, hermitian, hidden, imported, on_device, random_graph
from ..support.models import heisenberg_terms


def dense_function(A, f):
    values, vectors = np.linalg.eigh(A.toarray().astype(complex))
    return vectors * f(values) @ vectors.conj().T


@pytest.mark.parametrize("dtype", DTYPES)
def test_it_is_within_its_error_of_the_dense_function(backend, dtype):
    A = hermitian(40, dtype)
    V = np.random.default_rng(0).standard_normal((40, 3, 2)) @ [1, 1j]
    for f, block in (lambda x: np.exp(-x / 3), V.real), (lambda x: np.exp(0.5j * x), V):
        F = gpusde.matrix_function(A, f, backend=backend)
        misses = np.linalg.norm(F @ block - dense_function(A, f) @ block, axis=0)
        assert (misses <= F.error * np.linalg.norm(block, axis=0)).all()
        assert F.error < 2e4 * np.finfo(dtype).eps


@pytest.mark.parametrize("f", [np.sqrt, np.log, lambda x: 1 / x, lambda x: x**-0.5])
@pytest.mark.parametrize("form", [lambda A: A, hidden, lambda A: A.toarray()])
def test_roots_and_inverses_stay_clear_of_zero(f, form):
    A = grid_laplacian(12)
    F = gpusde.matrix_function(form(A), f)
    assert np.linalg.norm(F @ np.eye(144) - dense_function(A, f), 2) <= F.error < 1e-8


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-9])
def test_a_looser_tolerance_takes_fewer_terms(tol):
    A = grid_laplacian(10)
    F = gpusde.matrix_function(A, lambda x: np.exp(-5 * x), tol=tol, bounds=(0, 8))
    assert np.linalg.norm(F @ np.eye(100) - scipy.linalg.expm(-5 * A.toarray()), 2) <= F.error <= tol
    assert F.degree < gpusde.matrix_function(A, lambda x: np.exp(-5 * x), tol=tol / 100, bounds=(0, 8)).degree


def test_every_kind_of_matrix(backend):
    spins = physics.pauli_sum(heisenberg_terms(5))
    hoppings = {(0,): [[0, 1], [1, 0]], (1,): [[0, 0], [0.5j, 0]]}
    chain = physics.tight_binding(hoppings, (19,), disorder=1, vacancies=0.1)
    normalized = graphs.normalized_adjacency(random_graph(50, 0.1))
    for A, stored in (spins, spins.tosparse()), (chain, chain.tosparse()), (normalized, normalized):
        v = np.arange(A.shape[0])
        found = gpusde.matrix_function(A, np.cos, backend=backend) @ v
        assert found == pytest.approx(dense_function(stored, np.cos) @ v, abs=1e-10)


def test_it_can_be_applied_again_to_blocks_of_any_width_and_scale():
    A = hermitian(60, "float32")
    F = gpusde.matrix_function(A, np.sin)
    truth = dense_function(A, np.sin).real
    for width, scale in (1, 1), (70, 1e-60), (3, 1e60), (3, 0):
        V = scale * np.random.default_rng(width).standard_normal((60, width))
        first = F @ V
        F @ (2 * V)
        assert first == pytest.approx(truth @ V, abs=1e-4 * scale)
    assert aslinearoperator(F) @ np.ones(60) == pytest.approx(truth.sum(axis=1), abs=1e-4)
    assert f"degree={F.degree}" in repr(F)
    assert "<table" in F._repr_html_()


def test_a_constant_and_a_multiple_of_the_identity():
    assert gpusde.matrix_function(hermitian(9), lambda x: 3) @ np.ones(9) == pytest.approx([3] * 9)
    assert gpusde.matrix_function(2 * np.eye(3), np.exp) @ np.ones(3) == pytest.approx([np.exp(2)] * 3)


@pytest.mark.parametrize(("library", "make"), [("torch", "tensor"), ("jax.numpy", "asarray")])
def test_the_result_is_of_the_vectors_library(library, make):
    v = getattr(imported(library), make)(np.ones(2, "float32"))
    found = gpusde.matrix_function(np.diag([1, 4]).astype("float32"), np.sqrt) @ v
    assert type(found) is type(v)
    assert np.asarray(found) == pytest.approx([1, 2], abs=1e-4)


@pytest.mark.cuda
def test_vectors_on_the_device_stay_there(cupy):
    A = hermitian(30)
    found = gpusde.matrix_function(on_device(A), np.cos) @ cupy.ones(30)
    assert isinstance(found, cupy.ndarray)
    assert found.get() == pytest.approx(dense_function(A, np.cos).sum(axis=1), abs=1e-10)


def test_a_series_that_cannot_converge_says_why():
    A = gallery.lattice((50,)).matrix
    with pytest.warns(UserWarning, match="a jump, a kink or a pole"):
        F = gpusde.matrix_function(A, np.abs)
    assert np.linalg.norm(F @ np.eye(50)[0] - dense_function(A, np.abs)[0]) <= F.error
    with pytest.warns(UserWarning, match="The rest is rounding.*float64"):
        gpusde.matrix_function(A.astype("float32"), np.exp, tol=1e-10)
    assert gpusde.matrix_function(A.astype("float32"), np.exp, tol=1e-10, dtype="float64").error < 1e-9


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"f": np.log}, "not finite"),
        ({"f": lambda x: 1 / (x - 0.123)}, "pole"),
        ({"f": lambda x: np.stack([x, x], axis=-1)}, "one number for each point"),
        ({"tol": 0}, "tol"),
        ({"bounds": (-1, 1)}, "do not hold"),
        ({"checkpoint": "file"}, "cannot resume"),
        ({"A": gpusde.Operator(lambda X: X, 5, exact=False)}, "exact products"),
    ],
)
def test_it_refuses(changes, cause):
    with pytest.raises(ValueError, match=cause):
        gpusde.matrix_function(**{"A": gallery.lattice((50,)).matrix, "f": np.exp} | changes)


@pytest.mark.parametrize(
    ("V", "cause"),
    [
        (np.ones(4), "length 5"),
        (np.ones((2, 5)), "Transpose"),
        ([1, 2, 3, 4, np.nan], "NaN or inf"),
        (list("abcde"), "numbers"),
        (sp.eye_array(5), "toarray"),
    ],
)
def test_it_refuses_vectors(V, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gpusde.matrix_function(hermitian(5), np.exp) @ V


@pytest.mark.parametrize("name", ["ca-GrQc.txt", "as-caida20071105.txt"])
def test_centralities_of_real_graphs(graph, name):
    W = graph(name)
    ones = np.ones(W.shape[0])
    F = gpusde.matrix_function(W, lambda x: np.exp(x / 4))
    truth = expm_multiply(W / 4, ones)
    assert np.linalg.norm(F @ ones - truth) <= F.error * np.linalg.norm(ones) < 1e-8 * np.linalg.norm(truth)

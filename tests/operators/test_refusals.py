"""Bad input is refused, with its cause."""

import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde._backends import select
from gpusde._runtime import engines

from ..support import hermitian, spectrum

BASE = hermitian(60)


def changed(A, **parts):
    A = A.copy()
    for name, (at, value) in parts.items():
        getattr(A, name)[at] = value
    return A


def with_entry(value, dense=False):
    A = BASE.tolil()
    A[7, 20] = value
    return A.toarray() if dense else A.tocsr()


REFUSED = {
    "oblong": (np.ones((3, 4)), "must be square"),
    "vector": (np.ones(3), "must be square"),
    "sparse oblong": (sp.csr_array((3, 4)), "must be square"),
    "empty": (np.zeros((0, 0)), "empty"),
    "sparse empty": (sp.csr_array((0, 0)), "empty"),
    "random": (np.random.default_rng(0).random((20, 20)), "not Hermitian"),
    "one entry": (with_entry(0.01), "not Hermitian"),
    "one entry, single": (with_entry(0.1).astype("f4"), "not Hermitian"),
    "behind a shift": ((with_entry(0.5) + 1e6 * sp.eye_array(60)).astype("f4"), "not Hermitian"),
    "tiny": (1e-200 * with_entry(0.5), "not Hermitian"),
    "skew": (sp.triu(BASE, 1) - sp.tril(BASE, -1), "not Hermitian"),
    "upper triangle": (sp.triu(BASE), "one triangle"),
    "lower triangle": (np.tril(BASE.toarray()), "one triangle"),
    "complex symmetric": (BASE * (1 + 0.5j), "complex symmetric"),
    "complex 1 by 1": (np.array([[1 + 1j]]), "not Hermitian"),
    "NaN": (with_entry(np.nan), r"NaN or inf entries: A\[7, 20\] is nan"),
    "inf": (with_entry(np.inf, dense=True), r"NaN or inf entries: A\[7, 20\] is inf"),
    "inf, single": (with_entry(-np.inf).astype("f4"), "NaN or inf"),
    "index too large": (changed(BASE, indices=(5, 60)), "out of range: 60"),
    "index negative": (changed(BASE, indices=(5, -1)), "out of range: -1"),
    "index in csc": (changed(BASE.tocsc(), indices=(5, 10**6)), "out of range"),
    "index in coo": (changed(BASE.tocoo(), row=(5, 10**6)), "out of range"),
    "index in bsr": (changed(BASE.tobsr((2, 2)), indices=(5, 30)), "out of range"),
    "pointer falls": (changed(BASE, indptr=(5, 10**6)), "pointer out of range"),
    "pointer past the end": (changed(BASE, indptr=(-1, 10**6)), "pointer out of range"),
    "masked": (np.ma.masked_equal(np.eye(3), 0), "masked"),
    "wrong shape": (gpusde.Operator(lambda X: X[1:], 60), r"returned shape \(59, 1\)"),
    "one column only": (gpusde.Operator(lambda X: X[:, :1], 60), r"returned shape \(60, 1\)"),
    "not linear": (gpusde.Operator(lambda X: X * X, 60), "not Hermitian"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_matrix(backend, name):
    A, cause = REFUSED[name]
    with pytest.raises(ValueError, match=cause):
        gpusde.moments(A, degree=8, backend=backend)


@pytest.mark.parametrize(
    ("A", "cause"),
    [
        ("matrix.mtx", "read_matrix"),
        (None, "NoneType"),
        (lambda X: X, "Operator"),
        (nx.path_graph(3), "graphs"),
        (np.array([["a"]]), "must be numbers"),
        (gpusde.Operator(lambda X: 1j * X, 5), "declare it complex"),
    ],
)
def test_wrong_kind(A, cause):
    with pytest.raises(TypeError, match=cause):
        gpusde.estimate(A)


@pytest.mark.parametrize("miss", [1e-3, 0.05, 0.9, 1 - 1e-30])
@pytest.mark.parametrize(("method", "degree"), [("kpm", 2), ("kpm", 128), ("slq", 60)])
def test_bounds_that_miss_an_eigenvalue(backend, method, degree, miss):
    low, high = spectrum(BASE)[[0, -1]]
    bounds = low - 1, high * (1 - miss)
    with pytest.raises(ValueError, match="do not hold the spectrum"):
        gpusde.estimate(BASE, method=method, degree=degree, bounds=bounds, seed=0, backend=backend)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_bounds_that_miss_one_eigenvalue_in_very_many_by_little(dtype):
    """No moment exceeds 1 and no vector outgrows its probe, but no distribution has such moments."""
    levels = np.append(np.linspace(-0.9, 0.9, 100_000), 1.003)
    with pytest.raises(ValueError, match="do not hold the spectrum"):
        gpusde.moments(sp.diags_array(levels), probes=1, bounds=(-1, 1), dtype=dtype)


def test_bounds_so_wrong_that_the_recurrence_overflows(backend):
    A = sp.diags_array(np.append(np.zeros(500), 15).astype("f4"))
    with pytest.raises(ValueError, match="do not hold the spectrum"):
        gpusde.moments(A, degree=100, probes=2, bounds=(-1, 1), backend=backend)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_operator_that_fails_once(backend, bad, exact):
    def attempt(failing):
        calls = itertools.count()

        def matmat(X):
            Y = 2 * X[::-1]
            if next(calls) == failing:
                Y[3, -1] = bad
            return Y

        gpusde.moments(gpusde.Operator(matmat, 60, exact=exact), degree=6, probes=2, backend=backend)
        return next(calls)

    total = attempt(None)
    for failing in sorted({0, 1, 2, 3, 5, 9, total // 2, total - 2, total - 1}):
        with pytest.raises(ValueError, match="operator returned NaN or inf"):
            attempt(failing)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"degree": 0}, "degree must be at least 1"),
        ({"degree": 2.5}, "degree must be an integer"),
        ({"probes": True}, "probes must be an integer"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"bounds": (1, 1)}, "low < high"),
        ({"bounds": (0, np.inf)}, "finite"),
        ({"bounds": 3}, "two numbers"),
        ({"method": "svd"}, "method must be one of"),
        ({"backend": "torch"}, "backend must be one of"),
        ({"dtype": "int32"}, "dtype must be one of"),
        ({"eps": 0}, "eps must lie in"),
        ({"delta": 1}, "delta must lie in"),
        ({"eps": 0.1, "degree": 128}, "contradicts"),
        ({"eps": 0.1, "probes": 4}, "contradicts"),
        ({"eps": 0.1, "resolution": 1}, "contradicts"),
        ({"degree": 9, "resolution": 1}, "contradicts"),
        ({"resolution": 0}, "resolution must be positive"),
        ({"method": "exact", "checkpoint": "c"}, "contradicts a checkpoint"),
        ({"method": "exact", "kernel": "none"}, "contradicts"),
        ({"eps": 0.1, "kernel": "lorentz"}, "contradicts"),
        ({"method": "mm", "kernel": "lorentz"}, "contradicts"),
        ({"grid": "paper", "kernel": "lorentz"}, "contradicts"),
        ({"devices": [0], "backend": "numpy"}, "contradicts"),
        ({"devices": [0, 0]}, "each once"),
        ({"method": "mm", "degree": 5000}, "maxent"),
        ({"grid": "paper"}, "1,048,577"),
        ({"method": "kpm", "degree": 10**12}, "of memory"),
        ({"eps": 1e-9}, r"needs degree [\d,]+ and 60 probes"),
        ({"eps": 1e-300}, "needs degree"),
        ({"eps": 1e-3, "method": "mm"}, "eps=0.001 needs degree"),
    ],
)
def test_options_are_refused_before_any_product(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gpusde.estimate(gpusde.Operator(lambda X: pytest.fail("a product was taken"), 60), **options)


def test_options_that_contradict_the_matrix():
    with pytest.raises(ValueError, match="contradicts the complex matrix"):
        gpusde.estimate(hermitian(9, "complex128"), dtype="float64")
    for options in {"method": "slq"}, {"method": "exact"}, {"eps": 0.1}:
        with pytest.raises(ValueError, match="needs exact products"):
            gpusde.estimate(gpusde.Operator(lambda X: X, 9, exact=False), **options)
    with pytest.raises(ValueError, match="moments alone"):
        gpusde.moments(BASE, degree=4).density("slq")


def test_a_named_backend_never_falls_back_but_auto_does(monkeypatch):
    for module in select, engines:
        monkeypatch.setattr(module, "problem", lambda name, device=None: None if name == "numpy" else "it is broken")
    monkeypatch.setattr(engines.detect, "card_is_present", lambda: False)
    with pytest.raises(ValueError, match="numba backend cannot run: it is broken"):
        gpusde.moments(BASE, backend="numba")
    monkeypatch.setattr(select, "_SMALL_WORK", 0)
    assert gpusde.moments(BASE, degree=2).backend == "numpy"

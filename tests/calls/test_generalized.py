"""The generalized problem H x = E S x."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import gpusde
from gpusde import gallery
from gpusde._calls import generalized

from ..support import hermitian, hidden, on_device, true_moments


def overlapping(cells, s=0.129, t2=0):
    """Graphene with S = 1 - s H, in a badly scaled basis."""
    H, levels = gallery.haldane(cells, t2=t2)
    scales = sp.diags_array(10 ** np.random.default_rng(0).uniform(-2, 2, len(levels)))
    S = sp.eye_array(len(levels)) - s * H
    return sp.csr_array(scales @ H @ scales), sp.csr_array(scales @ S @ scales), np.sort(levels / (1 - s * levels))


@pytest.mark.parametrize("t2", [0, 0.1])
def test_an_overlap_by_its_polynomial(backend, monkeypatch, t2):
    monkeypatch.setattr(generalized, "_MAX_DENSE", 0)
    H, S, levels = overlapping(2, 0.05, t2)
    A = gpusde.generalized(on_device(H) if backend == "cupy" else H, S)
    moments = gpusde.moments(A, degree=6, probes=8, bounds=(-5, 5), backend=backend)
    assert moments.values == pytest.approx(true_moments(levels, moments.bounds, 6), abs=1e-11)


def test_overlaps_of_every_size_and_kind():
    H, S, levels = overlapping(23, 0.3)
    for options in {}, {"dtype": "float32"}:
        rho = gpusde.estimate(gpusde.generalized(H, S), degree=40, probes=4, seed=0, **options)
        assert gpusde.wasserstein(rho, levels) <= rho.error_bound < 0.1 * np.ptp(levels)
    H, S = hermitian(30, "complex128"), hermitian(30, seed=1) + 8 * sp.eye_array(30)
    for pair in (H, S), (H.toarray(), S.toarray()), (hidden(H), S), (H, hidden(S)), (H, sp.diags_array(S.diagonal())):
        truth = scipy.linalg.eigvalsh(H.toarray(), (pair[1] if sp.issparse(pair[1]) else S).toarray())
        assert gpusde.estimate(gpusde.generalized(*pair), method="exact").eigenvalues() == pytest.approx(
            truth, abs=1e-11
        )
    stored, by_series = (gpusde.local(gpusde.generalized(each, S), 3, degree=20) for each in (H, hidden(H)))
    assert stored.integrate(np.cos) == pytest.approx(by_series.integrate(np.cos)), "both are Löwdin's orbitals"


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: overlapping(4, 0.4)[:2], "S is not positive definite"),
        (lambda: overlapping(30, 0.334)[:2], "S is not positive definite.*negative"),
        (lambda: overlapping(30, 1 / 3 - 1e-16)[:2], "not positive definite"),
        (lambda: (np.eye(2), np.diag([1.0, 0])), r"entry \(1, 1\)"),
        (lambda: (np.eye(2), np.eye(3)), "one size"),
        (lambda: (np.eye(2), np.triu(np.ones((2, 2)))), "S is refused: the matrix is not Hermitian"),
        (lambda: (np.triu(np.ones((2, 2))), np.eye(2) + 0.1), "not Hermitian"),
        (lambda: (gpusde.Operator(lambda X: X, 2, exact=False), np.eye(2)), "H must have exact products"),
    ],
)
def test_generalized_refuses(build, cause):
    with pytest.raises(ValueError, match=cause):
        gpusde.estimate(gpusde.generalized(*build()))


def test_an_overlap_that_costs_many_digits_is_warned_of():
    with pytest.warns(UserWarning, match=r"condition number 2e\+10"):
        gpusde.generalized(np.eye(2), np.ones((2, 2)) + 1e-10 * np.eye(2))

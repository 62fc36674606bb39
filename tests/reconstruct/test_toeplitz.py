"""The fast Toeplitz solver gives what Levinson's recursion gives."""

import numpy as np
import pytest
import scipy.linalg
from numpy.polynomial.chebyshev import chebvander

import gpusde
from gpusde import gallery
from gpusde._reconstruct import toeplitz


@pytest.mark.parametrize(("n", "floor"), [(2101, 1), (3001, 1e-4), (4096, 1e-7)])
def test_a_large_toeplitz_system(n, floor, monkeypatch):
    random = np.random.default_rng(n)
    column = random.dirichlet(np.ones(300)) @ chebvander(random.uniform(-0.9, 0.3, 300), n - 1)
    column[0] += floor
    right = random.standard_normal(n)
    truth = scipy.linalg.solve(scipy.linalg.toeplitz(column), right, assume_a="pos")
    assert toeplitz._refined(column, right) == pytest.approx(truth, abs=1e-5 * np.abs(truth).max())
    monkeypatch.setattr(toeplitz, "_REFINEMENTS", 0)  # which leaves it to Levinson's recursion
    assert toeplitz.solve(column, right) == pytest.approx(truth, abs=1e-3 * np.abs(truth).max())


def test_maximum_entropy_loses_nothing_by_it(monkeypatch):
    model = gallery.lattice((30, 30), disorder=1)
    moments = gpusde.moments(model, degree=2400, probes=900)
    fast = gpusde.wasserstein(moments.density(), model.eigenvalues)
    monkeypatch.setattr(toeplitz, "_MAX_PLAIN", np.inf)
    assert fast == pytest.approx(gpusde.wasserstein(moments.density(), model.eigenvalues), rel=0.01)

"""What single precision cannot hold is done in double, and what it loses is part of the error."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import gpusde
from benchmarks.sweep.advice import options_in

from ..support import hidden, thorough


def kernel_matrix(n, noise):
    x = np.random.default_rng(0).uniform(0, 10, n)
    return np.exp(-0.5 * (x[:, None] - x) ** 2) + noise * np.eye(n)


@pytest.mark.parametrize("is_uneven", [False, *thorough(True)])
def test_the_determinant_of_a_kernel_matrix_that_cholesky_factors(is_uneven):
    scales = np.linspace(1, 3 if is_uneven else 1, 1600)
    K = (kernel_matrix(1600, 1e-3) * scales * scales[:, None]).astype("float32")
    truth = np.linalg.slogdet(K.astype(float))[1]
    found = gpusde.logdet(K, seed=0)
    assert abs(found.value - truth) <= found.error <= 0.01 * abs(truth)
    with pytest.raises(ValueError, match="0 to rounding") as refusal:
        gpusde.logdet(K, dtype="float32")
    assert gpusde.logdet(K, seed=0, **options_in(refusal.value)).value == pytest.approx(found.value)


def test_a_singular_matrix_in_single_precision_is_still_refused():
    ring = sp.diags_array([-1.0, -1, 2, -1, -1], offsets=[-1999, -1, 0, 1, 1999], shape=(2000, 2000), dtype="float32")
    with pytest.raises(ValueError, match="0 to rounding"):
        gpusde.logdet(ring)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_scaling_a_small_matrix_loses_no_digits(form):
    scales = np.linspace(1, 3, 200)
    K = (kernel_matrix(200, 1e-3) * scales * scales[:, None]).astype("float32")
    K = np.triu(K) + np.triu(K, 1).T
    found = gpusde.logdet(form(K))
    assert abs(found.value - np.linalg.slogdet(K.astype(float))[1]) <= found.error < 1e-6
    masses = np.diag(scales.astype("float32"))
    levels = gpusde.estimate(gpusde.generalized(form(K), form(masses))).eigenvalues()
    assert levels == pytest.approx(scipy.linalg.eigvalsh(K.astype(float), masses.astype(float)), abs=1e-11)


@pytest.mark.parametrize(("overlap", "form"), [(0.48, sp.csr_array), (0.499, sp.csr_array), (0.499, hidden)])
def test_the_outliers_of_a_pencil_hold_whatever_its_overlap_magnifies(overlap, form):
    n = 1200
    hops = sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1], format="csr")
    H, S = (-hops).astype("float32"), sp.csr_array(sp.eye_array(n) + overlap * hops).astype("float32")
    cosines = np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    truth = np.sort(-2 * cosines / (1 + 2 * float(S[0, 1]) * cosines))[-2:]
    rho = gpusde.estimate(gpusde.generalized(form(H), S), degree=16, probes=2, method="kpm", seed=0)
    low, high = rho.quantile_interval((np.arange(n - 2, n) + 0.5) / n)
    assert ((low <= truth) & (truth <= high)).all()


def test_a_mass_matrix_with_massless_freedoms_gets_advice_that_works():
    stiffness, mass = np.array([[2.0, -1], [-1, 2]]), np.diag([1.0, 0])
    with pytest.raises(ValueError, match=r"generalized\(S, H\) has the eigenvalues 1 / E"):
        gpusde.generalized(stiffness, mass)
    assert gpusde.estimate(gpusde.generalized(mass, stiffness)).eigenvalues() == pytest.approx([0, 1 / 1.5])

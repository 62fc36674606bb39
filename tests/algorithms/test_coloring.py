"""Colored probes: unbiased, less noisy, and honest about their errors."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import gallery
from gpusde._algorithms.coloring import ColoredProbes
from gpusde._backends.select import color
from gpusde._operators.accept import accept
from gpusde._operators.arrays import as_csr
from gpusde._reconstruct.bound import ProbeError

from ..support import hermitian, hidden, rotated, spectrum, true_moments, until_done

A = gallery.lattice((20, 20), disorder=2).matrix
LEVELS = spectrum(A)
COLORED = {"probing": "colored", "degree": 12, "bounds": (-6, 6)}


def test_no_pair_shares_a_color_more_often_than_the_bound_assumes():
    rows = as_csr(hermitian(40, per_row=6))
    colors = np.array(color(rows, 8, 4, list(range(2000))))
    shared = (colors[:, :, None] == colors[:, None]).mean(axis=0)[np.triu_indices(40, 1)]
    assert shared.max() < 1 / 4 + 0.03
    assert shared.min() < 0.01, "strong partners keep apart"


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_a_round_keeps_only_the_entries_within_a_color(dtype):
    G = ColoredProbes(accept(A.astype(dtype)), 8, 16, 0).values(range(8, 16), np.dtype(dtype))
    mean = G @ G.conj().T / 8
    assert set(np.abs(mean).ravel()) == {0, 1}
    assert set(mean.diagonal()) == {1}
    assert (np.abs(G.imag).max() == 1) == (dtype == "complex128")
    assert not mean[sp.triu(A, 1).nonzero()].any()


def test_the_estimate_is_unbiased_and_its_standard_error_is_its_scatter():
    runs = [gpusde.moments(A, probes=64, seed=seed, **COLORED) for seed in range(60)]
    errors = np.array([run.values for run in runs]) - true_moments(LEVELS, (-6, 6), 12)
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(60) + 1e-14).all()
    traces = [run.density("kpm").trace(lambda x: np.cos(x / 2)) for run in runs]
    misses = np.array([trace.value for trace in traces]) - np.cos(LEVELS / 2).sum()
    assert np.mean([trace.stderr**2 for trace in traces]) == pytest.approx(np.mean(misses**2), rel=0.5)
    assert np.mean(np.abs(misses) <= [trace.error for trace in traces]) > 0.9
    plain = gpusde.estimate(A, method="kpm", probes=64, degree=12, seed=0).trace(lambda x: np.cos(x / 2))
    assert 4 * misses.std() < plain.stderr


def test_one_round_states_the_largest_variance():
    density = gpusde.estimate(A, probes=8, seed=0, **COLORED | {"degree": 30})
    trace = density.trace(np.square)
    assert trace.stderr == pytest.approx(400 * np.sqrt(2 / (400 * 4)) * np.std(LEVELS**2), rel=0.1)
    assert density.pdf_stderr(0.0) > 0


@pytest.mark.parametrize("n", [12, 40])
def test_the_bound_on_the_fourth_moment_holds_where_the_colors_cannot_see_the_coupling(n):
    """The matrix is diagonal, and the projector pairs rows that are far apart."""
    half = np.kron(np.full((2, 2), 0.5), np.eye(n // 2))
    G = ColoredProbes(accept(sp.eye_array(n, format="csr")), 8, 8 * 3000, 0).values(range(8 * 3000), np.dtype(float))
    errors = (G * (half @ G)).mean(axis=0).reshape(-1, 8).mean(axis=1) - 0.5
    factor, extra = ProbeError.planned(n, 1, 8, delta=1)
    assert (factor / 2 + extra) / 4 < np.mean(errors**4) ** 0.25 < factor / 2 + extra


def test_one_seed_gives_the_same_moments_on_every_backend(backend, tmp_path, dying):
    M, options = hermitian(80, "complex128"), {"probing": "colored", "degree": 40, "probes": 20, "seed": 0}
    ours = until_done(lambda: gpusde.moments(M, backend=backend, checkpoint=tmp_path / "c", **options))
    assert ours.probes == 24, "whole rounds"
    assert ours.samples == pytest.approx(gpusde.moments(M, backend="numpy", **options).samples, abs=1e-11)


@pytest.mark.parametrize("probes", [1, 2, 3, 7, 16, 399, 400])
def test_any_number_of_probes_with_outliers(probes):
    levels = np.append(np.linspace(-1, 1, 398), [9, 9])
    density = gpusde.estimate(rotated(levels, 5), probing="colored", probes=probes, degree=20, seed=0, method="slq")
    assert density.outliers == pytest.approx([9, 9])
    assert gpusde.wasserstein(density, levels) <= density.error_bound


def test_saving_and_refining(tmp_path):
    gpusde.moments(A, probes=8, seed=0, **COLORED).save(tmp_path / "m")
    for probes in 16, 32:
        refined = gpusde.load(tmp_path / "m").refine(A, probes=probes)
        assert refined.samples == pytest.approx(gpusde.moments(A, probes=probes, seed=0, **COLORED).samples)


def test_refusals():
    for M in A.toarray(), hidden(A):
        with pytest.raises(ValueError, match="needs a whole sparse matrix"):
            gpusde.estimate(M, probing="colored")
    with pytest.raises(ValueError, match="contradicts"):
        gpusde.estimate(A, probing="colored", method="exact")
    with pytest.raises(ValueError, match="probing must be one of"):
        gpusde.moments(A, probing="coloured")


def test_public_matrices(matrices):
    gains = []
    for M, truth in matrices.values():
        options = {"method": "maxent", "probes": 8, "seed": 0}
        plain, colored = (gpusde.estimate(M, probing=way, **options) for way in ("independent", "colored"))
        assert gpusde.wasserstein(colored, truth) <= colored.error_bound
        gains.append(gpusde.wasserstein(plain, truth) / gpusde.wasserstein(colored, truth))
    assert np.exp(np.log(gains).mean()) > 1.6

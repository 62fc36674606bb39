"""Counts that a run cannot know are warned of: under a penalty, and where a kernel leaks into a gap."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.sweep.advice import options_in
from gpusde import gallery, graphs
from gpusde.physics import fermi_level

from ..support import grid_laplacian, hidden, spectrum


def penalised(A, rows, penalty):
    return sp.csr_array(A + sp.diags_array(penalty * (np.arange(A.shape[0]) < rows)))


@pytest.mark.parametrize(
    ("side", "rows", "penalty", "form"),
    [
        (45, 45, 1e10, sp.csr_array),
        (45, 45, 1e12, sp.csr_array),
        (45, 3, 1e30, sp.csr_array),
        (20, 200, 1e12, hidden),
        (20, 2, 1e30, sp.csr_array),
    ],
)
def test_a_penalty_hides_the_spectrum_and_taking_its_rows_out_brings_it_back(side, rows, penalty, form, tmp_path):
    A = penalised(grid_laplacian(side), rows, penalty)
    levels = spectrum(A[rows:, rows:])
    truth = (levels <= 1).sum()
    gpusde.estimate(form(A), seed=0).save(tmp_path / "r")
    rho = gpusde.load(tmp_path / "r")
    low, high = rho.count_interval(0, 1)
    assert low <= truth <= high
    questions = [rho.eigenvalues, lambda: rho.count(0, 1), lambda: rho.cdf(1), lambda: rho.quantile(0.1)]
    for ask in [*questions, lambda: fermi_level(rho, 0.1), lambda: fermi_level(rho, 0.1, 0.1)]:
        with pytest.warns(UserWarning, match="take the huge rows and columns out"):
            ask()
    assert rho.count(penalty / 2, np.inf) == pytest.approx(rows, rel=0.1)
    assert gpusde.estimate(form(A[rows:, rows:]), seed=0).count(0, 1) == pytest.approx(truth, rel=0.2)


def test_the_rows_are_sampled_on_every_backend(backend):
    rho = gpusde.estimate(penalised(grid_laplacian(8), 8, 1e12), degree=16, probes=4, outliers=0, backend=backend)
    with pytest.warns(UserWarning, match="huge rows"):
        rho.count(0, 1)


@pytest.mark.parametrize("options", [{}, {"probes": 600, "outliers": 0}])
def test_a_repeated_eigenvalue_is_not_taken_for_a_hidden_spectrum(options):
    stars = graphs.adjacency(nx.disjoint_union_all([nx.star_graph(19)] * 25 + [nx.empty_graph(100)]))
    for shift in 0, 3:
        rho = gpusde.estimate(stars + shift * sp.eye_array(600), **options)
        assert rho.count(shift + 1e-9, np.inf) == pytest.approx(25)
        assert rho.cdf(shift) == pytest.approx(575 / 600)


def test_a_count_outside_its_own_interval_warns_with_advice_that_works():
    normal, one = gallery.lattice((24, 24), disorder=2, seed=0).matrix + 0.5 * sp.eye_array(576), sp.eye_array(576)
    superconductor = sp.block_array([[normal, 0.1 * one], [0.1 * one, -normal]]).tocsr()
    with pytest.warns(UserWarning, match="between 0 and 1") as caught:
        gpusde.estimate(superconductor, method="kpm", degree=1000, seed=0).count(-0.09, 0.09)
    advised = options_in(caught[0].message)
    assert gpusde.estimate(superconductor, method="kpm", degree=advised["degree"], seed=0).count(-0.09, 0.09) < 1

"""Other people's files, where they are at hand."""

import contextlib
import io
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.stats import gmean

import gpusde
from benchmarks.accuracy import errors_and_bounds

from ..support import ROOT, blocks, true_moments


@pytest.mark.parametrize(
    ("name", "n", "entries", "doubt"),
    [
        ("Erdos992.mat", 6100, 15030, None),
        ("ca-Erdos992.mtx", 6100, 15030, "size line"),
        ("HepTh.mat", 8638, 49633, None),
        ("as-caida20071105.txt", 26475, 106762, "weights="),
        ("ca-GrQc.txt", 5242, 28980, None),
        ("hep-th.graph", 8361, 31502, None),
        ("out.opsahl-powergrid", 4941, 13188, None),
        ("wiki-Vote.txt", 7115, 201524, "directed"),
        ("1138_bus.mtx.gz", 1138, 4054, None),
        ("1138_bus.tar.gz", 1138, 4054, None),
        ("662_bus.rsa", 662, 2474, None),
        ("Si2.mtx", 769, 17801, "banner"),
        ("bcsstk13.mtx", 2003, 83883, None),
        ("commanche_dual.rb", 7920, 31680, None),
        ("mhd1280b.mtx", 1280, 22778, None),
        ("zenios.mtx", 2873, 1314, None),
    ],
)
def test_every_file_reads(data, name, n, entries, doubt):
    with pytest.warns(UserWarning, match=doubt) if doubt else contextlib.nullcontext():
        A = gpusde.read_matrix(data / name)
    assert (A.shape, A.count_nonzero()) == ((n, n), entries)


def test_the_matrix_market_test_set(data):
    paths = sorted((data / "matrix-market").rglob("*.mtx*"))
    assert len(paths) > 50
    for path in paths:
        # SciPy cannot read the one whose lines end in a bare CR.
        plain = io.StringIO(path.read_text()) if path.suffix == ".mtx" else path
        ours, theirs = (
            sp.coo_array(A).toarray() for A in (gpusde.read_matrix(path), scipy.io.mmread(plain, spmatrix=False))
        )
        assert np.array_equal(ours, theirs), path


def test_each_matrix_has_its_published_spectrum(matrices):
    for name, (A, eigenvalues) in matrices.items():
        top = np.abs(eigenvalues).max()
        scaled, square = A / top, A @ A / top**2
        ours = [scaled.diagonal().real.mean(), 2 * square.diagonal().real.mean() - 1]
        assert ours == pytest.approx(true_moments(eigenvalues, (-top, top), 2)[1:], abs=1e-11), name
        assert (abs(square.data) ** 2).sum() == pytest.approx(((eigenvalues / top) ** 4).sum()), name


@pytest.mark.parametrize("seed", [0, 1])
def test_accuracy(matrices, seed):
    runs = [errors_and_bounds(A, eigenvalues, seed) for A, eigenvalues in matrices.values()]
    errors, bounds = ({name: np.array([run[name][at] for run in runs]) for name in runs[0]} for at in (0, 1))
    assert len(runs) == 13
    assert gmean(errors["mm"]) < 0.005
    assert gmean(errors["kpm"]) < 0.010
    assert gmean(errors["maxent"]) < 0.005
    assert (errors["maxent"] <= 2 * errors["mm"]).all()
    assert all((errors[name] <= bounds[name]).all() for name in errors)
    assert gmean(bounds["mm"]) < 0.025
    assert gmean(bounds["mm"] / errors["mm"]) < 12


@pytest.mark.parametrize("sampler", ["columns", "neighbors"])
@pytest.mark.parametrize("method", ["mm", "kpm", "maxent"])
def test_erdos992_survives_sampling(data, matrices, method, sampler):
    sampled = gpusde.graphs.normalized_adjacency(gpusde.read_graph(data / "Erdos992.mat"), sample=0.15, sampler=sampler)
    with pytest.warns(UserWarning, match="drowned"):
        density = gpusde.estimate(sampled, degree=32, method=method, seed=0)
    masses = density.histogram(200)[0]
    assert masses.sum() == pytest.approx(1)
    assert gpusde.wasserstein(density, matrices["Erdos992.mat"][1]) <= density.error_bound < 1.2


@pytest.mark.parametrize(
    ("name", "log_determinant"),
    [("ca-GrQc.txt", 7451.1), ("wiki-Vote.txt", 15410.0), ("Erdos992.mat", None), ("as-caida20071105.txt", None)],
)
def test_the_guides_recipes_on_real_graphs(graph, name, log_determinant):
    W = graph(name)
    seeded = {call: partial(getattr(gpusde, call), seed=0) for call in ("estimate", "trace", "logdet")}
    names = {"np": np, "gpusde": SimpleNamespace(**seeded, graphs=gpusde.graphs), "W": W}
    counts, traces = (
        code for code in blocks(ROOT / "docs" / "guide.md", "python") if "components" in code or "estrada" in code
    )
    exec(counts.split("\n", 1)[1] + traces, names)

    assert names["fewest"] <= sp.csgraph.connected_components(W)[0] <= names["most"]
    assert names["log_determinant"].error < 0.01 * names["log_determinant"].value
    assert (
        log_determinant is None
        or abs(names["log_determinant"].value - log_determinant) < names["log_determinant"].error
    )
    heat = names["heat_traces"]
    assert (np.diff(heat.value) < 0).all()
    assert (heat.error < 0.03 * heat.value).all()
    top = sp.linalg.eigsh(W, 60, which="LA", return_eigenvectors=False)
    estrada, left_out = np.exp(top).sum(), W.shape[0] * np.exp(top.min())
    value, error = names["estrada_index"].value, names["estrada_index"].error
    assert estrada * (1 - 1e-9) - error <= value <= estrada * (1 + 1e-9) + min(left_out, 0.01 * estrada) + error
    assert error <= 0.005 * value

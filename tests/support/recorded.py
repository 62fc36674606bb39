"""The runs whose moments the release of format version 1 recorded."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import gpusde
from gpusde import graphs

from . import ROOT, hermitian, random_graph, tolerance

FIXTURES = ROOT / "tests" / "fixtures"
A, W = hermitian(90), random_graph(70, 0.8, weighted=True)
CASES = {
    "sparse": (A, {}),
    "sparse, many probes": (A, {"probes": 70, "degree": 5}),
    "sparse, exact trace": (hermitian(12), {"probes": 12}),
    "sparse, bounds given": (A, {"bounds": (-9, 8)}),
    "sparse, complex": (hermitian(90, "complex128", "int64"), {}),
    "sparse, single": (A.astype("f4"), {"bounds": (-9, 8)}),
    "sparse, shifted": ((A + 1e3 * sp.eye_array(90)).astype("f4"), {}),
    "sparse, Lanczos": (A, {"method": "slq"}),
    "dense": (A.toarray(), {}),
    "dense, complex, Lanczos": (hermitian(40, "complex128").toarray(), {"method": "slq"}),
    "linear operator": (aslinearoperator(A), {}),
    "inexact operator": (gpusde.Operator(lambda X: 2 * X[::-1], 90, exact=False), {"bounds": (-3, 3)}),
    "neighbour sampler": (graphs.normalized_laplacian(W, sample=0.7), {"degree": 6, "probes": 20}),
    "column sampler": (graphs.normalized_adjacency(W, sample=1, sampler="columns"), {"degree": 4}),
}


def run(name, matrix=None, **changes):
    own, options = CASES[name]
    options = {"method": "kpm", "degree": 21, "probes": 5, "seed": 11} | options | changes
    return gpusde.estimate(own if matrix is None else matrix, **options).moments


def check(name, moments):
    with np.load(FIXTURES / "v1-recorded.npz") as recorded:
        assert moments.bounds == tuple(recorded[f"{name} bounds"])
        assert moments.samples == pytest.approx(recorded[name], abs=tolerance(moments.dtype))

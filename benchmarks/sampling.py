"""Sampled graph products against the exact ones, on the clock."""

import warnings
from contextlib import closing
from functools import partial

import numpy as np

import gpusde
from gpusde import graphs
from gpusde._backends.select import make_engine
from gpusde._operators.accept import accept

from .common import describe_machine, print_table, side_by_side
from .workloads import circulant_graph

moments = partial(gpusde.moments, degree=32, bounds=(-1, 1), backend="numba")


def whole_runs():
    graph = gpusde.gallery.clique_plus_rand_bipartite()
    W = graph.adjacency
    runs = {
        "exact, normalized matrix given": lambda: moments(graph.matrix),
        "exact, from the adjacency": lambda: moments(graphs.normalized_adjacency(W)),
        "neighbors at 2%, from the adjacency": lambda: moments(graphs.normalized_adjacency(W, sample=0.02)),
        "columns at 2%, from the adjacency": lambda: moments(
            graphs.normalized_adjacency(W, sample=0.02, sampler="columns")
        ),
    }
    results = {name: [] for name in runs}
    times, _ = side_by_side([lambda name=name: results[name].append(runs[name]()) for name in runs], 9)
    for name, seconds in zip(runs, times, strict=True):
        errors = [gpusde.wasserstein(result.density("kpm"), graph.eigenvalues) for result in results[name]]
        yield name, f"{seconds:.2f} s", f"{times[0] / seconds:.1f}×", f"{np.median(errors):.3f} ({max(errors):.3f})"


def products(n=20_000):
    sparse, dense = circulant_graph(n, 500), circulant_graph(n, 5000)
    for read in 4, 16, 64:
        engines = [
            make_engine("numba", accept(graphs.normalized_adjacency(W, sample=read * n / W.nnz)), W.dtype)
            for W in (sparse, dense)
        ]
        keys = iter(range(10**6))
        with closing(engines[0]), closing(engines[1]):
            panels = [engine.panels(16, 1)[0] for engine in engines]
            for panel in panels:
                panel[:] = np.random.default_rng(0).standard_normal(panel.shape)
            calls = [
                lambda engine=engine, X=X, keys=keys: engine.product.multiply(X, next(keys))
                for engine, X in zip(engines, panels, strict=True)
            ]
            (few, many), _ = side_by_side(calls, 51)
        yield read, f"{1e3 * few:.2f} ms", f"{1e3 * many:.2f} ms", f"{many / few:.2f}"


def main():
    warnings.filterwarnings("ignore", "noise in the products")  # the column sampler, now and then
    describe_machine()
    print_table(("cliquePlusRandBipartite, degree 32", "time", "speed-up", "KPM's W1, median (worst)"), whole_runs())
    print_table(("entries read a row", "500 neighbors", "5000 neighbors", "ratio"), products())


if __name__ == "__main__":
    main()

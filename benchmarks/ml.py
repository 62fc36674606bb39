"""Hessians' densities beside PyHessian's, their traces beside plain Hutchinson's, and many small graphs."""

import time
import warnings

import networkx as nx
import numpy as np
import scipy.stats
import torch
from pyhessian import hessian

import gpusde

from . import models
from .common import describe_machine, print_table

SEEDS = range(20)
_STEPS = 100  # PyHessian's default


class _Network:
    """A trained network's Hessian. It is stored, which is faster than the model and gives the same densities."""

    def __init__(self, name):
        data = models.digits(128)
        H = models.dense_hessian(models.trained(name, data).eval(), data)
        self.label = f"{name}, {len(H)} weights"
        self.matrix = (H + H.T) / 2
        self.eigenvalues = np.linalg.eigvalsh(self.matrix)
        self.stored = torch.tensor(self.matrix, dtype=torch.float32)
        self.products = 0
        self.operator = gpusde.Operator(self._multiply, len(H), dtype="f4")

    def _multiply(self, X):
        self.products += X.shape[1]
        return self.stored @ torch.from_numpy(X)


def _density(network, products):
    densities = [gpusde.estimate(network.operator, products=products, seed=seed) for seed in SEEDS]
    ours = np.mean([gpusde.wasserstein(each, network.eigenvalues) for each in densities])
    theirs = np.mean([_peers_error(network.stored, network.eigenvalues, products // _STEPS, seed) for seed in SEEDS])
    top = max(np.abs(each.outliers[-3:] / network.eigenvalues[-3:] - 1).max() for each in densities)
    return network.label, products, f"{ours:.1e}", f"{theirs:.1e}", f"{theirs / ours:.1f}", f"{top:.0e}"


def _trace(network, rtol):
    """Plain Hutchinson is given its exact variance, and so needs no products to learn when to stop."""
    network.products = 0
    traces = [gpusde.trace(network.operator, lambda x: x, rtol=rtol, seed=seed) for seed in SEEDS]
    variance = 2 * (np.sum(network.matrix**2) - np.sum(np.diag(network.matrix) ** 2))
    plain = np.mean([variance * (1.96 / each.error) ** 2 for each in traces])
    ours = network.products / len(SEEDS)
    held = sum(abs(each.value - network.eigenvalues.sum()) <= each.error for each in traces)
    return network.label, rtol, f"{ours:.0f}", f"{plain:.0f}", f"{ours / plain:.2f}", f"{held} of {len(SEEDS)}"


def _peers_error(stored, truth, probes, seed):
    """Its model only gives the vectors their shape."""
    peer = hessian(torch.nn.Linear(len(stored), 1, bias=False), models.LOSS, dataloader=[], cuda=False)
    peer.dataloader_hv_product = lambda parts: (None, [parts[0] @ stored])
    torch.manual_seed(seed)
    nodes, weights = (np.real(each).ravel() for each in peer.density(_STEPS, probes))
    return scipy.stats.wasserstein_distance(nodes, truth, weights.clip(0))


def _small_graphs(count=1000):
    graphs = [nx.gnp_random_graph(60, 0.1, seed=seed) for seed in range(count)]
    start = time.perf_counter()
    for G in graphs:
        gpusde.estimate(gpusde.graphs.normalized_laplacian(G))
    return f"{count} NetworkX graphs of 60 vertices: {time.perf_counter() - start:.1f} s"


def main():
    describe_machine("torch", "pyhessian")
    print(_small_graphs(), flush=True)
    warnings.simplefilter("ignore")  # PyHessian's own
    torch.eig = _eig
    networks = [_Network(name) for name in ("MLP", "CNN")]
    header = "network", "products", "W1", "PyHessian's", "times smaller", "top three eigenvalues off by"
    print_table(header, (_density(network, products) for network in networks for products in (100, 300, 1000)))
    header = "network", "rtol", "products", "plain Hutchinson's", "ratio", "error held in"
    print_table(header, (_trace(network, rtol) for network in networks for rtol in (0.1, 0.03, 0.01)))


def _eig(T, eigenvectors=True):
    """What PyHessian calls, and PyTorch has dropped."""
    values, vectors = torch.linalg.eigh(T)
    return torch.stack([values, 0 * values], dim=1), vectors


if __name__ == "__main__":
    main()

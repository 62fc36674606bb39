"""Hessians' densities beside PyHessian's, at equal products. It also times many small graphs."""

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

SEEDS = range(10)
_STEPS = 100  # PyHessian's default


def _compare(name, data):
    """Both multiply by the stored Hessian, which is faster than the model and gives the same densities."""
    model = models.trained(name, data).eval()
    H = models.dense_hessian(model, data)
    truth, stored = np.linalg.eigvalsh((H + H.T) / 2), torch.tensor((H + H.T) / 2, dtype=torch.float32)
    top = gpusde.estimate(gpusde.ml.torch_hessian(model, models.LOSS, data), seed=0).eigenvalues()[-3:]
    ours, theirs, widths = [], [], []
    operator = gpusde.Operator(lambda X: widths.append(X.shape[1]) or stored @ torch.from_numpy(X), len(H), dtype="f4")
    for seed in SEEDS:
        widths.clear()
        ours.append(gpusde.wasserstein(gpusde.estimate(operator, seed=seed), truth))
        theirs.append(_peers_error(stored, truth, -(-sum(widths) // _STEPS), seed))
    errors = f"{np.mean(ours):.1e}", f"{np.mean(theirs):.1e}", f"{np.mean(ours) / np.mean(theirs):.2f}"
    return f"{name}, {len(H)} weights", sum(widths), *errors, f"{np.abs(top / truth[-3:] - 1).max():.0e}"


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
    header = "network", "products", "W1", "PyHessian's", "ratio", "top three eigenvalues off by"
    print_table(header, (_compare(name, models.digits(128)) for name in ("MLP", "CNN")))


def _eig(T, eigenvectors=True):
    """What PyHessian calls, and PyTorch has dropped."""
    values, vectors = torch.linalg.eigh(T)
    return torch.stack([values, 0 * values], dim=1), vectors


if __name__ == "__main__":
    main()

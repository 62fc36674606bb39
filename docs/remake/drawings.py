"""The pictures that explain, and whose code the manual does not show. Each is drawn from real runs."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import gpusde
from gpusde import gallery, graphs, physics

TRUTH = {"color": "0.75", "label": "true"}


def _panels(count):
    return plt.subplots(1, count, figsize=(3.1 * count, 2.7))


def _lattice():
    """Return the matrix that "How it works" follows, and its eigenvalues: a square lattice of 3600 sites."""
    return gallery.lattice((60, 60), periodic=False)


def _histogram(ax, eigenvalues, bins=60):
    ax.hist(eigenvalues, bins, density=True, **TRUTH)
    ax.set(xlabel="eigenvalue")


def overview():
    import torch

    from benchmarks import models

    figure, (crystal, network, hessian) = _panels(3)
    bond = [[0, 0], [-1, 0]]
    hoppings = {(0, 0): [[0, -1], [-1, 0]], (1, 0): bond, (0, 1): bond}
    graphene = physics.tight_binding(hoppings, (1500, 1500), vacancies=0.01, dtype="float32")
    gpusde.estimate(graphene, method="kpm", degree=512, probes=2, seed=0).plot(crystal, log=False)
    crystal.set(title="Graphene with vacancies\n4.5 million sites", xlabel="energy")

    G = nx.powerlaw_cluster_graph(100_000, 2, 0.7, seed=0)
    gpusde.estimate(graphs.normalized_laplacian(G), degree=256, seed=0).plot(network, broadening=0.015, log=False)
    network.set(title="A clustered network\n100,000 vertices", ylabel="")

    torch.manual_seed(0)
    data = models.digits(512)
    H = gpusde.ml.torch_hessian(models.trained("MLP", data), models.LOSS, data)
    gpusde.estimate(H, products=300, seed=0).plot(hessian, broadening=0.012, log=True, band=False)
    hessian.set(title="A neural network's Hessian\n300 products", ylabel="", ylim=(1e-3, None))
    for ax in network, hessian:
        ax.get_legend().remove()
    return figure


def probes():
    A = gallery.lattice((12, 12), periodic=False, disorder=1).matrix
    eigenvalues, vectors = np.linalg.eigh(A.toarray())
    signs = np.random.default_rng(0).choice([-1, 1], (len(eigenvalues), 16))
    weights = (vectors.T @ signs) ** 2
    figure, axes = _panels(3)
    for ax, count in zip(axes[:2], (1, 16), strict=True):
        ax.vlines(eigenvalues, 0, weights[:, :count].mean(axis=1), linewidth=0.8)
        ax.axhline(1, **TRUTH)
        ax.set(title=f"Weights from {count} probe{'s' * (count > 1)}", xlabel="eigenvalue", ylim=(0, 6))
    axes[0].set(ylabel="weight")
    axes[2].step(eigenvalues, np.arange(1, len(eigenvalues) + 1), where="post", linewidth=4, **TRUTH)
    axes[2].step(eigenvalues, weights[:, 0].cumsum(), where="post", label="1 probe")
    axes[2].set(title="The weights, added up", xlabel="x", ylabel="eigenvalues up to x")
    axes[2].legend()
    return figure


def moments():
    A, eigenvalues = _lattice()
    found = gpusde.moments(A, degree=32, bounds=(-4, 4), seed=0)
    figure, (waves, values) = _panels(2)
    x = np.linspace(-1, 1, 400)
    for order in 1, 2, 7:
        waves.plot(x, np.cos(order * np.arccos(x)), label=f"$T_{order}$")
    waves.set(title="Chebyshev polynomials", xlabel="eigenvalue, mapped to [−1, 1]")
    waves.set(ylim=(-1.1, 1.7), yticks=[-1, 0, 1])
    waves.legend(loc="upper center", ncols=3, columnspacing=0.8, handlelength=1)
    truth = np.polynomial.chebyshev.chebvander(eigenvalues / 4, 32).mean(axis=0)
    values.bar(range(33), truth, **TRUTH)
    values.plot(found.values, ".", label="from 16 probes")
    values.set(title="Moments", xlabel="k")
    values.legend()
    return figure


def reconstructions():
    figure, axes = plt.subplots(2, 2, figsize=(7.4, 4.6), sharex="row", sharey="row")
    for row, (A, eigenvalues) in zip(axes, (_lattice(), gallery.hypercube(10)), strict=True):
        found = gpusde.moments(A, degree=32, seed=0)
        for ax, method, name in zip(row, ("kpm", "mm"), ("Kernel polynomial method", "Moment matching"), strict=True):
            rho = found.density(method)
            _histogram(ax, eigenvalues, 55)
            x = np.linspace(*rho.bounds, 1001)
            ax.plot(x, rho.pdf(x))
            ax.set(title=f"{name}: W1 = {gpusde.wasserstein(rho, eigenvalues):.2g}")
        row[0].set(ylabel="density")
    axes[0, 0].legend()
    return figure


def degree_and_probes():
    A, eigenvalues = _lattice()
    figure, axes = _panels(3)
    for ax, (degree, count) in zip(axes, [(20, 2), (128, 2), (128, 64)], strict=True):
        _histogram(ax, eigenvalues, 40)
        gpusde.estimate(A, method="kpm", degree=degree, probes=count, seed=0).plot(ax)
        ax.set(title=f"degree {degree}, {count} probes", ylim=(0, 0.36), ylabel="" if ax is not axes[0] else "density")
        if ax.get_legend():
            ax.get_legend().remove()
    return figure


def errors():
    A, eigenvalues = _lattice()
    figure, (band, bound) = _panels(2)
    rho = gpusde.estimate(A, degree=16, probes=4, seed=0)
    x = np.linspace(-4, 4, 400)
    band.fill_between(x, *rho.cdf_interval(x), alpha=0.3, label="interval")
    band.plot(x, np.searchsorted(eigenvalues, x) / len(eigenvalues), "k", linewidth=1, label="true")
    band.set(title="Intervals at degree 16", xlabel="x", ylabel="share up to x")
    band.legend()
    degrees = [4, 8, 16, 32, 64, 128]
    runs = [gpusde.estimate(A, method="kpm", degree=degree, seed=0) for degree in degrees]
    bound.loglog(degrees, [each.error_bound for each in runs], "o-", label="error_bound")
    bound.loglog(degrees, [each.error_estimate for each in runs], "o-", label="error_estimate")
    bound.loglog(degrees, [gpusde.wasserstein(each, eigenvalues) for each in runs], "k.--", label="true")
    bound.set(title="The whole density's error", xlabel="degree", ylabel="W1")
    bound.legend(loc="lower left", fontsize="small")
    return figure


DRAWINGS = {
    f"{draw.__name__.replace('_', '-')}.png": draw
    for draw in (overview, probes, moments, reconstructions, degree_and_probes, errors)
}

"""Both experiments of "Sublinear Time Spectral Density Estimation", with figures for docs/paper.md."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gpusde
from gpusde import gallery, graphs

from .common import print_table
from .hessian import trained_hessian

DEGREES = np.arange(4, 53, 4)
SHARES = np.array([0.02, 0.05, 0.1, 0.15, 0.25, 0.5, 0.8])
PAPERS_KPM = {"kernel": "jackson-paper", "shift": "needed"}


class Problem(NamedTuple):
    matrix: Any
    eigenvalues: np.ndarray
    probes: int
    adjacency: Any = None


def problems(erdos992):
    def built_in(example, probes):
        return Problem(*example, probes, example.adjacency)

    found = {"cliquePlusRandBipartite": built_in(gallery.clique_plus_rand_bipartite(), 5)}
    if erdos992:
        W = gpusde.read_graph(erdos992)
        A = graphs.normalized_adjacency(W)
        found["Erdos992"] = Problem(A, np.linalg.eigvalsh(A.toarray()), 5, W)
    found["hypercube"] = built_in(gallery.hypercube(), 1)
    found["gaussian"], found["uniform"] = built_in(gallery.gaussian(), 5), built_in(gallery.uniform(), 5)
    values = np.linalg.eigvalsh(H := trained_hessian())
    found["digits Hessian"] = Problem(H / np.abs(values).max(), values / np.abs(values).max(), 1)
    return found


def against_degree(problem, seed):
    """As in the paper, N is the number of moments for MM and KPM, and of Lanczos steps for SLQ."""
    options = {"method": "slq", "probes": problem.probes, "bounds": (-1, 1), "seed": seed}
    record = gpusde.estimate(problem.matrix, degree=2 * DEGREES[-1], **options).moments._record

    def shorter(degree):  # a shorter run is the start of a longer one
        return gpusde.Moments(replace(record, bulk=record.bulk.truncated(degree)))

    densities = {
        "MM": [shorter(N).density("mm") for N in DEGREES],
        "KPM": [shorter(N).density(**PAPERS_KPM) for N in DEGREES],
        "SLQ": [shorter(2 * N).density("slq") for N in DEGREES],
    }
    return {name: [gpusde.wasserstein(q, problem.eigenvalues) for q in each] for name, each in densities.items()}


def against_share(problem, matrices, degree, seed):
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the guard's; its effect is plotted
        runs = [gpusde.moments(A, degree=degree, probes=problem.probes, bounds=(-1, 1), seed=seed) for A in matrices]
    methods = {"MM": {"method": "mm"}, "KPM": PAPERS_KPM}
    return {
        name: [gpusde.wasserstein(run.density(**options), problem.eigenvalues) for run in runs]
        for name, options in methods.items()
    }


def quartiles(trials):
    return {name: np.percentile([trial[name] for trial in trials], [25, 50, 75], axis=0) for name in trials[0]}


def band(ax, x, spread, **style):
    (line,) = ax.semilogy(x, spread[1], **style)
    ax.fill_between(x, spread[0], spread[2], color=line.get_color(), alpha=0.18, linewidth=0)


def panels(titles, columns, xlabel, ylabel):
    figure = Figure(figsize=(3.6 * columns, 2.9 * -(-len(titles) // columns)), layout="constrained")
    axes = [
        figure.add_subplot(-(-len(titles) // columns), columns, at + 1, title=title) for at, title in enumerate(titles)
    ]
    figure.supxlabel(xlabel)
    figure.supylabel(ylabel)
    return figure, axes


def histograms(found):
    figure, axes = panels(list(found), 3, "eigenvalue", "eigenvalues in each of 50 bins")
    for ax, problem in zip(axes, found.values(), strict=True):
        ax.hist(problem.eigenvalues, 50, log=True)
        ax.set_ylim(bottom=0.5)
    return figure


def first_experiment(found, trials):
    figure, axes = panels(list(found), 3, "N: moments, or Lanczos steps", "Wasserstein-1 error")
    rows = []
    for ax, (name, problem) in zip(axes, found.items(), strict=True):
        errors = quartiles([against_degree(problem, seed) for seed in range(trials)])
        for method, spread in errors.items():
            band(ax, DEGREES, spread, label=method)
        mm, kpm, slq = (errors[method][1] for method in ("MM", "KPM", "SLQ"))
        rows.append((name, *(f"{each[-1]:.4f}" for each in (mm, kpm, slq)), f"{np.median(kpm / mm):.1f}"))
    axes[0].legend()
    print_table(("matrix", "MM at N = 52", "KPM", "SLQ", "KPM / MM, median over N"), rows)
    return figure


def second_experiment(found, trials):
    cases = [(name, degree) for degree in (12, 32) for name, problem in found.items() if problem.adjacency is not None]
    titles = [f"{name}, N = {degree}" for name, degree in cases]
    figure, axes = panels(titles, len(cases) // 2, "share of the entries read in a product", "Wasserstein-1 error")
    rows = []
    for ax, title, (name, degree) in zip(axes, titles, cases, strict=True):
        problem, errors = found[name], {}
        for sampler in "columns", "neighbors", None:
            sampled = [
                graphs.normalized_adjacency(problem.adjacency, sample=s, sampler=sampler) for s in SHARES if sampler
            ]
            matrices = sampled or [problem.matrix]
            errors[sampler] = quartiles([against_share(problem, matrices, degree, seed) for seed in range(trials)])
            for method, color in ("MM", "C0"), ("KPM", "C1"):
                style = {"color": color, "label": f"{method}, {sampler or 'exact'}"}
                if sampler:
                    band(
                        ax,
                        [A.share for A in sampled],
                        errors[sampler][method],
                        ls="-" if sampler == "columns" else "--",
                        **style,
                    )
                else:
                    ax.axhline(errors[None][method][1, 0], linestyle=":", **style)
        at = dict(zip(SHARES, range(len(SHARES)), strict=True))
        picks = [
            ("KPM", None, 0),
            ("KPM", "columns", at[0.15]),
            ("MM", None, 0),
            *(("MM", "columns", at[s]) for s in (0.15, 0.25, 0.8)),
        ]
        rows.append((title, *(f"{errors[sampler][method][1, index]:.3f}" for method, sampler, index in picks)))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    print_table(("graph", "KPM exact", "KPM 15%", "MM exact", "MM 15%", "MM 25%", "MM 80%"), rows)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--erdos992", help="SuiteSparse's Pajek/Erdos992, in any format; without it, it is left out")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--output", type=Path, default=Path("docs/figures"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    found = problems(arguments.erdos992)
    histograms(found).savefig(arguments.output / "spectra.png", dpi=100)
    first_experiment(found, arguments.trials).savefig(arguments.output / "error-by-degree.png", dpi=100)
    second_experiment(found, arguments.trials).savefig(arguments.output / "error-by-share.png", dpi=100)


if __name__ == "__main__":
    main()

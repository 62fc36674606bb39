"""How often the intervals and the trace errors hold the truth, and how near the error estimate comes."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import gpusde

from .accuracy import with_spectra
from .common import print_table

QUESTIONS = 30  # of each kind, in each run


def planted(seed, n=400):
    """Atoms, bumps and gaps, or a condition number up to 1e12. Every third is in single precision."""
    rng = np.random.default_rng([seed, 7])
    condition = 10 ** rng.uniform(1, 12)
    if seed % 4 == 0:
        levels = np.geomspace(1 / condition, 1, n)
    elif seed % 4 == 1:
        levels = np.append([1 / condition, 1], rng.choice(condition ** -rng.random(rng.integers(3, 9)), n - 2))
    else:
        sizes = rng.multinomial(n, rng.dirichlet(np.ones(rng.integers(2, 7))))
        widths = rng.choice([0, 0, 1e-5, 0.003, 0.03, 0.1], len(sizes))
        levels = np.repeat(rng.uniform(0.11, 0.9, len(sizes)), sizes) + widths.repeat(sizes) * rng.uniform(-1, 1, n)
    A = gpusde.gallery.planted(levels, seed=seed).matrix
    if seed % 3:
        return A, np.sort(levels)
    return A.astype("f4"), np.linalg.eigvalsh(A.astype("f4").astype(float))


def functions(eigenvalues):
    low, width = eigenvalues[0], np.ptp(eigenvalues)
    everywhere = [
        lambda x: np.exp(-30 * (x - low) / width),
        lambda x: np.exp(10 * (x - low) / width),
        lambda x: np.exp(40j * x / width),
        lambda x: x < low + 0.3 * width,
        np.abs,
    ]
    return everywhere + [np.log, np.reciprocal] * bool(low > 0)


def outcomes(A, eigenvalues, seed, **options):
    """For one run: whether each interval or error held, the band's mean half-width, and estimate over truth."""
    rng, n = np.random.default_rng(seed), len(eigenvalues)
    rho = gpusde.estimate(A, seed=seed, **{"degree": 128} | options)
    # Half of the points lie right beside eigenvalues, where the run has the hardest time.
    beside = rng.choice(eigenvalues, QUESTIONS // 2) + np.ptp(eigenvalues) * rng.normal(0, 1e-4, QUESTIONS // 2)
    x, p = np.sort(np.append(rng.uniform(*rho.bounds, QUESTIONS // 2), beside)), rng.random(QUESTIONS)
    below = np.searchsorted(eigenvalues, x)
    rounding = 1e-13 * np.abs(eigenvalues).max()  # of the truth

    def holds(interval, truth, room=0.0):
        return (interval[0] - room <= truth) & (truth <= interval[1] + room)

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        traces = [(rho.trace(f), f(eigenvalues).sum()) for f in functions(eigenvalues)]
    low, high = rho.cdf_interval(np.linspace(*rho.bounds, 1001))
    return {
        "`cdf_interval`": holds(rho.cdf_interval(x), below / n),
        "`count_interval`": holds(rho.count_interval(x[:-2], x[2:]), below[2:] - below[:-2]),
        "`quantile_interval`": holds(rho.quantile_interval(p), eigenvalues[(p * n).astype(int)], rounding),
        "`Trace.error`": [abs(trace.value - truth) <= trace.error for trace, truth in traces],
        "half-width": [np.mean(high - low) / 2],
        "estimate": [rho.error_estimate / gpusde.wasserstein(rho, eigenvalues)],
    }


def pooled(runs):
    found = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    ratios = found.pop("estimate")
    found["`error_estimate` within a factor of 3"] = (ratios > 1 / 3) & (ratios < 3)
    return {name: float(values.mean()) for name, values in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="as for benchmarks.accuracy")
    matrices = with_spectra(parser.parse_args().folder)
    real = pooled([outcomes(*matrix, seed) for matrix in matrices.values() for seed in range(10)])
    made = pooled([outcomes(*planted(seed), seed) for seed in range(200)])
    widths = [f"{each.pop('half-width'):.4f}" for each in (real, made)]
    rows = [(name, f"{real[name]:.1%}", f"{made[name]:.1%}") for name in real]
    print_table(("held", "public matrices", "planted spectra"), [*rows, ("mean half-width of `cdf_interval`", *widths)])


if __name__ == "__main__":
    main()

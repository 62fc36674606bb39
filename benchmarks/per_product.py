"""What outliers, colors and the pilot run gain for the same number of products, on public matrices."""

import argparse
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

import gpusde
from gpusde._backends.engine import Engine
from gpusde._reconstruct.plan import worst_case

from . import workloads
from .accuracy import with_spectra
from .common import print_table, side_by_side

SEEDS = range(10)
estimate = partial(gpusde.estimate, method="maxent", backend="numpy")


@contextmanager
def counted():
    """All products that the NumPy backend takes, for checks, bounds and searches too."""
    widths, update = [], Engine.exchange
    with patch.object(Engine, "exchange", lambda self, X: widths.append(X.shape[1]) or update(self, X)):
        yield widths


def _error(A, truth, **options):
    return np.mean([gpusde.wasserstein(estimate(A, seed=seed, **options), truth) for seed in SEEDS])


def _outliers(name, A, truth):
    """Without outliers, the products that the search took go into the degree."""
    with counted() as widths:
        found = len(estimate(A).outliers)
    with counted() as plain_widths:
        estimate(A, outliers=0)
    more = sum(widths) - sum(plain_widths)
    gain = _error(A, truth, outliers=0, degree=128 + 2 * round(more / 16)) / _error(A, truth) if more else 1
    return name, found, more, f"{gain:.2f}"


def _colors(A, truth):
    options = {"degree": 128, "probes": 8}
    return _error(A, truth, **options) / _error(A, truth, probing="colored", **options)


def _coloring_share(A):
    run = partial(gpusde.moments, A, backend="numba", outliers=0, progress=False)
    (plain, colored), _ = side_by_side([run, partial(run, probing="colored")], 3)
    return 1 - plain / colored


def _eps(A, truth, seed):
    with counted() as widths:
        density = estimate(A, eps=0.02, seed=seed)
    met = gpusde.wasserstein(density, truth) <= density.error_bound <= 0.02 * np.ptp(density.bounds) / 2
    return sum(widths), np.prod(worst_case(0.02, 0.05, len(truth))) / 2, met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="as for benchmarks.accuracy")
    matrices = with_spectra(parser.parse_args().folder)
    warnings.simplefilter("ignore", UserWarning)
    cases = [
        ("Hessian-like", *workloads.hessian_blocks(10, 4000, 100)),
        *((name, *each) for name, each in matrices.items()),
    ]
    print_table(("matrix", "outliers found", "products for the search", "W1 lower by"), (_outliers(*c) for c in cases))

    gains = [_colors(*each) for each in matrices.values()]
    shares = [_coloring_share(A) for A, _ in matrices.values()]
    spent, worst_case, met = np.array([_eps(*each, seed) for each in matrices.values() for seed in SEEDS[:2]]).T
    rows = [
        ("colors at 512 products: W1 lower by", f"{gmean(gains):.2f} (from {min(gains):.2f} to {max(gains):.1f})"),
        ("colors: share of a default `moments`", f"{np.median(shares):.0%} (at most {max(shares):.0%})"),
        ("the same on the 100³ lattice", f"{_coloring_share(workloads.anderson()):.0%}"),
        ("`eps=0.02`: products, and those of the worst-case plan", f"{gmean(spent):.0f}, {gmean(worst_case):.0f}"),
        ("`eps=0.02`: met", f"{met.sum():.0f} of {len(met)}"),
    ]
    print_table(("what", "measured"), rows)


if __name__ == "__main__":
    main()

"""How the host's work grows with the degree, beside the run that it follows."""

import argparse
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gpusde
from gpusde._reconstruct import toeplitz

from .accuracy import with_spectra
from .common import describe_machine, print_table, side_by_side


def by_levinson(call):
    """Return the same call, with every Toeplitz system left to SciPy's quadratic solver."""

    def slow():
        with patch.object(toeplitz, "_MAX_PLAIN", np.inf):
            return call()

    return slow


def fresh_density(A, **options):
    """Return a call that reconstructs moments from which nothing has been cached."""
    record = gpusde.moments(A, degree=10**4, seed=0, **options)._record
    return lambda: gpusde.Moments(record).density()


def times():
    H, other = (gpusde.gallery.lattice((45, 45), disorder=1, seed=seed).matrix for seed in range(2))
    run = partial(gpusde.local, H, 0, degree=10**5)
    spectra, second = run(), gpusde.local(1.1 * other, 0, degree=10**5)
    (running, showing, averaging), _ = side_by_side(
        [run, spectra._repr_html_, partial(gpusde.average, [spectra, second])], 3
    )
    density = fresh_density(H, probes=8)
    calls = [partial(gpusde.moments, H, degree=10**4, probes=8), density, by_levinson(density)]
    (moments, fast, slow), _ = side_by_side(calls, 1)
    rows = [
        ("showing a `Spectra` of degree 10⁵", showing, "its run", running),
        ("averaging two of them", averaging, "one run", running),
        ("the default `density()` at degree 10⁴", fast, "its moments, from 8 probes", moments),
        ("the same", fast, "Levinson's recursion in its place", slow),
    ]
    print_table(("work", "seconds", "beside", "ratio"), [(a, f"{t:.2f}", b, f"{t / u:.2g}") for a, t, b, u in rows])


def accuracy(folder):
    rows = []
    for name, (A, eigenvalues) in with_spectra(folder).items():
        density = fresh_density(A)
        fast, slow = (gpusde.wasserstein(call(), eigenvalues) for call in (density, by_levinson(density)))
        rows.append((name, f"{fast / slow:.4f}"))
    print_table(("matrix", "error at degree 10⁴, over that with Levinson's recursion"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, nargs="?", help="as for benchmarks.accuracy, to compare the errors instead"
    )
    folder = parser.parse_args().folder
    describe_machine()
    accuracy(folder) if folder else times()


if __name__ == "__main__":
    main()

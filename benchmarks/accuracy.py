"""True errors and error bounds on public matrices whose spectra are known."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import gpusde

from .common import print_table

GRAPHS = ("Erdos992.mat", "HepTh.mat", "ca-GrQc.txt", "wiki-Vote.txt", "out.opsahl-powergrid", "hep-th.graph")
MATRICES = (
    "1138_bus.mtx.gz",
    "662_bus.rsa",
    "Si2.mtx",
    "bcsstk13.mtx",
    "commanche_dual.rb",
    "mhd1280b.mtx",
    "zenios.mtx",
)
FOLDER_HELP = "with the files that docs/references.md lists; their eigenvalues are kept in it as spectra/NAME.npy"


def with_spectra(folder):
    """For each name, the matrix (the normalized adjacency, for a graph) and its eigenvalues."""
    found = {}
    for path in sorted(folder / "spectra" / f"{name}.npy" for name in (*GRAPHS, *MATRICES)):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the files' known quirks
            if path.stem in GRAPHS:
                A = gpusde.graphs.normalized_adjacency(gpusde.read_graph(folder / path.stem))
            else:
                A = gpusde.read_matrix(folder / path.stem)
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            np.save(path, np.linalg.eigvalsh(A.toarray()))
        found[path.stem] = A, np.load(path)
    return found


def errors_and_bounds(A, eigenvalues, seed):
    """For each method at degree 64 with 16 probes: W1 and its bound, over the half-width."""
    moments = gpusde.estimate(A, method="slq", degree=64, seed=seed).moments
    densities = {method: moments.density(method) for method in ("mm", "maxent", "kpm", "slq")}
    half = np.ptp(moments.bounds) / 2
    return {name: (gpusde.wasserstein(q, eigenvalues) / half, q.error_bound / half) for name, q in densities.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=FOLDER_HELP)
    matrices = with_spectra(parser.parse_args().folder)
    runs = [errors_and_bounds(*matrix, seed) for matrix in matrices.values() for seed in range(10)]
    rows, baseline = [], np.array([run["mm"][0] for run in runs])
    for method in runs[0]:
        errors, bounds = np.array([run[method] for run in runs]).T
        rows.append(
            (
                f"`{method}`",
                f"{gmean(errors):.4f}",
                f"{gmean(errors / baseline):.2f} (worst {max(errors / baseline):.2f})",
                f"{gmean(bounds / errors):.1f} (least {min(bounds / errors):.1f})",
                f"{sum(errors <= bounds)} of {len(runs)}",
            )
        )
    print_table(("method", "W1 / half-width", "W1 / that of `mm`", "bound / W1", "bound held"), rows)


if __name__ == "__main__":
    main()

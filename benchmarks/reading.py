"""The time to read large files: Matrix Market beside SciPy, and text labels beside numbers."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import gpusde

from . import workloads
from .common import describe_machine, print_table, side_by_side
from .costs import matrix_bytes, peak_memory

VERTICES, EDGES = 10**6, 10**7


def _matrix_market(path, name, A, symmetry):
    scipy.io.mmwrite(path, A, symmetry=symmetry)
    theirs = partial(scipy.io.mmread, path, spmatrix=False)
    calls = [lambda: gpusde.read_matrix(path).nnz, lambda: theirs().nnz, lambda: theirs().tocsr().nnz]
    (ours, bare, with_csr), _ = side_by_side(calls, 7)
    ratios = f"{ours / bare:.1f} times `mmread`, and {ours / with_csr:.1f} times `mmread` with `tocsr`"
    return f"Matrix Market, {name}, {path.stat().st_size / 1e6:.0f} MB", f"{ours:.2f} s: {ratios}"


def _write_edges(path, labels):
    with path.open("w") as file:
        for ends in np.random.default_rng(0).integers(VERTICES, size=(100, EDGES // 100, 2)):
            file.writelines(f"{labels[a]}\t{labels[b]}\n" for a, b in ends.tolist())
    return lambda: matrix_bytes(gpusde.read_graph(path))


def _edge_lists(folder):
    numbers = _write_edges(folder / "numbers.txt", range(VERTICES))
    words = _write_edges(folder / "words.txt", [f"user_{7919 * k:x}" for k in range(VERTICES)])
    (by_numbers, by_words), (size, _) = side_by_side([numbers, words], 3)
    memory = f"in {peak_memory(numbers) / size:.1f} times the final matrix's memory"
    yield "10⁷ edges between numbers", f"{by_numbers:.1f} s, {memory}"
    yield "the same between 10⁶ text labels", f"{by_words:.1f} s: {by_words / by_numbers:.1f} times as long"


def main():
    describe_machine()
    lattice = workloads.anderson()
    scattered = sp.random_array((VERTICES, VERTICES), density=5 / VERTICES, format="csr", rng=0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "A.mtx")
        rows = [
            _matrix_market(path, "symmetric lattice", lattice, "symmetric"),
            _matrix_market(path, "general random matrix", scattered, "general"),
            *_edge_lists(Path(folder)),
        ]
    print_table(("file", "measured"), rows)


if __name__ == "__main__":
    main()

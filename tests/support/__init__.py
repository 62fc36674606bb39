"""Independent truths, and small matrices to hold against them."""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("GPUSDE_DATA") or ROOT.parent / "shared" / "data")
CASES = ROOT / "tests" / "tables"
DTYPES = ("float32", "float64", "complex64", "complex128")


def true_moments(eigenvalues, bounds, degree):
    low, high = bounds
    x = (np.asarray(eigenvalues, float) - (low / 2 + high / 2)) / (high / 2 - low / 2)
    return np.cos(np.outer(np.arange(degree + 1), np.arccos(x.clip(-1, 1)))).mean(axis=1)


def same(found, expected):
    return np.array_equal(*(M.toarray() if sp.issparse(M) else M for M in (found, expected)))


def spectrum(A):
    A = A.toarray() if sp.issparse(A) else np.asarray(A)
    return np.linalg.eigvalsh(A.astype(complex if A.dtype.kind == "c" else float))


def broadened(eigenvalues, x, width):
    return np.exp(-(((x[:, None] - eigenvalues) / width) ** 2) / 2).mean(axis=1) / (np.sqrt(2 * np.pi) * width)


def jackson_delta(x, eigenvalues, bounds, degree):
    """KPM's peak for each eigenvalue (rows) at each x, from Weiße et al.'s formulas."""
    centre, half, k, M = np.mean(bounds), np.ptp(bounds) / 2, np.arange(degree + 1), degree + 1
    kernel = ((M - k + 1) * np.cos(np.pi * k / (M + 1)) + np.sin(np.pi * k / (M + 1)) / np.tan(np.pi / (M + 1))) / (
        M + 1
    )
    there, here = (np.arccos((np.asarray(each) - centre) / half) for each in (eigenvalues, x))
    return (
        np.cos(np.outer(there, k))
        * np.where(k, 2, 1)
        * kernel
        @ np.cos(np.outer(k, here))
        / (np.pi * half * np.sin(here))
    )


def radius(result):
    return result.bounds[1] / 2 - result.bounds[0] / 2


def tolerance(dtype):
    return 1e-11 if np.finfo(dtype).bits == 64 else 3e-4


def hermitian(n, dtype="float64", index="int32", per_row=4, seed=0):
    """A random sparse Hermitian matrix."""
    rng = np.random.default_rng(seed)
    count = n * per_row // 2 + 1
    values = rng.standard_normal(count) + (1j * rng.standard_normal(count) if "complex" in dtype else 0)
    A = sp.csr_array((values, tuple(rng.integers(n, size=(2, count)))), shape=(n, n))
    return with_index((A + A.conj().T).astype(dtype), index)


def with_index(A, index):
    A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    return A


def random_graph(n, chance, weighted=False, seed=0):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((n, n)) < chance, 1) * (rng.uniform(0.5, 3, (n, n)) if weighted else 1.0)
    return sp.csr_array(upper + upper.T)


def on_device(A):
    """A CuPy copy of a dense or CSR matrix, with the same index type."""
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    if not sp.issparse(A):
        return cupy.asarray(A)
    result = csr_matrix(A)
    result.indices, result.indptr = cupy.asarray(A.indices), cupy.asarray(A.indptr)
    return result


def tool(name):
    return shutil.which(name, path=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]))


def require(*needs):
    """Skip where a module or a program is missing, except in CI, where that is a failure."""
    for need in needs:
        if not tool(need) and not (need.isidentifier() and find_spec(need)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{need} is not installed")


def imported(name):
    require(name.partition(".")[0])
    return import_module(name)


def environment(**changes):
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return os.environ | {"PYTHONPATH": paths} | changes


def python(*arguments, timeout=300, cwd=None, **changes):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment(**changes), cwd=cwd, capture_output=True, text=True, timeout=timeout)


def succeeds(result):
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-6000:]
    return result.stdout


def hidden(A):
    """The same matrix as an operator, which shows neither discs nor entries."""
    return gpusde.Operator(lambda X: A @ X, A.shape[0], dtype=A.dtype)


def rotated(levels, block=50):
    """A sparse matrix with these eigenvalues, whose eigenvectors are random within blocks."""
    rng = np.random.default_rng(0)
    parts = np.array_split(rng.permutation(levels), max(1, len(levels) // block))
    return sp.block_diag([gpusde.gallery.planted(part, seed=at).matrix for at, part in enumerate(parts)], format="csr")


def until_done(call):
    for _ in range(200):
        try:
            return call()
        except SystemExit:
            pass
    pytest.fail("the run makes no progress")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def thorough(*cases):
    """A test's further cases, which only `-m thorough` runs."""
    return [pytest.param(case, marks=pytest.mark.thorough) for case in cases]


def grid_laplacian(side):
    """With fixed edges, so that it is definite. Its lowest eigenvalue is 4 - 4 cos(pi / (side + 1))."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


def diagonal_of(A, f):
    values, vectors = np.linalg.eigh(A.toarray() if sp.issparse(A) else A)
    return np.abs(vectors) ** 2 @ f(values)

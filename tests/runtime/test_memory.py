"""`memory=` limits our own vectors in every call. What they take is traced, where NumPy allocates them."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import physics
from gpusde._backends.engine import Engine

N = 2**17
VECTOR = 8 * N
LEVELS = np.append(np.linspace(0.1, 1, N - 2), [3, 5])
A = sp.diags_array(LEVELS, format="csr")
OPERATOR = gpusde.Operator(lambda X: LEVELS[:, None] * X, N)
SMALL_ARRAYS = 1.5 * VECTOR  # a kernel's temporaries, the moments, and what the host makes of them


def traced(call):
    """Return the result of a call, and the most bytes that it took at once."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def advised(message):
    return int(re.search(r"memory=([\d_]+)", str(message))[1])


@pytest.mark.parametrize("vectors", [4, 20])
def test_a_narrower_block_gives_the_same_moments(vectors):
    def run(**options):
        return gpusde.moments(OPERATOR, degree=8, outliers=0, seed=0, backend="numpy", **options)

    (free, unlimited), (found, peak) = traced(run), traced(lambda: run(memory=vectors * VECTOR))
    assert peak <= vectors * VECTOR + SMALL_ARRAYS < unlimited
    assert found.samples == pytest.approx(free.samples, abs=1e-12)


CALLS = {
    "outliers": lambda **options: gpusde.moments(OPERATOR, degree=8, outliers=2, **options),
    "trace": lambda **options: gpusde.trace(OPERATOR, np.exp, **options),
    "local": lambda **options: gpusde.local(OPERATOR, range(12), degree=8, **options),
    "function": lambda **options: gpusde.matrix_function(OPERATOR, np.exp, tol=1e-3, **options) @ LEVELS,
    "eigenpairs": lambda **options: gpusde.eigenpairs(OPERATOR, near=np.inf, count=1, **options),
    "evolve": lambda **options: physics.evolve(OPERATOR, LEVELS, [0.1], **options),
    "singular values": lambda **options: gpusde.singular_values(A, degree=8, outliers=0, method="kpm", **options),
}


@pytest.mark.parametrize("name", CALLS)
def test_too_little_is_refused_with_a_limit_that_does(name):
    memory = VECTOR
    for _ in range(4):  # a later part of the call may need more than an earlier one
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*outliers")
                _, peak = traced(lambda memory=memory: CALLS[name](memory=memory, seed=0, backend="numpy"))
            break
        except (MemoryError, ValueError) as error:
            memory = advised(error)
    else:
        pytest.fail("the advice never helped")
    assert memory > VECTOR
    assert peak <= memory + SMALL_ARRAYS + 2 * VECTOR * (name in ("evolve", "singular values")), "and a result or copy"


def test_the_limit_holds_on_each_backend(backend):
    levels = np.linspace(-1, 1, 300)
    widths = []
    operator = gpusde.Operator(lambda X: widths.append(X.shape[1]) or X * 0.5, len(levels))
    found = gpusde.moments(operator, degree=2, outliers=0, bounds=(-1, 1), memory=4 * levels.nbytes, backend=backend)
    assert set(widths) == {1}
    assert found.values == pytest.approx([1, 0.5, -0.5])


def test_a_small_matrix_is_diagonalised_only_within_the_limit():
    small = np.diag(np.arange(100.0))
    assert gpusde.estimate(small, memory=1e6).method == "exact"
    assert gpusde.estimate(small, memory=1e5, outliers=0).method == "mm"
    with pytest.raises(MemoryError, match="forms the whole matrix") as refusal:
        gpusde.estimate(small, method="exact", memory=1e5)
    assert gpusde.estimate(small, method="exact", memory=advised(refusal.value)).quantile(1) == 99
    for wrong in 0, "4 GB", np.nan:
        with pytest.raises((TypeError, ValueError), match="memory must be"):
            gpusde.estimate(small, memory=wrong)


def test_a_function_is_left_most_of_the_free_memory(monkeypatch):
    monkeypatch.setattr(Engine, "free_memory", lambda self: 64 * VECTOR)
    _, peak = traced(lambda: gpusde.moments(OPERATOR, degree=2, outliers=0, backend="numpy"))
    assert 8 * VECTOR < peak <= 16 * VECTOR + SMALL_ARRAYS

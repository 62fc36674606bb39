"""The part of `gpusde bench` that compares the two CUDA steps with each other and with CuPy's own product."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._base.common import Floats
from .._base.options import CUDA_STEP_SETTING, CUDA_STEPS
from .._calls.densities import moments
from . import workloads
from .workloads import DEGREE, PROBES, best_time, plain_loop

_CONTENDERS = (*CUDA_STEPS, "CuPy loop", "cuSPARSE alone")
_CLEAR_WIN = 0.95  # the share of the default's time that wins; a smaller gain is within a timing's noise
_MAX_DISAGREEMENT = 1e-3  # the two steps' moments differ by rounding alone, which stays far below this


@contextmanager
def using_step(name: str) -> Iterator[None]:
    """Select a CUDA step, through its environment variable, while the block runs."""
    before = os.environ.get(CUDA_STEP_SETTING)
    os.environ[CUDA_STEP_SETTING] = name
    try:
        yield
    finally:
        if before is None:
            del os.environ[CUDA_STEP_SETTING]
        else:
            os.environ[CUDA_STEP_SETTING] = before


def compare(side: int, dtypes: list[str]) -> list[dict[str, Any]]:
    """Return the seconds that each contender takes, for each matrix and precision."""
    matrices = {
        f"lattice {side}^3": (workloads.anderson(side), workloads.LATTICE_RADIUS),
        f"power-law graph, n = {side**3}": (workloads.power_law(side**3, 8 * side**3), 1.0),
    }
    return [
        {"matrix": name, "dtype": dtype, "seconds": _times(A.astype(dtype), radius)}
        for name, (A, radius) in matrices.items()
        for dtype in dtypes
    ]


def _times(on_host: Any, radius: float) -> dict[str, float]:
    """Time each contender on one matrix, and check that our two steps agree."""
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    A = csr_matrix(on_host)
    X = cupy.asarray(workloads.signs(on_host))
    by_columns = X.copy("F")  # as cuSPARSE wants it, so that its product copies nothing
    results: list[Floats] = []

    def ours(step: str) -> None:
        with using_step(step):
            results.append(moments(A, degree=DEGREE, bounds=(-radius, radius), seed=0, progress=False).values)

    def bare_products() -> None:
        for _ in range(DEGREE // 2):
            A @ by_columns

    calls: list[Callable[[], Any]] = [*(partial(ours, step) for step in CUDA_STEPS)]
    calls += [partial(plain_loop, A, X, radius, DEGREE), bare_products]
    # The first of each call's repeats also compiles, and the best is kept.
    seconds = [best_time(call, cupy.cuda.get_current_stream().synchronize) for call in calls]
    if np.ptp(results, axis=0).max() > _MAX_DISAGREEMENT:
        raise RuntimeError("the two CUDA steps disagree; run `gpusde doctor`")
    return dict(zip(_CONTENDERS, seconds, strict=True))


def report(rows: list[dict[str, Any]], hardware: str) -> str:
    """Format the times as a Markdown table, with the step to choose."""
    import cupy

    lines = [
        f"{hardware}, CuPy {cupy.__version__}. Milliseconds for degree {DEGREE} and {PROBES} probes:",
        "",
        f"| matrix | precision | {' | '.join(_CONTENDERS)} |",
        "|---" * (2 + len(_CONTENDERS)) + "|",
    ]
    for row in rows:
        times = " | ".join(f"{1000 * seconds:.1f}" for seconds in row["seconds"].values())
        lines.append(f"| {row['matrix']} | {row['dtype']} | {times} |")
    default, other = CUDA_STEPS
    wins = [
        f"{row['matrix']} in {row['dtype']}"
        for row in rows
        if row["seconds"][other] < _CLEAR_WIN * row["seconds"][default]
    ]
    verdict = f"The default step, {default}, was as fast as {other} or faster everywhere."
    if wins:
        verdict = f"The {other} step won on: {'; '.join(wins)}. To select it, set {CUDA_STEP_SETTING}={other}."
    return "\n".join([*lines, "", verdict])

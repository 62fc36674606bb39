"""The part of `gpusde bench` that times the CUDA steps, beside CuPy's own product and the card's copy rate."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._base.common import Floats
from .._base.messages import byte_size
from .._base.options import CUDA_STEP_SETTING, CUDA_STEPS
from .._base.version import __version__
from .._calls.densities import moments
from . import workloads
from .workloads import DEGREE, LATTICE_RADIUS, PROBES, best_time, least_traffic, plain_loop

_CONTENDERS = ("not stored", *CUDA_STEPS, "CuPy loop", "cuSPARSE alone")
_MIN_SPINS = 4  # from which `ring_radius` holds
_CLEAR_WIN = 0.95  # the share of the default's time that wins; a smaller gain is within a timing's noise
_MAX_DISAGREEMENT = 1e-3  # the steps' moments differ by rounding alone, which stays far below this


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
    """Return the seconds that each contender takes, for each stored matrix and precision."""
    matrices = {
        f"lattice {side}^3": (workloads.anderson(side), LATTICE_RADIUS),
        f"power-law graph, n = {side**3}": (workloads.power_law(side**3, 8 * side**3), 1.0),
    }
    return [_row(name, None, A.astype(dtype), radius) for name, (A, radius) in matrices.items() for dtype in dtypes]


def compare_models(side: int, dtypes: list[str]) -> list[dict[str, Any]]:
    """Do the same for the models. With one probe they run alone, and are larger so as to overflow the cache."""
    spins = max(round(3 * math.log2(side)), _MIN_SPINS)
    rows = []
    for probes, own_side, own_spins in (PROBES, side, spins), (1, 3 * side, spins + 5):
        for dtype in dtypes:
            lattice = workloads.anderson_model(own_side, dtype)
            ring = workloads.heisenberg_model(own_spins, dtype)
            for name, model, radius in (
                (f"tight_binding {own_side}^3", lattice, LATTICE_RADIUS),
                (f"pauli_sum, {own_spins} spins", ring, workloads.ring_radius(own_spins)),
            ):
                rows.append(_row(name, model, model.tosparse() if probes > 1 else None, radius, probes))
    return rows


def _row(name: str, model: Any, stored: Any, radius: float, probes: int = PROBES) -> dict[str, Any]:
    """Time each contender on a model, a stored matrix or both, and check that our steps agree.

    The row's `bytes` are those that the first contender must move.
    """
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    results: list[Floats] = []

    def ours(A: Any, step: str = CUDA_STEPS[0]) -> None:
        options: dict[str, Any] = {"degree": DEGREE, "probes": probes, "bounds": (-radius, radius), "seed": 0}
        with using_step(step):
            results.append(moments(A, backend="cupy", progress=False, **options).values)

    calls: dict[str, Callable[[], Any]] = {} if model is None else {"not stored": partial(ours, model)}
    if stored is not None:
        A = csr_matrix(stored)
        X = cupy.asarray(workloads.signs(stored))
        calls |= {step: partial(ours, A, step) for step in CUDA_STEPS}
        calls["CuPy loop"] = partial(plain_loop, A, X, radius, DEGREE)
        calls["cuSPARSE alone"] = partial(_bare_products, A, X.copy("F"))  # as it wants them, so it copies nothing
    # The first of each call's repeats also compiles, and the best is kept.
    seconds = {who: best_time(call, cupy.cuda.get_current_stream().synchronize) for who, call in calls.items()}
    if np.ptp(results, axis=0).max() > _MAX_DISAGREEMENT:
        raise RuntimeError(f"the CUDA steps disagree on {name}; run `gpusde doctor`")
    first = stored if model is None else model
    traffic = least_traffic(first, probes, probes, DEGREE)
    return {"matrix": name, "dtype": first.dtype.name, "probes": probes, "seconds": seconds, "bytes": traffic}


def _bare_products(A: Any, X: Any) -> None:
    for _ in range(DEGREE // 2):
        A @ X


def describe_card(buffer: int) -> dict[str, Any]:
    """Return what the launch shapes follow from, and the bytes a second that a copy reads and writes."""
    import cupy

    from .._backends.cupy.kernels import Launcher

    source, target = cupy.zeros((2, buffer // 2), np.uint8)
    seconds = best_time(lambda: cupy.copyto(target, source), cupy.cuda.get_current_stream().synchronize, repeats=5)
    card = Launcher("panels", np.float64)
    return {
        "multiprocessors": card.processors,
        "level_2_bytes": card.cache_bytes,
        "copy_rate": 2 * source.nbytes / seconds,
        "software": f"gpusde {__version__}, CuPy {cupy.__version__}, driver {cupy.cuda.runtime.driverGetVersion()}",
    }


def report(rows: list[dict[str, Any]], hardware: str, card: dict[str, Any]) -> str:
    """Format the times as a Markdown table, with the sparse step to choose."""
    lines = [
        f"{hardware}: {card['multiprocessors']} multiprocessors, {byte_size(card['level_2_bytes'])} of level 2 cache, "
        f"and a copy rate of {card['copy_rate'] / 1e9:.0f} GB/s. {card['software']}.",
        f"Milliseconds for degree {DEGREE}. The last column is the first time in its row, as the share of the copy "
        "rate at which it moves the bytes that it needs.",
        "",
        f"| matrix | precision | probes | {' | '.join(_CONTENDERS)} | of the copy rate |",
        "|---" * (4 + len(_CONTENDERS)) + "|",
    ]
    for row in rows:
        seconds = row["seconds"]
        times = " | ".join(f"{1000 * seconds[who]:.1f}" if who in seconds else "" for who in _CONTENDERS)
        share = row["bytes"] / next(iter(seconds.values())) / card["copy_rate"]
        lines.append(f"| {row['matrix']} | {row['dtype']} | {row['probes']} | {times} | {share:.0%} |")
    default, other = CUDA_STEPS
    wins = [
        f"{row['matrix']} in {row['dtype']}"
        for row in rows
        if other in row["seconds"] and row["seconds"][other] < _CLEAR_WIN * row["seconds"][default]
    ]
    verdict = f"The default step, {default}, was as fast as {other} or faster everywhere."
    if wins:
        verdict = f"The {other} step won on: {'; '.join(wins)}. To select it, set {CUDA_STEP_SETTING}={other}."
    return "\n".join([*lines, "", verdict])

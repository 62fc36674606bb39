"""Where the time and memory of a default `estimate` go, and how they grow."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import ExitStack
from functools import partial
from unittest import mock

import gpusde
from gpusde._algorithms import bounds
from gpusde._reconstruct import methods
from gpusde._runtime import session

from . import workloads
from .common import describe_machine, print_table, side_by_side

BOUNDS = (-workloads.LATTICE_RADIUS, workloads.LATTICE_RADIUS)
moments = partial(gpusde.moments, backend="numba", seed=0)


def peak_memory(call):
    """The most bytes that the call held at once, beyond what was there."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def matrix_bytes(A):
    return A.data.nbytes + A.indices.nbytes + A.indptr.nbytes


STAGES = {
    "setting up and checking the matrix": (session, "prepare_engines"),
    "the bounds": (bounds, "estimate_bounds"),
    "the moments": (session, "run_on_all_workers"),
    "the reconstruction": (methods, "reconstruct"),
}


def _one_call(A):
    """Return the seconds of one default `estimate`, and those of each stage within that same call."""
    seconds = dict.fromkeys(STAGES, 0.0)

    def timed(stage, function, *arguments):
        start = time.perf_counter()
        result = function(*arguments)
        seconds[stage] += time.perf_counter() - start
        return result

    with ExitStack() as patches:
        for stage, (module, name) in STAGES.items():
            patches.enter_context(mock.patch.object(module, name, partial(timed, stage, getattr(module, name))))
        start = time.perf_counter()
        gpusde.estimate(A, backend="numba")
        return time.perf_counter() - start, seconds


def _stages(name, A):
    """The call of median length is shown, after one that compiles."""
    calls = [_one_call(A) for _ in range(4)][1:]
    whole, seconds = sorted(calls, key=lambda call: call[0])[1]
    seconds["all else"] = whole - sum(seconds.values())
    shares = ", ".join(f"{part / whole:.0%} {stage}" for stage, part in seconds.items())
    yield f"{name}: default `estimate`", f"{whole:.2f} s: {shares}"


def _density_with_bound(of, method):
    """From a new `Moments`, as an old one keeps what it has worked out."""
    density = type(of)(of._record).density(method)
    return density, density.error_bound


def _reconstructions(A):
    default, long = moments(A), moments(gpusde.gallery.hypercube(12), degree=4096)
    calls = [partial(_density_with_bound, default, method) for method in ("mm", "maxent", "kpm")]
    yield ("mm, maxent, kpm at degree 128, with the bound", ", ".join(f"{t:.2f} s" for t in side_by_side(calls)[0]))
    density = long.density("maxent")
    yield "`eigenvalues(10**7)`", f"{side_by_side([partial(density.eigenvalues, 10**7)])[0][0]:.2f} s"


def _memory_and_size(A):
    allowed = 1.1 * (matrix_bytes(A) + 2 * 64 * A.shape[0])
    for options in {}, {"degree": 512, "probes": 40}:
        peak = peak_memory(partial(moments, A, **options))
        yield (
            f"memory beyond the input, {options or 'defaults'}",
            f"{peak / 1e6:.0f} MB (limit {allowed / 1e6:.0f} MB)",
        )
    large = workloads.anderson_rows(216, 0, 216**3)
    (small, big), _ = side_by_side([partial(moments, matrix, bounds=BOUNDS) for matrix in (A, large)], 3)
    yield "time per entry, lattice 216³ over 100³", f"{big / large.nnz / (small / A.nnz):.2f}"


def _in_new_process(statement, setup="pass", **environment):
    code = f"import time; {setup}; start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment))


def _start_up():
    for statement in "import gpusde", "from gpusde import estimate", "import scipy.sparse":
        yield f"`{statement}`", f"{min(_in_new_process(statement) for _ in range(5)):.3f} s"
    setup = "import gpusde; A = gpusde.gallery.lattice((50, 50, 50)).matrix; gpusde.moments"
    with tempfile.TemporaryDirectory() as cache:
        for state in "empty", "warm":
            seconds = _in_new_process("gpusde.moments(A, backend='numba')", setup, NUMBA_CACHE_DIR=cache)
            yield f"first call in a process (lattice 50³), {state} compile cache", f"{seconds:.1f} s"


def main():
    describe_machine("cvxpy")
    A = workloads.anderson()
    parts = _stages("lattice", A), _stages("power-law graph", workloads.power_law())
    parts += _reconstructions(A), _memory_and_size(A), _start_up()
    print_table(("what", "measured"), (row for part in parts for row in part))


if __name__ == "__main__":
    main()

"""`gpusde bench`: this machine's speed, beside a plain loop and the memory's bandwidth."""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._backends.cupy.detect import current_device
from .._backends.select import make_engine, problem
from .._base.checks import one_of, whole_number
from .._base.common import Floats
from .._base.options import BACKENDS
from .._base.resources import thread_count
from .._calls.densities import moments
from .._operators.accept import accept
from . import bench_cuda, output, workloads
from .doctor import hardware
from .workloads import DEGREE, PROBES, best_time, least_traffic, plain_loop
from .workloads import LATTICE_RADIUS as RADIUS

_MAX_DISAGREEMENT = 12
"""In units of 1 / sqrt(n probes). The two estimates differ by at most 2 such units of noise, so this is six sigma."""


def host_bandwidth(size: int = 2**30) -> float:
    """Measure the bytes a second of y += x on all granted cores.

    Like a Chebyshev step, that reads two arrays and writes one.
    """
    threads = thread_count()
    x, y = np.ones((2, threads, size // 16 // threads))
    with ThreadPoolExecutor(threads) as pool:
        return 3 * x.nbytes / best_time(lambda: list(pool.map(np.add, y, x, y)), repeats=5)


def _measure(backend: Any, A: Any, buffer: int) -> dict[str, Any]:
    """Time the moments of A on one backend, beside a plain loop and a stream over `buffer` bytes."""
    X = workloads.signs(A)
    engine = make_engine(backend, accept(A), A.dtype, current_device() if backend == "cupy" else 0)
    if backend == "cupy":
        from cupyx.scipy.sparse import csr_matrix

        A = csr_matrix(A)
        X = engine.xp.asarray(X)
        x, y = engine.xp.ones((2, buffer // 16))
        bandwidth = 3 * x.nbytes / best_time(lambda: engine.xp.add(y, x, y), engine.wait, repeats=5)
        del x, y
    else:
        bandwidth = host_bandwidth(buffer)

    def ours() -> Floats:
        return moments(
            A, degree=DEGREE, probes=PROBES, bounds=(-RADIUS, RADIUS), seed=0, backend=backend, progress=False
        ).values

    # These first calls also compile. The two use different probes, so they agree only statistically.
    results = [ours(), plain_loop(A, X, RADIUS, 4)]
    plain = best_time(
        lambda: results.append(plain_loop(A, X, RADIUS, DEGREE)), engine.wait, 3 if backend == "cupy" else 1
    )
    if np.abs(results[0] - results[-1]).max() > _MAX_DISAGREEMENT / np.sqrt(X.size):
        raise RuntimeError(f"the {backend} backend and the plain loop disagree; run `gpusde doctor`")
    seconds = best_time(ours, engine.wait)
    return {
        "runs_on": hardware(backend),
        "seconds": seconds,
        "plain_loop_seconds": plain,
        "speedup": plain / seconds,
        "bandwidth": bandwidth,
        "share_of_bandwidth": least_traffic(A, engine.product.max_width, PROBES, DEGREE) / seconds / bandwidth,
    }


def run(arguments: Namespace) -> int:
    """Time each backend that works, print the report, and return the exit status."""
    side = whole_number("--side", arguments.side, least=3)
    named = arguments.backend != "auto"
    dtypes = [arguments.dtype] if arguments.dtype else ["float32", "float64"]
    A = workloads.anderson(side).astype(dtypes[-1])
    lines = {"work": f"Anderson lattice {side}^3, {A.dtype}, degree {DEGREE}, {PROBES} probes"}
    buffer = min(2**30, 1024 * A.shape[0])
    found = {}
    for backend in [one_of("--backend", arguments.backend, BACKENDS)] if named else BACKENDS[:2]:
        if cause := problem(backend):
            if named:
                raise ValueError(f"the {backend} backend cannot run: {cause}")
            lines[backend] = f"not available: {cause}"
            continue
        found[backend] = result = _measure(backend, A, buffer)
        lines[backend] = (
            "{seconds:.3g} s on {runs_on}; {speedup:.1f} times as fast as a plain loop; "
            "{share_of_bandwidth:.0%} of the measured {0:.1f} GB/s"
        ).format(result["bandwidth"] / 1e9, **result)
    whole: dict[str, Any] = {"side": side, "dtype": dtypes[-1], "backends": found, "cuda_steps": []}
    if "cupy" in found:
        whole["card"] = bench_cuda.describe_card(buffer)
        whole["cuda_steps"] = bench_cuda.compare(side, dtypes)
        whole["cuda_models"] = bench_cuda.compare_models(side, dtypes)
    output.report(arguments.json, whole, lines)
    if "cupy" in found and not arguments.json:
        print("\n" + bench_cuda.report(whole["cuda_steps"] + whole["cuda_models"], hardware("cupy"), whole["card"]))
    return 0

"""`gpusde doctor`: which backends work, and whether each of their kernels agrees with NumPy."""

import itertools
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import gallery, graphs
from .._backends.cupy.detect import current_device
from .._backends.multiplier import Multiplier
from .._backends.select import make_engine, problem
from .._base.choices import Backend
from .._base.common import Floats, to_host
from .._base.device import to_device
from .._base.options import BACKENDS, CUDA_STEPS, DTYPES
from .._base.resources import thread_count
from .._base.version import __version__
from .._calls.densities import estimate, moments
from .._calls.lattices import tight_binding
from .._calls.spins import pauli_sum
from .._operators.accept import accept
from . import output
from .bench_cuda import using_step

Check = tuple[str, str, Callable[[], float]]
"""A name, a dtype, and a function that measures the difference from the reference."""
_TOLERANCE = {32: 1e-4, 64: 1e-11}
"""By the bits of the precision; about a thousand roundings in float32, and more in float64."""


def _graph(dtype: Any, index: Any) -> Any:
    """Return a weighted ring with a hub, of a size that fills no whole tile."""
    n = 1301
    rng = np.random.default_rng(0)
    tails = np.append(np.arange(1, n - 1), np.zeros(n - 1, int))
    heads = np.append(np.arange(2, n), np.arange(1, n))
    weights = rng.uniform(1, 2, len(tails)) * (np.exp(1j * rng.random(len(tails))) if "complex" in dtype else 1)
    W = sp.csr_array((weights, (tails, heads)), shape=(n, n))
    W = (W + W.conj().T).astype(dtype)
    W.indices = W.indices.astype(index)
    W.indptr = W.indptr.astype(index)
    return W


def _models(dtype: str) -> dict[str, Any]:
    """Return a lattice and a Pauli sum that use every part of their kernels."""
    is_complex = "complex" in dtype
    hoppings: dict[Any, Any] = {(0, 0): [[0, 1], [1, 0.5]], (1, 0): [[0, 0], [1, 0]], (0, 1): [[0.3, 0], [1, 0]]}
    field = is_complex / 15
    terms = [(2 * letter, (k, (k + 1) % 11), 0.5) for k in range(11) for letter in "XYZ"]
    terms += [("YZ", (1, 10), 0.3)] * is_complex
    return {
        "lattice": tight_binding(hoppings, (5, 141), disorder=1, vacancies=0.1, field=field, dtype=dtype),
        "Pauli sum": pauli_sum(terms, dtype=dtype),
    }


def _moments(A: Any, backend: Backend, probes: int = 5, **options: Any) -> Floats:
    return moments(A, degree=9, probes=probes, seed=0, backend=backend, progress=False, **options).samples


def _against_numpy(A: Any, backend: Backend, **options: Any) -> float:
    """Return the largest difference between a backend's moments and NumPy's."""
    return float(np.abs(_moments(A, backend, **options) - _moments(A, "numpy", **options)).max())


def _against_eigenvalues(A: Any, backend: Backend) -> float:
    """Return the largest difference between the moments of a Lanczos run and those of the eigenvalues."""
    found = estimate(A, method="slq", degree=9, probes=A.shape[0], backend=backend, progress=False).moments
    low, high = found.bounds
    angles = np.arccos((2 * np.linalg.eigvalsh(A.astype(complex)) - low - high) / (high - low))
    return float(np.abs(found.values - np.cos(np.outer(np.arange(10), angles)).mean(axis=1)).max())


def _against_stored(model: Any, backend: Backend) -> float:
    """Return the largest difference between a model's product and its stored matrix's."""
    X = np.random.default_rng(0).uniform(-1, 1, (model.shape[0], 3)).astype(model.dtype)
    device = current_device() if backend == "cupy" else 0
    with closing(make_engine(backend, accept(model), model.dtype, device)) as engine:
        return float(np.abs(to_host(Multiplier(engine)(engine.put(X))) - model.tosparse() @ X).max())


def _on_device(W: Any) -> Any:
    """Copy a CSR matrix to the GPU, and keep the type of its indices."""
    from cupyx.scipy.sparse import csr_matrix

    G = csr_matrix(W)
    G.indices = to_device(W.indices)
    G.indptr = to_device(W.indptr)
    return G


def _cuda_step(W: Any, step: str) -> float:
    """Compare a CUDA step with NumPy. The matrix is on the device, so that its checks run there too."""
    G = _on_device(W)
    with using_step(step):
        engine = make_engine("cupy", accept(G), W.dtype, current_device())
        ours = _moments(G, "cupy", bounds=(-64, 64))
    on_device = next(engine.product.disc_limits(engine.source, 0, 0))
    on_host = np.min(list(accept(W).disc_limits(0, 0)), axis=0)
    return float(
        max(np.abs(ours - _moments(W, "numpy", bounds=(-64, 64))).max(), np.abs(on_device / on_host - 1).max())
    )


def _sampled(W: Any, backend: Backend, sampler: Any) -> float:
    """Return the relative difference between a backend's sampled product and NumPy's."""
    G = _on_device(W) if backend == "cupy" else W
    X = np.random.default_rng(0).standard_normal((W.shape[0], 3))
    laplacians: list[Any] = [graphs.normalized_laplacian(graph, sample=0.6, sampler=sampler) for graph in (G, W)]
    ours = laplacians[0].matmat(X, seed=0, backend=backend)
    reference = laplacians[1].matmat(X, seed=0, backend="numpy")
    return float(np.abs(ours - reference).max() / np.abs(reference).max())


def checks(backend: Backend) -> Iterator[Check]:
    """Yield a check for each kernel of a backend, in each precision and type of index."""
    for dtype in DTYPES:
        dense = gallery.planted(np.linspace(-1, 2, 21), complex="complex" in dtype).matrix.astype(dtype)
        yield "dense Lanczos", dtype, partial(_against_eigenvalues, dense, backend)
    for dtype in () if backend == "numpy" else DTYPES:
        for name, model in _models(dtype).items():
            yield name, dtype, partial(_against_numpy, model, backend, probes=3, bounds=(-64, 64))
            yield f"{name}'s product", dtype, partial(_against_stored, model, backend)
    indices = {"cupy": ("int32", "int64"), "numba": ("int32",), "numpy": ()}[backend]
    for dtype, index in itertools.product(DTYPES, indices):
        W = _graph(dtype, index)
        if backend == "cupy":
            yield from ((f"{step} step {index}", dtype, partial(_cuda_step, W, step)) for step in CUDA_STEPS)
        else:
            yield f"sparse {index}", dtype, partial(_against_numpy, W, backend, bounds=(-64, 64))
        for sampler in () if "complex" in dtype else ("neighbors", "columns"):
            yield f"{sampler} sampler {index}", dtype, partial(_sampled, W, backend, sampler)


def _examine(backend: Backend) -> dict[str, Any]:
    """Run a backend's checks, and return the outcome for the report."""
    if cause := problem(backend):
        return {"available": False, "cause": cause}
    passed = 0
    failures = []
    for name, dtype, difference in checks(backend):
        try:
            if not (found := difference()) <= _TOLERANCE[np.finfo(dtype).bits]:
                raise ArithmeticError(f"off by {found:.1e}")
            passed += 1
        except Exception as error:  # whatever is broken, the other checks should still be heard
            failures.append(f"{name}, {dtype}: {error}")
    return {"available": True, "runs_on": hardware(backend), "passed": passed, "failures": failures}


def hardware(backend: Backend) -> str:
    """Name the processor or the GPU that a backend runs on."""
    if backend != "cupy":
        return f"the CPU, with {thread_count()} threads" if backend == "numba" else "the CPU"
    import cupy

    device = cupy.cuda.Device()
    name = cupy.cuda.runtime.getDeviceProperties(device.id)["name"].decode()
    return f"{name} (GPU {device.id} of {cupy.cuda.runtime.getDeviceCount()}, sm_{device.compute_capability})"


def run(arguments: Namespace) -> int:
    """Examine every backend, print the report, and return 1 if a check failed."""
    found = {backend: _examine(backend) for backend in BACKENDS}
    lines = {"gpusde": __version__}
    for backend, state in found.items():
        if not state["available"]:
            lines[backend] = f"not available: {state['cause']}"
        elif state["failures"]:
            lines[backend] = f"FAILED on {state['runs_on']}: " + "; ".join(state["failures"])
        else:
            lines[backend] = f"works on {state['runs_on']}; {state['passed']} checks passed"
    output.report(arguments.json, {"version": __version__, "backends": found}, lines)
    return int(any(state.get("failures") for state in found.values()))

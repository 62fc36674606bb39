"""Which backend, and which devices, take a piece of work."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common import on_device
from .._operators.arrays import Rows
from .._operators.sources import Callback, Sampled, Source
from .._team import Team
from . import numpy as numpy_backend
from .cupy import detect
from .engine import Engine, Survey

BACKENDS = ("cupy", "numba", "numpy")
_SMALL = 2e8  # multiply-adds that NumPy finishes before a compiler has started


def problem(backend: str, device: int | None = None) -> str | None:
    """Why the backend cannot run here, or None."""
    if backend == "cupy":
        return detect.problem(device)
    if backend == "numba":
        try:
            import numba
        except (ImportError, OSError) as error:
            return f"Numba failed to load ({error}). Run `pip install --upgrade numba`."
        if numba.config.DISABLE_JIT:
            return "NUMBA_DISABLE_JIT is set. Unset it."
    return None


def _require(backend: str, device: int | None = None) -> str:
    if cause := problem(backend, device):
        raise ValueError(f"the {backend} backend cannot run: {cause}")
    return backend


def choose_backend(asked: str, source: Source, products: float) -> str:
    """`products` is the number of matrix-vector products to come."""
    if asked == "cupy" or (asked == "auto" and source.on_device):
        return "cupy"  # checked with its devices
    if asked != "auto":
        return _require(asked)
    cost = 8 if isinstance(source, Sampled) else 1  # of an entry, which a sampler must first choose
    if (cost * source.entries + 8 * source.n) * products < _SMALL:
        return "numpy"
    # A function gets CuPy arrays only if its author asked for them.
    candidates = BACKENDS[1:] if isinstance(source, Callback) else BACKENDS
    return next(backend for backend in candidates if not problem(backend))


def choose_devices(asked: Sequence[int] | str | None, source: Source, team: Team) -> list[int]:
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    except Exception:
        count = 0
    if not count:
        _require("cupy")
    if asked is not None:
        devices = list(range(count)) if isinstance(asked, str) else list(asked)
    elif on_device(stored := source.stored) and stored is not None:
        devices = [stored.device.id]
    else:
        devices = [team.node_rank % count if team.size > 1 else cupy.cuda.Device().id]
    for device in devices:
        if device >= count:
            raise ValueError(f"devices names GPU {device}, but only {count} are visible, numbered from 0")
        _require("cupy", device)
    return devices


def make_engine(backend: str, source: Source, dtype: np.dtype[Any], device: int = 0, ranks_on_node: int = 1) -> Engine:
    if backend == "cupy":
        from .cupy.engine import CupyEngine

        return CupyEngine(source, dtype, device)
    if backend == "numba":
        from .numba.engine import NumbaEngine

        return NumbaEngine(source, dtype, ranks_on_node)
    return numpy_backend.NumpyEngine(source, dtype)


def survey(rows: Rows, with_harmonic: bool) -> Survey:
    """One pass over a graph that has an entry, wherever it lives."""
    if on_device(rows.data):
        from .cupy.engine import survey as on_gpu

        return on_gpu(rows, with_harmonic)
    numba_reads = rows.data.dtype.isnative and rows.data.dtype not in (np.float16, np.longdouble)
    if len(rows.data) > 2e6 and numba_reads and not problem("numba"):
        from .numba.engine import survey as compiled

        return compiled(rows, with_harmonic)
    return numpy_backend.survey(rows, with_harmonic)

"""Which backend takes a piece of work."""

from typing import Any

import numpy as np

from .._base.common import Array, on_device
from .._base.options import BACKENDS
from .._operators.adjacency import GraphSummary
from .._operators.arrays import CSR, is_kernel_type
from .._operators.models import occupancy
from .._operators.models.sites import Sites
from .._operators.source import Source
from .cupy import detect
from .engine import BRIEF, Engine, Workload
from .numpy import sampling as on_host
from .numpy.engine import NumpyEngine

_SMALL_WORK = 2e8
"""NumPy finishes so many multiply-adds before a compiler has started."""
_SMALL_GRAPH = 2e6
"""NumPy surveys so many entries, or hashes so many sites, in that time."""
_ROW_COST = 8  # the multiply-adds of the update and the sums, for each row


def problem(backend: str, device: int | None = None) -> str | None:
    """Return the reason why the backend cannot run here, or None if it can."""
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


def require(backend: str, device: int | None = None) -> None:
    """Raise unless the backend can run here."""
    if cause := problem(backend, device):
        raise ValueError(f"the {backend} backend cannot run: {cause}")


def candidates(source: Source, products: float) -> tuple[str, ...]:
    """Return the backends that "auto" tries for so many matrix-vector products, in order."""
    if (source.entry_cost * source.entries + _ROW_COST * source.n) * products < _SMALL_WORK:
        return ("numpy",)
    # A function gets CuPy arrays only if its author asked for them.
    return BACKENDS[1:] if source.is_function else BACKENDS


def make_engine(
    backend: str,
    source: Source,
    dtype: np.dtype[Any],
    device: int = 0,
    ranks_per_node: int = 1,
    workload: Workload = BRIEF,
) -> Engine:
    """Return a backend's engine for a matrix. CuPy and Numba load only here."""
    if backend == "cupy":
        from .cupy.engine import CupyEngine

        return CupyEngine(source, dtype, device)
    if backend == "numba":
        from .numba.engine import NumbaEngine

        return NumbaEngine(source, dtype, ranks_per_node, workload)
    return NumpyEngine(source, dtype, ranks_per_node)


def survey(rows: CSR, with_harmonic: bool) -> GraphSummary:
    """Summarise a graph that has at least one entry, in one pass on the device where it lives."""
    if on_device(rows.data):
        from .cupy.products import survey as on_gpu

        return on_gpu(rows, with_harmonic)
    if len(rows.data) > _SMALL_GRAPH and is_kernel_type(rows.data.dtype) and not problem("numba"):
        from .numba.products import survey as compiled

        return compiled(rows, with_harmonic)
    return on_host.survey(rows, with_harmonic)


def mark_present(sites: Sites, numbers: range, words: Array) -> None:
    """Do the work of an `occupancy.Marker`. It runs on the host for every backend, which needs the number of rows."""
    if len(numbers) > _SMALL_GRAPH and not problem("numba"):
        from .numba.lattice_rows import mark_present as compiled

        compiled(sites, numbers, words)
    else:
        occupancy.mark_present(sites, numbers, words)


def color(rows: CSR, colors: int, choices: int, keys: list[int]) -> list[Array]:
    """Return a coloring of the rows for each key.

    It runs on the host for every backend, as each row's color depends on those before it.
    """
    require("numba")
    from .numba import coloring

    return coloring.color(rows, colors, choices, keys)

"""Before a run: the backend, the devices and the working precision, agreed among the ranks."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._algorithms.inspection import INSPECTION_PANELS, SINGLE_RANGE, Inspection, NeedsDoubleError, inspect
from .._backends.allowance import Allowance
from .._backends.cupy import detect
from .._backends.engine import Engine, Workload
from .._backends.select import candidates, make_engine, problem, require
from .._base.common import on_device
from .._base.device import device_of
from .._base.messages import warn
from .._base.options import Options
from .._base.resources import ALWAYS_FITS
from .._operators.source import Source
from .team import Team
from .worker import out_of_memory


def prepare_engines(
    source: Source, options: Options, products: float, asked: np.dtype[Any] | None, team: Team, cleanup: ExitStack
) -> tuple[list[Engine], Inspection]:
    """Return an engine for each device, and the inspection of the matrix.

    They work in the precision that was `asked` for, or in double where that cannot cope.
    """
    backend, devices = choose_hardware(options.backend, options.devices, source, products, team)
    if len(devices) > 1 and team.size > 1:
        raise ValueError("under MPI each rank drives one GPU: drop devices, or give each rank a single one")
    if len(devices) > 1 and not source.can_be_copied:
        raise ValueError(
            "a LinearOperator or a model cannot be shared among devices; use gpusde.Operator, or one device"
        )
    dtype = np.result_type(*team.allgather(_working_type(source, asked)))
    if not source.partition.is_whole:
        team.require_same({"backend": backend})
    sharers = team.size if source.partition.is_whole else 1
    workload = Workload(products / sharers, -(-options.probes // sharers))
    products_taken = 0
    while True:
        engine = make_engine(backend, source, dtype, devices[0], team.node_size, workload)
        cleanup.callback(engine.close)
        engine.allowance = Allowance(options.memory)
        engine.products_taken = products_taken
        with engine.active():
            needed = engine.bytes_needed(1, INSPECTION_PANELS)
            # For a matrix that is not stored, the host would grant panels only to kill the process later.
            is_unstored = source.advice_on_size(1) or (source.is_function and needed > ALWAYS_FITS)
            if not engine.is_allowed(needed) or (is_unstored and not engine.fits_in_memory(needed)):
                raise out_of_memory(engine, needed)
            try:
                inspection = inspect(engine, can_widen_precision=np.finfo(dtype).bits == 32 and not source.fixed_dtype)
                break
            except NeedsDoubleError:
                dtype = np.result_type(dtype, np.float64)
                products_taken = engine.products_taken
            except MemoryError as error:
                raise out_of_memory(engine, needed) from error
    others = [make_engine(backend, source, dtype, device) for device in devices[1:]]
    for other in others:
        other.allowance = Allowance(options.memory)
    return [engine, *others], inspection


def choose_hardware(
    backend: str, devices: Sequence[int] | str | None, source: Source, products: float, team: Team
) -> tuple[str, list[int]]:
    """Return the backend and the devices that will run. A GPU is chosen before it is tried, so no other is touched."""
    if backend == "cupy" or (backend == "auto" and source.on_device):
        chosen = _choose_devices(devices, source, team)
        for device in chosen:
            require("cupy", device)
        return "cupy", chosen
    if backend != "auto":
        require(backend)
        return backend, [0]
    names = candidates(source, products)
    if "cupy" in names:
        chosen = _choose_devices(None, source, team)
        cause = problem("cupy", chosen[0])
        if cause is None:
            return "cupy", chosen
        if detect.card_is_present():
            warn(f"running on the CPU, although there is a GPU: {cause} To silence this, pass backend='numba'.")
    return next(name for name in names if name != "cupy" and not problem(name)), [0]


def _choose_devices(asked: Sequence[int] | str | None, source: Source, team: Team) -> list[int]:
    """Return the GPUs that were asked for, or else the matrix's own, the rank's own, or the current one."""
    count = detect.device_count()
    if not count:
        return [0]  # trying it will give the cause
    if asked is None:
        if source.stored is not None and on_device(source.stored):
            return [source.stored.device.id]
        return [team.node_rank % count if team.size > 1 else detect.current_device()]
    devices = list(range(count)) if isinstance(asked, str) else list(asked)
    if max(devices) >= count:
        raise ValueError(f"devices names GPU {max(devices)}, but only {count} are visible, numbered from 0")
    return devices


def _working_type(source: Source, asked: np.dtype[Any] | None) -> np.dtype[Any]:
    """Return the type to work in. It is complex if the matrix is, and double if single would lose the entries."""
    if asked is None:
        return source.dtype
    is_complex = source.dtype.kind == "c"
    if is_complex and asked.kind != "c":
        raise ValueError(f"dtype={asked} contradicts the complex matrix; use complex64 or complex128")
    single = np.finfo(asked).bits == 32 and (source.dtype.itemsize == 4 or _fits_single_precision(source))
    return np.result_type(np.float32 if single else np.float64, np.complex64 if is_complex else np.float32)


def _fits_single_precision(source: Source) -> bool:
    """Tell whether the stored entries keep their size when they are cast to single precision."""
    values = source.values
    if values is None or not values.size or values.dtype.kind in "biu":
        return True
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    with device_of(values):
        largest = max(max(float(part.max()), -float(part.min())) for part in parts)
    return largest == 0 or SINGLE_RANGE[0] < largest < SINGLE_RANGE[1]

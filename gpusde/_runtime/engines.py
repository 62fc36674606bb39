"""Before a run: the backend, the devices and the working precision, agreed among the ranks."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from .._algorithms.inspection import SINGLE_RANGE, Inspection, NeedsDoubleError, inspect
from .._backends.engine import Engine
from .._backends.select import choose_backend, make_engine, require
from .._common import on_device
from .._operators.arrays import device_of
from .._operators.source import Source
from .._options import Options
from .team import Team
from .worker import out_of_memory

_INSPECTION_PANELS = 3


def prepare_engines(
    source: Source, options: Options, products: float, asked: np.dtype[Any] | None, team: Team, cleanup: ExitStack
) -> tuple[list[Engine], Inspection]:
    """An engine for each device, in the precision asked for or, where that cannot cope, in double."""
    backend = choose_backend(options.backend, source, products)
    devices = choose_devices(options.devices, source, team) if backend == "cupy" else [0]
    if len(devices) > 1 and team.size > 1:
        raise ValueError("under MPI each rank drives one GPU: drop devices, or give each rank a single one")
    if len(devices) > 1 and not source.can_be_copied:
        raise ValueError("a LinearOperator cannot be shared among devices; use gpusde.Operator, or one device")
    dtype = np.result_type(*team.gather(_working_type(source, asked)))
    if not source.partition.is_whole:
        team.require_same({"backend": backend})
    while True:
        engine = cleanup.enter_context(closing(make_engine(backend, source, dtype, devices[0], team.node_size)))
        with engine.active():
            try:
                inspection = inspect(engine, can_widen_precision=np.finfo(dtype).bits == 32 and not source.fixed_dtype)
                break
            except NeedsDoubleError:
                dtype = np.result_type(dtype, np.float64)
            except MemoryError as error:
                raise out_of_memory(engine, engine.bytes_needed(1, _INSPECTION_PANELS)) from error
    return [engine, *(make_engine(backend, source, dtype, device) for device in devices[1:])], inspection


def choose_devices(asked: Sequence[int] | str | None, source: Source, team: Team) -> list[int]:
    try:
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    except Exception:
        count = 0
    if not count:
        require("cupy")
    if asked is not None:
        devices = list(range(count)) if isinstance(asked, str) else list(asked)
    elif source.stored is not None and on_device(source.stored):
        devices = [source.stored.device.id]
    else:
        devices = [team.node_rank % count if team.size > 1 else cupy.cuda.Device().id]
    for device in devices:
        if device >= count:
            raise ValueError(f"devices names GPU {device}, but only {count} are visible, numbered from 0")
        require("cupy", device)
    return devices


def _working_type(source: Source, asked: np.dtype[Any] | None) -> np.dtype[Any]:
    if asked is None:
        return source.dtype
    is_complex = source.dtype.kind == "c"
    if is_complex and asked.kind != "c":
        raise ValueError(f"dtype={asked} contradicts the complex matrix; use complex64 or complex128")
    single = np.finfo(asked).bits == 32 and (source.dtype.itemsize == 4 or _fits_single_precision(source))
    return np.result_type(np.float32 if single else np.float64, np.complex64 if is_complex else np.float32)


def _fits_single_precision(source: Source) -> bool:
    """Whether the stored entries keep their size when they are cast."""
    values = source.values
    if values is None or not values.size or values.dtype.kind in "biu":
        return True
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    with device_of(values):
        largest = max(max(float(part.max()), -float(part.min())) for part in parts)
    return largest == 0 or SINGLE_RANGE[0] < largest < SINGLE_RANGE[1]

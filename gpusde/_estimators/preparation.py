"""Before a run: the backend, the devices and the working precision, agreed among the ranks."""

from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from .._backends.engine import Engine
from .._backends.select import choose_backend, choose_devices, make_engine
from .._operators.accept import fits_single_precision
from .._operators.sources import Callback, Source
from .._record import Record
from .._team import Team
from .inspection import Inspection, NeedsDoubleError, inspect, same_matrix
from .options import Options
from .worker import out_of_memory


def require_same(team: Team, settings: dict[str, Any]) -> None:
    everyone = team.gather(settings)
    for name in settings:
        if any(other[name] != settings[name] for other in everyone):
            raise ValueError(f"the ranks differ in {name}: {[other[name] for other in everyone]}")


def agree_on_matrix(source: Source, found: Inspection, team: Team, known: Record | None) -> Inspection:
    """Rank 0's inspection, once it is clear that all ranks, and any earlier run, have the same matrix."""
    first, *others = team.gather(found)
    if not all(same_matrix(first.fingerprint, other.fingerprint) for other in others):
        raise ValueError("the ranks hold different matrices. To split one by rows, use distributed.RowBlock.")
    if known and not (known.n == source.n and same_matrix(known.fingerprint, first.fingerprint)):
        raise ValueError("this is a different matrix from the one that the moments came from")
    return first


def _working_type(source: Source, asked: np.dtype[Any] | None) -> np.dtype[Any]:
    if asked is None:
        return source.dtype
    if source.dtype.kind == "c" and asked.kind != "c":
        raise ValueError(f"dtype={asked} contradicts the complex matrix; use complex64 or complex128")
    single = np.finfo(asked).bits == 32 and (source.dtype.itemsize == 4 or fits_single_precision(source))
    return np.result_type(np.float32 if single else np.float64, np.complex64 if source.dtype.kind == "c" else "f4")


def prepare_engines(
    source: Source, options: Options, team: Team, cleanup: ExitStack
) -> tuple[list[Engine], Inspection]:
    """An engine for each device, in the working precision or, where that cannot cope, in double."""
    backend = choose_backend(options.backend, source, options.probes * options.degree / 2)
    devices = choose_devices(options.devices, source, team) if backend == "cupy" else [0]
    if len(devices) > 1 and team.size > 1:
        raise ValueError("under MPI each rank drives one GPU: drop devices, or give each rank a single one")
    if len(devices) > 1 and isinstance(source, Callback) and source.takes != "either":
        raise ValueError("a LinearOperator cannot be shared among devices; use gpusde.Operator, or one device")
    dtype = np.result_type(*team.gather(_working_type(source, options.dtype)))
    if source.halo:
        require_same(team, {"backend": backend})
    fixed = isinstance(source, Callback) and source.fixed_dtype
    while True:
        engine = cleanup.enter_context(closing(make_engine(backend, source, dtype, devices[0], team.node_size)))
        with engine.active():
            try:
                found = inspect(engine, can_widen_precision=np.finfo(dtype).bits == 32 and not fixed)
                break
            except NeedsDoubleError:
                dtype = np.result_type(dtype, np.float64)
            except MemoryError as error:
                raise out_of_memory(engine, engine.bytes_needed(1, 3)) from error
    return [engine, *(make_engine(backend, source, dtype, device) for device in devices[1:])], found

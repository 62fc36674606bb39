"""A barrier inside the kernels.

A thread that sleeps gives up its core, and on a virtual machine may need milliseconds to get it back. These wait
awake, and offer the core to others as they do.
"""

import os
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from ..._base.common import Array
from ..._base.compiler import inlined

IS_AVAILABLE = hasattr(os, "sched_yield")
BARRIER_TASK = -1
"""The step number of a task that only waits for the other threads."""
_ARRIVALS = 0  # the place, in a barrier's state, of the number of arrivals so far
_THREADS = 1  # the place of the number of threads


def new_barrier_state(threads: int) -> Array:
    return np.array([0, threads], np.int64)


def release_forever(barrier_state: Array) -> None:
    """Let all threads pass from now on. This is for a thread that will not come."""
    barrier_state[_THREADS] = 0


@inlined
def barrier_wait(barrier_state: Array, rounds: int) -> None:
    """Return when all threads have come here so many times."""
    _arrive(barrier_state.ctypes.data, _ARRIVALS)
    while _peek(barrier_state.ctypes.data, _ARRIVALS) < rounds * _peek(barrier_state.ctypes.data, _THREADS):
        _offer_core()


def _place(builder: Any, args: Any) -> Any:
    return builder.gep(builder.inttoptr(args[0], ir.IntType(64).as_pointer()), [args[1]])


@intrinsic
def _arrive(_: Any, address: Any, index: Any) -> Any:
    """Add 1 atomically to an integer in memory."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", _place(builder, args), ir.IntType(64)(1), "seq_cst")

    return types.int64(types.uintp, types.int64), emit


@intrinsic
def _peek(_: Any, address: Any, index: Any) -> Any:
    """Read an integer that other threads write."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load_atomic(_place(builder, args), "acquire", 8)

    return types.int64(types.uintp, types.int64), emit


@intrinsic
def _offer_core(_: Any) -> Any:
    """Let another thread run on this core, if one is waiting."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        if IS_AVAILABLE:
            builder.call(get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), "sched_yield"), [])

    return types.none(), emit

"""The entry point for time evolution."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._algorithms.bounds import sure_bounds
from .._algorithms.measurement import Runner
from .._algorithms.resolved.elements import inspect_operator
from .._algorithms.vectors.common import CheckedOperator, require_one_device, require_plain_run
from .._algorithms.vectors.evolution import Evolution
from .._backends.engine import Workload
from .._backends.multiplier import Multiplier
from .._base.choices import Backend
from .._base.common import Array, Ends, centre_and_radius, namespace, on_device, to_host
from .._base.device import device_of, to_device
from .._base.docstrings import with_shared_docs
from .._base.messages import try_any_of
from .._base.options import Arguments, Execution
from .._base.resources import require_memory
from .._operators.accept import accept_operators
from .._operators.arrays import of_the_kind_of
from .._operators.source import Source
from .._reconstruct.errors.report import higher_precision
from .._results import arguments
from .._runtime.session import session
from .vectors import Vectors

if TYPE_CHECKING:
    import cupy

_LIKELY_PRODUCTS = 200, 20  # for each vector, and more for each time; by these the backend is chosen
_MAX_PHASE = 1e12  # in radians; no machine takes so many steps, and double precision would keep three digits of it
_MAX_QUIET_ERROR = 0.01  # a state is a bare array, so a bound on its error beyond this share of its norm is warned of

Keep = Callable[[int, Array, complex], None]
"""It takes a time's number, its states in the start's unit, and the phase that they lack."""


@with_shared_docs
def evolve(
    H: Any,
    state: Any,
    times: ArrayLike,
    *,
    observe: Any = None,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | None = None,
    comm: Any = None,
    checkpoint: None = None,
    memory: float | None = None,
) -> "NDArray[Any] | cupy.ndarray":
    """Return exp(-i H t) `state` at some times, or only the expectation values of some operators in it.

    The series is taken down to rounding. That adds about four roundings of the state's norm for each product, and a
    warning tells if the sum may pass 1%. Planck's constant over 2 pi is 1.

    Parameters
    ----------
    H : matrix
        The Hamiltonian, as any kind of matrix with exact products.
    state : array_like
        The state at time 0, or a block with one in each column. It is not normalized for you. For a `RowBlock` it has
        this rank's rows.
    times : array_like
        One time, or a list of them in any order and of either sign.
    observe : matrix, array_like or list of those, optional
        Operators O, or their diagonals, whose <state(t)|O|state(t)> is wanted in place of the states. The memory then
        does not grow with the number of times.
    {vector options}

    Returns
    -------
    array
        The states, with a row for each time, as an array of `state`'s library on its device. With `observe`, a NumPy
        array with a value for each time, and a row for each operator of a list. It is real if they are all Hermitian.

    Raises
    ------
    {vector errors}
        Also if the state or an operator has the wrong shape, or a time is not finite.

    Examples
    --------
    >>> spin = gpusde.physics.pauli_sum([("X", (0,), 1)])
    >>> gpusde.physics.evolve(spin, [1, 0], [0, np.pi / 6, np.pi / 2], observe=[[1, -1]]).round(9).tolist()
    [[1.0, 0.5, -1.0]]
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    with session(H, Arguments(execution, bounds, seed), warns_of_lost_gradient=True) as (runner, options):
        require_plain_run(runner.source, options)
        require_one_device(options)
        vectors = Vectors.of("state", state, runner.source)
        when = arguments.numbers("times", times)
        if when.ndim > 1 or not when.size or not np.isfinite(when).all():
            raise ValueError(f"times must be one finite time or a list of them, not an array of the shape {when.shape}")
        operators = None if observe is None else accept_operators("observe", observe, runner.source)
        columns = int(np.prod(vectors.array.shape[1:]))
        runner.prepare(columns * (_LIKELY_PRODUCTS[0] + _LIKELY_PRODUCTS[1] * when.size), options.dtype, 2 * columns)
        engine = runner.engine
        held = sure_bounds(runner, options)
        if (phase := float(np.abs(when).max()) * centre_and_radius(held)[1]) > _MAX_PHASE:
            raise ValueError(f"the last time would take {phase:.1g} products. Are the times in units of 1 / energy?")

        evolution = Evolution(held, when.ravel(), runner.inspection.precision)
        steps = evolution.steps()
        if (error := max(steps) * runner.inspection.rounding(held)) > _MAX_QUIET_ERROR:
            remedy = higher_precision(engine.dtype.name, bool(runner.inspection.matvec_relative_error))
            runner.warn(
                f"rounding in {max(steps):,} products may change the state by {error:.1g} of its norm. "
                + try_any_of(remedy, "shorter times")
            )
        operator = CheckedOperator(engine, held, options)
        parts = 1 if engine.dtype.kind == "c" else 2  # a real engine takes a complex vector as two
        operator.count_products = runner.progress("evolution", parts * columns * sum(steps))
        start = vectors.on_backend(engine, panels=6, as_complex=True)
        shape = *when.shape, *vectors.array.shape[1:]
        if operators is None:
            states, keep = _room_for_states(vectors, when.size, np.result_type(engine.dtype, np.complex64))
            evolution.run(operator, start, keep)
            return of_the_kind_of(state, states.reshape(*when.shape, *vectors.array.shape))
        values, keep = _room_for_values(runner, operators, vectors, when.size)
        evolution.run(operator, start, keep)
        return values.reshape(shape if "observe" in operators else (-1, *shape))


def _room_for_states(vectors: Vectors, times: int, dtype: np.dtype[Any]) -> tuple[Array, Keep]:
    """Return an array for all states, where the first one lives, and the function that fills it in."""
    start = vectors.array
    dtype = np.result_type(dtype, start.dtype)
    if not on_device(start):
        require_memory(times * start.size * dtype.itemsize, f"keeping {times:,} states, which observe= would not,")
    with device_of(start):
        states = namespace(start).empty((times, *start.shape), dtype)

    def keep(number: int, block: Array, phase: complex) -> None:
        with device_of(start):
            here = to_device(block) if on_device(start) else to_host(block)
            states[number] = here.reshape(start.shape).astype(dtype) * (phase * vectors.unit)

    return states, keep


def _room_for_values(runner: Runner, operators: dict[str, Source], vectors: Vectors, times: int) -> tuple[Array, Keep]:
    """Return an array for each operator's expectation values, and the function that fills it in."""
    engine = runner.engine
    products = [Multiplier(engine.sibling(each, Workload(times, 2))) for each in operators.values()]
    inspected = zip(operators.items(), products, strict=True)
    is_real = all(inspect_operator(runner, each, name, product).is_hermitian for (name, each), product in inspected)
    values = np.empty((len(products), times, int(np.prod(vectors.array.shape[1:]))), float if is_real else complex)

    def keep(number: int, block: Array, phase: complex) -> None:
        sums = [(block.conj() * product(block)).sum(axis=0, dtype=complex) for product in products]
        found = engine.fetch(engine.xp.stack(sums)) * vectors.unit * vectors.unit
        values[:, number] = found.real if is_real else found

    return values, keep

"""The options of a run: as the user gave them, and once they are checked."""

import math
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np

from .checks import one_of, positive, type_name, whole_number
from .choices import Backend, Probing
from .common import Bounds, Ends, centre_and_radius
from .resources import require_memory

DEGREE = 128  # the default, which resolves about 2.5% of the half-width
PROBES = 16  # the default, which fills one cache line of a panel in single precision
BACKENDS = get_args(Backend)[1:]
CUDA_STEP_SETTING = "GPUSDE_CUDA_STEP"
"""The environment variable that chooses among `CUDA_STEPS`."""
CUDA_STEPS = ("packed", "plain")
"""The variants of the sparse CUDA step, with the default first."""
PROBINGS = get_args(Probing)
DTYPES = ("float32", "float64", "complex64", "complex128")
BYTES_PER_MOMENT = 48  # for each probe, with the copies that are made on the way to the record
_MIN_RADIUS = 1e-307  # the inverse of a smaller half-width would overflow
_SEED_BITS = 48  # so that any JSON reader keeps a fresh seed exact
_ABSURD_DEGREE = 1e18  # a degree is cut off here, so that it stays an integer until it is refused


class Execution(NamedTuple):
    """Where and how a user wants a call to run, in the order of the public signatures. Nothing is checked yet."""

    backend: Any = "auto"
    dtype: Any = None
    progress: Any = None
    devices: Any = None
    comm: Any = None
    checkpoint: Any = None
    memory: Any = None


class Arguments(NamedTuple):
    """What a user has asked of a call, before it is checked. None stands for the default."""

    execution: Execution = Execution()
    bounds: Any = None
    seed: Any = None
    degree: Any = None
    probes: Any = None
    resolution: Any = None
    outliers: Any = None
    probing: Any = None
    method: Any = None
    eps: Any = None
    rtol: Any = None
    products: Any = None


@dataclass(frozen=True)
class Options:
    """The checked options of one call."""

    # What is computed
    degree: int
    probes: int
    gives_degree: bool
    gives_probes: bool
    products: int | None
    """The most that the call may spend. Then a degree or probes that the user did not give are still to be chosen."""
    resolution: float | None
    """If it is given, `degree` is a guess until the bounds are known."""
    bounds: Ends
    seed: int | None
    dtype: np.dtype[Any] | None
    outliers: int | None
    """None leaves their number to us."""
    colored: bool
    asks_for_probes: bool
    """Whether any option was given that only makes sense for a run of probes."""

    # Where and how
    backend: str
    devices: tuple[int, ...] | str | None
    progress: bool | None
    checkpoint: str | None
    memory: float
    """The most bytes that our own vectors may take on a device. It is infinite unless it was given."""

    check_degree: Callable[[int], object] = int
    """A function that raises if the caller cannot use a degree."""
    goal: str | None = None
    """What a call is after, such as "trace", if it chooses the degree and the probes as it goes."""
    single_pass: bool = False
    """Whether the probes' own Lanczos steps are to give the bounds, as they do for a number of products."""
    is_pilot: bool = False
    """Whether the run only serves to plan another, whose probes must then be different ones."""

    @property
    def given_ends(self) -> tuple[bool, bool]:
        """For the low and the high bound, whether the user gave it."""
        return self.bounds[0] is not None, self.bounds[1] is not None

    def degree_for(self, bounds: Bounds) -> int:
        """Return the degree that was asked for, or the one that reaches the `resolution` within these bounds.

        Jackson's kernel has the width pi / degree at the centre of [-1, 1], and less elsewhere.
        """
        if self.resolution is None:
            return self.degree
        degree = max(2, math.ceil(min(math.pi * (centre_and_radius(bounds)[1] / self.resolution), _ABSURD_DEGREE)))
        try:
            require_memory_for_moments(degree, self.probes)
            self.check_degree(degree)
        except ValueError as error:
            raise ValueError(f"resolution={self.resolution:g} needs degree {degree:,}: {error}") from None
        return degree


def check_options(arguments: Arguments) -> Options:
    """Return the options of a call, or raise an error that names the argument at fault."""
    execution = arguments.execution
    backend = one_of("backend", execution.backend, ("auto", *BACKENDS))
    if arguments.resolution is not None and arguments.degree is not None:
        raise ValueError("resolution chooses the degree, so it contradicts giving one")
    if execution.devices is not None and backend not in ("auto", "cupy"):
        raise ValueError(f"devices names GPUs, which contradicts backend={backend!r}; drop one of them")
    if execution.checkpoint is not None and arguments.method == "exact":
        raise ValueError("method='exact' cannot stop half way, so it contradicts a checkpoint; drop one of them")
    colored = _checked("probing", arguments.probing, partial(one_of, choices=PROBINGS)) == "colored"
    if colored and arguments.method == "exact":
        raise ValueError("method='exact' uses no probes, so it contradicts probing='colored'; drop one of them")
    if arguments.products is not None and arguments.method == "exact":
        raise ValueError("method='exact' uses no probes, so it contradicts a number of products; drop one of them")
    sizes = arguments.degree, arguments.probes, arguments.resolution, arguments.products
    only_for_probes = *sizes, execution.dtype, execution.devices, execution.checkpoint
    return Options(
        degree=_checked("degree", arguments.degree, whole_number, DEGREE),
        probes=_checked("probes", arguments.probes, whole_number, PROBES),
        gives_degree=arguments.degree is not None,
        gives_probes=arguments.probes is not None,
        products=_checked("products", arguments.products, whole_number),
        resolution=_checked("resolution", arguments.resolution, positive),
        bounds=_checked("bounds", arguments.bounds, _bounds, (None, None)),
        seed=None if arguments.seed is None else check_seed(arguments.seed),
        dtype=_checked("dtype", execution.dtype, _dtype),
        outliers=_checked("outliers", arguments.outliers, _outliers),
        colored=colored,
        asks_for_probes=backend != "auto" or colored or any(value is not None for value in only_for_probes),
        backend=backend if execution.devices is None else "cupy",
        devices=_checked("devices", execution.devices, _devices),
        progress=_checked("progress", execution.progress, _progress),
        checkpoint=_checked("checkpoint", execution.checkpoint, _path),
        memory=_checked("memory", execution.memory, positive, math.inf),
    )


def _checked(name: str, value: Any, check: Callable[[str, Any], Any], default: Any = None) -> Any:
    return default if value is None else check(name, value)


def _dtype(name: str, dtype: Any) -> np.dtype[Any]:
    return np.dtype(one_of(name, type_name(dtype), DTYPES))


def require_memory_for_moments(degree: int, probes: int) -> None:
    """Refuse a run whose moments alone would not fit the host's memory."""
    require_memory(BYTES_PER_MOMENT * probes * degree, f"degree {degree} with {probes} probes")


def check_seed(seed: Any) -> int:
    """Return the integer that repeats a run, from an integer, a generator or None."""
    if seed is None:
        return secrets.randbits(_SEED_BITS)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**_SEED_BITS))
    return whole_number("seed", seed, least=0)


def _bounds(name: str, bounds: Any) -> Ends:
    """Return two finite ends in rising order, of which either may be None."""
    try:
        low, high = (None if end is None else float(end) for end in (() if isinstance(bounds, str) else bounds))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be two numbers (low, high), or None for either, not {bounds!r}") from None
    finite = all(end is None or math.isfinite(end) for end in (low, high))
    if not (finite and (low is None or high is None or centre_and_radius((low, high))[1] > _MIN_RADIUS)):
        raise ValueError(f"bounds must be finite, with low < high, not ({low}, {high}). An end of None is estimated.")
    return low, high


def _outliers(name: str, outliers: Any) -> int | None:
    if isinstance(outliers, str | bool):
        if outliers != "auto":
            raise ValueError(f"{name} must be 'auto' or a number of eigenvalues, with 0 for none, not {outliers!r}")
        return None
    return whole_number(name, outliers, least=0)


def _devices(name: str, devices: Any) -> tuple[int, ...] | str:
    """Return "all", or distinct numbers of GPUs."""
    if isinstance(devices, str):
        return one_of(name, devices, ("all",))
    if not np.iterable(devices):
        raise TypeError(f"devices must be a list of GPU numbers or 'all', not {devices!r}")
    numbers = tuple(whole_number("a device number", device, least=0) for device in devices)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"devices must name one or more GPUs, each once, not {list(numbers)}")
    return numbers


def _progress(name: str, progress: Any) -> bool | None:
    if progress not in ("auto", True, False):
        raise TypeError(f"{name} must be True, False or None, not {progress!r}")
    return None if progress == "auto" else bool(progress)


def _path(name: str, path: Any) -> str | None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {path!r}")
    return os.fspath(path) or None

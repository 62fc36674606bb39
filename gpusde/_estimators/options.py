"""The options of a run, checked."""

import math
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backends.select import BACKENDS
from .._common import Bounds, Ends, centre_and_radius, one_of, positive, whole_number
from .._resources import require_memory

DEGREE, PROBES = 128, 16
DTYPES = ("float32", "float64", "complex64", "complex128")
_LEAST_RADIUS = 1e-307  # whose inverse is still finite


@dataclass(frozen=True)
class Options:
    degree: int
    probes: int
    bounds: Ends
    seed: int | None
    backend: str
    dtype: np.dtype[Any] | None
    progress: bool | None
    devices: tuple[int, ...] | str | None
    checkpoint: str | None
    resolution: float | None
    """If it is given, `degree` is a guess until the bounds are known."""
    lanczos: bool = False
    check_degree: Callable[[int], object] = int
    """Raises if the caller cannot use the degree that the resolution leads to."""

    def degree_for(self, bounds: Bounds) -> int:
        """Jackson's kernel has the width pi / degree at the centre of [-1, 1], and less elsewhere."""
        if self.resolution is None:
            return self.degree
        degree = max(2, math.ceil(min(math.pi * (centre_and_radius(bounds)[1] / self.resolution), 1e18)))
        try:
            require_memory(48 * degree, "one probe's moments")
            self.check_degree(degree)
        except ValueError as error:
            raise ValueError(f"resolution={self.resolution:g} needs degree {degree:,}: {error}") from None
        return degree


def check_options(
    *,
    degree: Any = None,
    probes: Any = None,
    resolution: Any = None,
    bounds: Any = None,
    seed: Any = None,
    backend: Any = "auto",
    dtype: Any = None,
    progress: Any = None,
    devices: Any = None,
    checkpoint: Any = None,
) -> Options:
    if resolution is not None and degree is not None:
        raise ValueError("resolution chooses the degree, so it contradicts giving one")
    one_of("backend", backend, ("auto", *BACKENDS))
    if devices is not None and backend not in ("auto", "cupy"):
        raise ValueError(f"devices names GPUs, which contradicts backend={backend!r}; drop one of them")
    if progress not in (None, "auto", True, False):
        raise TypeError(f"progress must be True, False or None, not {progress!r}")
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise TypeError(f"checkpoint must be a path, not {checkpoint!r}")
    return Options(
        degree=DEGREE if degree is None else whole_number("degree", degree),
        probes=PROBES if probes is None else whole_number("probes", probes),
        resolution=None if resolution is None else positive("resolution", resolution),
        bounds=(None, None) if bounds is None else _bounds(bounds),
        seed=None if seed is None else check_seed(seed),
        backend=backend if devices is None else "cupy",
        dtype=None if dtype is None else np.dtype(one_of("dtype", np.dtype(dtype).name, DTYPES)),
        progress=None if progress in (None, "auto") else bool(progress),
        devices=None if devices is None else _devices(devices),
        checkpoint=None if checkpoint is None else os.fspath(checkpoint),
    )


def check_seed(seed: Any) -> int:
    """The integer that repeats a run. Fresh ones are small enough for any JSON reader."""
    if seed is None:
        return secrets.randbits(48)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**48))
    return whole_number("seed", seed, least=0)


def _bounds(bounds: Any) -> Ends:
    try:
        low, high = (None if end is None else float(end) for end in (() if isinstance(bounds, str) else bounds))
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be two numbers (low, high), or None for either, not {bounds!r}") from None
    finite = all(end is None or math.isfinite(end) for end in (low, high))
    if not (finite and (low is None or high is None or centre_and_radius((low, high))[1] > _LEAST_RADIUS)):
        raise ValueError(f"bounds must be finite, with low < high, not ({low}, {high}). An end of None is estimated.")
    return low, high


def _devices(devices: Any) -> tuple[int, ...] | str:
    if isinstance(devices, str):
        return one_of("devices", devices, ("all",))
    if not np.iterable(devices):
        raise TypeError(f"devices must be a list of GPU numbers or 'all', not {devices!r}")
    numbers = tuple(whole_number("a device number", device, least=0) for device in devices)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"devices must name one or more GPUs, each once, not {list(numbers)}")
    return numbers

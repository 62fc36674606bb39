"""Types, argument checks and warnings that every layer shares."""

import math
import numbers
import os
import sys
import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""
Floats: TypeAlias = NDArray[np.float64]
Bounds: TypeAlias = tuple[float, float]
Ends: TypeAlias = tuple[float | None, float | None]
"""Bounds as the user gave them. None stands for an end that is to be estimated."""
PathLike: TypeAlias = str | os.PathLike[str]

IMPORTED_AT = time.time()
"""Every other module imports this one, so no source was read before then."""
_PACKAGE = os.path.dirname(__file__) + os.sep
_is_quiet = ContextVar("is_quiet", default=False)


def warn(message: str) -> None:
    """Voice a doubt, attributed to the first caller outside this package."""
    if _is_quiet.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop our own doubts, in this thread alone. Python's warning filters are shared by all threads."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def is_instance(value: object, module: str, name: str) -> bool:
    """Without loading the module. Another thread may be half way through that, as cvxpy loads what it finds."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def on_device(array: object) -> bool:
    return is_instance(array, "cupy", "ndarray")


def namespace(array: Array) -> ModuleType:
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> Array:
    return array.get() if on_device(array) else array


def centre_and_radius(bounds: Bounds) -> tuple[float, float]:
    low, high = bounds
    return low / 2 + high / 2, high / 2 - low / 2


def shortest_decimal(low: float, high: float) -> float:
    """The number in [low, high] that takes the fewest digits to write."""
    if low <= 0 <= high:
        return 0.0
    middle = low / 2 + high / 2
    roundings = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next((number for number in roundings if low <= number <= high), middle)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def fraction(name: str, value: Any, *, allow_one: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not (0 < float(value) < 1 or (allow_one and value == 1)):
        raise ValueError(f"{name} must lie in (0, 1{']' if allow_one else ')'}, not {value}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def byte_size(count: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} PiB"


HALF_PRECISIONS = ("bfloat16", "float16", "half", "tf32", "tfloat32", "tensorfloat32")


def type_name(dtype: Any) -> str:
    """NumPy's name for a type of NumPy, PyTorch or JAX, or one of `HALF_PRECISIONS`."""
    name = str(dtype).removeprefix("torch.")
    if name.lower() in HALF_PRECISIONS:
        return name.lower()
    return np.dtype(name if str(dtype).startswith("torch.") else dtype).name


def power_of_two_near(size: float) -> float:
    """Return a unit of about this size, by which numbers divide without rounding. For 0 it is 1."""
    return math.ldexp(1.0, math.frexp(size)[1] - 1) if size else 1.0


def precision_option(dtype: Any, bits: int) -> str | None:
    """Return the option that turns this precision into one of so many bits, or None if it has them already."""
    if np.finfo(dtype).bits == bits:
        return None
    name = f"complex{2 * bits}" if np.dtype(dtype).kind == "c" else f"float{bits}"
    return f"dtype='{name}'"


def try_any_of(*remedies: str | None) -> str:
    """Return a sentence that offers these remedies, leaving out any that is None."""
    *first, last = filter(None, remedies)
    return f"Try {', '.join(first)}, or {last}." if first else f"Try {last}."

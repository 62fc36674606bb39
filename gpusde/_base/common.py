"""Types, and small helpers for arrays and intervals, that every layer shares."""

import math
import os
import sys
import time
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""
Floats: TypeAlias = NDArray[np.float64]
Numbers: TypeAlias = NDArray[np.inexact[Any]]
"""A real or complex array on the host."""
FloatOrArray: TypeAlias = float | Floats
"""A float where the user gave a number, and an array where the user gave an array."""
Bounds: TypeAlias = tuple[float, float]
Ends: TypeAlias = tuple[float | None, float | None]
"""Bounds as the user gave them. None stands for an end that is to be estimated."""
PathLike: TypeAlias = str | os.PathLike[str]

IMPORTED_AT = time.time()
"""When the package began to load. Every other module imports this one, so no source was read before then."""


def is_instance(value: object, module: str, name: str) -> bool:
    """Do what `isinstance` does, without loading the class's module.

    Another thread may be half way through loading it, as cvxpy loads whatever solvers it finds.
    """
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def on_device(array: object) -> bool:
    """Tell whether this is a CuPy array."""
    return is_instance(array, "cupy", "ndarray")


def namespace(array: Array) -> ModuleType:
    """Return the module, NumPy or CuPy, whose functions work on this array."""
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> Array:
    """Return a CuPy array as a NumPy one, and anything else as it is."""
    return array.get() if on_device(array) else array


def centre_and_radius(bounds: Bounds) -> tuple[float, float]:
    """Return an interval's middle and half-width. Halving first keeps huge bounds from overflowing."""
    low, high = bounds
    return low / 2 + high / 2, high / 2 - low / 2


def shortest_decimal(low: float, high: float) -> float:
    """Return the number in [low, high] that takes the fewest digits to write."""
    if low <= 0 <= high:
        return 0.0
    middle = low / 2 + high / 2
    roundings = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next((number for number in roundings if low <= number <= high), middle)


def power_of_two_near(size: float) -> float:
    """Return a unit of about this size, by which numbers divide without rounding. For 0 it is 1."""
    return math.ldexp(1.0, math.frexp(size)[1] - 1) if size else 1.0

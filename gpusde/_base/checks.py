"""Checks of single arguments. Each returns the value, or raises an error that names the argument."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np


def positive(name: str, value: Any) -> float:
    """Return a positive, finite number as a float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def finite_number(name: str, value: Any) -> float:
    """Return a finite real number as a float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return an integer of at least `least`. A bool or a float is refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def fraction(name: str, value: Any, *, allow_one: bool = False) -> float:
    """Return a number between 0 and 1 as a float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not (0 < float(value) < 1 or (allow_one and value == 1)):
        raise ValueError(f"{name} must lie in (0, 1{']' if allow_one else ')'}, not {value}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return a string that is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


HALF_PRECISIONS = ("bfloat16", "float16", "half", "tf32", "tfloat32", "tensorfloat32")


def type_name(dtype: Any) -> str:
    """Return NumPy's name for a type of NumPy, PyTorch or JAX, or else one of `HALF_PRECISIONS`."""
    name = str(dtype).removeprefix("torch.")
    if name.lower() in HALF_PRECISIONS:
        return name.lower()
    return np.dtype(name if str(dtype).startswith("torch.") else dtype).name

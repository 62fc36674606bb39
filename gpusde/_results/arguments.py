"""Arrays from the user, and back in the form that they came in."""

from typing import Any

import numpy as np

from .._base.common import Floats, to_host
from .._operators.arrays import as_array


def numbers(name: str, values: Any) -> Floats:
    """Return a user's real numbers as a float array on the host."""
    array = to_host(as_array(values))
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN")
    return np.asarray(array, float)


def temperatures(values: Any) -> Floats:
    """Return temperatures, which must be finite and not negative."""
    array = numbers("temperature", values)
    if not ((array >= 0) & (array < np.inf)).all():
        raise ValueError("temperature must be finite and at least 0, as an energy in the Hamiltonian's units")
    return array


def levels(p: Any) -> Floats:
    """Return the levels of quantiles, which must lie in [0, 1]."""
    array = numbers("p", p)
    if ((array < 0) | (array > 1)).any():
        raise ValueError("p must lie in [0, 1]")
    return array


def together(**arrays: Floats) -> tuple[Floats, ...]:
    """Return the named arrays in one shape."""
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays.values())
        raise ValueError(
            f"{' and '.join(arrays)} must be equally long, or one of them a single number, but their shapes are "
            f"{shapes}. For every pair, make the first a column, as with {next(iter(arrays))}[:, None]."
        ) from None


def ends(a: Any, b: Any) -> tuple[Floats, Floats]:
    """Return the low and the high ends of intervals, in one shape."""
    low, high = together(a=numbers("a", a), b=numbers("b", b))
    if (low > high).any():
        raise ValueError("the interval's ends are in the wrong order: a must be at most b")
    return low, high


def spectrum(name: str, values: Any) -> Floats:
    """Return a list of eigenvalues, sorted."""
    array = numbers(name, values)
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a non-empty list of finite eigenvalues, not an array of shape {array.shape}")
    return np.sort(array)


def like_input(values: Floats) -> Any:
    """Return an array as it is, or a float if the user gave a single number."""
    return values if np.ndim(values) else float(values)

"""The user's f, as a function from an array of points to an array with a row for each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.common import Array, Bounds, Floats

_TRIAL_LENGTHS = 13, 17  # two lengths tell the axis that follows the points from one that is as long by chance
_LIMIT = 1e-3  # f has a limit at a point if it changes by less than this share of its size close to it


class Integrand:
    """A user's f, which may take an array or one number, and give numbers or an array for each point."""

    def __init__(self, f: Callable[[Any], Any], bounds: Bounds, step: float) -> None:
        """Find out how f is to be called. `step` is a distance that only rounding makes."""
        if not callable(f):
            raise TypeError(f"f must be a function, such as numpy.log, not {f!r}")
        self._f = f
        self._bounds = bounds
        self._step = step
        self.shape: tuple[int, ...] | None = None
        """The shape of f's result for one point, once f has been evaluated."""
        self._axis = self._axis_of_points()

    def _even_points(self, count: int) -> Floats:
        shares = (np.arange(count) + 0.5) / count
        return self._bounds[0] * (1 - shares) + self._bounds[1] * shares

    def _axis_of_points(self) -> int | None:
        """Return the axis of f's result that runs over the points, or None if f must be called point by point."""
        try:
            with np.errstate(all="ignore"):
                first, second = (np.shape(self._f(self._even_points(count))) for count in _TRIAL_LENGTHS)
        except (TypeError, ValueError):
            return None
        pairs = list(zip(first, second, strict=False))
        changing = [axis for axis, (one, other) in enumerate(pairs) if one != other]
        return changing[0] if len(changing) == 1 and pairs[changing[0]] == _TRIAL_LENGTHS else None

    def _at_one(self, point: float) -> Array:
        try:
            return np.asarray(self._f(point))
        except (ValueError, ArithmeticError):  # as from math.log
            return None

    def _raw(self, x: Floats) -> Array:
        """Return f with a row for each point. Where f raises an arithmetic error, that row is NaN."""
        with np.errstate(all="ignore"):
            if self._axis is not None:
                y = np.moveaxis(np.asarray(self._f(x.copy())), self._axis, 0)
            else:
                results = [self._at_one(point) for point in x.tolist()]
                shapes = {result.shape for result in results if result is not None} or {self.shape or ()}
                if len(shapes) > 1:
                    raise TypeError(f"f must give results of one shape, not {sorted(shapes)}")
                missing = np.full(shapes.pop(), np.nan)
                y = np.array([missing if result is None else result for result in results])
        if y.dtype.kind not in "biufc":
            raise TypeError(f"f must give a real or complex number, or an array of them, not {y.dtype}")
        self.shape = y.shape[1:]
        return y.reshape(len(x), -1).astype(np.result_type(y, float))

    def __call__(self, x: Floats) -> Array:
        """Return f with a row for each point. Where it is NaN but has a limit, as x log x has at 0, that stands in."""
        y = self._raw(x)
        for direction in 1, -1:
            holes = np.flatnonzero(np.isnan(y).any(axis=1))
            if len(holes):
                near, further = (self._raw(x[holes] + direction * steps * self._step) for steps in (1, 4))
                everywhere = np.abs(self._raw(self._even_points(_TRIAL_LENGTHS[0])))
                size = np.where(np.isfinite(everywhere), everywhere, 0).max(axis=0)
                with np.errstate(invalid="ignore"):
                    converges = np.abs(near - further) <= _LIMIT * size
                y = y.astype(np.result_type(y, near))
                y[holes] = np.where(np.isnan(y[holes]) & converges, near, y[holes])
        return y

    def refuse_overflow(self, x: Floats) -> None:
        """Raise if f is not finite at these points only because it is too large for double precision."""
        for point in x[[0, -1]]:
            try:
                with np.errstate(all="ignore", over="raise"):
                    self._f(float(point) if self._axis is None else np.array([point]))
            except (FloatingPointError, OverflowError):
                low, high = self._bounds
                raise ValueError(
                    f"f is not finite at {point:.6g}, where it overflows. Take a constant factor out: for exp(-x / T) "
                    f"use exp(-(x - low) / T), where low = {low:.6g}, and for exp(t x) use exp(t (x - high)), where "
                    f"high = {high:.6g}. Then add that factor's logarithm to the logarithm of the result."
                ) from None
            except (ValueError, ArithmeticError):  # a pole or a cut
                continue

    def sensitivity(self, x: Floats, y: Array, step: float, ends: Bounds) -> Floats:
        """Return how much f changes from y if each x moves by a step, within the ends."""
        changes = [np.abs(self((x + move).clip(*ends)) - y) for move in (-step, step)]
        return np.asarray(np.nan_to_num(np.fmax(*changes), nan=0, posinf=np.inf))

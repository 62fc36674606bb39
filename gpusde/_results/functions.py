"""The user's function, as a Chebyshev series on a run's bounds."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._algorithms.near_end import CONVERGED
from .._base.common import Array, Bounds, Floats, centre_and_radius
from .._reconstruct.errors.blur import curve_above
from .._reconstruct.errors.report import DEGREE_GROWTH
from .._reconstruct.evidence import MIN_TOLERANCE
from .._reconstruct.traces.integrand import Integrand
from .._series import expansion
from .._series.damping import kernel_weights
from .._series.grid import evaluate

MAX_DEGREE = 4096  # no higher degree is chosen unasked
MAX_DEGREE_OF_A_PRODUCT = 2**16  # f(A) v has no noise to hide behind, and so may go on to a condition number of 10^7
_CONVERGED_SHARE = 0.9  # a series that ends later than this share of its limit may only have been cut off there
_TOLERANCE = 1e-14  # a series is taken to rounding
_STEEP = 100  # if f's peak is so many times its value at the mean eigenvalue, a few eigenvectors make most noise
_ROUNDINGS = 4  # a sum of Chebyshev vectors may gather so many in each step
_SPIKIEST = 4  # so many of f's results are searched for a pole
_ZOOMS = 6  # so many closer looks come within 1e-9 of the nodes' distance
_ZOOM_POINTS = 64  # each look has so many points
_OVERSHOOT = 1.1  # a smooth peak between two nodes stays far below this times f's largest value at the nodes
_PLATEAU = 0.99  # if f has this share of its largest value well inside the bounds too, it is not rising at an end
_LOW_QUANTILE = 0.1  # this quantile of |f| passes over the zeros of a polynomial
_USEFUL_GAIN = 1.5  # a higher degree helps if it lowers the misfit by this; that of a jump or a pole does not fall


class NotFiniteError(ValueError):
    """f has a pole or a cut within the bounds."""


def series_rounding_bound(coefficients: Array, step_rounding: float) -> Floats:
    """Return the most that rounding adds to a series' value on unit vectors. T_k gathers that of k steps."""
    orders = np.arange(1, len(coefficients) + 1)
    return np.asarray(_ROUNDINGS * step_rounding * orders @ np.abs(coefficients))


class Function:
    """The user's f on one interval. Its series have a column for each of f's results."""

    def __init__(self, f: Callable[[Any], Any], bounds: Bounds) -> None:
        self._bounds = bounds
        self._integrand = Integrand(f, bounds, MIN_TOLERANCE * centre_and_radius(bounds)[1])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of f's result for one point."""
        self._integrand(np.array([centre_and_radius(self._bounds)[0]]))
        return self._integrand.shape or ()

    def _values(self, x: Floats) -> Array:
        """Return f at these points, or raise if it is not finite at one."""
        y = self._integrand(x)
        if np.isfinite(y).all():
            return y
        points = x[~np.isfinite(y).all(axis=1)]
        self._integrand.refuse_overflow(points)
        low, high = self._bounds
        raise NotFiniteError(
            f"f is not finite at {points[0]:.6g}, and must be so throughout the bounds ({low:.6g}, {high:.6g})."
        )

    def expand(self, degree: int | None) -> expansion.Series:
        """Return f's series of this degree, or with None the shortest that has converged."""
        if degree is None:
            found = expansion.shortest(self._values, self._bounds, _TOLERANCE, MAX_DEGREE)
        else:
            found = expansion.expand(self._values, self._bounds, degree)
        return self._with_overshoots(found)

    def within(self, tolerance: float) -> tuple[expansion.Series, bool]:
        """Return the shortest series whose tail is within this share of f's size, and whether there is one.

        If there is none, it has the usual highest degree. Its errors cover the bounds themselves too.
        """
        found = expansion.shortest(self._values, self._bounds, tolerance, MAX_DEGREE_OF_A_PRODUCT)
        has_converged = len(found.coefficients) < _CONVERGED_SHARE * MAX_DEGREE_OF_A_PRODUCT
        found = self._with_overshoots(found) if has_converged else self.expand(MAX_DEGREE)
        fitted = (np.array([[-1], [1]]) ** np.arange(len(found.coefficients))) @ found.coefficients
        at_bounds = np.abs(self._values(np.array(self._bounds)) - fitted).max(axis=0)
        return found._replace(errors=np.maximum(found.errors, at_bounds)), has_converged

    def _with_overshoots(self, found: expansion.Series) -> expansion.Series:
        """Return a series of f whose errors also cover what f does between the nodes."""
        places, overshoots = self._overshoots
        # Beside a pole that lies beyond a bound, the series may follow f past the last node.
        for column in np.flatnonzero(overshoots * np.isin(places, self._bounds)):
            sign = 1 if places[column] == self._bounds[1] else -1
            fitted = sign ** np.arange(len(found.coefficients)) @ found.coefficients[:, column]
            misfit = abs(self._integrand(places[[column]])[0, column] - fitted)
            overshoots = np.where(np.arange(len(places)) == column, np.fmin(misfit, overshoots), overshoots)
        return found._replace(errors=np.maximum(found.errors, overshoots))

    @cached_property
    def _overshoots(self) -> tuple[Floats, Floats]:
        """Where each |f| is largest, and by how much that exceeds all its values at the nodes.

        A pole mostly lies between two nodes, or between the last one and a bound, so this looks ever more closely.
        """
        low, high = self._bounds
        nodes = np.concatenate([[high], expansion.nodes(self._bounds, 1), [low]])
        sizes = np.abs(self._values(nodes[1:-1]))
        tops = sizes.argmax(axis=0) + 1
        largest = sizes.max(axis=0)
        peaks = largest.copy()
        places = nodes[tops]
        for column in np.argsort(-largest / np.maximum(sizes.mean(axis=0), np.finfo(float).tiny))[:_SPIKIEST]:
            x = nodes
            top = tops[column]
            for _ in range(_ZOOMS):
                x = np.linspace(x[max(top - 1, 0)], x[min(top + 1, len(x) - 1)], _ZOOM_POINTS)
                closer = np.nan_to_num(np.abs(self._integrand(x)), posinf=0)
                top = closer[:, column].argmax()
                peaks = np.maximum(peaks, closer.max(axis=0))
            places[column] = x[top]
        return places, np.where(peaks > _OVERSHOOT * largest, peaks - largest, 0)

    @property
    def has_a_pole(self) -> bool:
        """Whether f has a pole between its bounds. One that lies just beyond them only needs a higher degree."""
        places, overshoots = self._overshoots
        return bool((overshoots[~np.isin(places, self._bounds)] > 0).any())

    def smoothed(self, plain: expansion.Series, kernel: str) -> tuple[expansion.Series, expansion.Series]:
        """Return f's `plain` series under a kernel, and that of a smooth curve above the blur |f - smoothed f|.

        Both have no error, as each is exactly the function that it stands for.
        """
        degree = len(plain.coefficients) - 1
        nodes = expansion.nodes(self._bounds, degree)
        coefficients = plain.coefficients * kernel_weights(kernel, degree)[:, None]
        blur = np.abs(self._values(nodes) - evaluate(coefficients, len(nodes)))
        places, overshoots = self._overshoots
        blur[np.abs(nodes[:, None] - places).argmin(axis=0), np.arange(len(places))] += overshoots
        exact = np.zeros_like(plain.errors)
        return (
            expansion.Series(coefficients, exact, plain.sizes),
            expansion.Series(curve_above(blur, degree), exact, blur.max(axis=0)),
        )

    def root_if_steep(self, mean: float) -> expansion.Series | None:
        """Return the series of f's square root, if f is steep and positive, and that root is smooth.

        The mean of |root(A) r|^2 has at most the same relative noise in every row, however small the row's value is.
        """
        y = self._integrand(np.append(expansion.nodes(self._bounds, 1), np.clip(mean, *self._bounds)))
        if np.iscomplexobj(y) or not (y >= 0).all() or not (y.max(axis=0) > _STEEP * y[-1]).any():
            return None
        root = expansion.shortest(lambda x: np.sqrt(np.abs(self._values(x))), self._bounds, _TOLERANCE, MAX_DEGREE)
        return root if (root.errors <= CONVERGED * root.sizes).all() else None

    def misfit(self, degree: int = MAX_DEGREE) -> float:
        """Return the largest share of its size by which a series of this degree misses its function."""
        try:
            self._values(np.array(self._bounds))  # which the series' nodes stop just short of
            found = self.expand(degree)
        except NotFiniteError:
            return math.inf
        if self.has_a_pole:
            return math.inf
        return float((found.errors / np.maximum(found.sizes, np.finfo(float).tiny)).max())

    def gains_from_degree(self, degree: int) -> bool:
        """Tell whether the degree that a warning would advise fits f better than this one does."""
        if self.has_a_pole:
            return False
        higher = self.expand(max(DEGREE_GROWTH * degree, MAX_DEGREE))
        return bool(_USEFUL_GAIN * higher.errors.max() < self.expand(degree).errors.max())

    @property
    def advice_on_smoothing(self) -> str:
        if self.has_a_pole:
            return "Move the pole off the real axis, as with 1 / (x + 0.01j) for 1 / x, or take any huge rows out."
        return "Smooth it, as with a temperature, or with kernel='jackson'."

    def natural_size(self) -> Floats:
        """Return the size beside which an error is negligible even where the result is 0.

        That is f's largest value if f is a step, a peak or a wave. But an f such as exp is largest at an end only
        because the bounds stop there, and then its small values count.
        """
        sizes = np.abs(self._values(expansion.nodes(self._bounds, 1)))
        largest = sizes.max(axis=0)
        inner = sizes[len(sizes) // 8 : -len(sizes) // 8]
        return np.where(inner.max(axis=0) >= _PLATEAU * largest, largest, np.quantile(sizes, _LOW_QUANTILE, axis=0))

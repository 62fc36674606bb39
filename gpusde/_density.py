"""The result: a distribution in the matrix's own units."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _plot
from ._common import Bounds, Floats, PathLike, centre_and_radius, one_of, to_host, whole_number
from ._io import results
from ._operators.arrays import as_array
from ._reconstruct.shapes import Atoms, Cells, Polyline, Series, Shape, distance, staircase
from ._reconstruct.trace import Trace, trace
from ._resources import require_memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._moments import Moments

_SHAPES = {"atoms": Atoms, "cells": Cells, "series": Series}


class Density:
    """A spectral density of total mass 1, from `gpusde.estimate`, `Moments.density` or `gpusde.load`.

    Attributes:
        error_bound: With chance 1 - `delta`, the Wasserstein-1 distance to the true density is at most
            this. It is the mean distance that the eigenvalues may be off by, in the matrix's units.
        method: The reconstruction that made it.
        moments: The `Moments` that it came from.
    """

    def __init__(
        self, moments: "Moments", shape: Shape, method: str, settings: dict[str, str], bound: float, delta: float
    ) -> None:
        self.moments, self.method, self.error_bound, self.delta = moments, method, bound, delta
        self._shape, self._settings = shape, settings
        self._centre, self._radius = centre_and_radius(moments.bounds)

    @property
    def bounds(self) -> Bounds:
        return self.moments.bounds

    @property
    def n(self) -> int:
        return self.moments.n

    @property
    def bound_is_estimate(self) -> bool:
        """Whether `error_bound` rests on the measured noise of inexact products, not on a proof."""
        return self.moments.noise is not None

    def _to_unit(self, x: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return (_numbers("x", x) - self._centre) / self._radius

    def _from_unit(self, t: Floats) -> Floats:
        return np.clip(self._centre + self._radius * t, *self.bounds)

    @property
    def _signed(self) -> bool:
        return self._settings.get("shift") == "none"

    def pdf(self, x: ArrayLike) -> Any:
        """The density at x. For "mm" and "slq", which are discrete, it is smoothed to the degree's resolution."""
        points = _numbers("x", x)
        values = self._shape.pdf(self._to_unit(points).clip(-1, 1)) / self._radius
        inside = (points >= self.bounds[0]) & (points <= self.bounds[1])
        return _like_input(np.where(inside, values if self._signed else values.clip(0), 0))

    def _mass_below(self, x: ArrayLike, side: int) -> Floats:
        """With `side` 1 an atom at x counts, and with -1 it does not, whatever the rounding of x."""
        t = self._to_unit(x)
        if isinstance(self._shape, Atoms):
            t = t + side * 1e-15 * (8 + abs(self._centre) / self._radius)
        values = np.where(t < -1, 0, np.where(t >= 1, 1, self._shape.cdf(t.clip(-1, 1))))
        return values if self._signed else values.clip(0, 1)

    def cdf(self, x: ArrayLike) -> Any:
        """The share of the eigenvalues that are at most x."""
        return _like_input(self._mass_below(x, 1))

    def quantile(self, p: ArrayLike) -> Any:
        """The least x with cdf(x) >= p."""
        levels = _numbers("p", p)
        if ((levels < 0) | (levels > 1)).any():
            raise ValueError("p must lie in [0, 1]")
        return _like_input(self._from_unit(self._shape.quantile(levels)))

    def count(self, a: ArrayLike, b: ArrayLike) -> Any:
        """The estimated number of eigenvalues in [a, b]."""
        if (_numbers("a", a) > _numbers("b", b)).any():
            raise ValueError("the interval's ends are in the wrong order: a must be at most b")
        return _like_input(self.n * (self._mass_below(b, 1) - self._mass_below(a, -1)))

    def histogram(self, bins: ArrayLike = 50) -> tuple[Floats, Floats]:
        """The share of the eigenvalues in each bin, and the edges, binned as by `numpy.histogram`.

        `bins` is a number of equal bins over the bounds, or the edges.
        """
        if np.ndim(bins) == 0:
            edges = np.linspace(*self.bounds, whole_number("bins", bins) + 1)
        elif (edges := _numbers("bins", bins)).ndim > 1 or len(edges) < 2 or (edges[1:] <= edges[:-1]).any():
            raise ValueError("bins must be a number, or two or more increasing edges")
        masses = np.diff(np.append(self._mass_below(edges[:-1], -1), self._mass_below(edges[-1], 1)))
        return masses if self._signed else masses.clip(0), edges

    def eigenvalues(self, n: int | None = None, *, method: str = "optimal") -> Floats:
        """n sorted values, by default as many as the matrix has, that follow this density.

        "optimal" gives the closest such list in Wasserstein-1 distance: the median of each n-th of the
        mass. "greedy" is the paper's rounding on an even grid, which carries each remainder to the right.
        """
        count = self.n if n is None else whole_number("n", n)
        require_memory(9 * count, f"a list of {count:,} eigenvalues")
        if one_of("method", method, ("optimal", "greedy")) == "greedy":
            grid = np.linspace(-1, 1, 16 * self.moments.degree + 1)[1:]
            placed = np.floor(count * np.maximum.accumulate(self._shape.cdf(grid)).clip(0, 1) + 1e-6).astype(int)
            placed[-1] = count
            return self._from_unit(grid).repeat(np.diff(placed, prepend=0))
        values = np.empty(count)
        for start in range(0, count, 2**20):
            levels = (np.arange(start, min(start + 2**20, count)) + 0.5) / count
            values[start : start + 2**20] = self._from_unit(self._shape.quantile(levels))
        return values

    def trace(self, f: Callable[[Any], Any]) -> Trace:
        """The sum of f over the eigenvalues, as `.value` and `.stderr`.

        It comes from the undamped moments, so it is the same for every method.

        >>> import gpusde
        >>> rho = gpusde.estimate(np.diag([1.0, 2.0, 4.0]), method="kpm")
        >>> round(float(np.exp(rho.trace(np.log).value)), 6)  # the determinant
        8.0
        """
        if not callable(f):
            raise TypeError(f"f must be a function, such as numpy.log, not {f!r}")
        return trace(self.moments._record, f)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        cdf: bool = False,
        log: bool | None = None,
        eigenvalues: ArrayLike | None = None,
        **style: Any,
    ) -> "Axes":
        """Draw the density, or with `cdf` the cumulative distribution, and return the axes.

        `log` makes the vertical axis logarithmic; by default it is when one spike would flatten the rest.
        `eigenvalues` are laid over for comparison. Other keywords, such as `label`, style the line.
        """
        truth = None if eigenvalues is None else _spectrum("eigenvalues", eigenvalues)
        return _plot.draw(self, ax, cdf=cdf, log=log, truth=truth, style=style)

    def save(self, path: PathLike) -> None:
        """Write a .npz file, atomically and to exactly this path, for `gpusde.load` or plain NumPy."""
        shape = self._shape
        header = {
            "method": self.method,
            "settings": self._settings,
            "error_bound": self.error_bound,
            "delta": self.delta,
            "shape": type(shape).__name__.lower(),
        }
        arrays = {f"shape_{name}": getattr(shape, name, None) for name in ("points", "masses", "moments")}
        results.write(path, self.moments._record, header, **arrays)

    @classmethod
    def _restore(cls, moments: "Moments", header: dict[str, Any], arrays: dict[str, Any]) -> "Density":
        parts = {name.removeprefix("shape_"): array for name, array in arrays.items() if name.startswith("shape_")}
        shape = _SHAPES[header["shape"]](**parts, **({"degree": moments.degree} if "masses" in parts else {}))
        return cls(moments, shape, header["method"], header["settings"], header["error_bound"], header["delta"])

    def _summary(self) -> dict[str, str]:
        kind = (
            "an estimate, from the measured noise"
            if self.bound_is_estimate
            else f"{100 - 100 * self.delta:g}% confidence"
        )
        if self.moments._record.exact_trace and not self.bound_is_estimate:
            kind = "certain"
        relative = f"{100 * self.error_bound / self._radius:.2g}% of the half-width"
        method = ", ".join([self.method, *(f"{name} {value}" for name, value in self._settings.items())])
        return {
            "method": method,
            **self.moments._summary(),
            "error bound": f"{self.error_bound:.3g} ({relative}; {kind})",
        }

    def __repr__(self) -> str:
        note = " (estimate)" if self.bound_is_estimate else ""
        return f"Density(method={self.method!r}, {self.moments._describe()}, error_bound={self.error_bound:.3g}{note})"

    def _repr_html_(self) -> str:
        return _plot.html(self, self._summary())


def _numbers(name: str, values: Any) -> Floats:
    array = to_host(as_array(values))
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN")
    return np.asarray(array, float)


def _like_input(values: Floats) -> Any:
    return values if np.ndim(values) else float(values)


def _spectrum(name: str, values: Any) -> Floats:
    array = _numbers(name, values)
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a non-empty list of finite eigenvalues, not an array of shape {array.shape}")
    return np.sort(array)


def _polyline(name: str, distribution: Density | ArrayLike) -> Polyline:
    if isinstance(distribution, Density):
        x, heights = distribution._shape.polyline
        return distribution._from_unit(x), heights
    points = _spectrum(name, distribution)
    return staircase(points, np.ones(len(points)))


def wasserstein(a: Density | ArrayLike, b: Density | ArrayLike) -> float:
    """The Wasserstein-1 (earth mover's) distance between two densities or lists of eigenvalues.

    >>> wasserstein([0, 1], [0, 3])
    1.0
    """
    return distance(_polyline("a", a), _polyline("b", b))

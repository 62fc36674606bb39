"""The result: a distribution in the matrix's own units."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._algorithms.outliers import choice
from .._algorithms.outliers.deflation import MOST_SHRINK_IF_DEAR
from .._base.checks import one_of, positive, whole_number
from .._base.common import Floats, PathLike, centre_and_radius
from .._base.resources import require_memory
from .._io import results
from .._plot.density import Picture, draw
from .._plot.figures import BAND, EIGENVALUE_AXES, shown_axes
from .._reconstruct.bound import error_bound
from .._reconstruct.counts.cumulative import cumulative_of
from .._reconstruct.estimate import error_estimate
from .._reconstruct.evidence import Evidence
from .._reconstruct.shapes import Polyline, Shape, distance, staircase, stored
from .._reconstruct.traces.doubts import checked_trace
from .._reconstruct.traces.trace import Trace
from .._record.bulk import DiagonalisedBulk
from . import arguments, picture, text
from .arguments import like_input, numbers
from .counting import Counter, Interval
from .heights import Heights, HeightsWithOutliers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREEDY_CELLS = 16  # for each moment
_LEVELS_AT_ONCE = 2**20


Origin = TypeVar("Origin")
"""`Moments`, which makes densities, and so is not imported here."""


class Density(Generic[Origin]):
    """A spectral density of total mass 1, from `gpusde.estimate`, `Moments.density` or `gpusde.load`.

    Attributes:
        method: The reconstruction that made it.
        moments: The `Moments` that it came from, whose `bounds` and `n` it has too.
        delta: The chance that `error_bound`, or any one interval, fails.
    """

    _counter_class = Counter
    _axis = EIGENVALUE_AXES

    def __init__(
        self, moments: Origin, evidence: Evidence, shape: Shape, method: str, settings: dict[str, str], delta: float
    ) -> None:
        self.moments, self.method, self.delta = moments, method, delta
        self.bounds, self.n = evidence.record.bounds, evidence.record.n
        self._bulk = evidence.bulk
        self._method = method  # what the lazy parts go by, should the attribute be relabelled
        self._evidence, self._record, self._shape, self._settings = evidence, evidence.record, shape, settings
        rest = cumulative_of(shape, evidence, method, settings)
        self._counter = self._counter_class(rest, evidence, method, delta)
        self._cumulative = self._counter.cumulative
        self._heights = (HeightsWithOutliers if self._record.outliers else Heights)(
            shape, rest, evidence, method, settings
        )

    @property
    def outliers(self) -> Floats:
        """The eigenvalues farthest from the bulk, which were found exactly. They are sorted, and may be none."""
        if isinstance(self._bulk, DiagonalisedBulk):
            return choice.among(self._bulk.eigenvalues, self._record.origin.outliers_asked, MOST_SHRINK_IF_DEAR)
        return self._record.extremes

    @cached_property
    def error_bound(self) -> float:
        """With chance 1 - `delta`, the Wasserstein-1 distance to the true density is at most this.

        That is the mean distance by which the eigenvalues may be off, in the matrix's units.
        """
        return self._evidence.for_whole(error_bound(self._evidence, self._shape, self.delta))

    @cached_property
    def error_estimate(self) -> float:
        """What that distance is likely to be. It is mostly within a factor of 3, and is no bound."""
        estimate = error_estimate(self._evidence, self._shape, self._method, self._settings)
        return min(self._evidence.for_whole(estimate), self.error_bound)

    @property
    def bound_is_estimate(self) -> bool:
        """Whether `error_bound` and the intervals rest on the measured noise of inexact products, not on a proof."""
        return not self._bulk.is_proved

    def pdf(self, x: ArrayLike, *, broadening: float | None = None) -> Any:
        """The density at x, as sharp as the run supports. A repeated or isolated eigenvalue is a narrow peak.

        With `broadening`, it is the spectrum under a Gaussian of that standard deviation instead.
        """
        points, width = numbers("x", x), self._broadening(broadening)
        if width is None:
            self._heights.warn_if_unresolved(points)
        return like_input(self._heights.pdf(points, width))

    def pdf_stderr(self, x: ArrayLike, *, broadening: float | None = None) -> Any:
        """The standard error of `pdf` from the probes' noise. It leaves out the blur of a finite degree."""
        return like_input(self._heights.stderr(numbers("x", x), self._broadening(broadening)))

    def _broadening(self, broadening: float | None) -> float | None:
        width = None if broadening is None else positive("broadening", broadening)
        self._heights.warn_if_too_fine(width)
        return width

    def cdf(self, x: ArrayLike) -> Any:
        """The share of the eigenvalues that are at most x."""
        points = numbers("x", x)
        self._counter.warn_if_hidden("the cumulative distribution", points, are_values=False)
        return like_input(self._cumulative.below(points, inclusive=True))

    def cdf_interval(self, x: ArrayLike) -> Interval:
        """(low, high) that holds the true `cdf(x)` with chance 1 - `delta`, for any one x."""
        points = numbers("x", x)
        low, high = self._counter.intervals.count(np.full_like(points, -np.inf), points)
        return self._counter.interval(low / self.n, high / self.n)

    def quantile(self, p: ArrayLike) -> Any:
        """The least x with cdf(x) >= p. It warns if that falls at a gap, or among unresolved eigenvalues."""
        return like_input(self._counter.quantiles(arguments.levels(p)))

    def quantile_interval(self, p: ArrayLike) -> Interval:
        """(low, high) that holds the true `quantile(p)` with chance 1 - `delta`. It spans a gap at that level."""
        return self._counter.interval(*self._counter.intervals.quantile(arguments.levels(p)))

    def count(self, a: ArrayLike, b: ArrayLike) -> Any:
        """The estimated number of eigenvalues in [a, b]. It warns if unresolved eigenvalues crowd at a or b."""
        return like_input(self._counter.counts(*arguments.ends(a, b)))

    def count_interval(self, a: ArrayLike, b: ArrayLike) -> Interval:
        """(low, high) that holds the true `count(a, b)` with chance 1 - `delta`.

        >>> import gpusde
        >>> rho = gpusde.estimate(gpusde.gallery.lattice((100, 100)), seed=0)
        >>> low, high = rho.count_interval(1, 2)  # truly 1232
        >>> low <= 1232 <= high
        True
        """
        return self._counter.interval(*self._counter.intervals.count(*arguments.ends(a, b)))

    def histogram(self, bins: ArrayLike = 50) -> tuple[Floats, Floats]:
        """The share of the eigenvalues in each bin, and the edges, binned as by `numpy.histogram`.

        `bins` is a number of equal bins over the bounds, or the edges. It warns as `count` does.
        """
        if np.ndim(bins) == 0:
            edges = np.linspace(*self.bounds, whole_number("bins", bins) + 1)
        else:
            edges = numbers("bins", bins)
            if edges.ndim > 1 or len(edges) < 2 or (edges[1:] <= edges[:-1]).any():
                raise ValueError("bins must be a number, or two or more increasing edges")
        is_last = np.arange(1, len(edges)) == len(edges) - 1
        masses = self._counter.counts(edges[:-1], edges[1:], inclusive=is_last, are_bins=True) / self.n
        return masses if self._settings.get("shift") == "none" else masses.clip(0), edges

    def eigenvalues(self, n: int | None = None, *, method: str = "optimal") -> Floats:
        """n sorted values, by default as many as the matrix has, that follow this density.

        "optimal" gives the closest such list in Wasserstein-1 distance: the median of each n-th of the
        mass. "greedy" is the paper's Algorithm 7 on an even grid, which carries each remainder to the right.
        """
        count = self.n if n is None else whole_number("n", n)
        require_memory(9 * count, f"a list of {count:,} eigenvalues")
        is_greedy = one_of("method", method, ("optimal", "greedy")) == "greedy"
        self._counter.warn_of_noisy_ends()
        values = self._greedy_list(count) if is_greedy else self._optimal_list(count)
        self._counter.warn_if_hidden("the list of eigenvalues", values[:: 1 + count // _LEVELS_AT_ONCE])
        return values

    def _optimal_list(self, count: int) -> Floats:
        values = np.empty(count)
        for start in range(0, count, _LEVELS_AT_ONCE):
            levels = (np.arange(start, min(start + _LEVELS_AT_ONCE, count)) + 0.5) / count
            values[start : start + _LEVELS_AT_ONCE] = self._cumulative.quantile(levels)
        return values

    def _greedy_list(self, count: int) -> Floats:
        known = self._record.known
        share = round(count * len(known) / self._record.n)
        known = known[((np.arange(share) + 0.5) * len(known) / max(share, 1)).astype(int)]
        return np.sort(np.append(known, self._greedy(count - share)))

    def _greedy(self, count: int) -> Floats:
        grid = np.linspace(-1, 1, _GREEDY_CELLS * self._bulk.degree + 1)[1:]
        placed = np.floor(count * np.maximum.accumulate(self._shape.cdf(grid)).clip(0, 1) + 1e-6).astype(int)
        placed[-1] = count
        return self._evidence.scale.from_unit(grid).repeat(np.diff(placed, prepend=0))

    def trace(self, f: Callable[[Any], Any]) -> Trace:
        """The sum of f over the eigenvalues, as `.value`, `.stderr` and `.error`. It is the same for every method.

        f may be complex, and may give an array for each eigenvalue. `error` covers noise, truncation and
        rounding, at about 95%. It warns if that is far above `stderr`.

        >>> import gpusde
        >>> rho = gpusde.estimate(np.diag([1.0, 2.0, 4.0]))
        >>> round(float(np.exp(rho.trace(np.log).value)), 6)  # the determinant
        8.0
        >>> rho.trace(lambda x: np.power.outer(x, [1, 2])).value.round(6)
        array([ 7., 21.])
        """
        return checked_trace(self._evidence, f)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        cdf: bool = False,
        log: bool | None = None,
        logx: bool | None = None,
        band: bool = True,
        broadening: float | None = None,
        eigenvalues: ArrayLike | None = None,
        **style: Any,
    ) -> "Axes":
        """Draw the density, or with `cdf` the cumulative distribution, and return the axes.

        Args:
            log: A logarithmic vertical axis. By default, if one spike would flatten the rest.
            logx: A logarithmic x axis, or a symmetric one that includes 0. By default, if most eigenvalues
                would share a few pixels.
            band: Shade two `pdf_stderr` on each side, or `cdf_interval`.
            broadening: As for `pdf`.
            eigenvalues: The truth, to lay over for comparison.
            style: For the line, such as `label`.
        """
        if cdf and broadening is not None:
            raise ValueError("broadening smooths the density, so it contradicts cdf=True")
        truth = None if eigenvalues is None else arguments.spectrum("eigenvalues", eigenvalues)
        width = self._broadening(broadening)
        x = self._heights.abscissae(width)
        ax = shown_axes() if ax is None else ax
        if logx is None and width is None and not ax.has_data() and ax.get_xscale() == "linear":
            logx = picture.wants_log_axis(self._cumulative, self._evidence)
        y = self._cumulative.below(x, inclusive=True) if cdf else self._heights.pdf(x, width)
        drawing = Picture(
            x=x,
            y=y,
            label="diagonalised" if self.method == "exact" else f"estimate ({self.method})",
            cumulative=cdf,
            n=self.n,
            linear_range=picture.linear_range(self._cumulative, self._evidence),
            band=self._band(x, y, cdf, width) if band else None,
            marks=np.empty(0) if cdf else picture.marks(self._evidence, x[0]),
            names=self._axis,
            unresolved=picture.crowds(self._evidence) if width is None else [],
            truth=truth,
        )
        draw(drawing, ax, log=log, logx=logx, style=style)
        return ax

    def _band(self, x: Floats, y: Floats, cdf: bool, broadening: float | None) -> tuple[Floats, Floats]:
        if cdf:
            return self.cdf_interval(x)
        half = BAND * self._heights.stderr(x, broadening)
        return np.maximum(y - half, np.minimum(y, 0)), y + half

    def save(self, path: PathLike) -> None:
        """Write a .npz file, atomically and to exactly this path, for `gpusde.load` or plain NumPy."""
        kind, arrays = stored(self._shape)
        header = {name: getattr(self, name) for name in ("method", "error_bound", "error_estimate", "delta")}
        header |= {"settings": self._settings, "shape": kind}
        results.write(path, self._record, header, **{f"shape_{name}": array for name, array in arrays.items()})

    def _summary(self) -> dict[str, str]:
        radius, confidence = centre_and_radius(self.bounds)[1], text.confidence(self._bulk, self.delta)
        relative = text.rounded_up(100 * (self.error_bound / radius), 2)
        likely = 100 * (self.error_estimate / radius)
        return {
            "method": ", ".join([self.method, *(f"{name} {value}" for name, value in self._settings.items())]),
            **text.summarise_run(self._record),
            "error bound": f"{text.rounded_up(self.error_bound)} ({relative}% of the half-width; {confidence})",
            "error estimate": f"{self.error_estimate:.2g} ({likely:.2g}% of the half-width)",
        }

    def __repr__(self) -> str:
        bound = text.rounded_up(self.error_bound) + (" (estimate)" if self.bound_is_estimate else "")
        return f"Density(method={self.method!r}, {self._run_text()}, error_bound={bound})"

    def _run_text(self) -> str:
        return text.describe_run(self._record)

    def _repr_html_(self) -> str:
        return picture.as_html(self.plot, "spectral density", self._summary())


def _polyline(name: str, distribution: Density | ArrayLike) -> Polyline:
    if isinstance(distribution, Density):
        return distribution._cumulative.polyline
    points = arguments.spectrum(name, distribution)
    return staircase(points, np.ones(len(points)))


def wasserstein(a: Density | ArrayLike, b: Density | ArrayLike) -> float:
    """The Wasserstein-1 (earth mover's) distance between two densities or lists of eigenvalues.

    >>> wasserstein([0, 1], [0, 3])
    1.0
    """
    return distance(_polyline("a", a), _polyline("b", b))

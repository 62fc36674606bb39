"""The result: a distribution in the matrix's own units."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import one_of, positive, whole_number
from .._base.common import FloatOrArray, Floats, PathLike, centre_and_radius
from .._base.docstrings import with_shared_docs
from .._base.resources import require_memory
from .._io import results
from .._plot.density import Picture, draw
from .._plot.figures import BAND, EIGENVALUE_AXES, shown_axes
from .._reconstruct.bound import error_bound
from .._reconstruct.counts.cumulative import cumulative_of
from .._reconstruct.ends import with_end_atoms
from .._reconstruct.estimate import error_estimate
from .._reconstruct.evidence import Evidence
from .._reconstruct.shapes import Polyline, Shape, distance, staircase, stored
from .._reconstruct.traces.doubts import checked_trace
from .._reconstruct.traces.trace import Trace
from . import arguments, picture, text
from .arguments import like_input, numbers
from .counting import Counter, Interval
from .heights import Heights, HeightsWithOutliers
from .outermost import outliers_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREEDY_CELLS = 16  # the greedy list's grid has so many cells for each moment
_LEVELS_AT_ONCE = 2**20  # a long list is made in pieces of so many, which bounds the temporaries


MomentsType = TypeVar("MomentsType")
"""It stands for `Moments`, which makes densities, and so cannot be imported here."""


class Density(Generic[MomentsType]):
    """A spectral density of total mass 1, from `gpusde.estimate`, `Moments.density` or `gpusde.load`.

    All its arguments and results are in the matrix's own units. In Jupyter it shows itself.

    Attributes
    ----------
    method : str
        The reconstruction that made it.
    moments : Moments
        The moments that it came from.
    bounds : (float, float)
        An interval that holds the spectrum.
    n : int
        The number of eigenvalues.
    delta : float
        The chance that `error_bound`, or any one interval, fails.

    Examples
    --------
    >>> H, exact = gpusde.gallery.lattice((100, 100))
    >>> rho = gpusde.estimate(H, seed=0)
    >>> gpusde.wasserstein(rho, exact) <= rho.error_bound
    True
    """

    _counter_class = Counter
    _axis = EIGENVALUE_AXES

    def __init__(
        self,
        moments: MomentsType,
        evidence: Evidence,
        shape: Shape,
        method: str,
        settings: dict[str, str],
        delta: float,
    ) -> None:
        self.moments = moments
        self.method = method
        self.delta = delta
        self.bounds = evidence.record.bounds
        self.n = evidence.record.n
        self._bulk = evidence.bulk
        self._method = method  # what the lazy parts go by, should the attribute be relabelled
        self._evidence = evidence
        self._record = evidence.record
        self._shape = shape
        self._settings = settings
        rest = cumulative_of(shape, evidence, method, settings)
        self._counter = self._counter_class(rest, evidence, method, delta)
        self._cumulative = self._counter.cumulative
        self._heights = (HeightsWithOutliers if self._record.outliers else Heights)(
            shape, rest, evidence, method, settings
        )

    @property
    def outliers(self) -> Floats:
        """The eigenvalues farthest from the bulk, which were found exactly. They are sorted, and may be none.

        After a run with `products`, they are those to which Lanczos has converged, and each is listed once.
        """
        return outliers_of(self._evidence)

    @cached_property
    def error_bound(self) -> float:
        """A bound on the Wasserstein-1 distance to the true density, which holds with chance 1 - `delta`.

        That distance is the mean amount by which the eigenvalues are off, in the matrix's units.
        """
        return self._evidence.for_whole(error_bound(self._evidence, self._shape, self.delta))

    @cached_property
    def error_estimate(self) -> float:
        """The likely Wasserstein-1 distance to the true density. It is mostly within a factor of 3, and is no bound."""
        estimate = error_estimate(self._evidence, self._shape, self._method, self._settings)
        return min(self._evidence.for_whole(estimate), self.error_bound)

    @property
    def bound_is_estimate(self) -> bool:
        """Whether `error_bound` and the intervals rest on the measured noise of inexact products, not on a proof."""
        return not self._bulk.is_proved

    @with_shared_docs
    def pdf(self, x: ArrayLike, *, broadening: float | None = None) -> FloatOrArray:
        """Return the density at some points, as sharp as the run supports.

        A repeated or isolated eigenvalue is a narrow peak. It warns where much of the spectrum lies unresolved.

        Parameters
        ----------
        {x}
        {broadening}

        Returns
        -------
        float or ndarray
            The density, in the shape of x.

        Raises
        ------
        {bad points}

        Examples
        --------
        >>> round(gpusde.estimate(np.zeros((1, 1))).pdf(0, broadening=1), 4)  # a Gaussian's peak
        0.3989
        """
        points = numbers("x", x)
        width = self._broadening(broadening)
        if width is None:
            self._heights.warn_if_unresolved(points)
        return like_input(self._heights.pdf(points, width))

    @with_shared_docs
    def pdf_stderr(self, x: ArrayLike, *, broadening: float | None = None) -> FloatOrArray:
        """Return the standard error of `pdf` from the probes' noise.

        It leaves out the blur of a finite degree.

        Parameters
        ----------
        {x}
        {broadening}

        Returns
        -------
        float or ndarray
            The standard error, in the shape of x.

        Raises
        ------
        {bad points}

        Examples
        --------
        >>> rho = gpusde.estimate(gpusde.gallery.lattice((100, 100)), method="kpm", seed=0)
        >>> rho.pdf_stderr(2) < 0.05 * rho.pdf(2)
        True
        """
        return like_input(self._heights.stderr(numbers("x", x), self._broadening(broadening)))

    def _broadening(self, broadening: float | None) -> float | None:
        width = None if broadening is None else positive("broadening", broadening)
        self._heights.warn_if_too_fine(width)
        return width

    @with_shared_docs
    def cdf(self, x: ArrayLike) -> FloatOrArray:
        """Return the share of the eigenvalues that are at most x.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The share, in the shape of x.

        Raises
        ------
        {bad points}

        Examples
        --------
        >>> gpusde.estimate(np.diag([1.0, 2.0, 3.0, 4.0])).cdf([2, 3.5]).tolist()
        [0.5, 0.75]
        """
        points = numbers("x", x)
        self._counter.warn_if_hidden("the cumulative distribution", points, are_values=False)
        return like_input(self._cumulative.below(points, inclusive=True))

    @with_shared_docs
    def cdf_interval(self, x: ArrayLike) -> Interval:
        """Return an interval that holds the true `cdf` with chance 1 - `delta`, for any one x.

        Parameters
        ----------
        {x}

        Returns
        -------
        Interval
            The low and the high end, each in the shape of x.

        Raises
        ------
        {bad points}

        Examples
        --------
        >>> low, high = gpusde.estimate(gpusde.gallery.lattice((100, 100)), method="kpm", seed=0).cdf_interval(0)
        >>> low <= 0.51 <= high
        True
        """
        points = numbers("x", x)
        low, high = self._counter.intervals.count(np.full_like(points, -np.inf), points)
        return self._counter.interval(low / self.n, high / self.n)

    def quantile(self, p: ArrayLike) -> FloatOrArray:
        """Return the least x for which `cdf` is at least p.

        It warns if that falls at a gap, or among unresolved eigenvalues. At 0 and 1 it gives the ends of the
        reconstruction, which may lie as far out as `bounds`. `quantile_interval` says where the spectrum's own are.

        Parameters
        ----------
        p : array_like
            One or more shares, from 0 to 1.

        Returns
        -------
        float or ndarray
            The quantile, in the shape of p.

        Raises
        ------
        TypeError
            If p does not hold real numbers.
        ValueError
            If a share lies outside [0, 1].

        Examples
        --------
        >>> gpusde.estimate(np.diag([1.0, 2.0, 7.0])).quantile(0.5)
        2.0
        """
        return like_input(self._counter.quantiles(arguments.levels(p)))

    def quantile_interval(self, p: ArrayLike) -> Interval:
        """Return an interval that holds the true `quantile` with chance 1 - `delta`, for any one p.

        If there is a gap at that level, the interval spans it.

        Parameters
        ----------
        p : array_like
            One or more shares, from 0 to 1.

        Returns
        -------
        Interval
            The low and the high end, each in the shape of p.

        Raises
        ------
        TypeError
            If p does not hold real numbers.
        ValueError
            If a share lies outside [0, 1].

        Examples
        --------
        >>> gpusde.estimate(np.diag([1.0, 2.0, 7.0, 8.0])).quantile_interval(0.5)
        (2.0, 7.0)
        """
        return self._counter.interval(*self._counter.intervals.quantile(arguments.levels(p)))

    def count(self, a: ArrayLike, b: ArrayLike) -> FloatOrArray:
        """Estimate the number of eigenvalues in [a, b].

        It warns if unresolved eigenvalues crowd at a or b.

        Parameters
        ----------
        a, b : array_like
            The low and the high end, of one interval or of several.

        Returns
        -------
        float or ndarray
            The count, in the shape of the ends.

        Raises
        ------
        TypeError
            If the ends are not real numbers.
        ValueError
            If an end is NaN, a is above b, or their shapes do not fit each other.

        Examples
        --------
        >>> gpusde.estimate(np.diag([1.0, 2.0, 7.0])).count(0, 5)
        2.0
        """
        return like_input(self._counter.counts(*arguments.ends(a, b)))

    def count_interval(self, a: ArrayLike, b: ArrayLike) -> Interval:
        """Return an interval that holds the true `count` with chance 1 - `delta`, for any one pair of ends.

        Parameters
        ----------
        a, b : array_like
            The low and the high end, of one interval or of several.

        Returns
        -------
        Interval
            The least and the greatest count, each in the shape of the ends.

        Raises
        ------
        TypeError
            If the ends are not real numbers.
        ValueError
            If an end is NaN, a is above b, or their shapes do not fit each other.

        Examples
        --------
        >>> rho = gpusde.estimate(gpusde.gallery.lattice((100, 100)), seed=0)
        >>> low, high = rho.count_interval(1, 2)  # truly 1232
        >>> low <= 1232 <= high
        True
        """
        return self._counter.interval(*self._counter.intervals.count(*arguments.ends(a, b)))

    def histogram(self, bins: ArrayLike = 50) -> tuple[Floats, Floats]:
        """Return the share of the eigenvalues in each bin, binned as by `numpy.histogram`.

        It warns as `count` does.

        Parameters
        ----------
        bins : int or array_like, default 50
            A number of equal bins over the bounds, or the bins' edges.

        Returns
        -------
        shares : ndarray
            The share in each bin.
        edges : ndarray
            The bins' edges.

        Raises
        ------
        TypeError
            If `bins` is neither an integer nor a list of numbers.
        ValueError
            If there is no bin, or the edges do not increase.

        Examples
        --------
        >>> gpusde.estimate(np.diag([1.0, 2.0, 3.0, 7.0])).histogram([0, 5, 10])[0].tolist()
        [0.75, 0.25]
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

    @with_shared_docs
    def eigenvalues(self, n: int | None = None, *, method: Literal["optimal", "greedy"] = "optimal") -> Floats:
        """Return a sorted list of values that follows this density.

        Parameters
        ----------
        n : int, optional
            The length of the list, by default the number of eigenvalues.
        method : {"optimal", "greedy"}, default "optimal"
            "optimal" gives the closest such list in Wasserstein-1 distance: the median of each n-th of the mass.
            "greedy" is Algorithm 7 of the paper on an even grid, which carries each remainder to the right.

        Returns
        -------
        ndarray
            The n values, in rising order.

        Raises
        ------
        TypeError
            If n is no integer.
        ValueError
            If n is below 1 or too large for the memory, or the method is unknown.

        {paper}

        Examples
        --------
        >>> gpusde.estimate(np.diag([4.0, 1.0, 2.0])).eigenvalues().tolist()
        [1.0, 2.0, 4.0]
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
        """Return the greedy list of the bulk, with the outliers' share of the values taken from them."""
        known = self._record.known
        share = round(count * len(known) / self._record.n)
        known = known[((np.arange(share) + 0.5) * len(known) / max(share, 1)).astype(int)]
        return np.sort(np.append(known, self._greedy(count - share)))

    def _greedy(self, count: int) -> Floats:
        """Return so many values for the bulk, by Algorithm 7 of the paper."""
        grid = np.linspace(-1, 1, _GREEDY_CELLS * self._bulk.degree + 1)[1:]
        placed = np.floor(count * np.maximum.accumulate(self._shape.cdf(grid)).clip(0, 1) + 1e-6).astype(int)
        placed[-1] = count
        return self._evidence.scale.from_unit(grid).repeat(np.diff(placed, prepend=0))

    @with_shared_docs
    def trace(self, f: Callable[[Any], Any]) -> Trace:
        """Estimate the sum of f over the eigenvalues, from the moments that are at hand.

        It is the same for every method. It warns if its error is far above what the probes' noise explains.

        Parameters
        ----------
        {f}

        Returns
        -------
        Trace
            The estimate of tr f(A), with its `value`, `stderr` and `error`.

        Raises
        ------
        TypeError
            If f is no function of numbers.
        ValueError
            If f is not finite where the run cannot rule out an eigenvalue.

        Examples
        --------
        >>> rho = gpusde.estimate(np.diag([1.0, 2.0, 4.0]))
        >>> round(float(np.exp(rho.trace(np.log).value)), 6)  # the determinant
        8.0
        >>> rho.trace(lambda x: np.power.outer(x, [1, 2])).value.round(6)
        array([ 7., 21.])
        """
        return checked_trace(self._evidence, f)

    @with_shared_docs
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
        """Draw the density, or the cumulative distribution.

        Parameters
        ----------
        {ax}
        cdf : bool, default False
            Whether to draw the cumulative distribution.
        log : bool, optional
            Whether the vertical axis is logarithmic. By default it is if one spike would flatten the rest.
        logx : bool, optional
            Whether the x axis is logarithmic, and symmetrically so if it includes 0. By default it is if most
            eigenvalues would share a few pixels.
        band : bool, default True
            Whether to shade two `pdf_stderr` on each side, or the `cdf_interval`.
        {broadening}
        eigenvalues : array_like, optional
            The true eigenvalues, to lay over for comparison.
        {style}

        {returns axes}

        Raises
        ------
        ValueError
            If the broadening is too fine to draw or comes with `cdf`, or the eigenvalues are no list of finite
            numbers.

        Examples
        --------
        >>> H, exact = gpusde.gallery.lattice((30, 30))
        >>> gpusde.estimate(H, method="kpm").plot(eigenvalues=exact).has_data()
        True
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
            marks=np.empty(0) if cdf else picture.marks(with_end_atoms(self._evidence, self._shape), x[0]),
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

    @with_shared_docs
    def save(self, path: PathLike) -> None:
        """Write the density, with its moments, to a file.

        {save}

        Examples
        --------
        >>> gpusde.estimate(np.diag([1.0, 2.0])).save("rho.npz")
        >>> gpusde.load("rho.npz").n
        2
        """
        kind, arrays = stored(self._shape)
        header = {name: getattr(self, name) for name in ("method", "error_bound", "error_estimate", "delta")}
        header |= {"settings": self._settings, "shape": kind}
        results.write(path, self._record, header, **{f"shape_{name}": array for name, array in arrays.items()})

    def _summary(self) -> dict[str, str]:
        radius = centre_and_radius(self.bounds)[1]
        confidence = text.confidence(self._bulk, self.delta)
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
    """Return the Wasserstein-1 (earth mover's) distance between two distributions.

    For two lists of equal length, it is the mean distance between their sorted values.

    Parameters
    ----------
    a, b : Density or array_like
        Each is a density, or a list of eigenvalues.

    Returns
    -------
    float
        The distance, in the eigenvalues' units.

    Raises
    ------
    TypeError
        If a list does not hold real numbers.
    ValueError
        If a list is empty, not flat or not finite.

    Examples
    --------
    >>> gpusde.wasserstein([0, 1], [0, 3])
    1.0
    """
    return distance(_polyline("a", a), _polyline("b", b))

"""The choice of whether to take outliers out, and the narrower bounds of the bulk. docs/accuracy.md has the reasons."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.common import Array, Bounds, Floats, centre_and_radius
from ..._base.messages import byte_size, dtype_advice, try_any_of
from ..._base.options import DEGREE, Options
from ..._record.record import Outliers
from ..bounds import given_bounds_error, rounded_outwards, usual_margin
from ..measurement import Runner
from ..ritz import LANCZOS_STEPS, Ritz, RitzRuns
from . import choice
from .krylov import Krylov
from .search import Eigenpairs, search

_MAX_SHRINK = 0.7  # a search pays if the bulk's bounds are at most this share of the whole's
MAX_SHRINK_IF_COSTLY = 0.9  # the same if products are costly, or once the search has been paid for
_MAX_SHRINK_IF_SMALL = 0.3  # the same if n is no more than the usual degree, where the ends always stand apart
_MAX_SHARE_IF_SMALL = 1 / 8  # and at most this share of such a matrix's eigenvalues are outliers
_COSTLY_ROW = 100  # products are costly from so many entries in a row
_VECTORS = 64  # a search usually keeps so many
_WORKING_VECTORS = 12  # it needs at least so many beside the eigenvectors that it keeps
_MIN_VECTORS = 2 * _WORKING_VECTORS  # with fewer, a search that nobody asked for could keep too little
_MEMORY_SHARE = 0.5  # a search may take this share of the free memory, which leaves the rest to the panels
_PANELS = 4  # a search, and then a probe that avoids its eigenvectors, need so many panels of one column
_MAX_STEPS = 400  # for a search that nobody asked for; enough for a dozen copies of an eigenvalue
_STEPS_IF_ASKED = 2000  # a round of a search that the user asked for may take so many steps
_STEPS_FOR_EACH = 100  # and so many more for each outlier
_ATTEMPTS = 3  # after so many failures of the bulk's bounds, a search that nobody asked for is dropped
_ROUNDINGS = 16  # an outlier may be off by so many roundings of the largest eigenvalue
_MAX_ROUNDING = 0.02  # the bulk is not narrowed so far that rounding would pass this share of the resolution
_MAX_COUPLING = 0.03  # nor so far that the error from the eigenvectors' residuals would pass this share
_COARSE_ERRORS = 2  # in half precision, an outlier may be off by so many errors of a product
_MAX_COARSE_SHARE = 0.1  # and that may be at most this share of the bulk's half-width


@dataclass(frozen=True)
class Deflation:
    """Outliers with their eigenvectors, and the bulk that they leave."""

    outliers: Outliers
    vectors: Array
    bounds: Bounds
    """The bounds of the bulk."""
    rounding: float
    """How far rounding and the residuals can move an eigenvalue of the bulk, as a share of its half-width."""


class Deflator:
    """The outliers of one matrix. All jobs on that matrix share its search, and the bounds' Lanczos run."""

    def __init__(self, runner: Runner, number: int | None, *, insists: bool = True) -> None:
        """Look for so many outliers, or with None for those that pay. Unless it `insists`, fewer will do."""
        self._runner = runner
        self.number = number
        self._insists = insists and bool(number)
        source = runner.source
        if self._insists and not source.exact:
            raise ValueError("outliers are found exactly, which needs exact products; leave the option out")
        require_a_bulk(number, source.n)
        self._leading = source.wanted_largest if number is None and source.n > LANCZOS_STEPS else 0
        is_costly = source.is_function or source.entries >= _COSTLY_ROW * source.n
        self._max_shrink = MAX_SHRINK_IF_COSTLY if is_costly else _MAX_SHRINK
        self._limit = choice.MAX_OUTLIERS
        if source.n <= DEGREE and not self._leading:
            self._max_shrink = _MAX_SHRINK_IF_SMALL
            self._limit = max(1, int(_MAX_SHARE_IF_SMALL * source.n))

    @cached_property
    def runs(self) -> RitzRuns:
        """The short Lanczos runs, which give the bounds and a first view of the outliers."""
        return RitzRuns(self._runner.engine, self._runner.inspection)

    def within(self, bounds: Bounds, attempt: int, options: Options) -> Deflation | None:
        """Return the deflation within the whole matrix's bounds, or None if nothing is to be taken out.

        Each further attempt leaves the bulk a wider margin.
        """
        has_settled_bounds = all(options.given_ends) or self._runner.source.known_bounds is not None
        gives_up = attempt >= _ATTEMPTS or (self.number is None and has_settled_bounds)
        if self.number == 0 or not self._runner.source.exact or (gives_up and not self._insists):
            return None
        pairs = self._pairs
        if pairs is None:
            return None
        rest, chosen, outliers = self._runner.broadcast(lambda: self._split(pairs, bounds, attempt, options))
        if not len(chosen):
            return None
        vectors = self.runs.engine.allowance.charge(pairs.vectors[self.runs.engine.put(chosen)])
        return Deflation(outliers, vectors, rest, outliers.error / centre_and_radius(rest)[1])

    def _min_radius(self, size: float, degree: int) -> float:
        """Return the least half-width of a bulk that can be resolved beside an eigenvalue of this size."""
        inspection = self._runner.inspection
        share = _ROUNDINGS * inspection.epsilon * max(degree, DEGREE) / _MAX_ROUNDING
        return (size or 1.0) * max(share, _COARSE_ERRORS * inspection.matvec_relative_error / _MAX_COARSE_SHARE)

    def _error(self, size: float) -> float:
        """Return how far an outlier may be off, if the largest eigenvalue has this size."""
        return (
            _ROUNDINGS * self._runner.inspection.epsilon
            + _COARSE_ERRORS * self._runner.inspection.matvec_relative_error
        ) * size

    @cached_property
    def _pairs(self) -> Eigenpairs | None:
        """The eigenpairs that the search has found. There are equally many on every process, or None on all."""
        pairs = self._search()
        counts = self._runner.allgather(None if pairs is None else len(pairs.values))
        if self._insists and None in counts:
            raise ValueError(
                f"the {self.number} outermost eigenvalues did not converge, as they lie too close to the next. "
                "Ask for fewer, or leave outliers out to have those taken that stand apart."
            )
        return pairs if len(set(counts)) == 1 else None

    def _search(self) -> Eigenpairs | None:
        """Run the search that suits the request, unless the short Lanczos run shows that it would not pay."""
        n = self._runner.source.n
        number = self.number
        wanted_largest = self._leading
        # A longer run has more ghosts, which differ with the rounding, and so between the backends.
        ritz = self._runner.allgather(choice.merge_ghosts(self.runs.after(LANCZOS_STEPS)))[0]
        size = float(np.abs(ritz.values).max())
        if number and self._insists:
            capacity = self._capacity(2 * number + _VECTORS, 2 * number + _WORKING_VECTORS)
            steps = _STEPS_IF_ASKED + _STEPS_FOR_EACH * number
            margin = self._error(size)
            return search(
                self.runs, choice.FarthestSelector(number, choice.median(ritz), steps, margin), capacity, 2 * steps
            )
        min_width = 2 * self._min_radius(size, DEGREE)
        if (
            number is None
            and not wanted_largest
            and choice.best_split(ritz, n, min_width, self._limit).shrink > self._max_shrink
        ):
            return None
        capacity = self._capacity(_VECTORS, _MIN_VECTORS)
        limit = min(number or self._limit, capacity - _WORKING_VECTORS)

        def candidates(ritz: Ritz) -> choice.Mask:
            if number:
                return choice.simple_ends(ritz.counts, limit)
            is_leading = np.arange(len(ritz.values)) >= max(len(ritz.values) - wanted_largest, 1)
            return choice.best_split(ritz, n, min_width, limit).outliers | is_leading

        return (
            search(self.runs, choice.ConvergedSelector(candidates, limit), capacity, _MAX_STEPS) if capacity else None
        )

    @property
    def _bytes_per_vector(self) -> int:
        engine = self._runner.engine
        return (1 + Krylov.spare_share) * max(engine.length, 1) * engine.dtype.itemsize

    def _room(self, wanted: int) -> int:
        """Return the number of vectors, up to `wanted`, that a search has room for on all processes."""
        spare = self._runner.engine.spare_memory(_MEMORY_SHARE, _PANELS)
        return min(self._runner.allgather(int(min(wanted, spare / self._bytes_per_vector))))

    def has_room(self) -> bool:
        """Tell whether the memory holds a search that nobody asked for."""
        return self._room(_MIN_VECTORS) == _MIN_VECTORS

    def lack_of_room(self, vectors: int = _MIN_VECTORS, otherwise: str = "outliers=0 to do without them") -> str:
        """Return the end of a sentence on the memory that a search with so many vectors needs, and the advice."""
        engine = self._runner.engine
        needed = vectors * self._bytes_per_vector
        limit = engine.advice_on_limit(needed + engine.bytes_needed(1, _PANELS))
        fewer = "fewer outliers" if self._insists and self.number != 1 else None
        single = None if engine.source.fixed_dtype else dtype_advice(engine.dtype, 32)
        lack = f"{byte_size(needed / _MEMORY_SHARE)} of free memory, and {byte_size(engine.free_memory())} is free"
        advice = try_any_of(fewer, single, limit or "freeing some memory", otherwise)
        return f"needs {'more memory than is allowed' if limit else lack}. {advice}"

    def _capacity(self, wanted: int, min_vectors: int) -> int:
        """Return the number of vectors for the search, up to `wanted`, or 0 if the memory holds too few."""
        capacity = self._room(wanted)
        if capacity >= min_vectors:
            return capacity
        lack = self.lack_of_room(min_vectors)
        if self._insists:
            raise MemoryError(f"finding {self.number} outliers {lack}")
        if self.number is None:
            self._runner.warn(f"the outliers stay in the bulk, which blurs it, as finding them {lack}")
        return 0

    def _split(
        self, pairs: Eigenpairs, bounds: Bounds, attempt: int, options: Options, min_radius: float = 0
    ) -> tuple[Bounds, Array, Outliers]:
        """Return the bulk's bounds, the numbers of the pairs that are taken out, and those as they are recorded.

        The bulk's half-width is at least `min_radius`.
        """
        inspection = self._runner.inspection
        values = pairs.values
        size = float(np.abs(np.append(values, pairs.rest.values)).max())
        min_radius = max(min_radius, self._min_radius(size, options.degree))
        reach = pairs.rest.reach
        margin = max(usual_margin(reach, 2 * attempt), min_radius - centre_and_radius(reach)[1])
        low, high = rounded_outwards(reach, margin)
        is_below = values < centre_and_radius(reach)[0]
        if self._insists:  # then the rest has been shown not to pass them
            low = max(low, values[is_below].max(initial=-np.inf) - 2 * min_radius)
            high = min(high, values[~is_below].min(initial=np.inf) + 2 * min_radius)
        bulk = float(max(low, bounds[0])), float(min(high, bounds[1]))

        gaps = np.maximum(bulk[0] - values, values - bulk[1])
        chosen = np.flatnonzero((gaps > 0) | self._insists | (~is_below & bool(self._leading)))
        chosen = chosen[np.argsort(values[chosen], kind="stable")]
        if (
            self.number is None
            and not self._leading
            and bulk[1] - bulk[0] > MAX_SHRINK_IF_COSTLY * (bounds[1] - bounds[0])
        ):
            chosen = chosen[:0]
        # Mathias's quadratic bound on the eigenvalues of a block matrix, or else Weyl's.
        gap = max(gaps[chosen].min(initial=np.inf), pairs.residual, np.finfo(float).tiny)
        coupling = pairs.residual * (pairs.residual / gap)
        radius = centre_and_radius(bulk)[1]
        if coupling * options.degree > _MAX_COUPLING * radius and min_radius < centre_and_radius(bounds)[1]:
            # The vectors converged beside a wider rest, as those of a kernel matrix do, whose eigenvalues fall fast.
            return self._split(pairs, bounds, attempt, options, 2 * max(min_radius, radius))
        error = self._error(size) + inspection.asymmetry + coupling
        outliers = _tidied(values[chosen], error)
        whole = _holding(bounds, np.append(outliers, pairs.rest.values), error, options, self.runs.engine.dtype)
        return bulk, chosen, Outliers(outliers.clip(*whole), float(error), whole)


def require_a_bulk(number: int | None, n: int) -> None:
    """Refuse a number of outliers that would leave no eigenvalue for the probes."""
    if number is not None and number >= n:
        raise ValueError(f"outliers={number} leaves no bulk of the {n} eigenvalues; method='exact' gives all of them")


def _tidied(values: Floats, error: float) -> Floats:
    """Return sorted values with those made equal that only rounding sets apart from each other, or from 0."""
    groups = np.cumsum(np.diff(values, prepend=values[:1]) > error)
    means = (np.bincount(groups, values) / np.bincount(groups))[groups]
    return np.where(np.abs(means) <= error, 0.0, means)


def _holding(bounds: Bounds, values: Floats, error: float, options: Options, dtype: np.dtype) -> Bounds:
    """Return the bounds, with any estimated end moved out that the values pass. A given end is refused then."""
    passed = values.min() < bounds[0] - error, values.max() > bounds[1] + error
    if any(np.logical_and(passed, options.given_ends)):
        raise given_bounds_error(options.bounds, dtype)
    wider = rounded_outwards((values.min(), values.max()), usual_margin(bounds, 0))
    return wider[0] if passed[0] else bounds[0], wider[1] if passed[1] else bounds[1]

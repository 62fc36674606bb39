"""Whether to take outliers out, and the narrower bounds of the rest. docs/accuracy.md has the reasons."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.common import Array, Bounds, Floats, centre_and_radius
from ..._base.messages import byte_size, dtype_advice, try_any_of
from ..._base.options import DEGREE, Options
from ..._record.record import Outliers
from ..bounds import missed, on_grid, usual_margin
from ..measurement import Runner
from ..ritz import STEPS, Ritz, RitzRuns
from . import choice
from .krylov import Krylov
from .search import Eigenpairs, search

_MOST_SHRINK, MOST_SHRINK_IF_DEAR = 0.7, 0.9
"""Of the bounds, up to which a search pays. The second holds if products are dear, or once the search is paid for."""
_MOST_SHRINK_IF_SMALL, _MOST_SHARE_IF_SMALL = 0.3, 1 / 8
"""The same, and of the eigenvalues, if they are no more than the usual degree. Their ends then always stand apart."""
_DEAR = 100  # entries in a row
_VECTORS, _WORKING_VECTORS = 64, 12  # of the search as a rule, and the fewest that it needs beside those that it keeps
_MEMORY_SHARE = 0.5  # of what is free, which leaves the rest to the panels
_MOST_STEPS = 400  # of a search that nobody asked for; enough for a dozen copies of an eigenvalue
_STEPS_IF_ASKED, _STEPS_FOR_EACH = 2000, 100
_ATTEMPTS = 3  # at the rest's bounds, after which a search that nobody asked for is dropped
_ROUNDINGS = 16  # of the largest eigenvalue, by which an outlier may be off
_MOST_ROUNDING = 0.02  # of the degree's resolution. The rest is not narrowed so far that rounding would be more.
_MOST_COUPLING = 0.03  # the same for the errors that the vectors' residuals leave
_COARSE_ERRORS, _MOST_COARSENESS = 2, 0.1  # likewise in half precision, where the latter is a share of the half-width


@dataclass(frozen=True)
class Deflation:
    outliers: Outliers
    vectors: Array
    bounds: Bounds
    """Of the rest."""
    rounding: float
    """How far rounding and the vectors' residuals can move an eigenvalue of the rest, as a share of its half-width."""


class Deflator:
    """For all jobs on one matrix, which share the bounds' Lanczos run and the search."""

    def __init__(self, runner: Runner, number: int | None, *, insists: bool = True) -> None:
        """With no `number` it takes what pays. Unless it `insists`, it takes what it can get of that number."""
        self._runner, self.number, self._insists = runner, number, insists and bool(number)
        source = runner.source
        if self._insists and not source.exact:
            raise ValueError("outliers are found exactly, which needs exact products; leave the option out")
        require_a_rest(number, source.n)
        self._leading = source.leading if number is None and source.n > STEPS else 0
        is_dear = source.is_function or source.entries >= _DEAR * source.n
        self._max_shrink, self._most = MOST_SHRINK_IF_DEAR if is_dear else _MOST_SHRINK, choice.MOST
        if source.n <= DEGREE and not self._leading:
            self._max_shrink, self._most = _MOST_SHRINK_IF_SMALL, max(1, int(_MOST_SHARE_IF_SMALL * source.n))

    @cached_property
    def runs(self) -> RitzRuns:
        return RitzRuns(self._runner.engine, self._runner.inspection)

    def within(self, bounds: Bounds, attempt: int, options: Options) -> Deflation | None:
        """`bounds` are the whole matrix's. Each further attempt leaves the rest more room."""
        stands_down = attempt >= _ATTEMPTS or (self.number is None and all(options.given_ends))
        if self.number == 0 or not self._runner.source.exact or (stands_down and not self._insists):
            return None
        pairs = self._pairs
        if pairs is None:
            return None
        rest, chosen, outliers = self._runner.broadcast(lambda: self._split(pairs, bounds, attempt, options))
        if not len(chosen):
            return None
        vectors = pairs.vectors[self.runs.engine.put(chosen)]
        return Deflation(outliers, vectors, rest, outliers.error / centre_and_radius(rest)[1])

    def _min_radius(self, size: float, degree: int) -> float:
        inspection = self._runner.inspection
        share = _ROUNDINGS * inspection.epsilon * max(degree, DEGREE) / _MOST_ROUNDING
        return (size or 1.0) * max(share, _COARSE_ERRORS * inspection.matvec_relative_error / _MOST_COARSENESS)

    def _error(self, size: float) -> float:
        """Of an outlier, beside the largest one's size."""
        return (
            _ROUNDINGS * self._runner.inspection.epsilon
            + _COARSE_ERRORS * self._runner.inspection.matvec_relative_error
        ) * size

    @cached_property
    def _pairs(self) -> Eigenpairs | None:
        """The same on every process, or None on all."""
        pairs = self._search()
        counts = self._runner.allgather(None if pairs is None else len(pairs.values))
        if self._insists and None in counts:
            raise ValueError(
                f"the {self.number} outermost eigenvalues did not converge, as they lie too close to the next. "
                "Ask for fewer, or leave outliers out to have those taken that stand apart."
            )
        return pairs if len(set(counts)) == 1 else None

    def _search(self) -> Eigenpairs | None:
        n, number, leading = self._runner.source.n, self.number, self._leading
        # A longer run has more ghosts, which differ with the rounding, and so between the backends.
        ritz = self._runner.allgather(choice.merge_ghosts(self.runs.after(STEPS)))[0]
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
            and not leading
            and choice.best_split(ritz, n, min_width, self._most).shrink > self._max_shrink
        ):
            return None
        capacity = self._capacity(_VECTORS, 2 * _WORKING_VECTORS)
        most = min(number or self._most, capacity - _WORKING_VECTORS)

        def candidates(ritz: Ritz) -> choice.Mask:
            if number:
                return choice.simple_ends(ritz.counts, most)
            is_leading = np.arange(len(ritz.values)) >= max(len(ritz.values) - leading, 1)
            return choice.best_split(ritz, n, min_width, most).outliers | is_leading

        return (
            search(self.runs, choice.ConvergedSelector(candidates, most), capacity, _MOST_STEPS) if capacity else None
        )

    def _capacity(self, wanted: int, least: int) -> int:
        """The vectors for the search, or 0 if there is no room for it."""
        engine = self.runs.engine
        each = (1 + Krylov.spare_share) * max(engine.rows, 1) * engine.dtype.itemsize
        capacity = min(self._runner.allgather(int(min(wanted, _MEMORY_SHARE * engine.free_memory() / each))))
        if capacity >= least:
            return capacity
        needed, free = byte_size(least * each / _MEMORY_SHARE), byte_size(engine.free_memory())
        lack = f"needs {needed} of free memory, and {free} is free."
        fewer = "fewer outliers" if self._insists and self.number != 1 else None
        single = None if engine.source.fixed_dtype else dtype_advice(engine.dtype, 32)
        advice = try_any_of(fewer, single, "freeing some memory", "outliers=0 to do without them")
        if self._insists:
            raise MemoryError(f"finding {self.number} outliers {lack} {advice}")
        if self.number is None:
            self._runner.warn(f"the outliers stay in the bulk, which blurs it, as finding them {lack} {advice}")
        return 0

    def _split(
        self, pairs: Eigenpairs, bounds: Bounds, attempt: int, options: Options, least: float = 0
    ) -> tuple[Bounds, Array, Outliers]:
        """The rest's bounds, which of the pairs are taken out, and those as they are recorded.

        The rest's half-width is at `least` that.
        """
        inspection, values = self._runner.inspection, pairs.values
        size = float(np.abs(np.append(values, pairs.rest.values)).max())
        least = max(least, self._min_radius(size, options.degree))
        reach = pairs.rest.reach
        margin = max(usual_margin(reach, 2 * attempt), least - centre_and_radius(reach)[1])
        low, high = on_grid(reach, margin)
        is_below = values < centre_and_radius(reach)[0]
        if self._insists:  # then the rest has been shown not to pass them
            low = max(low, values[is_below].max(initial=-np.inf) - 2 * least)
            high = min(high, values[~is_below].min(initial=np.inf) + 2 * least)
        rest = float(max(low, bounds[0])), float(min(high, bounds[1]))

        gaps = np.maximum(rest[0] - values, values - rest[1])
        chosen = np.flatnonzero((gaps > 0) | self._insists | (~is_below & bool(self._leading)))
        chosen = chosen[np.argsort(values[chosen], kind="stable")]
        if (
            self.number is None
            and not self._leading
            and rest[1] - rest[0] > MOST_SHRINK_IF_DEAR * (bounds[1] - bounds[0])
        ):
            chosen = chosen[:0]
        # Mathias's quadratic bound on the eigenvalues of a block matrix, or else Weyl's.
        gap = max(gaps[chosen].min(initial=np.inf), pairs.residual, np.finfo(float).tiny)
        coupling = pairs.residual * (pairs.residual / gap)
        radius = centre_and_radius(rest)[1]
        if coupling * options.degree > _MOST_COUPLING * radius and least < centre_and_radius(bounds)[1]:
            # The vectors converged beside a wider rest, as those of a kernel matrix do, whose eigenvalues fall fast.
            return self._split(pairs, bounds, attempt, options, 2 * max(least, radius))
        error = self._error(size) + inspection.asymmetry + coupling
        tidy = _tidied(values[chosen], error)
        whole = _holding(bounds, np.append(tidy, pairs.rest.values), error, options, self.runs.engine.dtype)
        return rest, chosen, Outliers(tidy.clip(*whole), float(error), whole)


def require_a_rest(number: int | None, n: int) -> None:
    if number is not None and number >= n:
        raise ValueError(f"outliers={number} leaves no bulk of the {n} eigenvalues; method='exact' gives all of them")


def _tidied(values: Floats, error: float) -> Floats:
    """Sorted values that only rounding sets apart from each other, or from 0, are made equal."""
    groups = np.cumsum(np.diff(values, prepend=values[:1]) > error)
    means = (np.bincount(groups, values) / np.bincount(groups))[groups]
    return np.where(np.abs(means) <= error, 0.0, means)


def _holding(bounds: Bounds, values: Floats, error: float, options: Options, dtype: np.dtype) -> Bounds:
    """The bounds, with any estimated end that the values pass moved out."""
    passed = values.min() < bounds[0] - error, values.max() > bounds[1] + error
    if any(np.logical_and(passed, options.given_ends)):
        raise missed(options.bounds, dtype)
    wider = on_grid((values.min(), values.max()), usual_margin(bounds, 0))
    return wider[0] if passed[0] else bounds[0], wider[1] if passed[1] else bounds[1]

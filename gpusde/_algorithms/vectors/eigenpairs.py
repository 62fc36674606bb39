"""Eigenpairs in a window or near a point, by rounds of block Lanczos on a polynomial filter.

The filter's highest eigenvalues belong to the eigenvectors that are wanted. The matrix itself then tells apart those
that got one height. docs/resolved-methods.md has the method.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._backends.multiplier import Multiplier
from ..._base.common import Array, Bounds, Floats, centre_and_radius
from ..._base.messages import quietly
from ..._base.options import Options, check_seed
from ..hutchinson import estimate_moments
from ..inspection import Inspection
from ..measurement import Runner
from ..ritz import steps_for
from .block_lanczos import BlockLanczos, Ritz
from .common import CheckedOperator
from .filters import Filter, RoughCounts, flattest, peak_over

_DEFAULT_TOLERANCE = 1e-10  # an eigenvalue's own error goes with the square, and so is down to rounding
_DEFAULT_ROUNDINGS = 200  # in a lower precision, a long filter leaves about so many roundings of one step
_MAX_DEFAULT_TOLERANCE = 0.01  # even in half precision, a vector that is further off is warned of
_BLOCK = 8  # so many vectors fill a cache line of a panel, and cost far less than as many single ones
_COSTLY_BLOCK = 2  # a user's function has no such gain, and a narrower block needs fewer products
_MAX_BLOCK = 32  # a block doubles up to this while a level turns out to have more copies
_COSTLY_ROW = 100  # from so many entries in a row, a product outweighs the orthogonalization that a filter saves
_MIN_UNDER_PEAK = 16  # a peak covers so many eigenvalues at least; a narrower one costs more steps than it saves
_SPARE_FACTOR = 1.5  # a peak covers so many times the eigenvalues that are asked for, as their count is rough
_PILOT_PROBES = 8  # enough to count a hundred eigenvalues to 5%
_PILOT_DEGREES = 256, 4096  # the least and the most; in between, the pilot resolves the window
_BUFFER = 0.02  # heights this far below a window's are converged too, which keeps their vectors out of the others
_HEIGHT_TOLERANCE = 0.1  # the filter's residuals must be this share of the tolerance on the matrix's own
_SAME_HEIGHT = 1000  # heights within so many such residuals may be copies that a block cannot tell apart
_MISS_CHANCE = 1e-4  # that a round ends while an eigenvalue which it is after has not yet shown
_MAX_STEPS = 5000  # of one round; beyond them it gives what it has
_ROUNDINGS = 16  # an eigenvalue may be off by so many roundings of the largest one, and no residual gets smaller


class Found(NamedTuple):
    """Eigenpairs in rising order."""

    values: Floats
    vectors: Array
    """The eigenvectors as columns, on the backend."""
    residuals: Floats
    is_complete: bool
    """Whether every round came to its end, so that no eigenvalue is missing."""


def default_tolerance(inspection: Inspection, bounds: Bounds) -> float:
    """Return the residual that is asked for by default, as a share of the half-width."""
    return min(max(_DEFAULT_TOLERANCE, _DEFAULT_ROUNDINGS * inspection.rounding(bounds)), _MAX_DEFAULT_TOLERANCE)


class Search:
    """A search on one matrix, which keeps all that it has found."""

    def __init__(self, runner: Runner, options: Options, bounds: Bounds, tolerance: float) -> None:
        """Get ready to find pairs whose residuals are within this share of the spectrum's half-width."""
        self._runner = runner
        self._options = replace(options, seed=runner.broadcast(lambda: check_seed(options.seed)))
        self._bounds = bounds
        self._centre, self._radius = centre_and_radius(bounds)
        self._tolerance = max(_HEIGHT_TOLERANCE * tolerance, _ROUNDINGS * runner.inspection.epsilon)
        self.rounding = _ROUNDINGS * runner.inspection.precision * max(map(abs, bounds)) + runner.inspection.asymmetry
        """How far rounding may move an eigenvalue."""
        source = runner.source
        self._n = source.n
        self._is_costly = source.is_function or source.entries >= _COSTLY_ROW * source.n
        self._count_products = runner.progress("eigenpairs", None)
        assert self._options.seed is not None
        self._lanczos = BlockLanczos(runner.engine, self._options.seed, runner.inspection.epsilon)
        self._block = _COSTLY_BLOCK if source.is_function else _BLOCK
        self._values: Floats = np.empty(0)
        self._residuals: Floats = np.empty(0)
        self._is_complete = True

    def in_window(self, window: Bounds) -> Found:
        """Return all pairs in a closed window. One that lies on an end, as far as can be told, is inside."""
        low, high = np.clip(self._to_unit(np.array(window) + np.array([-1, 1]) * self.rounding), -2, 2)
        if high >= -1 and low <= 1:
            angle = np.ptp(np.arccos(np.clip([low, high], -1, 1)))
            counts = self._rough_counts(int(np.clip(2 * np.pi / max(angle, np.finfo(float).eps), *_PILOT_DEGREES)))
            expected = counts.within((low, high))
            self._lanczos.require_room(expected, self._block)
            peak = peak_over(counts.widened((low, high), counts.isolated((low, high)) + _MIN_UNDER_PEAK), self._n)
            self._rounds(peak, peak.lowest_in((low, high)) - _SAME_HEIGHT * self._tolerance, expected)
        errors = self._errors()
        return self._chosen(np.flatnonzero((self._values >= window[0] - errors) & (self._values <= window[1] + errors)))

    def nearest(self, near: float, count: int) -> Found:
        """Return so many pairs that are nearest to a point, which may be infinite."""
        near = float(np.clip(near, *self._bounds))
        centre = {self._bounds[0]: -1.0, self._bounds[1]: 1.0}.get(near, float(self._to_unit(near)))
        self._block = min(self._block, count)
        self._lanczos.require_room(count, self._block)
        counts = None if self._is_costly and abs(centre) == 1 else self._rough_counts(_PILOT_DEGREES[0])
        under_peak = _SPARE_FACTOR * count + _MIN_UNDER_PEAK
        while len(self._values) < count and self._is_complete:
            # A peak whose count was overrated holds too few, and so each further one is wider.
            if counts is None or 2 * under_peak > self._n:
                peak = flattest(centre)
            else:
                peak = peak_over(counts.widened((centre, centre), under_peak), self._n, centre)
            self._rounds(peak, peak.floor, count, count)
            under_peak *= 4
        distances = np.abs(self._values - near)
        if abs(centre) < 1 and self._is_complete:
            # The highest need not be the nearest, so all that could be nearer than the last of them must be found.
            reach = (np.sort(distances - self._errors())[count - 1]) / self._radius
            window = centre - reach, centre + reach
            found_down_to = np.sort(peak.heights(self._to_unit(self._values)))[-count]
            if reach > 0 and peak.lowest_in(window) < found_down_to:
                peak = peak if peak.lowest_in(window) > peak.floor else peak_over(window, self._n)
                self._rounds(peak, peak.lowest_in(window), 0)
                distances = np.abs(self._values - near)
        return self._chosen(np.sort(np.argsort(distances, kind="stable")[:count]))

    def _to_unit(self, points: Array) -> Array:
        return (points - self._centre) / self._radius

    def _errors(self) -> Floats:
        """Return how far each value may be from its eigenvalue."""
        return self._residuals + self.rounding

    def _rough_counts(self, degree: int) -> RoughCounts:
        """Run a few probes, to see how the eigenvalues are spread."""
        pilot = replace(self._options, degree=degree, probes=_PILOT_PROBES, bounds=self._bounds, outliers=0)
        with quietly():
            record = estimate_moments(self._runner, replace(pilot, is_pilot=True))
        return RoughCounts(record.bulk.values, record.bulk.n)

    def _rounds(self, peak: Filter, threshold: float, expected: float, count: int | None = None) -> None:
        """Find all pairs whose height passes the threshold, or only the `count` highest with those found before."""
        while self._lanczos.locked < self._n and self._is_complete:
            operator = CheckedOperator(self._runner.engine, self._bounds, self._options)
            operator.count_products = self._count_products
            self._lanczos.begin(partial(operator.apply, peak.series), self._block, expected)
            new = self._round(peak, threshold, count)
            self._lanczos.lock(len(new))
            if len(new):
                self._separate()
            copies = _most_copies(new, _SAME_HEIGHT * self._tolerance)
            if copies < self._lanczos.block or (count is not None and self._lanczos.block >= count):
                return
            self._block = min(2 * self._block, max(_MAX_BLOCK, self._block))
            expected = self._block

    def _round(self, peak: Filter, threshold: float, count: int | None) -> Floats:
        """Step until the wanted Ritz values have converged and no further one can turn up, and return their heights."""
        lanczos = self._lanczos
        known = peak.heights(self._to_unit(self._values))
        for steps in range(1, _MAX_STEPS + 1):
            ritz = lanczos.step()
            wanted, level = _wanted(ritz, known + self._tolerance, threshold, count)
            converging = wanted
            if not peak.is_at_an_end:
                with_buffer = int(np.count_nonzero(ritz.values > level - _BUFFER))
                if count is not None:
                    with_buffer = min(with_buffer, wanted + lanczos.block) if wanted else 0
                converging = max(wanted, with_buffer)
            has_converged = (ritz.residuals[:converging] <= self._tolerance).all()
            fills_the_count = wanted > 0 and level > threshold
            is_sure = fills_the_count or self._is_sure(ritz, converging, level, steps)
            if lanczos.is_exhausted or (has_converged and is_sure):
                return ritz.values[:converging]
            lanczos.make_room(converging)
        self._is_complete = False
        return ritz.values[:wanted]

    def _is_sure(self, ritz: Ritz, first_other: int, level: float, steps: int) -> bool:
        """Tell whether the highest Ritz value that is not wanted will stay below the level.

        It has converged, or else Kuczyński and Woźniakowski's bound rules that out for the block's many start vectors.
        """
        if first_other >= len(ritz.values):
            return False
        gap = level - ritz.values[first_other]
        chance = _MISS_CHANCE ** (1 / self._lanczos.block)
        has_looked = gap > 0 and steps >= steps_for(min(gap, 1), self._n, chance)
        return bool(has_looked or ritz.residuals[first_other] <= self._tolerance)

    def _separate(self) -> None:
        """Turn the locked vectors into the matrix's own Ritz vectors, and measure their residuals."""
        engine = self._runner.engine
        xp = engine.xp
        rows = self._lanczos.vectors[: self._lanczos.locked]
        product = Multiplier(engine)(rows.T)
        images = xp.ascontiguousarray(((product - self._centre * rows.T) / self._radius).T)
        self._count_products(len(rows))
        projection = engine.fetch(xp.dot(rows.conj(), images.T)).astype(np.result_type(engine.dtype, float))
        values, rotation = engine.partition.allgather(np.linalg.eigh((projection + projection.conj().T) / 2))[0]
        weights = engine.put(np.ascontiguousarray(rotation.T, engine.dtype))
        rows[...] = xp.dot(weights, rows)
        images = xp.dot(weights, images)
        images -= engine.put(values[:, None].astype(rows.real.dtype)) * rows
        self._values = self._centre + self._radius * values
        self._residuals = self._radius * np.sqrt(engine.fetch((abs(images) ** 2).sum(axis=1, dtype=float)))

    def _chosen(self, numbers: Array) -> Found:
        vectors = self._lanczos.vectors.take(self._runner.engine.put(numbers), axis=0).T
        return Found(self._values[numbers], vectors, self._residuals[numbers], self._is_complete)


def _wanted(ritz: Ritz, known: Floats, threshold: float, count: int | None) -> tuple[int, float]:
    """Return how many of the highest Ritz values are wanted, and the level that any further one would have to pass.

    With a `count`, they compete with the `known` heights.
    """
    all_heights = np.append(known, ritz.values)
    if count is None or np.count_nonzero(all_heights > threshold) < count:
        return int(np.count_nonzero(ritz.values > threshold)), threshold
    highest = np.argsort(-all_heights, kind="stable")[:count]
    return int(np.count_nonzero(highest >= len(known))), float(all_heights[highest[-1]])


def _most_copies(heights: Floats, distance: float) -> int:
    """Return the size of the largest run of sorted heights in which each is within this distance of the next."""
    starts = np.flatnonzero(np.abs(np.diff(heights, prepend=math.inf)) > distance)
    return int(np.diff(starts, append=len(heights)).max(initial=0))

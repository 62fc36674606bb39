"""A value for every row: the diagonal of f(A), or that of f(A)^2, from the vectors f(A) r."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._backends.engine import Engine
from ..._backends.prepared import SeriesSums
from ..._base.common import Array, Bounds, Floats, to_host
from ..._base.options import Options
from ..._base.resources import require_memory
from ..._record.resolved import Run
from ..._series.expansion import Series, real_columns
from ..bounds import measure_attempts
from ..coloring import colors_and_probes, several_rounds_for
from ..measurement import Attempt, Runner
from ..near_end import Misfit, clear_of_poles
from ..probes import ProbeSet
from ..recurrence import Recurrence
from ..ritz import RitzRuns
from .common import Resolved, require_exact

_MAX_GROUPS = 16  # so many totals are kept apart for their scatter, and each takes n numbers for each function
_SAME_SERIES = 1e-8  # two series of size 1 are the same if a random mixture of their terms agrees this well


class RowValues(NamedTuple):
    """The estimated diagonal of a series, or of its square."""

    run: Run
    series: Series
    squared: bool
    means: Floats
    """The values, with the shape (n, functions). A complex series has its real parts first."""
    stderr: Floats
    groups: int
    """The number of independent groups of probes whose scatter gave `stderr`."""


class SeriesChebyshev(Recurrence):
    """The Chebyshev recurrence, summed into f(A) r for each function f and probe r."""

    @staticmethod
    def steps_for(degree: int) -> int:
        return degree

    def __init__(self, engine: Engine, bounds: Bounds, coefficients: Floats, count: int) -> None:
        super().__init__(engine, bounds, len(coefficients) - 1, count)
        self.series = SeriesSums(engine, count, coefficients)

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        super().start(fill)
        self.series.add(self.vectors)

    def advance(self) -> None:
        self.operator.step(self.vectors, self.sums[self.taken])
        self.series.add(self.vectors)

    def state(self) -> dict[str, Array]:
        return super().state() | {"totals": np.array(list(map(to_host, self.series.read())))}

    def restore(self, state: dict[str, Array], taken: int) -> None:
        super().restore(state, taken)
        for total, values in zip(self.series.totals, state["totals"], strict=True):
            self.engine.write(total, values)


def row_values(
    runner: Runner,
    options: Options,
    settings: dict[str, Any],
    expand: Callable[[Bounds], tuple[Series, bool]],
    misfit: Misfit | None = None,
) -> RowValues:
    """Estimate the diagonal of the series that `expand` gives for the bounds, or of its square if `expand` says so.

    `options.degree` need only be a guess. With a `misfit`, the estimated bounds are kept clear of any pole of the
    function.
    """
    require_exact(source := runner.source)
    colors, probes = colors_and_probes(source, options, several_rounds_for)
    runner.prepare(probes * options.degree, options.dtype, probes)

    def measurement(attempt: Attempt) -> _Diagonal:
        _, seed, bounds = attempt
        series, squared = runner.broadcast(lambda: expand(bounds))
        return _Diagonal(
            numbers=range(probes),
            bounds=bounds,
            degree=len(series.coefficients) - 1,
            seed=seed,
            runner=runner,
            probes=ProbeSet(source, probes, colors, seed),
            series=series,
            squared=squared,
        )

    runs = RitzRuns(runner.engine, runner.inspection)
    adjust = None if misfit is None else partial(clear_of_poles, runner, runs, options, misfit)
    settings = settings | {"probes": probes, "colours": colors}
    return measure_attempts(runner, options, settings, measurement, runs, adjust=adjust)


@dataclass(frozen=True, kw_only=True)
class _Diagonal(Resolved[RowValues]):
    """The measurement. Its results are totals over groups of rounds, so they grow with neither probes nor degree."""

    recurrence = SeriesChebyshev
    probes: ProbeSet
    series: Series
    squared: bool

    @property
    def _coefficients(self) -> Floats:
        """The real columns of the series, scaled to functions of size 1, which single precision can square."""
        return real_columns(self.series.coefficients / self._units)

    @property
    def _units(self) -> Floats:
        return np.where(self.series.sizes > 0, self.series.sizes, 1)

    @property
    def _groups(self) -> Array:
        """The group of each probe."""
        return np.arange(self.probes.count) // self.probes.round % _MAX_GROUPS

    @property
    def variant(self) -> list[float]:
        mixture = np.random.default_rng(0).standard_normal(self._coefficients.shape)
        return [*self._coefficients.shape, self.squared, round(float((mixture * self._coefficients).sum()), 10)]

    def is_another_job(self, variant: list[float] | None) -> bool:
        """Compare the series within a tolerance, as another processor may round them differently."""
        return variant is None or not np.allclose(variant, self.variant, rtol=0, atol=_SAME_SERIES)

    @property
    def panels(self) -> int:
        return super().panels + self._coefficients.shape[1] + 4  # the last are for reading the totals out

    def block(self, engine: Engine, count: int) -> Recurrence:
        return SeriesChebyshev(engine, self.bounds, self._coefficients, count)

    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        self.probes.fill(engine, numbers, panel)

    def diverged(self, sums: Floats) -> bool:
        return self.outside_bounds(sums, np.full(len(sums), self.probes.norm))

    def empty(self) -> Floats:
        shape = self._coefficients.shape[1], self._groups.max() + 1, self.runner.engine.rows
        require_memory(3 * 8 * np.prod(shape, dtype=float), f"{shape[0]} values for each row, with their errors,")
        return np.zeros(shape)

    def keep(self, results: list[Floats], block: Recurrence, numbers: range, sums: Floats) -> None:
        """Add each probe's conj(r) f(A) r, or |f(A) r|^2, to the totals of its group."""
        assert isinstance(block, SeriesChebyshev)
        engine = block.engine
        groups = self._groups[numbers.start : numbers.stop]
        present = np.unique(groups)
        members = engine.put((present[:, None] == groups).astype(np.finfo(engine.dtype).dtype))
        R = None if self.squared else self.probes.values(engine, numbers)
        for totals, Z in zip(results[0], block.series.read(), strict=True):
            products = engine.xp.ascontiguousarray(((Z if R is None else R).conj() * Z).real)
            for group, total in zip(present, to_host(engine.xp.dot(members, products.T)), strict=True):
                totals[group] += total

    def join(self, results: list[Floats]) -> Floats:
        return sum(results[1:], results[0])

    def truncate(self, results: Floats, count: int) -> tuple[Floats, int]:
        return self.empty(), 0

    def readout(self, sums: Floats) -> RowValues:
        counts = np.bincount(self._groups)[:, None] * self.probes.norm / self.runner.source.n
        means = sums.sum(axis=1) / counts.sum()
        groups = len(counts)
        if groups > 1:
            squares = sum((sums[:, at] - count * means) ** 2 / count for at, count in enumerate(counts))
            stderr = np.sqrt(squares / counts.sum() / (groups - 1))
        else:
            stderr = np.full(means.shape, 0 if self.probes.is_exact else np.inf)
        units = np.resize(self._units, len(means)) ** (2 if self.squared else 1)
        collect = self.runner.source.partition.allgather
        means, stderr = (np.concatenate(collect(part.T * units)) for part in (means, stderr))
        return RowValues(self.run(self.probes.count), self.series, self.squared, means, stderr, groups)

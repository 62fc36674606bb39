"""The Kubo-Bastin moments mu_mn = <r|v_a T_m v_b T_n|r>, by matrix products on the backend.

With the velocity v = i K they are -<K_b T_m K_a r|T_n r>, the inner products of *left* and *right* vectors. Each *pass*
keeps as many left vectors as fit the memory, and streams all right ones past them.

The table of moments is then summed along its diagonals, into the Fourier series of the Bastin integrand in the angle.
So are its corners of half and a quarter of the degree, whose results show how large the kernel's blur is. The optical
conductivity needs the whole table, which is kept too unless it is huge.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._backends.engine import Engine, Workload
from ..._backends.multiplier import Multiplier
from ..._base.common import Array, Bounds, Floats, centre_and_radius, power_of_two_near, to_host
from ..._base.options import Options, require_memory_for_moments
from ..._operators.source import Commutator, Source
from ..._operators.starts import StartVectors
from ..._record.resolved import MAX_TABLE_DEGREE, KuboRecord, KuboSeries, kubo_degrees
from ..._series.bastin import summed_table
from ..bounds import measure_attempts
from ..measurement import Attempt, Runner
from ..probes import ProbeSet
from ..recurrence import Recurrence
from ..ritz import LANCZOS_STEPS, RitzRuns
from . import tables
from .common import BOUNDS_PADDING, Resolved, padded_bounds, require_exact
from .elements import inspect_operator

_MEMORY_SHARE = 0.5  # the vectors may take this share of the free memory
_ENOUGH_BYTES = 2**31  # with so many bytes and `_ENOUGH_VECTORS`, the matrix products outweigh the repeated steps
_ENOUGH_VECTORS = 128  # no more are kept than these or `_ENOUGH_BYTES` hold, whichever is more
_KEPT_SHARE = 3 / 4  # this share of the vectors are left ones that are kept, and the others stream
_SMALLEST_UNIT = 1e-250  # a smaller squared velocity would underflow in the sums over rows and moments
_PRODUCT_WORK = 2**31  # a core does a matrix product of so many multiply-adds in well under a second
_MIN_STREAMED = 32  # with so many vectors, that product is still bound by arithmetic and not by memory
MAX_DEGREE = 100_000  # each probe's table then has 10^10 entries, which the host must sum whatever the backend
_TABLE_ENTRIES = 2**22  # a pass makes at most so many, which bounds the host's memory for summing them


class Carried(NamedTuple):
    """The operator O of a measured current {O, v} / 2."""

    source: Source
    size: float
    """The factor by which it typically lengthens a vector."""


class Correlation(Recurrence):
    """The table of one start vector r. Its `vectors` are the left ones, and a step is a row of the table.

    The first slots of its sums belong to the right vectors. Then come the real and imaginary parts of the series of
    each degree, and last a slot for each degree with its anchor and the size of the inner products.
    """

    panels = 4
    temporary_panels = 10

    @staticmethod
    def steps_for(degree: int) -> int:
        return degree + 1

    @classmethod
    def slots_for(cls, degree: int) -> int:
        return degree + sum(2 * (each + 1) + 1 for each in kubo_degrees(degree))

    def __init__(
        self,
        engine: Engine,
        bounds: Bounds,
        dampings: list[Floats],
        commutators: list[Commutator],
        spin: Carried | None,
    ) -> None:
        degree = len(dampings[0]) - 1
        super().__init__(engine, bounds, degree, 1)
        self._dampings = dampings
        energy = power_of_two_near(centre_and_radius(bounds)[1])
        self._K_a, self._unit_a = self._commuting(commutators[0], energy, 1)
        self._K_b, self._unit_b = self._commuting(commutators[1], energy, degree)
        dtype = engine.dtype
        if spin:
            self._K_b = self._carrying(spin, self._K_b, 2 * degree)
            self._unit_b *= spin.size
            dtype = np.result_type(dtype, np.complex64) if spin.source.dtype.kind == "c" else dtype
        side = self.steps if degree <= MAX_TABLE_DEGREE else 0
        self._whole_table = np.zeros((side, side), np.result_type(dtype, float))
        if not _SMALLEST_UNIT < self._unit_a * self._unit_b < 1 / _SMALLEST_UNIT:
            raise ValueError("the velocities' squares leave the range of double precision; scale H or the positions")
        self._right = self.operator.new_vectors(1)
        size = max(engine.rows, 1) * dtype.itemsize
        fit = min(
            engine.spare_memory(_MEMORY_SHARE, self.temporary_panels) / size, max(_ENOUGH_BYTES / size, _ENOUGH_VECTORS)
        )
        fit = max(min(engine.partition.allgather(int(fit))), 2)
        kept = min(self.steps, int(_KEPT_SHARE * fit), max(_TABLE_ENTRIES // self.steps, 1))
        streamed = min(self.steps, fit - kept, max(_PRODUCT_WORK // (kept * max(engine.rows, 1)), _MIN_STREAMED))
        self._kept, self._streamed = (
            engine.allowance.charge(engine.xp.empty((count, engine.rows), dtype)) for count in (kept, streamed)
        )

    def _commuting(
        self, commutator: Commutator, energy: float, products: int
    ) -> tuple[Callable[[Array], Array], float]:
        """Return the product with K in a unit that keeps it near 1, and that unit."""
        multiply = Multiplier(self.engine.sibling(commutator.source, Workload(products, 1)))
        if commutator.coordinate is None:
            return multiply, commutator.unit
        x = self.engine.put(commutator.coordinate[:, None].astype(np.finfo(self.engine.dtype).dtype))
        return lambda vector: (-x * multiply(vector) + multiply(x * vector)) / energy, commutator.unit * energy

    def _carrying(self, spin: Carried, K: Callable[[Array], Array], products: int) -> Callable[[Array], Array]:
        """Return the product with {O, K} / 2, in the unit of O's size."""
        multiply = Multiplier(self.engine.sibling(spin.source, Workload(products, 1)))

        def carry(vector: Array) -> Array:
            return multiply(vector) / spin.size

        return lambda vector: (carry(K(vector)) + K(carry(vector))) / 2

    def whole_table(self) -> Array:
        """Return the finished table, summed over all processes that share the rows. A huge one is empty."""
        return self.engine.fetch(self._whole_table)

    def state(self) -> dict[str, Array]:
        return super().state() | {"table": self._whole_table[: self.taken]}

    def restore(self, state: dict[str, Array], taken: int) -> None:
        self._whole_table[:taken] = state.get("table", np.nan)
        if len(state["sums"]) < len(self.sums):  # such a checkpoint has one series, and vectors in H's own units
            state = {"sums": tables.padded(state["sums"], len(self.sums), axis=0)} | {
                name: state[name] / self._unit_a for name in "XY"
            }
        super().restore(state, taken)

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        super().start(fill)
        self._fill = fill
        before = self.engine.read(self.vectors.current, 1)
        after = self._K_a(before)
        self._size = math.prod(math.sqrt(float((abs(vector) ** 2).sum())) for vector in (before, after))
        self.engine.write(self.vectors.current, after)
        self.sums.fill(0)

    def advance(self) -> None:
        """Run one pass, and add its rows of the table to the series. If the run is to stop, the pass is undone."""
        engine = self.engine
        first = self.taken
        kept = self._kept[: self.steps - first]
        left = self.vectors
        before = [engine.read(panel, 1).copy() for panel in (left.current, left.previous)]
        products = self._table(kept) if self._keep_left_vectors(kept) else None
        if products is None:  # the pass is given up
            for panel, values in zip((left.current, left.previous), before, strict=True):
                engine.write(panel, values)
            left.order = first
            return
        table = -products
        unit = self._unit_a * self._unit_b
        if self._whole_table.size:
            with np.errstate(all="ignore"):  # the caller reads overflow from the sums
                self._whole_table[first : self.taken] = table.astype(self._whole_table.dtype) * unit
        series, anchors = zip(*(summed_table(table, first, damping) for damping in self._dampings), strict=True)
        sums = np.concatenate([*series, np.add(anchors, 1j * (0 if first else self._size))]) * unit
        slots = self.sums[self.steps - 1 :]
        slots[...] = engine.put(to_host(slots) + np.stack([sums.real, sums.imag], axis=1)[..., None])

    def _keep_left_vectors(self, kept: Array) -> bool:
        """Take a step for each of these rows, and return whether the run goes on."""
        for row in range(len(kept)):
            if self.should_stop():
                return False
            kept[row] = self._K_b(self.engine.read(self.vectors.current, 1))[:, 0].conj()
            self.operator.step(self.vectors)
        return True

    def _table(self, kept: Array) -> Array | None:
        """Return the inner products with all right vectors, over this process's rows, or None if the run is to stop."""
        engine = self.engine
        right = self._right
        right.order = 0
        self._fill(right.current)
        parts = []
        for order in range(self.steps):
            if self.should_stop():
                return None
            if order:
                self.operator.step(right, self.sums[order - 1])
            row = order % len(self._streamed)
            self._streamed[row] = engine.read(right.current, 1)[:, 0]
            if row + 1 == len(self._streamed) or order + 1 == self.steps:
                with np.errstate(all="ignore"):  # the caller reads overflow from the sums
                    parts.append(engine.xp.dot(kept, self._streamed[: row + 1].T))
        return np.hstack([to_host(part) for part in parts])


def kubo_moments(
    runner: Runner,
    options: Options,
    settings: dict[str, Any],
    commutators: list[Commutator],
    where: StartVectors | None,
    damping: Callable[[int], Floats],
    spin: Source | None,
) -> KuboRecord:
    """Measure the tables, and the series of each of the `kubo_degrees`, scaled to the whole sample.

    A series has a row for each probe. Chosen vectors, or all unit vectors, give only one row, which is their mean.
    """
    require_exact(source := runner.source)
    count = min(options.probes, source.n) if where is None else len(where.norms)
    if where is not None and not where.norms.all():
        raise ValueError(f"column {where.norms.argmin()} of where is 0")
    if where is not None and np.iscomplexobj(where.columns) and source.dtype.kind != "c":
        raise ValueError("complex vectors need a complex Hamiltonian here; pass H.astype(complex)")
    _require_feasible(options.degree)
    require_memory_for_moments(5 * options.degree, count)
    runner.prepare(2 * count * options.degree, options.dtype, 1)
    runs = RitzRuns(runner.engine, runner.inspection)
    carried = None
    if spin is not None:
        found = runner.allgather(inspect_operator(runner, spin, "spin", Multiplier(runner.engine.sibling(spin))))[0]
        if not found.is_hermitian:
            raise ValueError("spin must be Hermitian, as the current {spin, v} / 2 is an observable")
        carried = Carried(spin, found.size)
        settings = settings | {"spin": found.fingerprint}

    def measurement(attempt: Attempt) -> _Kubo:
        # The integral leaves out an angle of pi / M at each end, and the kernel's tail needs as much again.
        padding = 1 / np.cos(min(2 * np.pi / (options.degree_for(attempt.bounds) + 1), 1)) - 1
        bounds = padded_bounds(attempt.bounds, options, max(BOUNDS_PADDING, float(padding)))
        probes = ProbeSet(source, count, 1, attempt.seed)
        degree = options.degree_for(bounds)
        job: dict[str, Any] = {"numbers": range(count), "bounds": bounds, "degree": degree, "seed": attempt.seed}
        _require_feasible(degree)
        dampings = [damping(each) for each in kubo_degrees(degree)]
        starts = where or probes
        return _Kubo(runner=runner, starts=starts, commutators=commutators, dampings=dampings, spin=carried, **job)

    settings = settings | {"probes": count, "where": where and where.digest}
    record = measure_attempts(runner, options, settings, measurement, runs)
    if any(options.given_ends):
        values = runs.after(LANCZOS_STEPS).values
        centre, radius = centre_and_radius(record.run.bounds)
        if np.abs(values - centre).max() > (1 - BOUNDS_PADDING / 2) * radius:
            runner.warn(
                "the spectrum comes within 1% of the bounds, where the Bastin integral cannot be taken, so the "
                "conductivity may be off at any Fermi level. Widen the bounds by 2%, or leave them out."
            )
    return record


def _require_feasible(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise ValueError(
            f"a conductivity takes degree^2 moments for each probe, so its degree can be at most {MAX_DEGREE:,}, not "
            f"{degree:,}. Lower the degree, or coarsen the resolution."
        )


@dataclass(frozen=True, kw_only=True)
class _Kubo(Resolved[KuboRecord]):
    """The measurement, which takes one start vector at a time."""

    recurrence = Correlation
    starts: StartVectors | ProbeSet
    commutators: list[Commutator]
    dampings: list[Floats]
    spin: Carried | None

    @property
    def _is_random(self) -> bool:
        return isinstance(self.starts, ProbeSet) and not self.starts.is_exact

    @property
    def _layout(self) -> tables.Layout:
        return tables.layout(
            self.degree, Correlation.slots_for(self.degree), len(self.numbers) if self._is_random else 1
        )

    @property
    def _norm(self) -> int:
        return self.starts.norm if isinstance(self.starts, ProbeSet) else 1

    def max_block_width(self, first: int) -> int:
        return 1

    def block(self, engine: Engine, count: int) -> Recurrence:
        return Correlation(engine, self.bounds, self.dampings, self.commutators, self.spin)

    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        if isinstance(self.starts, ProbeSet):
            self.starts.fill(engine, numbers, panel)
        else:
            engine.write_columns(panel, self.starts.columns[:, [numbers.start]])

    def diverged(self, sums: Floats) -> bool:
        of_the_whole_degree = sums[:, : 3 * self.degree + 2]  # the rest may be NaN, from a checkpoint that lacks it
        if not np.isfinite(of_the_whole_degree).all():
            return True
        return self.outside_bounds(sums[:, : self.degree], np.array([self._norm]))

    def keep(self, results: list[Floats], block: Recurrence, numbers: range, sums: Floats) -> None:
        assert isinstance(block, Correlation)
        self._layout.add(results, numbers.start, sums, block.whole_table())

    def join(self, results: list[Floats]) -> Floats:
        return self._layout.join(results)

    def truncate(self, results: Floats, count: int) -> tuple[Floats, int]:
        return self.empty(), 0  # a probe cannot be taken out of its group's table

    def readout(self, sums: Floats) -> KuboRecord:
        run = self.run(self.starts.count if isinstance(self.starts, ProbeSet) else 0)
        totals = self._layout.unpack(sums)
        scale = self.runner.source.n / self._norm
        rows = totals.sums[:, self.degree :] @ [1, 1j] * scale
        if not run.is_random:
            rows = rows.mean(axis=0, keepdims=True)
        *series, anchors = np.split(rows, np.cumsum([2 * len(damping) for damping in self.dampings]), axis=1)
        carried = self.spin.size if self.spin else 1.0
        if not np.isfinite(anchors).all():
            return KuboRecord(run, [KuboSeries(series[0], None, 0.0)], None, carried)
        size = float(anchors.imag.mean())
        summed = [KuboSeries(terms, anchor, size) for terms, anchor in zip(series, anchors.real.T, strict=True)]
        return KuboRecord(run, summed, totals.estimates(scale), carried)

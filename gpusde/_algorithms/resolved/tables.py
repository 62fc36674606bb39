"""The results of a conductivity's finished probes, as the one array that a checkpoint saves and ranks exchange.

Each probe keeps its own sums. Its table is far larger, and so is added to that of its *group*.
"""

from typing import NamedTuple

import numpy as np

from ..._base.common import Array, Floats
from ..._record.resolved import MAX_TABLE_DEGREE, group_means, table_groups


class Totals(NamedTuple):
    """The parts of that array, as views."""

    tables: Array
    """The sum of each group's tables."""
    counts: Floats
    """The number of probes in each group."""
    sums: Floats

    def estimates(self, scale: float) -> Array | None:
        """Return the groups' scaled estimates of the table, or None unless it was kept for all probes."""
        if not self.tables.size or self.counts.sum() < len(self.sums) or not np.isfinite(self.tables).all():
            return None
        return group_means(self.tables if self.tables.imag.any() else self.tables.real, self.counts) * scale


class Layout(NamedTuple):
    """The sizes of the parts."""

    groups: int
    side: int
    slots: int

    @property
    def _head(self) -> int:
        """The number of reals that come before the probes' sums."""
        return self.groups * (2 * self.side**2 + 1)

    def unpack(self, packed: Floats) -> Totals:
        """Return the parts of a flat array."""
        tables, counts, sums = np.split(packed, [self._head - self.groups, self._head])
        shape = self.groups, self.side, self.side
        return Totals(tables.view(complex).reshape(shape), counts, sums.reshape(-1, self.slots, 2))

    def join(self, results: list[Floats]) -> Floats:
        """Return one flat array from several. One that is not flat has only sums, as some checkpoints do."""
        sums = [self.unpack(each).sums if each.ndim == 1 else padded(each, self.slots, axis=1) for each in results]
        joined = np.zeros(self._head + sum(each.size for each in sums))
        joined[self._head :] = np.concatenate(sums).ravel()
        for each in results:
            if each.ndim == 1:
                joined[: self._head] += each[: self._head]
        return joined

    def add(self, results: list[Floats], probe: int, sums: Floats, table: Array) -> None:
        """Add a probe's results to a list, whose first array takes the table."""
        if results[0].ndim > 1:
            results[0] = self.join(results[:1])
        totals = self.unpack(results[0])
        totals.tables[probe % self.groups] += table
        totals.counts[probe % self.groups] += 1
        results.append(sums)


def layout(degree: int, slots: int, estimates: int) -> Layout:
    """Return the layout for a run with so many independent estimates."""
    return Layout(table_groups(degree, estimates), degree + 1 if degree <= MAX_TABLE_DEGREE else 0, slots)


def padded(sums: Floats, slots: int, axis: int) -> Floats:
    """Return a checkpoint's sums with NaN in the slots that it lacks."""
    widths = [(0, slots - size if at == axis else 0) for at, size in enumerate(sums.shape)]
    return np.pad(sums, widths, constant_values=np.nan)

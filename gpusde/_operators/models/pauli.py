"""A sum of Pauli strings as a source.

A string is held as two masks of bits. `flips` has the qubits with X or Y, and `phases` those with Z or Y.
Its one entry in row i is in the column i ^ flips, and is its value times -1 for each bit of i & phases.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base.common import Array, Floats
from .. import discs
from .model import Entries, Model


class Strings(NamedTuple):
    """Distinct Pauli strings, sorted by their flips. Each field has an item for each."""

    flips: Array
    phases: Array
    values: Array
    """The coefficient, times -i for each Y."""

    def by_flip(self) -> list[slice]:
        """Return the groups of strings that flip the same qubits, and so share their entries."""
        starts = np.unique(self.flips, return_index=True)[1].tolist()
        return [slice(*ends) for ends in pairwise([*starts, len(self.flips)])]

    def entries(self, group: slice, rows: Array) -> Array:
        """Return the entries that one such group has in these rows."""
        total = np.zeros(len(rows), self.values.dtype)
        for phase, value in zip(self.phases[group], self.values[group], strict=True):
            total += value * signs(rows & phase)
        return total


def signs(bits: Array) -> Array:
    """Return 1 where an even number of bits is set, and otherwise -1."""
    return 1 - 2 * (np.bitwise_count(bits) & 1).astype(np.int8)


@dataclass(frozen=True, kw_only=True, eq=False)
class Paulis(Model):
    """A sum of Pauli strings on n = 2^qubits states."""

    kind = "paulis"
    can_be_split = False

    strings: Strings

    @property
    def qubits(self) -> int:
        return self.n.bit_length() - 1

    @property
    def entries(self) -> int:
        return self.n * len(np.unique(self.strings.flips))

    def list_entries(self) -> Iterator[Entries]:
        rows = np.arange(self.n)
        for group in self.strings.by_flip():
            values = self.strings.entries(group, rows)
            nonzero = np.flatnonzero(values)
            yield nonzero, nonzero ^ self.strings.flips[group.start], values[nonzero]

    def term_limits(self, rounding: float) -> Floats:
        flips, phases, values = self.strings
        is_identity = (flips | phases) == 0
        radius = np.abs(values[~is_identity]).sum(keepdims=True)
        return discs.limits_of(values[is_identity].real.sum(keepdims=True), radius, rounding * radius)

    def advice_on_size(self, share: float) -> str:
        return f"{max(self.qubits + math.floor(math.log2(share)), 1)} qubits, which would fit"

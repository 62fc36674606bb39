"""The sites of a sample, and the hash from which their energies and vacancies come.

A *site* is one orbital of one cell. Sites are numbered by their cells in C order, with the orbital fastest.
A *layer* is all cells with one coordinate along the first axis.

The hash mixes two 32-bit counters, each of which is linear in the site's coordinates and its orbital. So a kernel steps
them by one addition along any axis. Together they have 64 bits, and do not repeat where row numbers pass 2^32.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.common import Array, Floats

COUNTER_STEPS = np.array(
    [[0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D, 0x27D4EB2F], [0x6A09E667, 0xBB67AE85, 0x3C6EF373, 0xA54FF53B]], np.int64
)
"""What each counter gains for a step along each of three axes, and for the next orbital. They are odd and unrelated."""
CARRY_STEP = 0x510E527F  # what the second counter gains each time that a coordinate passes a multiple of 2^32
MIX_FACTORS = 0x7FEB352D, 0x846CA68B  # odd multipliers under which each bit of the input upsets half of the high bits
HASH_RANGE = 2**32


def mix(first: Any, second: Any) -> Any:
    """Return a site's 32 random bits from its two counters, on uint32.

    Numba compiles it. `numba/site_vectors.py` and lattice.cu repeat it.
    """
    z = np.uint32((first ^ (first >> np.uint32(16))) * np.uint32(MIX_FACTORS[0])) ^ second
    return np.uint32((z ^ (z >> np.uint32(15))) * np.uint32(MIX_FACTORS[1]))


@dataclass(frozen=True)
class Sites:
    """A box of cells. It always has three axes, of which the last ones may have a single cell."""

    cells: tuple[int, ...]
    periodic: tuple[bool, ...]
    orbitals: int
    disorder: float
    vacancies: float
    seed: int

    @property
    def per_layer(self) -> int:
        return math.prod(self.cells[1:]) * self.orbitals

    @property
    def count(self) -> int:
        """The number of sites, with the vacant ones."""
        return self.cells[0] * self.per_layer

    @cached_property
    def keys(self) -> Array:
        """The two counters at the first site: a row for the energies, and one for the vacancies."""
        return np.random.SeedSequence(self.seed).generate_state(4).astype(np.int64).reshape(2, 2)

    @property
    def threshold(self) -> int:
        """A site is vacant if its hash is below this."""
        return min(round(self.vacancies * HASH_RANGE), HASH_RANGE - 1)

    def coordinates(self, numbers: Array) -> tuple[Array, ...]:
        """Return the three coordinates and the orbital of the sites with these numbers."""
        return np.unravel_index(numbers, (*self.cells, self.orbitals))

    def energies(self, *coordinates: Array) -> Floats:
        """Return the random on-site energies at three coordinates and an orbital, which broadcast."""
        return np.asarray(_hash(self.keys[0], coordinates).view(np.int32) * (self.disorder / HASH_RANGE))

    def are_present(self, *coordinates: Array) -> Array:
        """Tell which sites are not vacant, likewise."""
        return _hash(self.keys[1], coordinates) >= self.threshold


def _hash(keys: Array, coordinates: tuple[Array, ...]) -> Array:
    first, second = (
        key + sum(step * part for step, part in zip(steps, coordinates, strict=True))
        for key, steps in zip(keys, COUNTER_STEPS, strict=True)
    )
    second = second + CARRY_STEP * sum(part >> 32 for part in coordinates)
    return mix(first.astype(np.uint32), second.astype(np.uint32))

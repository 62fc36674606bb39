"""Counter-based random numbers: every backend derives the same value from a key and an index."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

SIGNS_PER_WORD = 64  # one 64-bit word gives a row its signs in so many probes
PROBES_PER_SAMPLE = 16
"""This many consecutive probes share each sampled product, so that one read of an entry serves all."""


def word(key: Any, index: Any) -> Any:
    """Return output number `index` of SplitMix64 started at `key`, on uint64.

    Numba compiles it, and common.cu repeats it.
    """
    z = key + (index + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def scramble(vertex: Any) -> Any:
    """Return 32 well-mixed bits from a vertex number, by MurmurHash3's finaliser on uint32."""
    z = np.uint32(vertex + np.uint32(1))
    z = np.uint32((z ^ (z >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    z = np.uint32((z ^ (z >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    return np.uint32(z ^ (z >> np.uint32(16)))


def derive_key(seed: int, *path: int) -> int:
    """Return a 64-bit key for one branch of a seed. Different paths give independent keys."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0])


def sample_key(seed: int, probe: int, step: int) -> int:
    """Return the key of the sampled product that a probe takes in a step."""
    return derive_key(seed, 2, probe // PROBES_PER_SAMPLE, step)


class Kind(IntEnum):
    """The kinds of start vector that every backend can fill a panel with."""

    SIGNS = 0
    """Column c holds bit `first + c` of the row's word as +1 or -1."""
    UNIT = 1
    """Column c is unit vector `first + c`."""
    UNIFORM = 2
    """One column of values in [-1, 1), from the word's high half; the low half is the imaginary part."""


@dataclass(frozen=True)
class Probes:
    """Some start vectors, by the few numbers from which a kernel makes them."""

    kind: Kind
    key: int
    first: int
    count: int

    @classmethod
    def signs(cls, seed: int, numbers: range) -> "Probes":
        """Return Hutchinson's probes of random signs. They must not straddle a multiple of `SIGNS_PER_WORD`."""
        which, first = divmod(numbers.start, SIGNS_PER_WORD)
        return cls(Kind.SIGNS, derive_key(seed, 0, which), first, len(numbers))

    @classmethod
    def units(cls, numbers: range) -> "Probes":
        """Return the unit vectors with these numbers."""
        return cls(Kind.UNIT, 0, numbers.start, len(numbers))

    @classmethod
    @cache
    def generic(cls, number: int) -> "Probes":
        """Return a fixed vector that, unlike one of signs, is almost surely orthogonal to no eigenvector."""
        return cls(Kind.UNIFORM, derive_key(0, 1, number), 0, 1)

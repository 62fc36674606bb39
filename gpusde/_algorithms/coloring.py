"""Colored probes, whose errors cancel between rows that lie close. docs/accuracy.md has the method.

Probes come in *rounds*. In a round, row i has a color c_i and one random sign s_i, and its entry in probe l is s_i
Hadamard[c_i, l]. Two rows of different colors then add no noise to each other.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.linalg

from .._backends.hashing import derive_key, word
from .._backends.select import color
from .._base.common import Array
from .._base.options import Options
from .._operators.source import Source
from .._record.bulk import color_choices

_FEW_COLORS = 8  # fewer colors in a round gain little
_MANY_COLORS = 16  # a second round is worth more than twice as many colors
_MIN_ROUNDS = 8  # the scatter of so many rounds gives a standard error to about a quarter
_COLOR_BRANCH = 3  # the branch of the seed from which the colors come
_PHASE_BRANCH = 4  # the branch from which the signs come
_ROUNDS_PER_BATCH = 4  # so many rounds are colored side by side, on threads
_KEPT_BATCHES = 8  # enough for each of eight devices to keep the batch that it is using


def _require_colorable(source: Source) -> None:
    if not source.can_be_colored:
        raise ValueError(
            "probing='colored' colors the rows by the matrix's entries, so it needs a whole sparse matrix, not a "
            "dense one, an operator, a sampled graph or a RowBlock. Leave the option out."
        )


def colors_and_probes(source: Source, options: Options, in_rounds: Callable[[int], tuple[int, int]]) -> tuple[int, int]:
    """Return the colors in a round and the number of probes. `in_rounds` is `rounds_for` or `several_rounds_for`."""
    if options.colored:
        _require_colorable(source)
    colors, probes = in_rounds(options.probes) if options.colored else (1, options.probes)
    return colors, min(probes, source.n)


def several_rounds_for(probes: int) -> tuple[int, int]:
    """Do what `rounds_for` does, with enough rounds for their scatter to measure the noise."""
    colors = min(_MANY_COLORS, 1 << (max(probes // _MIN_ROUNDS, 1).bit_length() - 1))
    return colors, -(-probes // colors) * colors


def rounds_for(probes: int) -> tuple[int, int]:
    """Return the number of colors in a round, and the number of probes rounded up to whole rounds."""
    colors = _MANY_COLORS if probes >= 2 * _MANY_COLORS else min(_FEW_COLORS, 1 << (probes.bit_length() - 1))
    return colors, -(-probes // colors) * colors


class ColoredProbes:
    """The colored probes of one seed. Their rounds are colored as they are needed."""

    def __init__(self, source: Source, colors: int, probes: int, seed: int) -> None:
        self._source = source
        self.colors = colors
        self._rounds = probes // colors
        self._seed = seed
        phases = [1, -1, 1j, -1j] if source.dtype.kind == "c" else [1, -1]
        self._table = np.kron(np.array(phases)[:, None], scipy.linalg.hadamard(colors))
        """The entries of a round's probes, with a row for each phase and color."""
        self._batch = lru_cache(_KEPT_BATCHES)(self._color_batch)

    def _color_batch(self, batch: int) -> list[Array]:
        rounds = range(self._rounds)[batch * _ROUNDS_PER_BATCH :][:_ROUNDS_PER_BATCH]
        keys = [derive_key(self._seed, _COLOR_BRANCH, number) for number in rounds]
        return self._source.colorings(lambda graph: color(graph, self.colors, color_choices(self.colors), keys))

    def _round(self, number: int) -> Array:
        """Return, for each row of the matrix, its row of the table in this round.

        A random word gives eight rows their phases.
        """
        colors = self._batch(number // _ROUNDS_PER_BATCH)[number % _ROUNDS_PER_BATCH]
        words = word(
            np.uint64(derive_key(self._seed, _PHASE_BRANCH, number)), np.arange(len(colors) // 8 + 1, dtype=np.uint64)
        )
        phases = words.astype("<u8").view(np.uint8)[: len(colors)] & (len(self._table) // self.colors - 1)
        return phases * self.colors + colors

    def values(self, numbers: range, dtype: np.dtype) -> Array:
        """Return these probes on the host, as columns. Real ones take a byte for each entry."""
        table = self._table.astype(dtype if np.iscomplexobj(self._table) else np.int8)
        parts = []
        for start in range(numbers.start - numbers.start % self.colors, numbers.stop, self.colors):
            columns = slice(max(numbers.start - start, 0), numbers.stop - start)
            parts.append(table[:, columns].take(self._round(start // self.colors), axis=0))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

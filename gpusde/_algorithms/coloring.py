"""Colored probes, whose errors cancel between rows that lie close. docs/accuracy.md has the method.

In a round, row i has a color c_i and one random sign s_i, and probe l is s_i Hadamard[c_i, l].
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

_FEW, _MANY = 8, 16  # colors in a round. Fewer than 8 gain little, and a second round is worth more than 32.
_LEAST_ROUNDS = 8  # whose scatter gives a standard error to about a quarter
_COLORS, _PHASES = 3, 4  # the branches of the seed
_BATCH, _KEPT_BATCHES = 4, 8  # rounds that are colored side by side, and such batches, of which each device uses one


def _require_colorable(source: Source) -> None:
    if not source.can_be_colored:
        raise ValueError(
            "probing='colored' colors the rows by the matrix's entries, so it needs a whole sparse matrix, not a "
            "dense one, an operator, a sampled graph or a RowBlock. Leave the option out."
        )


def colors_and_probes(source: Source, options: Options, in_rounds: Callable[[int], tuple[int, int]]) -> tuple[int, int]:
    """`in_rounds` is `rounds_for` or `several_rounds_for`."""
    if options.colored:
        _require_colorable(source)
    colors, probes = in_rounds(options.probes) if options.colored else (1, options.probes)
    return colors, min(probes, source.n)


def several_rounds_for(probes: int) -> tuple[int, int]:
    """As `rounds_for`, where the scatter between the rounds is all that is known of the noise."""
    colors = min(_MANY, 1 << (max(probes // _LEAST_ROUNDS, 1).bit_length() - 1))
    return colors, -(-probes // colors) * colors


def rounds_for(probes: int) -> tuple[int, int]:
    """The colors in a round, and the probes in whole rounds."""
    colors = _MANY if probes >= 2 * _MANY else min(_FEW, 1 << (probes.bit_length() - 1))
    return colors, -(-probes // colors) * colors


class ColoredProbes:
    def __init__(self, source: Source, colors: int, probes: int, seed: int) -> None:
        self._source, self.colors, self._rounds, self._seed = source, colors, probes // colors, seed
        phases = [1, -1, 1j, -1j] if source.dtype.kind == "c" else [1, -1]
        self._table = np.kron(np.array(phases)[:, None], scipy.linalg.hadamard(colors))
        """A row for each phase and color."""
        self._batch = lru_cache(_KEPT_BATCHES)(self._color_batch)

    def _color_batch(self, batch: int) -> list[Array]:
        rounds = range(self._rounds)[batch * _BATCH :][:_BATCH]
        keys = [derive_key(self._seed, _COLORS, number) for number in rounds]
        return self._source.colorings(lambda graph: color(graph, self.colors, color_choices(self.colors), keys))

    def _round(self, number: int) -> Array:
        """Each row's row of the table. A random word gives eight rows their phases."""
        colors = self._batch(number // _BATCH)[number % _BATCH]
        words = word(
            np.uint64(derive_key(self._seed, _PHASES, number)), np.arange(len(colors) // 8 + 1, dtype=np.uint64)
        )
        phases = words.astype("<u8").view(np.uint8)[: len(colors)] & (len(self._table) // self.colors - 1)
        return phases * self.colors + colors

    def values(self, numbers: range, dtype: np.dtype) -> Array:
        """On the host, with a column for each of these probes. Real ones take a byte an entry."""
        table, parts = self._table.astype(dtype if np.iscomplexobj(self._table) else np.int8), []
        for start in range(numbers.start - numbers.start % self.colors, numbers.stop, self.colors):
            columns = slice(max(numbers.start - start, 0), numbers.stop - start)
            parts.append(table[:, columns].take(self._round(start // self.colors), axis=0))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

"""The rows of a block of vectors that a rank needs from other ranks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.common import Array, namespace, on_device, to_host
from .._operators.source import Partition
from .team import MpiTeam

BATCH = 2**18  # indices are handled so many at a time, which keeps the temporaries small


class Halo(Partition):
    """A plan, made once, for the exchange before each product.

    A rank's panel holds its own `rows`, then its `ghosts`: the other ranks' rows that its entries refer
    to, in global order, so that each owner's part arrives as one contiguous message.
    """

    is_whole = False

    def __init__(self, team: MpiTeam, rows: int, entries: int, referenced: Iterable[Array], cuda_aware: bool) -> None:
        """Plan the exchange. `referenced` yields batches of row numbers, with all that this rank reads of others."""
        super().__init__(rows)
        self.team = team
        self.cuda_aware = cuda_aware
        heights, all_entries = zip(*team.allgather((rows, entries)), strict=True)
        starts = np.cumsum([0, *heights])
        self.first = int(starts[team.rank])
        self.entries = sum(all_entries)

        outside = [np.unique(batch[self._foreign(batch)]) for batch in referenced]
        self._needed = np.unique(np.concatenate([np.empty(0, np.int64), *outside]))
        self.ghosts = len(self._needed)
        self._incoming = _parts(np.diff(np.searchsorted(self._needed, starts)))

        counts = team.allgather({rank: part.stop - part.start for rank, part in self._incoming.items()})
        self._outgoing = _parts(np.array([wanted.get(team.rank, 0) for wanted in counts]))
        sent = np.empty(sum(wanted.get(team.rank, 0) for wanted in counts), np.int64)
        team.swap(_cut(self._needed, self._incoming), _cut(sent, self._outgoing))
        self.sent = sent - self.first

    def _foreign(self, columns: NDArray[Any]) -> NDArray[np.bool_]:
        return (columns < self.first) | (columns >= self.first + self.rows)

    def renumber(self, columns: NDArray[Any]) -> NDArray[Any]:
        """Return global row numbers as rows of this rank's panel."""
        small = max(self.rows + self.ghosts, len(columns)) < 2**31
        local = np.empty(len(columns), np.int32 if small else np.int64)
        for at in range(0, len(columns), BATCH):
            batch = columns[at : at + BATCH]
            foreign = self._foreign(batch)
            result = batch.astype(np.int64) - self.first
            result[foreign] = self.rows + np.searchsorted(self._needed, batch[foreign])
            local[at : at + BATCH] = result
        return local

    def numbers(self) -> Array:
        return np.append(super().numbers(), self._needed)

    def allgather(self, value: Any) -> list[Any]:
        return self.team.allgather(value)

    def exchange(self, panel: Array, sent: Array) -> None:
        outgoing = panel.take(sent, axis=0)
        ghosts = panel[self.rows :]
        staged = on_device(panel) and not self.cuda_aware
        if staged:
            outgoing = to_host(outgoing)
            ghosts = np.empty(ghosts.shape, ghosts.dtype)
        elif on_device(panel):
            namespace(panel).cuda.get_current_stream().synchronize()  # MPI knows nothing of streams
        self.team.swap(_cut(outgoing, self._outgoing), _cut(ghosts, self._incoming))
        if staged and self.ghosts:
            panel[self.rows :].set(ghosts)


def _parts(counts: NDArray[Any]) -> dict[int, slice]:
    """Return, for each rank that has any rows in a message, its slice of them."""
    ends = np.cumsum(counts).tolist()
    return {rank: slice(ends[rank] - int(count), ends[rank]) for rank, count in enumerate(counts) if count}


def _cut(array: Array, parts: dict[int, slice]) -> dict[int, Array]:
    return {rank: array[part] for rank, part in parts.items()}

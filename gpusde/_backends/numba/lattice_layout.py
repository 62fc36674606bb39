"""A lattice as a layout for `Sweeps`. Its grid is cut into boxes, each of which a schedule takes for one chunk."""

import itertools
import math
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import register_bytes
from ..grid import Grid
from . import lattice_steps
from .lattice_terms import Scratch
from .memory import row_type
from .schedule import CHUNK, Band
from .sweeps import Steps
from .threads import Threads

_BOX_BYTES = 2**14  # of one panel; a box is large enough to pay for its task, and far smaller than a cache
_MIN_PIECE = 256  # a line is not cut into shorter pieces, as each has its own set-up
_MAX_BOXES = 2**18  # with more, the schedule's own arrays would show beside the panels
_MAX_NEIGHBORS = 128  # a box that reads more others is too small for several steps to stay in the cache
_REGISTERS = 4  # an inner tile fills so many. Complex weights need as many again, and the sums the rest.
_HASH_REGISTERS = 2  # the sites that are hashed at once fill so many, which hides part of the products' latency


class LatticeLayout:
    """Some layers of a grid, for panels whose rows have so many bytes. It is its own `Pattern`."""

    read_bytes = 0
    scattered = False

    def __init__(self, grid: Grid, layers: range, dtype: np.dtype[Any], row_bytes: int) -> None:
        self._geometry = grid.geometry()
        self._tables = grid.hop_tables(dtype)
        self._cuts = _cut(grid.box(layers), self._geometry[0], row_bytes)
        self._shape = tuple(len(cuts) - 1 for cuts in self._cuts)
        self.rows = CHUNK * math.prod(self._shape)

    @property
    def pattern(self) -> "LatticeLayout":
        return self

    def split(self, threads: int) -> Array:
        return np.linspace(0, self.rows // CHUNK, threads + 1).astype(np.int64)

    def band(self) -> Band:
        _, lines, pieces = self._shape
        return Band(CHUNK * lines * pieces, CHUNK * (pieces if lines > 1 else 1))

    def neighbor_table(self, threads: Threads) -> Array | None:
        record = self._geometry[0]
        planes, lines, pieces = map(_neighbors_along, self._cuts, record["reach"], record["wraps"])
        if planes.shape[1] * lines.shape[1] * pieces.shape[1] > _MAX_NEIGHBORS:
            return None
        table = planes[:, None, None, :, None, None] * len(lines) + lines[None, :, None, None, :, None]
        table = table * len(pieces) + pieces[None, None, :, None, None, :]
        return table.reshape(self.rows // CHUNK, -1)

    def steps_on(self, X: Array) -> Steps:
        row = row_type(X)
        inner, outer = (max(1, count * register_bytes() // X.strides[0]) for count in (_REGISTERS, 1))
        hashes = row[:1] * (_HASH_REGISTERS * register_bytes() // np.dtype(np.uint32).itemsize)
        vectors = row, (row * inner, row[:1] * inner), (row * outer, row[:1] * outer), hashes
        boxes = np.empty((*self._shape, 3, 2), np.int64)
        for axis, end in itertools.product(range(3), range(2)):
            boxes[..., axis, end] = np.ix_(*(cuts[end:][: len(cuts) - 1] for cuts in self._cuts))[axis]
        record = self._geometry[0]
        cells = math.ceil(np.diff(self._cuts[2]).max() / len(hashes)) * len(hashes)
        model = self._geometry, self._tables, boxes.reshape(-1, 3, 2)

        def run(X: Array, *others: Array) -> None:
            scratch = Scratch.of(len(self._tables[1]), record["orbitals"], cells, bool(record["twist"]), X)
            lattice_steps.steps(vectors, *model, tuple(scratch), X, *others)

        return Steps(run, len(row) * outer)


def _cut(box: Array, record: Any, row_bytes: int) -> list[Array]:
    """Return the ends of the boxes along each grid axis. A box grows along the line first, and across planes last."""
    lengths = np.diff(box)[:, 0].tolist()
    cells = max(_BOX_BYTES // (row_bytes * int(record["orbitals"])), _MIN_PIECE, math.prod(lengths) // _MAX_BOXES)
    piece = 1 << (cells - 1).bit_length()  # a power of two, so that no piece straddles a multiple of 2^32
    (low, high), origin = box[2], record["origin"][2]
    inner = np.arange((origin + low) // piece * piece + piece, origin + high, piece) - origin
    all_cuts = [np.concatenate([[low], inner, [high]])]
    for axis in 1, 0:
        cells = max(1, cells // lengths[axis + 1])
        count = max(1, lengths[axis] // max(cells, int(record["reach"][axis])))
        all_cuts.insert(0, box[axis, 0] + np.rint(np.linspace(0, lengths[axis], count + 1)).astype(np.int64))
    return all_cuts


def _neighbors_along(cuts: Array, reach: int, wraps: bool) -> Array:
    """Return a row for each box along one axis, with the boxes that lie within the reach. Some may repeat."""
    side = cuts[-1]
    count = len(cuts) - 1

    def box_of(cells: Array) -> Array:
        periods, within = np.divmod(cells, side) if wraps else (0, cells.clip(0, side - 1))
        return periods * count + np.searchsorted(cuts, within, side="right") - 1

    first, last = box_of(cuts[:-1] - reach), box_of(cuts[1:] - 1 + reach)
    offsets = np.arange(min((last - first).max() + 1, count))
    return (np.minimum(first[:, None] + offsets, last[:, None]) % count).astype(np.int32)

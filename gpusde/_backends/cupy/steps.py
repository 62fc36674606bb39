"""The two variants of the fused sparse step. No GPU has timed them, so `gpusde bench` compares them on yours."""

import math
import os
from functools import cached_property
from typing import NamedTuple

import cupy
import numpy as np

from ..._base.checks import one_of
from ..._base.common import Array
from ..._base.options import CUDA_STEP_SETTING, CUDA_STEPS
from ..._operators.arrays import CSR
from .kernels import SPAN, THREADS, WARP, WARPS, Launcher, lanes_for, packed_lanes, packs_in, tile_width
from .window import choose_window

_ROW_COST = 8  # each lane of a row costs so many entries' time, for its own loads and the slots that it leaves empty
_TURNS_PER_CHUNK = 2  # a chunk has at least so many turns of a warp, to pay for looking it up
_LONGEST_ROWS_PER_CHUNK = 8  # a chunk could hold at least so many of the longest row, so that none upsets the balance
_MAX_UNEVENNESS = 2  # in an even matrix no row is longer than so many mean ones, so equal chunks have about equal costs
_MAX_BAND_SHARE = 1 / 8  # of the rows; a matrix whose typical row reaches further is scattered
_SAMPLED_ROWS = 63  # their median reach is not upset by the few planes that wrap round
_MIN_STRIP_LINES = 4  # a strip reads the line beyond each of its edges too, so a narrower one would gain nothing


class Step:
    """What both variants have in common: the matrix, and the sums of its hubs, which are its very long rows."""

    def __init__(self, matrix: CSR, longest_row: int) -> None:
        self.matrix = matrix
        self.longest_row = longest_row
        self.rows = len(matrix.indptr) - 1
        self.entries_per_row = len(matrix.data) / max(self.rows, 1)
        self.spans = -(-len(matrix.data) // SPAN) if longest_row > SPAN else 0
        if self.spans:
            self._owners = cupy.empty(self.spans + 1, np.int64)
            self._launch("find_owners", self.spans + 1, 1, self.spans, self.rows, matrix.indptr, self._owners)

    @cached_property
    def _launch(self) -> Launcher:
        """The kernels of csr.cu, which is compiled only if it is needed."""
        return Launcher("csr", self.matrix.data.dtype, self.matrix.indices.dtype)

    def padded(self, count: int) -> int:
        return count

    def prepare(self, width: int) -> None:
        self._hub_parts = None  # let the pool reuse them
        self._hub_parts = cupy.empty((max(self.spans, 1), 2, 2, width))

    def _sum_hubs(self, X: Array) -> Array:
        """Sum each span of the hubs' entries with a whole block, and return those partial sums."""
        if self.spans:
            arrays = self._owners, *self.matrix, X, self._hub_parts
            self._launch("sum_hubs", self.spans * THREADS, X.shape[1], self.spans, X.shape[1], *arrays)
        return self._hub_parts


class PlainStep(Step):
    """The step with a thread for each column, and scalar loads."""

    def __call__(self, X: Array, Y: Array, coefficients: Array, partials: Array) -> int:
        """Set Y = a A X + b X + c Y, and return the number of blocks that have left partial sums."""
        width = X.shape[1]
        lanes = lanes_for(width, self.entries_per_row)
        arrays = coefficients, *self.matrix, self._sum_hubs(X), X, Y, partials
        return self._launch("csr_step", self.rows * lanes, width, self.rows, width, lanes, *arrays)


class Schedule(NamedTuple):
    """How the packed step is launched on panels of one width."""

    launch: Launcher
    lanes: int
    blocks: int
    cuts: Array
    """The first and the end row of each chunk. Chunk c goes to warp c modulo their number."""


class PackedStep(Step):
    """The step in which each thread loads 16 bytes of a row at once, and each warp gets equal work."""

    def __init__(self, matrix: CSR, longest_row: int) -> None:
        super().__init__(matrix, longest_row)
        self._schedules: dict[int, Schedule] = {}
        self._reach: int | None = None

    def padded(self, count: int) -> int:
        return tile_width(count)

    def prepare(self, width: int) -> None:
        super().prepare(width)
        if width not in self._schedules:
            self._schedules[width] = self.schedule(width)

    def schedule(self, width: int) -> Schedule:
        """Choose the blocks, of which no more start than run at once, and cut the rows into their chunks."""
        _, indices, data = self.matrix
        packs = packs_in(width, data.dtype)
        lanes = packed_lanes(packs, self.entries_per_row)
        launch = Launcher("packed", data.dtype, indices.dtype, (width, lanes))
        rows_per_turn = WARP // (packs * lanes)
        row_bytes = self._row_bytes(width)
        if self.rows * row_bytes > launch.cache_bytes and (plane := self._plane(launch)):
            window = choose_window(launch, "packed_step", WARPS * rows_per_turn * row_bytes)
            cuts = self._cut_strips(launch, plane, rows_per_turn, window.strip_bytes / row_bytes)
            return Schedule(launch, lanes, window.blocks, cuts)
        blocks = max(1, min(launch.resident_blocks("packed_step"), -(-self.rows // (rows_per_turn * WARPS))))
        return Schedule(launch, lanes, blocks, self._cut_by_cost(launch, rows_per_turn, lanes, blocks * WARPS))

    def _row_bytes(self, width: int) -> float:
        """Return the bytes that a step reads for each row: those of the matrix, of X and of Y."""
        indptr, indices, data = self.matrix
        return self.entries_per_row * (indices.itemsize + data.itemsize) + indptr.itemsize + 2 * width * data.itemsize

    def _plane(self, launch: Launcher) -> int | None:
        """Return the rows in a plane of the lattice that the matrix looks like, or None if it looks like none."""
        if self.longest_row > _MAX_UNEVENNESS * self.entries_per_row:
            return None
        if self._reach is None:
            reaches = cupy.empty(_SAMPLED_ROWS, np.int64)
            launch("sample_reaches", _SAMPLED_ROWS, 1, _SAMPLED_ROWS, self.rows, *self.matrix[:2], reaches)
            self._reach = max(1, int(np.median(reaches.get())))
        return self._reach if self._reach <= _MAX_BAND_SHARE * self.rows else None

    def _cut_strips(self, launch: Launcher, plane_rows: int, size: int, max_strip_rows: float) -> Array:
        """Return chunks of one turn, which has `size` rows, in strips of equal width."""
        line = math.sqrt(plane_rows)  # as in a cube; the lines of a flat sample are nearer still
        plane = max(1, round(plane_rows / size))
        strips = math.ceil(plane_rows / max(max_strip_rows, _MIN_STRIP_LINES * line))
        strip = math.ceil(plane / strips)
        chunks = math.ceil(plane / strip) * strip * math.ceil(self.rows / (size * plane))
        cuts = cupy.empty((chunks, 2), self.matrix.indptr.dtype)
        launch("cut_strips", chunks, 1, chunks, self.rows, size, plane, strip, cuts)
        return cuts

    def _cut_by_cost(self, launch: Launcher, rows_per_turn: int, lanes: int, warps: int) -> Array:
        """Return chunks of equal cost, of which each warp gets equally many."""
        indptr, _, data = self.matrix
        row_cost = _ROW_COST * lanes
        turn_cost = rows_per_turn * (self.entries_per_row + row_cost)
        chunk_cost = max(_TURNS_PER_CHUNK * turn_cost, _LONGEST_ROWS_PER_CHUNK * min(self.longest_row, SPAN))
        chunks = warps * max(1, int((len(data) + row_cost * self.rows) / (warps * chunk_cost)))
        cuts = cupy.empty((chunks, 2), indptr.dtype)
        # A small chunk would waste much of its last turn, and a large one's balance matters more than that.
        align = rows_per_turn if chunk_cost == _TURNS_PER_CHUNK * turn_cost else 1
        launch("cut_rows", chunks + 1, 1, chunks, self.rows, align, row_cost, indptr, cuts)
        return cuts

    def __call__(self, X: Array, Y: Array, coefficients: Array, partials: Array) -> int:
        launch, _, blocks, cuts = self._schedules[X.shape[1]]
        arrays = cuts, coefficients, *self.matrix, self._sum_hubs(X), X, Y, partials
        launch.on_grid("packed_step", blocks, (WARP, WARPS), len(cuts), *arrays)
        return blocks


def chosen_step(matrix: CSR, longest_row: int) -> PackedStep | PlainStep:
    """Return the variant that the environment names, which is the packed one by default."""
    name = one_of(CUDA_STEP_SETTING, os.environ.get(CUDA_STEP_SETTING) or CUDA_STEPS[0], CUDA_STEPS)
    return (PackedStep if name == "packed" else PlainStep)(matrix, longest_row)

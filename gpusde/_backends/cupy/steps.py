"""The two variants of the fused sparse step. No GPU has timed them, so `gpusde bench` compares them on yours."""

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

_ROW_COST = 8  # entries' worth of time for each lane of a row: its own loads, and the slots that it leaves empty
_TURNS_PER_CHUNK = 2  # at least, to pay for looking the chunk up
_LONGEST_ROWS_PER_CHUNK = 8  # at least, so that no single row upsets the balance


class Step:
    """What both have in common: the matrix, and the sums of its hubs, which csr.cu explains."""

    def __init__(self, matrix: CSR, longest_row: int) -> None:
        self.matrix, self.longest_row = matrix, longest_row
        self.rows = len(matrix.indptr) - 1
        self.entries_per_row = len(matrix.data) / max(self.rows, 1)
        self.spans = -(-len(matrix.data) // SPAN) if longest_row > SPAN else 0
        if self.spans:
            self._owners = cupy.empty(self.spans + 1, np.int64)
            self._launch("find_owners", self.spans + 1, 1, self.spans, self.rows, matrix.indptr, self._owners)

    @cached_property
    def _launch(self) -> Launcher:
        """csr.cu is compiled only if it is needed."""
        return Launcher("csr", self.matrix.data.dtype, self.matrix.indices.dtype)

    def padded(self, count: int) -> int:
        return count

    def prepare(self, width: int) -> None:
        self._hub_parts = None  # let the pool reuse them
        self._hub_parts = cupy.empty((max(self.spans, 1), 2, 2, width))

    def _sum_hubs(self, X: Array) -> Array:
        if self.spans:
            arrays = self._owners, *self.matrix, X, self._hub_parts
            self._launch("sum_hubs", self.spans * THREADS, X.shape[1], self.spans, X.shape[1], *arrays)
        return self._hub_parts


class PlainStep(Step):
    """A thread for each column, and scalar loads."""

    def __call__(self, X: Array, Y: Array, coefficients: Array, partials: Array) -> int:
        """Returns the number of blocks that have left partial sums."""
        width = X.shape[1]
        lanes = lanes_for(width, self.entries_per_row)
        arrays = coefficients, *self.matrix, self._sum_hubs(X), X, Y, partials
        return self._launch("csr_step", self.rows * lanes, width, self.rows, width, lanes, *arrays)


class Schedule(NamedTuple):
    launch: Launcher
    lanes: int
    blocks: int
    cuts: Array
    """Chunk c has the rows from cuts[c] to cuts[c + 1], and goes to warp c modulo their number."""


class PackedStep(Step):
    """packed.cu explains it."""

    def __init__(self, matrix: CSR, longest_row: int) -> None:
        super().__init__(matrix, longest_row)
        self._schedules: dict[int, Schedule] = {}

    def padded(self, count: int) -> int:
        return tile_width(count)

    def prepare(self, width: int) -> None:
        super().prepare(width)
        if width not in self._schedules:
            self._schedules[width] = self.schedule(width)

    def schedule(self, width: int) -> Schedule:
        """One wave of blocks. On an even matrix the chunks are small, so that the warps move through X together."""
        indptr, indices, data = self.matrix
        packs = packs_in(width, data.dtype)
        lanes = packed_lanes(packs, self.entries_per_row)
        launch = Launcher("packed", data.dtype, indices.dtype, (width, lanes))
        in_a_turn, row_cost = WARP // (packs * lanes), _ROW_COST * lanes
        blocks = max(1, min(launch.resident_blocks("packed_step"), -(-self.rows // (in_a_turn * WARPS))))
        turn_cost = in_a_turn * (self.entries_per_row + row_cost)
        least = max(_TURNS_PER_CHUNK * turn_cost, _LONGEST_ROWS_PER_CHUNK * min(self.longest_row, SPAN))
        rounds = max(1, int((len(data) + row_cost * self.rows) / (blocks * WARPS * least)))
        chunks = rounds * blocks * WARPS
        cuts = cupy.empty(chunks + 1, indptr.dtype)
        # A small chunk would waste much of its last turn, and a large one's balance matters more than that.
        align = in_a_turn if least == _TURNS_PER_CHUNK * turn_cost else 1
        launch("cut_rows", chunks + 1, 1, chunks, self.rows, align, row_cost, indptr, cuts)
        return Schedule(launch, lanes, blocks, cuts)

    def __call__(self, X: Array, Y: Array, coefficients: Array, partials: Array) -> int:
        launch, _, blocks, cuts = self._schedules[X.shape[1]]
        arrays = cuts, coefficients, *self.matrix, self._sum_hubs(X), X, Y, partials
        launch.on_grid("packed_step", blocks, (WARP, WARPS), len(cuts) - 1, *arrays)
        return blocks


def chosen_step(matrix: CSR, longest_row: int) -> PackedStep | PlainStep:
    name = one_of(CUDA_STEP_SETTING, os.environ.get(CUDA_STEP_SETTING) or CUDA_STEPS[0], CUDA_STEPS)
    return (PackedStep if name == "packed" else PlainStep)(matrix, longest_row)

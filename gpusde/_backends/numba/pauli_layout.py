"""A Pauli sum as a layout for `Sweeps`, whose chunks each stand for a run of tiles."""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import register_bytes
from ..._operators.models.pauli import Strings
from . import pauli_steps
from .memory import aligned
from .pauli_program import Sizes, compile_program
from .schedule import CHUNK, Band
from .sweeps import Steps
from .threads import Threads

_REGISTERS = 8  # a block fills so many: enough to hide a multiply-add's latency, and half of AVX2's
_MAX_CHUNKS = 2**12  # enough to share them evenly among any number of threads


def block_bytes(X: Array) -> int:
    """Return the size of a block in panels like this one. A smaller panel is no work for the kernel."""
    return int(max(_REGISTERS * register_bytes(), X.strides[0]))


class PauliLayout:
    """The program for panels like X. It is its own `Pattern`, in which flips reach across the whole panel."""

    read_bytes = 0
    scattered = True

    def __init__(self, strings: Strings, X: Array) -> None:
        self._sizes = Sizes(X.strides[0], register_bytes(), block_bytes(X))
        self._program = compile_program(strings, len(X), X.real.dtype, self._sizes)
        self._first_part = int(strings.values.dtype.kind != "c")
        self._tiles = len(X) // self._program.tile_rows
        self._chunks = min(self._tiles, _MAX_CHUNKS)
        self.rows = CHUNK * self._chunks

    @property
    def pattern(self) -> "PauliLayout":
        return self

    def split(self, threads: int) -> Array:
        return np.linspace(0, self._chunks, threads + 1).astype(np.int64)

    def band(self) -> Band:
        return Band(self.rows, self.rows)

    def neighbor_table(self, threads: Threads) -> None:
        return None

    def steps_on(self, X: Array) -> Steps:
        real = X.real.dtype
        sizes = self._sizes
        short_bytes = max(sizes.register, sizes.row)
        vectors = tuple(
            (real.type(0),) * (size // real.itemsize) for size in (sizes.register, short_bytes, sizes.block)
        )
        outer, inner, tile_rows = self._program
        program = tuple(outer), tuple(inner), tile_rows * sizes.row // sizes.block

        def run(X: Array, Y: Array, coefficients: Array, *others: Any) -> None:
            outer_shape = outer.terms.shape
            scratch = aligned(outer_shape, np.int64), aligned(outer_shape, real), aligned(inner.phases.shape, np.uintp)
            panels = np.uintp(X.ctypes.data), np.uintp(Y.ctypes.data)
            table = np.tile(coefficients, short_bytes // sizes.row)
            tiles_per_chunk = self._tiles // self._chunks
            pauli_steps.steps(vectors, program, scratch, self._first_part, tiles_per_chunk, panels, table, *others)

        return Steps(run, short_bytes // real.itemsize)

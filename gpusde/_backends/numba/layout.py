"""The choice of how a sparse matrix is laid out for the CPU's kernels."""

from typing import NamedTuple

from ..._base.resources import cache_size
from ..._operators.arrays import CSR
from ..engine import Workload
from . import ordering, stencils
from .basis import Basis
from .compressed import CompressedLayout
from .csr_pattern import CSRPattern
from .memory import LINE
from .stencil_steps import StencilLayout
from .sweeps import Layout
from .threads import Threads

_STENCIL_WORK = 1e8  # multiply-adds, below which finding stencils takes longer than they save
_TIGHT_FILL = 1.25  # values for each entry, where zeros are dear; see `_max_fill`
_SCALING_STEPS = 24  # from which steps without a normalized graph's values repay the pass that checks them
_REORDERING_PRODUCTS = 200  # from which the faster steps repay reordering


class Arrangement(NamedTuple):
    layout: Layout
    basis: Basis
    max_width: int
    """Columns of a panel."""


def arrange(rows: CSR, height: int, is_whole: bool, workload: Workload, room: float, threads: Threads) -> Arrangement:
    """For panels of `height` rows, with new arrays of about `room` bytes at most.

    Only a whole matrix changes its basis, as other ranks ask for a part's rows by their numbers.
    """
    if workload.products * len(rows.data) >= _STENCIL_WORK:
        row_bytes = min(workload.vectors, _max_width(rows, height, room)) * rows.data.itemsize
        if found := stencils.find(rows, height, _max_fill(rows, row_bytes), room, threads):
            layout = StencilLayout(rows, *found)
            return Arrangement(layout, Basis(), _max_width(rows, height, room - layout.read_bytes))

    plain = CompressedLayout(rows, scattered=ordering.is_scattered(rows))
    may_change_basis = is_whole and plain.scattered
    matrix = plain.without_equal_values(threads)
    if matrix is None and may_change_basis and workload.products >= _SCALING_STEPS * workload.vectors:
        matrix = plain.without_normalized_values(threads)
    matrix, order = matrix or plain, None
    copy = matrix.rows.indices.nbytes + matrix.rows.data.nbytes
    if may_change_basis and workload.products >= _REORDERING_PRODUCTS and copy <= room:
        order = ordering.better_order(rows)
    if order is not None:
        matrix, room = ordering.reordered(matrix, order, threads), room - copy
    return Arrangement(matrix, Basis(order, matrix.degrees), _max_width(rows, height, room))


def _max_width(rows: CSR, height: int, room: float) -> int:
    """A cache line of real numbers, or two if there is room for both panels to grow so.

    Two halve the reads of the matrix, and double the run of each scattered read.
    """
    columns = LINE // int(rows.data.real.itemsize)
    return 2 * columns if room > 2 * height * columns * rows.data.itemsize else columns


def _max_fill(rows: CSR, row_bytes: int) -> float:
    """A stencil's zeros are cheap unless a panel's row is so long that indices hardly count, or they miss the cache."""
    if row_bytes < LINE:
        return stencils.MOST_FILL
    misses_cache = CSRPattern(rows).band().line * row_bytes > cache_size() / 2
    return _TIGHT_FILL if row_bytes > LINE or misses_cache else stencils.MOST_FILL

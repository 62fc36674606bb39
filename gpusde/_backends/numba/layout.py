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

_STENCIL_WORK = 1e8  # on fewer multiply-adds, finding stencils takes longer than they save
_TIGHT_FILL = 1.25  # the values that stencils may hold for each entry where zeros are dear; see `_max_fill`
_SCALING_STEPS = 24  # so many steps without a normalized graph's values repay the pass that checks them
_REORDERING_PRODUCTS = 200  # so many faster products repay reordering the rows


class Arrangement(NamedTuple):
    """A matrix's layout, with the basis and the width of the panels that go with it."""

    layout: Layout
    basis: Basis
    max_width: int
    """The most columns that a panel should have."""


def arrange(
    rows: CSR, height: int, is_whole: bool, workload: Workload, spare_bytes: float, threads: Threads
) -> Arrangement:
    """Choose the layout for panels of `height` rows, with new arrays of at most about `spare_bytes`.

    Only a whole matrix changes its basis, as other ranks ask for a part's rows by their numbers.
    """
    if workload.products * len(rows.data) >= _STENCIL_WORK:
        row_bytes = min(workload.vectors, _max_width(rows, height, spare_bytes)) * rows.data.itemsize
        if found := stencils.find(rows, height, _max_fill(rows, row_bytes), spare_bytes, threads):
            layout = StencilLayout(rows, *found)
            return Arrangement(layout, Basis(), _max_width(rows, height, spare_bytes - layout.read_bytes))

    plain = CompressedLayout(rows, scattered=ordering.is_scattered(rows))
    may_change_basis = is_whole and plain.scattered
    matrix = plain.without_equal_values(threads)
    if matrix is None and may_change_basis and workload.products >= _SCALING_STEPS * workload.vectors:
        matrix = plain.without_normalized_values(threads)
    matrix = matrix or plain
    order = None
    copy = matrix.rows.indices.nbytes + matrix.rows.data.nbytes
    if may_change_basis and workload.products >= _REORDERING_PRODUCTS and copy <= spare_bytes:
        order = ordering.better_order(rows)
    if order is not None:
        matrix = ordering.reordered(matrix, order, threads)
        spare_bytes = spare_bytes - copy
    return Arrangement(matrix, Basis(order, matrix.degrees), _max_width(rows, height, spare_bytes))


def _max_width(rows: CSR, height: int, spare_bytes: float) -> int:
    """Return the columns of a cache line of real numbers, or of two lines if there is memory for such panels.

    Two lines halve the reads of the matrix, and double the run of each scattered read.
    """
    columns = LINE // int(rows.data.real.itemsize)
    return 2 * columns if spare_bytes > 2 * height * columns * rows.data.itemsize else columns


def _max_fill(rows: CSR, row_bytes: int) -> float:
    """Return the most values, zeros included, that stencils may hold for each entry.

    Zeros are cheap, unless a panel's row is so long that indices hardly count, or the rows that they read miss the
    cache.
    """
    if row_bytes < LINE:
        return stencils.MAX_FILL
    misses_cache = CSRPattern(rows).band().line * row_bytes > cache_size() / 2
    return _TIGHT_FILL if row_bytes > LINE or misses_cache else stencils.MAX_FILL

"""Gershgorin's discs in one pass over the entries."""

import numpy as np

from ..._base.common import Array
from ..._base.compiler import kernel
from ..._operators.arrays import CSR
from .memory import read_only


def discs_of(batch: CSR, first: int, scales: Array | None) -> tuple[Array, Array]:
    """Return the centres and radii of the discs of the rows from `first` on. `scales` multiply the columns."""
    centres, radii = np.zeros((2, len(batch.indptr) - 1))
    _add_up(*map(read_only, batch), first, scales, centres, radii)
    return centres, radii


@kernel
def _add_up(
    indptr: Array, indices: Array, data: Array, first: int, scales: Array | None, centres: Array, radii: Array
) -> None:
    """Fill in each row's diagonal entry, and the sum of the sizes of its others."""
    for row in range(len(centres)):
        centre = radius = 0.0
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            if indices[p] == first + row:
                centre += data[p].real
            elif scales is None:
                radius += abs(data[p])
            else:
                radius += abs(data[p]) * scales[np.uint64(indices[p])]
        centres[row] = centre
        radii[row] = radius

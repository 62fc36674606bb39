"""A matrix whose rows are split over MPI ranks."""

from typing import Any

import numpy as np

from ._base.common import on_device, to_host
from ._base.device import device_of, to_device
from ._calls.lattices import TightBinding
from ._calls.products import KernelMatrix
from ._operators.arrays import CSR, as_csr, check_square, float_type, is_sparse
from ._operators.source import Source
from ._operators.sparse import Sparse
from ._runtime.halo import BATCH, Halo
from ._runtime.slabs import RankSlab, layers_by_rank
from ._runtime.team import MpiTeam, team_of

__all__ = ["RowBlock"]


class RowBlock(KernelMatrix):
    """One rank's consecutive rows of a Hermitian matrix, as an `A`.

    All ranks of `comm` must construct it, and then make the same calls with it. None of them ever holds
    the whole matrix or a whole vector.

    Parameters
    ----------
    rows : sparse matrix or TightBinding
        A SciPy or CuPy matrix of shape (local rows, n), with global column indices. Rank 0 has the first rows,
        rank 1 the next, and so on. Blocks may have any size, even none. Or the same whole model from
        `gpusde.physics.tight_binding` on every rank, which is then cut into equal slabs along its first axis.
    comm : mpi4py.MPI.Comm
        The communicator of all ranks that hold rows.
    cuda_aware : bool, default False
        Whether the MPI library can read GPU memory. If not, the rows that ranks exchange go through the host.

    Raises
    ------
    TypeError
        If `rows` is no sparse matrix or lattice, or `comm` no communicator.
    ValueError
        If the ranks' rows do not make up a square matrix, their models differ, or MPI is not available.

    Examples
    --------
    >>> from mpi4py import MPI
    >>> H, comm = gpusde.gallery.lattice((100,)).matrix, MPI.COMM_WORLD
    >>> own = slice(100 * comm.rank // comm.size, 100 * (comm.rank + 1) // comm.size)
    >>> gpusde.moments(gpusde.distributed.RowBlock(H[own], comm), degree=8).n
    100
    """

    def __init__(self, rows: Any, comm: Any, *, cuda_aware: bool = False) -> None:
        team = team_of(comm)
        with team.together():
            self._model = rows if isinstance(rows, TightBinding) else None
            team.require_same({"model": self._model and self._model._fingerprint})
            split = _stored_rows if self._model is None else _slab
            self._source, self._halo_rows = split(rows, team, bool(cuda_aware))

    @property
    def halo_rows(self) -> int:
        """The number of other ranks' vector rows that this rank receives in each step."""
        return self._halo_rows

    def __repr__(self) -> str:
        own = self._partition
        return f"RowBlock(rows {own.first}:{own.first + own.rows} of {self._source.n}, halo_rows={self.halo_rows})"


def _slab(model: TightBinding, team: MpiTeam, cuda_aware: bool) -> tuple[Source, int]:
    """Return the source for this rank's layers of a lattice, and the rows that it receives."""
    occupancy = model._occupancy(layers_by_rank(model._sites.cells[0], team.size)[team.rank])
    slab = RankSlab(team, model._sites, occupancy.rows, int(model._hops.reach[0]), cuda_aware)
    return model._part(occupancy, slab.all_rows, slab), slab.received_sites


def _stored_rows(rows: Any, team: MpiTeam, cuda_aware: bool) -> tuple[Source, int]:
    """Return the source for this rank's rows of a sparse matrix, and the rows that it receives."""
    if not is_sparse(rows) or len(rows.shape) != 2:
        raise TypeError(
            f"rows must be a two-dimensional sparse matrix or a tight_binding model, not {type(rows).__name__}"
        )
    indptr, indices, data = as_csr(rows, hermitian=False)
    heights, widths, dtypes = zip(*team.allgather((*rows.shape, float_type(data.dtype))), strict=True)
    if len(set(widths)) > 1:
        raise ValueError(f"every rank's rows must have all n columns, but they have {list(widths)}")
    if sum(heights) != widths[0]:
        raise ValueError(f"the matrix must be square, but the ranks hold {sum(heights)} rows of {widths[0]} columns")
    n = check_square((sum(heights), widths[0]))
    columns = to_host(indices)
    batches = (columns[start : start + BATCH] for start in range(0, len(columns), BATCH))
    halo = Halo(team, rows.shape[0], len(columns), batches, cuda_aware)
    with device_of(data):
        local = halo.renumber(columns)
        indices = to_device(local) if on_device(data) else local
        indptr = indptr.astype(indices.dtype)
        data = data.copy()  # the halo was planned for these entries, whatever becomes of the caller's
    dtype = np.result_type(*(dtype for dtype, height in zip(dtypes, heights, strict=True) if height))
    return Sparse(n=n, dtype=dtype, rows=CSR(indptr, indices, data), part=halo), halo.ghosts

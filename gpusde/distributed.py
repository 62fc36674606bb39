"""A matrix whose rows are split over MPI ranks."""

from typing import Any

import numpy as np

from ._base.common import on_device, to_host
from ._base.device import device_of, to_device
from ._operators.arrays import CSR, as_csr, check_square, float_type, is_sparse
from ._operators.source import Matrix
from ._operators.sparse import Sparse
from ._runtime.halo import BATCH, Halo
from ._runtime.team import team_of

__all__ = ["RowBlock"]


class RowBlock(Matrix):
    """One rank's consecutive rows of a Hermitian matrix, as an `A`.

    All ranks of `comm` must construct it, and then make the same calls with it. None of them ever holds
    the whole matrix or a whole vector.

    Parameters
    ----------
    rows : sparse matrix
        A SciPy or CuPy matrix of shape (local rows, n), with global column indices. Rank 0 has the first rows,
        rank 1 the next, and so on. Blocks may have any size, even none.
    comm : mpi4py.MPI.Comm
        The communicator of all ranks that hold rows.
    cuda_aware : bool, default False
        Whether the MPI library can read GPU memory. If not, the rows that ranks exchange go through the host.

    Raises
    ------
    TypeError
        If `rows` is no sparse matrix, or `comm` no communicator.
    ValueError
        If the ranks' rows do not make up a square matrix, or MPI is not available.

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
            if not is_sparse(rows) or len(rows.shape) != 2:
                raise TypeError(f"rows must be a two-dimensional sparse matrix, not {type(rows).__name__}")
            indptr, indices, data = as_csr(rows, hermitian=False)
            heights, widths, dtypes = zip(*team.allgather((*rows.shape, float_type(data.dtype))), strict=True)
            if len(set(widths)) > 1:
                raise ValueError(f"every rank's rows must have all n columns, but they have {list(widths)}")
            if sum(heights) != widths[0]:
                raise ValueError(
                    f"the matrix must be square, but the ranks hold {sum(heights)} rows of {widths[0]} columns"
                )
            n = check_square((sum(heights), widths[0]))
            columns = to_host(indices)
            batches = (columns[start : start + BATCH] for start in range(0, len(columns), BATCH))
            halo = Halo(team, rows.shape[0], len(columns), batches, bool(cuda_aware))
            with device_of(data):
                local = halo.renumber(columns)
                indices = to_device(local) if on_device(data) else local
                indptr = indptr.astype(indices.dtype)
                data = data.copy()  # the halo was planned for these entries, whatever becomes of the caller's
            dtype = np.result_type(*(dtype for dtype, height in zip(dtypes, heights, strict=True) if height))
            self._halo = halo
            self._source = Sparse(n=n, dtype=dtype, rows=CSR(indptr, indices, data), part=halo)

    @property
    def halo_rows(self) -> int:
        """The number of other ranks' vector rows that this rank receives in each step."""
        return self._halo.ghosts

    def __repr__(self) -> str:
        first = self._halo.first
        rows = self._halo.rows
        return f"RowBlock(rows {first}:{first + rows} of {self._source.n}, halo_rows={self.halo_rows})"

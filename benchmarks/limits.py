"""What the order of the rows and the number of probes cost, and how near a graph comes to the memory's limit."""

from contextlib import closing
from functools import partial

import numba
import numpy as np

import gpusde
from gpusde._backends.numba.memory import LINE, aligned, row_type
from gpusde._backends.numba.simd import add, load, prefetch, splat, store
from gpusde._backends.numba.threads import Threads

from . import workloads
from .common import describe_machine, print_table, side_by_side

_LEADS = 0, 16, 64, 256  # rows between a prefetch and its use; the best one counts
moments = partial(gpusde.moments, backend="numba", seed=0, progress=False)


@numba.njit(nogil=True)
def _sum_rows(row_type, X, rows, lead, out):
    x, total = X.ctypes.data, splat(row_type, 0)
    for at in range(np.uint64(len(rows) - lead)):
        if lead:
            prefetch(row_type, x, rows[at + np.uint64(lead)])
        total = add(load(row_type, x, rows[at]), total)
    store(out.ctypes.data, 0, total)


def _lattice():
    A, run = workloads.anderson(), partial(moments, bounds=(-workloads.LATTICE_RADIUS, workloads.LATTICE_RADIUS))
    calls = [partial(run, matrix, degree=512) for matrix in (A, workloads.shuffled(A))]
    calls += [partial(run, A, degree=128), *(partial(run, A, degree=degree, probes=1) for degree in (512, 128))]
    (ordered, shuffled, short, one, one_short), _ = side_by_side(calls, 3)
    yield "lattice at degree 512: shuffled over ordered, reordering included", f"{shuffled / ordered:.2f}"
    yield "lattice: a step of 16 probes over a step of one", f"{(ordered - short) / (one - one_short):.1f}"


def _graph():
    """The limit is a loop that only adds up the rows of X that the entries name: two cache lines for each."""
    A = workloads.power_law()
    X, steps = aligned((A.shape[0], 16), float), 64
    X[:] = 1
    with closing(Threads(A.nnz)) as threads:

        def gather(lead):
            for _ in range(steps):
                threads.on_rows(
                    A.nnz, lambda part: _sum_rows(row_type(X), X, A.indices[part], lead, np.empty(X.shape[1]))
                )

        lead = _LEADS[np.argmin(side_by_side([partial(gather, lead) for lead in _LEADS], 1)[0])]
        ours = partial(moments, A, degree=2 * steps, probes=X.shape[1], bounds=(-1, 1))
        (limit, seconds), _ = side_by_side([partial(gather, lead), ours], 3)
    rate = steps * A.nnz * X.strides[0] / LINE / limit
    yield "power-law graph: random cache lines a second, in a bare loop", f"{rate / 1e6:.0f} million"
    yield "power-law graph: the whole call's share of that rate", f"{limit / seconds:.0%}"


def main():
    describe_machine()
    print_table(("what", "measured"), (row for part in (_lattice(), _graph()) for row in part))


if __name__ == "__main__":
    main()

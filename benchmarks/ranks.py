"""Two single-threaded MPI ranks against one process, on the lattice."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial

import gpusde

from .common import describe_machine, print_table, side_by_side
from .costs import BOUNDS, matrix_bytes, peak_memory
from .workloads import anderson_rows

SIDE = 100


def as_rank():
    import time

    from mpi4py import MPI

    comm, n = MPI.COMM_WORLD, SIDE**3
    whole = anderson_rows(SIDE, 0, n)
    rows = anderson_rows(SIDE, n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)
    moments = partial(gpusde.moments, bounds=BOUNDS, seed=0, backend="numba")
    runs = {
        "one process": lambda: moments(whole) if comm.rank == 0 else None,
        "probes split": lambda: moments(whole, comm=comm),
        "rows split": lambda: moments(gpusde.distributed.RowBlock(rows, comm)),
    }

    def timed(run):
        result, barrier = run(), comm.Ibarrier()
        while not barrier.Test():  # an idle rank must not spin beside the one being timed
            time.sleep(0.002)
        return result

    calls = [partial(timed, run) for run in runs.values()]
    # Whatever runs first after a rank has idled is slower, so each run is timed straight after a twin.
    times, results = (each[1::2] for each in side_by_side([call for call in calls for _ in range(2)], 11))
    memory = [peak_memory(call) + matrix_bytes(A) for call, A in zip(calls, (whole, whole, rows), strict=True)]
    halo = gpusde.distributed.RowBlock(rows, comm).halo_rows
    if comm.rank == 0:
        gaps = [float(abs(result.values - results[0].values).max()) for result in results]
        print(json.dumps([list(zip(runs, times, memory, gaps, strict=True)), halo]))


def main():
    describe_machine("mpi4py")
    mpiexec = shutil.which("mpiexec", path=os.path.dirname(sys.executable)) or "mpiexec"
    command = [mpiexec, "-n", "2", sys.executable, "-c", f"from {__spec__.name} import as_rank; as_rank()"]
    runs, halo = json.loads(subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "1"}))
    _, alone, whole, _ = runs[0]
    rows = (
        (name, f"{seconds:.2f} s", f"{alone / seconds:.2f}×", f"{size / 1e6:.0f} MB, {size / whole:.1%}", f"{gap:.0e}")
        for name, seconds, size, gap in runs
    )
    print_table(("run", "time", "speed-up", "a rank's peak arrays, with its input", "moments differ by"), rows)
    print(f"A row-split rank receives {halo:,} rows of a panel in each step.")


if __name__ == "__main__":
    main()

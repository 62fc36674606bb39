"""Starting an MPI job."""

import subprocess
import sys

from . import ROOT, environment, require, tool

OPEN_MPI = "mpiexec.openmpi"
"""Debian's name for it. The plain `mpiexec` is MPICH's, which the tests install."""
FOR_OPEN_MPI = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",  # which containers forbid
}


def mpiexec(ranks, *arguments, timeout=240, launcher="mpiexec"):
    require("mpi4py", launcher)
    command = [tool(launcher), "-n", str(ranks), sys.executable, *map(str, arguments)]
    variables = environment(**FOR_OPEN_MPI if launcher == OPEN_MPI else {})
    with subprocess.Popen(
        command, cwd=ROOT, env=variables, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as job:
        try:
            out, err = job.communicate(timeout=timeout)
        finally:
            job.terminate()  # unlike a kill, this takes the ranks along
    return subprocess.CompletedProcess(command, job.returncode, out, err)

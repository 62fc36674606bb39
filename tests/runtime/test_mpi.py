"""Real mpiexec jobs on this machine."""

import json

import pytest
import scipy.io

import gpusde
from gpusde._base.resources import free_memory

from ..support import hermitian, require, succeeds, thorough, tool
from ..support.mpi import OPEN_MPI, mpiexec


@pytest.mark.parametrize(
    ("case", "backend", "ranks"),
    [
        ("agree", "numpy", 1),
        ("agree", "numpy", 3),
        ("agree", "numba", 2),
        pytest.param("agree", "emulated", 3, marks=pytest.mark.thorough),
        ("goals", "numpy", 2),
        ("resolved", "numba", 2),
        ("vectors", "numba", 2),
        ("recorded", "numpy", 3),
        ("sweeps", "numba", 3),
        ("slabs", "numba", 3),
        ("slabs", "numpy", 2),
        pytest.param("slabs", "emulated", 3, marks=pytest.mark.thorough),
        ("refusals", "numpy", 3),
        ("resume", "numpy", 2),
        *[("agree", "cupy", 2)] * bool(tool("nvidia-smi")),
    ],
)
def test_job(case, backend, ranks, tmp_path):
    if backend == "emulated":
        require("cupy", "g++")
    assert succeeds(mpiexec(ranks, "-m", "tests.runtime.mpi_job", case, backend, tmp_path)).count("finished") == ranks


@pytest.mark.parametrize("launcher", ["mpiexec", OPEN_MPI])
@pytest.mark.parametrize("case", ["in_pieces", *thorough("beyond_32_bits")])
def test_messages_of_any_size(case, launcher, tmp_path):
    if case == "beyond_32_bits" and free_memory() < 8 * 2**30:
        pytest.skip("it needs 8 GiB of free memory")
    job = mpiexec(2, "-m", "tests.runtime.mpi_job", case, "numpy", tmp_path, launcher=launcher)
    assert succeeds(job).count("finished") == 2


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["agree", "refusals", "slabs"])
def test_under_open_mpi(case, tmp_path):
    code = "from mpi4py import MPI; print(MPI.get_vendor()[0])"
    assert succeeds(mpiexec(1, "-c", code, launcher=OPEN_MPI)).strip() == "Open MPI"
    job = mpiexec(3, "-m", "tests.runtime.mpi_job", case, "numpy", tmp_path, launcher=OPEN_MPI)
    assert succeeds(job).count("finished") == 3


@pytest.mark.parametrize("case", ["fail_rows", "fail_probes"])
def test_a_failure_on_one_rank_ends_the_job(case, tmp_path):
    result = mpiexec(3, "-m", "tests.runtime.mpi_job", case, "numpy", tmp_path, timeout=90)
    assert result.returncode
    assert result.stderr.count("rank 2: failed mid-run") == 2


def test_command_line(tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", A := hermitian(70))
    words = "-m", "gpusde", "estimate", tmp_path / "A.mtx", "--mpi", "--degree", 10, "--json"
    found = json.loads(succeeds(mpiexec(3, *words, "-o", tmp_path / "r.npz")))
    assert found["moments"] == pytest.approx(gpusde.moments(A, degree=10, seed=found["seed"]).values, abs=1e-11)
    assert gpusde.load(tmp_path / "r.npz").moments.values.tolist() == found["moments"]
    refused = mpiexec(3, *words, "-o", tmp_path / "nowhere" / "r.npz")
    assert (refused.returncode, refused.stderr.count("gpusde: error: cannot write")) == (2, 1)
    assert "Traceback" not in refused.stderr

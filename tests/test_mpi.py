"""Real mpiexec jobs on this machine."""

import json
import subprocess
import sys

import pytest
import scipy.io

import gpusde

from .support import ROOT, environment, hermitian, require, succeeds, tool


def mpiexec(ranks, *arguments, timeout=240):
    require("mpi4py", "mpiexec")
    command = [tool("mpiexec"), "-n", str(ranks), sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=ROOT, env=environment(), text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as job:
        try:
            out, err = job.communicate(timeout=timeout)
        finally:
            job.terminate()  # unlike a kill, this takes the ranks along
    return subprocess.CompletedProcess(command, job.returncode, out, err)


@pytest.mark.parametrize(
    ("case", "backend", "ranks"),
    [
        ("agree", "numpy", 1),
        ("agree", "numpy", 3),
        ("agree", "numba", 2),
        pytest.param("agree", "emulated", 3, marks=pytest.mark.thorough),
        ("goals", "numpy", 2),
        ("resolved", "numba", 2),
        ("recorded", "numpy", 3),
        ("sweeps", "numba", 3),
        ("refusals", "numpy", 3),
        ("resume", "numpy", 2),
        *[("agree", "cupy", 2)] * bool(tool("nvidia-smi")),
    ],
)
def test_job(case, backend, ranks, tmp_path):
    if backend == "emulated":
        require("cupy", "g++")
    assert succeeds(mpiexec(ranks, "-m", "tests.mpi_job", case, backend, tmp_path)).count("finished") == ranks


@pytest.mark.parametrize("case", ["fail_rows", "fail_probes"])
def test_a_failure_on_one_rank_ends_the_job(case, tmp_path):
    result = mpiexec(3, "-m", "tests.mpi_job", case, "numpy", tmp_path, timeout=90)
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

"""The CPU backend's schedules and threads, and the places it has to run in."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.costs import matrix_bytes, peak_memory
from gpusde import _resources, gallery
from gpusde._backends.numba import csr, schedule, threads
from gpusde._operators.arrays import as_rows

from .support import hermitian, python, spectrum, succeeds, tolerance, true_moments

AGREES = """
import gpusde, numpy as np
def agrees(dtype="float64"):
    A = gpusde.gallery.lattice((40, 40, 20), disorder=2, flux=0.3 * ("complex" in dtype)).matrix.astype(dtype)
    ours, reference = (
        gpusde.moments(A, degree=23, probes=9, seed=0, bounds=(-7, 7), backend=name) for name in ("numba", "numpy")
    )
    assert np.abs(ours.samples - reference.samples).max() < 200 * np.finfo(dtype).eps
    return True
"""


def banded_with_stored_zeros():
    """Zeros are stored on one side only, so the pattern is not symmetric."""
    A = sp.coo_array(gallery.lattice((3000,)).matrix)
    rows = np.arange(0, 2000, 97)
    return sp.csr_array((np.r_[A.data, 0.0 * rows], (np.r_[A.row, rows], np.r_[A.col, rows + 700])))


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize(
    "A",
    [
        gallery.lattice((70, 11, 13), disorder=3).matrix,
        gallery.lattice((150, 41), periodic=False, flux=0.2).matrix,
        gallery.honeycomb(50).matrix.astype("f4"),
        banded_with_stored_zeros(),
    ],
)
def test_several_steps_in_one_sweep(A, count, monkeypatch):
    plans, plan = [], schedule.several_steps
    monkeypatch.setattr(schedule, "several_steps", lambda *given: plans.append(plan(*given)) or plans[-1])
    monkeypatch.setattr(csr, "cache_size", lambda: 20_000)
    monkeypatch.setattr(csr, "_is_scattered", lambda rows: False)
    monkeypatch.setattr(threads, "thread_count", lambda ranks: count)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1)
    options = {"degree": 45, "probes": 11, "seed": 0, "bounds": (-8, 8)}
    ours, reference = (gpusde.moments(A, backend=name, **options) for name in ("numba", "numpy"))
    assert np.abs(ours.samples - reference.samples).max() < tolerance(A.dtype)
    assert count > 2 or any(tasks[:, 2].max(initial=0) > 1 for tasks in plans[0][0]), "steps did run ahead"


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("change", ["none", "gaps in the diagonal", "one other value", "one NaN"])
def test_equal_values_are_dropped_only_when_all_are_equal(dtype, change):
    A = gallery.lattice((9, 11), disorder=3).matrix.tolil()
    if change == "gaps in the diagonal":
        A[range(0, 99, 2), range(0, 99, 2)] = 0
    elif change != "none":
        A[97, 98] = A[98, 97] = -1.001 if change == "one other value" else np.nan
    A = A.tocsr().astype(dtype)
    _, diagonal = csr._drop_equal_values(as_rows(A), threads.Threads(0))
    assert (diagonal is None) == change.startswith("one")
    if change != "one NaN":
        m = gpusde.moments(A, degree=20, probes=99, bounds=(-6, 6), backend="numba")
        assert m.values == pytest.approx(true_moments(spectrum(A), (-6, 6), 20), abs=tolerance(dtype))


def test_a_scattered_matrix_is_prefetched_and_right():
    A, options = hermitian(100_000), {"degree": 9, "probes": 3, "seed": 0, "bounds": (-12, 12)}
    assert csr._is_scattered(A) or _resources.cache_size() > 3e6
    assert not csr._is_scattered(gallery.lattice((50, 50, 50)).matrix)
    ours, reference = (gpusde.moments(A, backend=name, **options) for name in ("numba", "numpy"))
    assert np.abs(ours.samples - reference.samples).max() < 1e-11


def test_auto_spares_small_inputs_the_compiler():
    code = "import sys, gpusde; gpusde.moments(gpusde.gallery.hypercube(8)); print({'numba', 'cupy'} & {*sys.modules})"
    assert succeeds(python("-c", code)).strip() == "set()"
    assert gpusde.moments(gallery.lattice((300, 300))).backend in ("numba", "cupy")


@pytest.mark.parametrize(("degree", "probes"), [(16, 16), (100, 50)])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_memory_stays_within_a_copy_and_two_panels(degree, probes, dtype):
    A = gallery.lattice((60, 60, 60), disorder=1).matrix
    gpusde.moments(A, degree=20, dtype=dtype, backend="numba")  # compile
    peak = peak_memory(lambda: gpusde.moments(A, degree=degree, probes=probes, dtype=dtype, backend="numba"))
    assert peak < 1.1 * (matrix_bytes(A) + 2 * 64 * A.shape[0])


def test_two_python_threads_at_once():
    A = gallery.lattice((200, 200), disorder=1).matrix

    def run(seed):
        return gpusde.moments(A, degree=40, seed=seed, backend="numba").samples

    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(list(pool.map(run, range(4))), list(map(run, range(4))))


def test_after_a_fork():
    code = AGREES + "import multiprocessing\nagrees()\nwith multiprocessing.get_context('fork').Pool(2) as pool:\n"
    succeeds(python("-c", code + "    assert all(pool.map(agrees, ['float64'] * 2))", timeout=120))


def test_a_generic_processor(tmp_path):
    code = (
        AGREES
        + "agrees('float32'), agrees('complex128')\nfrom gpusde._cli.main import main\nassert not main(['doctor'])"
    )
    succeeds(python("-c", code, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path)))


def test_kernels_are_cached(tmp_path):
    code = (
        AGREES
        + "agrees()\nfrom gpusde._backends.numba.kernels import csr_steps\nprint(len(csr_steps.stats.cache_misses))"
    )
    assert [int(succeeds(python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)))) > 0 for _ in range(2)] == [True, False]


def test_no_writable_cache():
    """File modes do not stop root, so the refusal is made where Numba asks for its folder."""
    refuse = "import os\ndef refuse(*_, **__): raise PermissionError('read-only')\nos.makedirs = refuse\n"
    check = "agrees()\nfrom gpusde._backends.numba.kernels import csr_steps\nassert csr_steps.stats.cache_path is None"
    succeeds(python("-c", refuse + AGREES + check))


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sixteen cores and 8 GiB, under limits that each test writes."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(12), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(_resources, "_CGROUP", tmp_path)
    monkeypatch.setattr(_resources, "_PROC", tmp_path)
    for name in "OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK":
        monkeypatch.delenv(name, raising=False)

    def write(name, content):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)

    write("meminfo", "MemTotal: 9 kB\nMemAvailable: 8388608 kB\n")
    write("self/cgroup", "0::/job/step\n3:cpu,cpuacct:/old\n")
    return write


def test_granted_cores(machine, monkeypatch):
    assert (_resources.thread_count(), _resources.thread_count(tenants=4)) == (12, 4)
    machine("job/step/cpu.max", "max 100000")
    machine("job/cpu.max", "850000 100000")
    assert _resources.thread_count() == 9
    machine("cpu,cpuacct/old/cpu.cfs_quota_us", "800000")
    machine("cpu,cpuacct/old/cpu.cfs_period_us", "100000")
    assert _resources.thread_count() == 8
    for name, value, expected in (
        ("OMP_NUM_THREADS", "99", 8),
        ("SLURM_CPUS_PER_TASK", "6", 6),
        ("OMP_NUM_THREADS", "3,2", 3),
        ("NUMBA_NUM_THREADS", "5", 5),
    ):
        monkeypatch.setenv(name, value)
        assert _resources.thread_count() == expected


def test_granted_memory(machine):
    assert _resources.free_memory() == 2**33
    machine("job/memory.max", "5000")
    machine("job/memory.stat", "anon 1000\nfile 3000\n")
    assert _resources.free_memory() == 4000

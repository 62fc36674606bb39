"""The CPU backend's memory and threads, and the places it has to run in."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import gpusde
from benchmarks.costs import matrix_bytes, peak_memory
from benchmarks.workloads import anderson, finite_elements, power_law, shuffled
from gpusde import gallery

from ...support import python, succeeds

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


def test_auto_spares_small_inputs_the_compiler():
    code = "import sys, gpusde; gpusde.moments(gpusde.gallery.hypercube(8)); print({'numba', 'cupy'} & {*sys.modules})"
    assert succeeds(python("-c", code)).strip() == "set()"
    assert gpusde.moments(gallery.lattice((300, 300))).backend in ("numba", "cupy")


@pytest.mark.parametrize(
    ("build", "dtype", "probes"),
    [
        (partial(anderson, 60), "float64", 16),
        (partial(anderson, 60), "float32", 50),
        (lambda: shuffled(anderson(60)), "float64", 16),
        (partial(finite_elements, 100_000), "float64", 16),
        (partial(power_law, 100_000, 800_000), "float64", 16),
    ],
)
def test_memory_stays_within_a_copy_and_two_panels(build, dtype, probes):
    A = build()
    run = partial(gpusde.moments, A, degree=64, probes=probes, dtype=dtype, backend="numba")
    run()  # compile
    assert peak_memory(run) < 1.1 * (matrix_bytes(A) + 2 * 64 * A.shape[0])


def test_two_python_threads_at_once():
    A = gallery.lattice((200, 200), disorder=1).matrix

    def run(seed):
        return gpusde.moments(A, degree=40, seed=seed, backend="numba").samples

    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(list(pool.map(run, range(4))), list(map(run, range(4))))


def test_after_a_fork():
    code = AGREES + "import multiprocessing\nagrees()\nwith multiprocessing.get_context('fork').Pool(2) as pool:\n"
    succeeds(python("-c", code + "    assert all(pool.map(agrees, ['float64'] * 2))", timeout=120))


@pytest.mark.thorough
def test_a_generic_processor(tmp_path):
    code = (
        AGREES
        + "from gpusde._backends.numba import layout\nagrees('complex128')\nlayout._STENCIL_WORK = 0\n"
        + "agrees('float32')\nfrom gpusde._cli.main import main\nassert not main(['doctor'])"
    )
    succeeds(python("-c", code, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path)))


def test_kernels_are_cached(tmp_path):
    code = (
        AGREES + "agrees()\nfrom gpusde._backends.numba.compressed import _steps\nprint(len(_steps.stats.cache_misses))"
    )
    assert [int(succeeds(python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)))) > 0 for _ in range(2)] == [True, False]


def test_no_writable_cache():
    """File modes do not stop root, so the refusal is made where Numba asks for its folder."""
    refuse = "import os\ndef refuse(*_, **__): raise PermissionError('read-only')\nos.makedirs = refuse\n"
    check = "agrees()\nfrom gpusde._backends.numba.compressed import _steps\nassert _steps.stats.cache_path is None"
    succeeds(python("-c", refuse + AGREES + check))

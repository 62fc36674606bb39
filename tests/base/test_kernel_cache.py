"""The compiled kernels on disk: upgrades, damage, full disks, and many first runs at once."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from ..support import ROOT, environment, succeeds

SMALL = """
import numpy as np
from gpusde._backends.numba.kernels import word
print(word(np.uint64(1), np.uint64(2)), sum(word.stats.cache_hits.values()))
"""
MOMENTS = """
import sys, numpy as np, scipy.sparse as sp, gpusde
A = sp.random_array((3000, 3000), density=0.003, rng=0)
options = dict(degree=8, probes=int(sys.argv[1]), dtype=sys.argv[2], seed=0, bounds=(-30, 30), outliers=0)
ours, reference = (gpusde.moments((A + A.T).tocsr(), backend=name, **options).values for name in ("numba", "numpy"))
assert np.abs(ours - reference).max() < 100 * np.finfo(sys.argv[2]).eps
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package, with an empty cache beside it."""
    shutil.copytree(ROOT / "gpusde", tmp_path / "gpusde", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def start(install, code, *arguments, **variables):
    own = {"NUMBA_CACHE_DIR": str(install / "cache"), "PYTHONPATH": str(install), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-W", "error", "-c", code, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=install, env=environment(**own, **variables), text=True, **pipes)


def finish(job):
    out, err = job.communicate()
    return succeeds(subprocess.CompletedProcess(job.args, job.returncode, out, err)).split()


def was_cached(install, code=SMALL, **variables):
    return finish(start(install, code, **variables))[1] == "1"


def files(install):
    return list((install / "cache").rglob("*.nbc"))


def test_an_upgrade_of_any_file_or_another_processor_compiles_anew(install):
    assert [was_cached(install), was_cached(install)] == [False, True]
    before = files(install)
    source = install / "gpusde" / "_backends" / "numba" / "simd.py"
    stamps = source.stat()
    source.write_text(source.read_text().replace("fadd", "fsub", 1))
    os.utime(source, ns=(stamps.st_atime_ns, stamps.st_mtime_ns))  # as in an image whose files all have one date
    assert [was_cached(install), was_cached(install)] == [False, True]
    assert len(files(install)) == len(before)
    assert not was_cached(install, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert was_cached(install)


def test_a_process_that_outlives_an_upgrade_leaves_the_cache_alone(install):
    upgrade = "import os, time, gpusde._base.common\ntime.sleep(0.05)\nos.utime('gpusde/_backends/hashing.py')\n"
    assert not was_cached(install, upgrade + SMALL)
    assert not files(install)


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-40] + bytes(40)])
def test_a_damaged_file_is_replaced(install, damage):
    value, _ = finish(start(install, SMALL))
    for path in files(install):
        path.write_bytes(damage(path.read_bytes()))
    assert [finish(start(install, SMALL)) for _ in range(2)] == [[value, "0"], [value, "1"]]


def test_a_full_disk_costs_only_the_cache(install):
    assert not was_cached(install, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))" + SMALL)
    assert [path for path in (install / "cache").rglob("*") if path.is_file()] == []


@pytest.mark.parametrize("widths", [(4, 8), pytest.param((1, 4, 8, 16), marks=pytest.mark.thorough)])
def test_first_runs_at_once_and_later_ones_give_the_right_moments(install, widths):
    dtypes = ["float64", "float32"][: len(widths) // 2]
    settings = [(probes, dtype) for probes in widths for dtype in dtypes]
    for job in [start(install, MOMENTS, *each, NUMBA_NUM_THREADS="1") for each in settings]:
        finish(job)
    written = time.time()
    for job in [start(install, MOMENTS, *each, NUMBA_NUM_THREADS="1") for each in settings]:
        finish(job)
    assert max(path.stat().st_mtime for path in files(install)) < written

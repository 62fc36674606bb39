"""Nothing finished is lost: to a full disk, to another job's checkpoint, or to a scheduler's signal."""

import errno
import gc
import os
import signal
import weakref

import numpy as np
import pytest

import gpusde
from gpusde import gallery
from gpusde._algorithms.recurrence import Recurrence
from gpusde._algorithms.resolved import kubo
from gpusde._backends.engine import Engine
from gpusde._io import archive
from gpusde._runtime.checkpoint import Checkpoint

from ..support import python
from ..support.transport import of_model

MODEL = gallery.haldane(6, disorder=1)
RUN = {"degree": 20, "probes": 3, "seed": 0}


@pytest.fixture(autouse=True)
def interruptible():
    """A shell's background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def fail_with(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("failing", ["os.fsync", "pathlib.Path.open"])
@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT])
def test_a_checkpoint_that_cannot_be_written_warns_once(tmp_path, monkeypatch, failing, number):
    truth = gpusde.moments(MODEL, **RUN)
    monkeypatch.setattr(Checkpoint, "due", lambda self: True)
    with monkeypatch.context() as disk:
        disk.setattr(failing, fail_with(number))
        with pytest.warns(UserWarning, match=r"the run goes on.*cannot write .*run\.ckpt") as caught:
            found = gpusde.moments(MODEL, checkpoint=tmp_path / "run.ckpt", **RUN)
        with pytest.raises(OSError, match=r"cannot write .*result\.npz") as failure:
            found.save(tmp_path / "result.npz")
    assert (len(caught), failure.value.errno) == (1, number)
    assert found.values.tolist() == truth.values.tolist()
    assert not list(tmp_path.iterdir())


JOBS = {
    "exp": lambda path: gpusde.diagonal(MODEL, np.exp, checkpoint=path, **RUN),
    "cos": lambda path: gpusde.diagonal(MODEL, np.cos, checkpoint=path, **RUN),
    "two functions": lambda path: gpusde.diagonal(MODEL, lambda x: np.power.outer(x, [1, 2]), checkpoint=path, **RUN),
    "map": lambda path: gpusde.local_map(MODEL, 1, broadening=1, checkpoint=path, **RUN),
    "local": lambda path: gpusde.local(MODEL, [0, 1], degree=20, seed=0, checkpoint=path),
    "weighted": lambda path: gpusde.weighted(MODEL, np.ones(72), checkpoint=path, **RUN),
    "conductivity": lambda path: of_model(MODEL, "xy", where=[0, 1], degree=20, seed=0, checkpoint=path),
    "moments": lambda path: gpusde.moments(MODEL, checkpoint=path, **RUN),
}


@pytest.mark.parametrize("first", JOBS)
def test_no_job_takes_anothers_checkpoint(tmp_path, first):
    JOBS[first](path := tmp_path / "c")
    before = path.read_bytes()
    for second in JOBS.keys() - {first}:
        with pytest.raises(ValueError, match="Delete it, or name another file"):
            JOBS[second](path)
        assert path.read_bytes() == before
    JOBS[first](path)


def test_nor_does_one_that_started_at_the_same_time(tmp_path):
    path, products = tmp_path / "c", []

    def multiply(X):
        if path.exists() and not products:  # the other job, which had found no file either, saves now
            products.append(gpusde.moments(MODEL, checkpoint=tmp_path / "other", **RUN))
            (tmp_path / "other").replace(path)
        return 2 * MODEL.matrix @ X

    with pytest.warns(UserWarning, match="another job has written"):
        gpusde.moments(gpusde.Operator(multiply, 72, dtype=complex), checkpoint=path, **RUN)
    assert gpusde.moments(MODEL, checkpoint=path, **RUN).values.tolist() == products[0].values.tolist()


def signalling(monkeypatch, owner, name, at):
    """Send SIGINT from the call of that number, and return the list of calls."""
    calls, original = [], getattr(owner, name)

    def counted(*arguments, **options):
        calls.append(name)
        if len(calls) == at:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, counted)
    return calls


@pytest.mark.parametrize("at", [3, 12, 60])
def test_a_conductivity_stops_within_a_pass_and_keeps_those_before(backend, tmp_path, monkeypatch, at):
    options = {"degree": 24, "probes": 2, "seed": 0, "backend": backend}
    truth = of_model(MODEL, "xy", **options)([0, 1])
    monkeypatch.setattr(kubo, "_TABLE_ENTRIES", 5 * 25)  # five rows in a pass, which asks 30 times whether to stop
    with monkeypatch.context() as scheduler:
        calls = signalling(scheduler, gpusde._runtime.worker.Worker, "_should_stop", at + 1)
        with pytest.raises(KeyboardInterrupt):
            of_model(MODEL, "xy", checkpoint=tmp_path / "c", **options)
    assert len(calls) == at + 1
    assert archive.read(tmp_path / "c")[0]["taken"] == 5 * (at // 30)
    resumed = of_model(MODEL, "xy", checkpoint=tmp_path / "c", **options)([0, 1])
    assert [*resumed.value, *resumed.error] == pytest.approx([*truth.value, *truth.error], abs=1e-9)


def test_a_run_from_a_few_sites_stops_within_its_cone(tmp_path, monkeypatch):
    H, options = gallery.lattice((400, 400)), {"degree": 200, "backend": "numba", "seed": 0}
    with monkeypatch.context() as scheduler:
        calls = signalling(scheduler, gpusde._runtime.worker.Worker, "_should_stop", 3)
        with pytest.raises(KeyboardInterrupt):
            gpusde.local(H, 5, checkpoint=tmp_path / "c", **options)
    assert len(calls) == 3
    resumed = gpusde.local(H, 5, checkpoint=tmp_path / "c", **options)
    assert resumed.moments == pytest.approx(gpusde.local(H, 5, **options).moments, abs=1e-12)


def test_before_the_first_step_a_signal_does_not_wait_for_the_compiler(tmp_path):
    code = f"""
import signal, time, gpusde
from gpusde._algorithms.chebyshev import Chebyshev
def compile_slowly(self):
    signal.raise_signal(signal.SIGTERM)
    for _ in range(3000):
        time.sleep(0.01)
    print("compiled", flush=True)
Chebyshev.advance = compile_slowly
gpusde.moments(gpusde.gallery.hypercube(4), checkpoint={str(tmp_path / "c")!r})
"""
    ended = python("-c", code)
    assert (ended.returncode, ended.stdout) == (-signal.SIGTERM, "")


def test_a_conductivity_past_its_limit_is_refused_before_any_step(monkeypatch):
    with pytest.raises(ValueError, match="at most 100,000"):
        of_model(MODEL, "xy", resolution=1e-5)
    monkeypatch.setattr(Engine, "panels", fail_with(errno.EIO))
    with pytest.raises(ValueError, match="at most 100,000, not 1,000,000"):
        of_model(MODEL, "xy", degree=10**6)


def test_a_finished_run_frees_its_vectors_without_the_garbage_collector(monkeypatch):
    blocks, start = [], Recurrence.start
    monkeypatch.setattr(Recurrence, "start", lambda self, *rest: (blocks.append(weakref.ref(self)), start(self, *rest)))
    gc.disable()
    try:
        gpusde.moments(MODEL, **RUN)
        assert {block() for block in blocks} == {None}
    finally:
        gc.enable()

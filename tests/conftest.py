"""Shared fixtures. With GPUSDE_TEST_DEVICE set, this process runs the tests marked `cuda` itself, and no others."""

import functools
import os
import random
import sys
import warnings
from types import SimpleNamespace

import pytest

import gpusde
from benchmarks.accuracy import with_spectra
from gpusde._base import options
from gpusde._base.options import CUDA_STEP_SETTING, CUDA_STEPS
from gpusde._cli.main import main
from gpusde._runtime.checkpoint import Checkpoint

from .support import DATA, devices

os.environ["MPLBACKEND"] = "agg"
DEVICE = os.environ.get("GPUSDE_TEST_DEVICE")
_state = None
if DEVICE in ("emulated", "reversed"):
    import emulator as _emulator

    _state = _emulator.install(reverse=DEVICE == "reversed")
    if _emulator.build.SANITISED:
        import cupy as _cupy

        _cupy.cuda.set_allocator(None)  # the pool would hide overruns


def pytest_configure(config):
    if devices.Server.is_wanted():
        config.pluginmanager.register(devices.Server())


def pytest_unconfigure():
    for process in devices.DeviceProcess.running.values():
        process.close()


@pytest.hookimpl(tryfirst=True)  # so that -m and -k choose among the cases that are made here
def pytest_collection_modifyitems(items):
    for_cuda = [item for item in items if item.get_closest_marker("cuda")]
    others = [item for item in items if not item.get_closest_marker("cuda")]
    # MPI goes last, when Numba's cache is warm, as each rank would compile for itself.
    others.sort(key=lambda item: item.path.name == "test_mpi.py")
    items[:] = for_cuda if DEVICE else devices.on_each_device(for_cuda) + others


@pytest.fixture(params=["numpy", "numba", pytest.param("cupy", marks=pytest.mark.cuda)])
def backend(request):
    return request.param


ON_KERNELS = [pytest.mark.cuda, pytest.mark.kernels]


@pytest.fixture(params=["numba", *(pytest.param(f"cupy {step}", marks=ON_KERNELS) for step in CUDA_STEPS)])
def compiled(request, monkeypatch):
    """A backend that has kernels of its own, and CUDA with each of its steps."""
    name, _, step = request.param.partition(" ")
    monkeypatch.setenv(CUDA_STEP_SETTING, step)
    return name


@pytest.fixture(params=CUDA_STEPS)
def cuda_step(request, monkeypatch):
    monkeypatch.setenv(CUDA_STEP_SETTING, request.param)
    return request.param


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def run(capsys):
    """The command line's exit code, stdout and stderr."""

    def run(*words):
        status = main(words[0].split() + list(words[1:]))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def cupy():
    import cupy

    return cupy


@pytest.fixture
def emulator():
    if _state is None:
        pytest.skip("only the emulated device keeps a log")
    capacity, attributes = _state.capacity, dict(_state.attributes)
    _state.log.clear()
    yield _state
    _state.capacity, _state.attributes, _state.busy = capacity, attributes, set()


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"the public test data is not at {DATA}")
    return DATA


@pytest.fixture(scope="session")
def graph(data):
    """Reads a public graph, once."""

    @functools.cache
    def read(name):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the files' known quirks
            return gpusde.read_graph(data / name)

    return read


@pytest.fixture(scope="session")
def matrices(data):
    """The 13 public matrices, each with its eigenvalues."""
    return with_spectra(data)


@pytest.fixture(autouse=True)
def repeatable_fresh_seeds(request, monkeypatch):
    """A call with no seed gets a new one each time, but the same ones whenever its test is run."""
    monkeypatch.setattr(options, "secrets", SimpleNamespace(randbits=random.Random(request.node.name).getrandbits))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def dying(monkeypatch):
    """Saves at every pause, and dies after every third save inside a block."""
    write, saves = Checkpoint.write, []

    def write_then_die(self, position):
        write(self, position)
        if position.taken:
            saves.append((len(position.done), position.taken))
            if len(saves) % 3 == 0:
                raise SystemExit

    monkeypatch.setattr(Checkpoint, "due", lambda self: True)
    monkeypatch.setattr(Checkpoint, "write", write_then_die)
    return saves

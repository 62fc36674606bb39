"""Several GPUs, streams and memory, on devices that run their work as late as CUDA allows."""

import contextlib
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpusde
from gpusde import graphs
from gpusde._backends import select
from gpusde._backends.cupy import detect
from gpusde._runtime import engines

from ...support import hermitian, on_device, random_graph, until_done

pytestmark = pytest.mark.cuda
A, W = hermitian(300), random_graph(120, 0.6, weighted=True)


@pytest.fixture(params=["null stream", "own stream"])
def stream(request, cupy):
    with cupy.cuda.Stream(non_blocking=True) if request.param == "own stream" else contextlib.nullcontext():
        yield


def test_the_emulator_runs_a_copy_after_its_source_was_reused(emulator, cupy):
    source = cupy.asarray(np.ones(4))
    source.device.synchronize()
    with cupy.cuda.Device(1):
        copy = source.copy()
    source.set(np.zeros(4))
    source.device.synchronize()
    assert not copy.get().any()


def test_the_emulator_keeps_streams_apart(emulator, cupy):
    array = cupy.zeros(4)
    with cupy.cuda.Stream(non_blocking=True) as own:
        array.set(np.ones(4), stream=own)
    assert not array.get().any()
    own.synchronize()
    assert array.get().all()


@pytest.mark.parametrize("devices", [[1], [0, 1], [1, 0]])
@pytest.mark.parametrize(
    "make",
    [
        lambda place: place(A),
        lambda place: place(A[:60, :60].toarray()),
        lambda place: graphs.normalized_adjacency(place(W), sample=0.9),
        lambda place: graphs.normalized_adjacency(place(W.astype("f4")), sample=0.9, sampler="columns"),
    ],
)
def test_a_converted_matrix_reaches_the_other_device_whole(emulator, cupy, stream, make, devices):
    cupy.get_default_memory_pool().free_all_blocks()
    options = {"degree": 4, "probes": 32, "seed": 0, "dtype": "float32"}
    ours = gpusde.moments(make(on_device), devices=devices, **options)
    reference = gpusde.moments(make(lambda M: M), bounds=ours.bounds, **options)
    assert ours.samples == pytest.approx(reference.samples, abs=1e-4)


def test_a_function_may_answer_from_another_device(emulator, cupy, stream):
    levels = np.linspace(1, 2, 50)[:, None]

    def on_the_first(X):
        product = levels * X.get()
        with cupy.cuda.Device(0):
            return cupy.asarray(product) * 1.0  # still queued, and freed as soon as it is read

    ours = gpusde.moments(gpusde.Operator(on_the_first, 50), degree=6, probes=2, bounds=(0, 3), devices=[1])
    assert ours.values == pytest.approx(gpusde.moments(np.diag(levels[:, 0]), degree=6, bounds=(0, 3)).values)


def test_a_sampled_product_of_vectors_on_another_device(emulator, cupy, stream):
    X = np.random.default_rng(0).standard_normal((120, 20))
    with cupy.cuda.Device(1):
        there = cupy.asarray(X)
    product = graphs.normalized_adjacency(on_device(W), sample=0.5).matmat(there, seed=0)
    assert product.device.id == 1
    assert product.get() == pytest.approx(graphs.normalized_adjacency(W, sample=0.5).matmat(X, seed=0))


def in_a_new_thread(call):
    """Which, like a new process, has GPU 0 as its current one, but no context on it."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


@pytest.mark.parametrize("method", ["kpm", "slq", "exact"])
def test_a_job_on_the_second_gpu_leaves_the_first_alone(emulator, monkeypatch, method):
    monkeypatch.setattr(detect, "_working", set())
    emulator.busy = {0}
    rho = in_a_new_thread(lambda: gpusde.estimate(A[:50, :50], method=method, degree=8, devices=[1]))
    assert rho.moments.backend == "cupy"
    assert {event.device for event in emulator.log} == {1}


def test_a_rank_takes_its_own_gpu_without_trying_the_first(emulator, monkeypatch):
    monkeypatch.setattr(detect, "_working", set())
    monkeypatch.setattr(select, "_SMALL_WORK", 0)
    emulator.busy, second_rank = {0}, types.SimpleNamespace(size=2, node_rank=1)
    source = gpusde.gallery.lattice((5,))._source
    assert in_a_new_thread(lambda: engines.choose_hardware("auto", None, source, 1, second_rank)) == ("cupy", [1])
    assert {event.device for event in emulator.log} == {1}


def test_auto_says_why_it_passes_over_a_gpu_and_the_advice_works(emulator, monkeypatch):
    monkeypatch.setattr(detect, "_working", set())
    monkeypatch.setattr(select, "_SMALL_WORK", 0)
    emulator.busy = {0}
    with pytest.warns(UserWarning, match="running on the CPU.*GPU 0 is busy.*devices="):
        assert in_a_new_thread(lambda: gpusde.moments(A, degree=2)).backend == "numba"
    with pytest.raises(ValueError, match="GPU 0 is busy"):
        in_a_new_thread(lambda: gpusde.moments(A, degree=2, backend="cupy"))
    assert in_a_new_thread(lambda: gpusde.moments(A, degree=2, devices=[1])).backend == "cupy"


def test_auto_says_so_too_if_there_is_a_card_but_no_cupy(monkeypatch, tmp_path):
    monkeypatch.setattr(select, "_SMALL_WORK", 0)
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(detect, "_DEVICE_FILES", tmp_path)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert gpusde.moments(A, degree=2).backend == "numba"
    (tmp_path / "nvidia0").touch()
    with pytest.warns(UserWarning, match="CuPy is not installed"):
        gpusde.moments(A, degree=2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert gpusde.moments(A, degree=2).backend == "numba"


def test_nothing_is_pinned(emulator, cupy, tmp_path, dying):
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    sampled = graphs.normalized_adjacency(W, sample=0.9)
    for M in A, A.toarray(), sampled, gpusde.Operator(lambda X: A @ X.get(), 300):
        gpusde.moments(M, degree=4, probes=2, dtype="float32", backend="cupy")
    sampled.matmat(np.ones(120), backend="cupy")
    until_done(lambda: gpusde.moments(A, degree=80, probes=2, backend="cupy", checkpoint=tmp_path / "c"))
    assert [event for event in emulator.log if event.kind == "pin"] == []


def test_an_upload_converts_in_pieces(emulator, monkeypatch):
    from gpusde._base import device

    monkeypatch.setattr(device, "_UPLOAD_ELEMENTS", 1000)
    for array in np.arange(5000.0), np.arange(6000.0).reshape(30, 200).T:
        emulator.log.clear()
        assert np.array_equal(device.to_device(array, "f4").get(), array)
        assert max(event.size for event in emulator.log if event.kind == "H2D") <= 4000


def test_another_librarys_pool_is_not_taken_for_a_full_device(emulator, cupy):
    """It holds nearly all the memory, as RMM's does, and hands it out."""
    cupy.get_default_memory_pool().free_all_blocks()
    pool = cupy.cuda.MemoryPool()
    emulator.capacity = emulator.used() + 2**20
    pool.malloc(2**20 - 2048)
    with cupy.cuda.using_allocator(pool.malloc):
        assert gpusde.moments(A, degree=4, backend="cupy").probes == 16


def test_pytorchs_idle_cache_is_given_back_before_work_is_refused(emulator, cupy, monkeypatch):
    cupy.get_default_memory_pool().free_all_blocks()
    big = hermitian(4000)
    emulator.capacity = emulator.used() + 2**21
    cache = [cupy.cuda.memory.Memory(2**21 - 240_000)]
    cuda = types.SimpleNamespace(is_initialized=lambda: True, empty_cache=cache.clear)
    monkeypatch.setitem(sys.modules, "torch", types.SimpleNamespace(cuda=cuda, Tensor=type(None)))
    assert gpusde.moments(big, degree=2, bounds=(-12, 12), backend="cupy").probes == 16
    assert not cache

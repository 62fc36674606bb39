"""What only the CUDA backend does."""

import json
import re
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks import gpu_counts
from gpusde import gallery, graphs
from gpusde._backends import select
from gpusde._backends.cupy import detect
from gpusde._cli import bench, bench_cuda
from gpusde._cli.main import main
from gpusde._cli.workloads import power_law

from ...support import hermitian, on_device, random_graph, spectrum, true_moments
from ...support.awkward import Tensor

pytestmark = pytest.mark.cuda


def events(emulator, call):
    call()  # the first call also compiles, and tries the device
    emulator.log.clear()
    call()
    return list(emulator.log)


def total(log, kind):
    return sum(event.size for event in log if event.kind == kind)


def inputs(n):
    ring = gallery.lattice((n,)).matrix
    return {
        "host sparse": ring,
        "device sparse": on_device(ring),
        "device dense": on_device(ring.toarray()),
        "sampled": graphs.normalized_adjacency(on_device(abs(ring)), sample=1),
    }


@pytest.mark.parametrize("kind", ["host sparse", "device sparse", "device dense", "sampled"])
def test_bytes_to_the_host_do_not_depend_on_n(emulator, kind):
    small, large = (
        events(emulator, lambda A=A: gpusde.moments(A, degree=10, seed=0, backend="cupy"))
        for A in (inputs(100)[kind], inputs(400)[kind])
    )
    assert 0 < total(small, "D2H") == total(large, "D2H")
    if kind != "host sparse":
        assert total(small, "H2D") == total(large, "H2D"), "input on the device stays there"


def test_bytes_to_the_host_are_the_same_for_a_far_larger_matrix(emulator):
    small, large = (
        events(emulator, lambda A=A: gpusde.moments(A, degree=4, probes=1, backend="cupy"))
        for A in (gallery.lattice((7000,)).matrix, gallery.lattice((40_000,)).matrix)
    )
    assert total(small, "D2H") == total(large, "D2H")


@pytest.mark.parametrize("kind", ["host sparse", "device dense", "sampled", "lanczos"])
def test_the_loop_neither_synchronises_nor_allocates(emulator, cupy, kind):
    A, method = inputs(100).get(kind, inputs(100)["device sparse"]), "slq" if kind == "lanczos" else "kpm"
    counts, requests, pool = [], [], cupy.get_default_memory_pool()
    for degree in 6, 90:
        requests.clear()
        with cupy.cuda.using_allocator(lambda size: requests.append(size) or pool.malloc(size)):
            log = events(
                emulator, lambda degree=degree: gpusde.estimate(A, method=method, degree=degree, backend="cupy")
            )
        waits = sum(event.kind in ("sync", "D2H", "H2D") for event in log)
        counts.append((waits, len(requests)))
    assert counts[0][0] == counts[1][0] > 0
    assert counts[0][1] == counts[1][1] > 0


def test_eight_steps_are_nine_launches(emulator, cuda_step):
    A = inputs(100)["device sparse"]
    short, long = (events(emulator, lambda d=d: gpusde.moments(A, degree=d, bounds=(-2, 2))) for d in (50, 82))
    assert sum(e.kind == "launch" for e in long) - sum(e.kind == "launch" for e in short) == 2 * 9


def test_a_hub_of_a_million_entries_is_shared_among_blocks(emulator, cuda_step):
    """A star with the same entry repeated, so that the rest stays small."""
    count = 10**6
    indices = np.concatenate([np.arange(count) % 50 + 1, np.zeros(50, int)])
    data = np.concatenate([np.full(count, 50 / count), np.ones(50)])
    A = sp.csr_array((data, indices, np.concatenate([[0], count + np.arange(51)])))
    m = gpusde.moments(A, degree=8, probes=2, bounds=(-8, 8), seed=0, backend="cupy")
    assert m.samples == pytest.approx(
        gpusde.moments(A.toarray(), degree=8, probes=2, bounds=(-8, 8), seed=0).samples, abs=1e-9
    )
    assert {event.size for event in emulator.log if event.name.startswith("sum_hubs")} == {8}, (
        "all blocks of the device"
    )


@pytest.mark.kernels
def test_reductions_do_not_depend_on_the_schedule(emulator, monkeypatch, cuda_step):
    A, results = hermitian(500, "float32"), []
    for reverse in False, True:
        monkeypatch.setattr(emulator, "reverse", reverse)
        results.append(gpusde.moments(A, degree=8, probes=7, seed=0, bounds=(-9, 9), backend="cupy").samples)
    assert np.array_equal(*results)


def test_the_emulator_notices_a_missing_barrier(emulator, cupy, monkeypatch):
    from gpusde._backends.cupy import kernels

    code = kernels.source_code("panels").replace("    __syncthreads();\n", "")
    update, sums = cupy.RawModule(code=code, name_expressions=["update<double, double>"]), []
    ones, coefficients = cupy.asarray(np.ones(256)), cupy.asarray([0.0, 1, 0])
    for reverse in False, True:
        monkeypatch.setattr(emulator, "reverse", reverse)
        arrays = coefficients, ones, ones, ones, cupy.zeros(256), cupy.zeros(2)
        update.get_function("update<double, double>")(
            (1,), (1, 256), (np.int64(256), np.int32(1), np.int32(0), *arrays)
        )
        sums.append(float(arrays[-1][0]))
    assert sums != [256, 256]


def uneven(n, per_row, dtype):
    """With empty rows, rows that a whole warp shares, and a hub."""
    rng, lengths = np.random.default_rng(0), {3: 17, 4: 70, 5: 300, n // 2: 1000, n - 1: 1500}
    rows = np.repeat(list(lengths), list(lengths.values()))
    long_rows = sp.csr_array((rng.normal(0, 0.1, len(rows)), (rows, rng.integers(n, size=len(rows)))), shape=(n, n))
    A = hermitian(n, dtype, per_row=per_row) + long_rows + long_rows.T
    # The longest row's entries are repeated, which makes it a hub however few columns there are.
    A = sp.block_diag([A, sp.csr_array((3, 3))], format="csr").astype(dtype)
    repeats = np.where(np.diff(A.indptr) > 0.9 * np.diff(A.indptr).max(), 4, 1)
    repeat_per_entry = repeats.repeat(np.diff(A.indptr))
    indptr = np.append(0, np.cumsum(repeats * np.diff(A.indptr))).astype("int32")
    data, indices = (
        (A.data / repeat_per_entry).repeat(repeat_per_entry).astype(dtype),
        A.indices.repeat(repeat_per_entry).astype("int32"),
    )
    return sp.csr_array((data, indices, indptr), A.shape)


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("dtype", "probes", "per_row"),
    [
        ("float32", 1, 2),
        ("float32", 2, 20),
        ("float32", 13, 60),
        ("float32", 32, 2),
        ("complex64", 3, 60),
        ("complex128", 32, 2),
    ],
)
def test_every_path_through_the_sparse_steps(cuda_step, dtype, probes, per_row):
    A = uneven(700, per_row, dtype)
    assert 64 < np.sort(np.diff(A.indptr))[-3] <= 1024 < np.diff(A.indptr).max()
    options = {"degree": 6, "probes": probes, "seed": 0, "bounds": (-25, 25)}
    ours, reference = (gpusde.moments(A, backend=name, **options) for name in ("cupy", "numpy"))
    assert ours.samples == pytest.approx(reference.samples, abs=1e-12 if dtype == "complex128" else 1e-5)


@pytest.mark.kernels
def test_single_precision_sums_do_not_drift_over_many_chunks(emulator, cuda_step, monkeypatch):
    """Equal terms are the worst case, and here one block takes them all."""
    monkeypatch.setattr(emulator, "resident", 1)
    m = gpusde.moments(
        sp.eye_array(20_000, dtype="f4") * 0.3 - sp.diags_array(np.arange(20_000) % 2, dtype="f4"),
        degree=2,
        probes=32,
        bounds=(-1, 1),
        backend="cupy",
    )
    assert m.dtype == "float32"
    assert m.values == pytest.approx(true_moments([0.3, -0.7], (-1, 1), 2), abs=4e-7)


@pytest.mark.kernels
@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_the_discs_on_the_device_are_the_hosts(dtype):
    from gpusde._operators.accept import accept

    W = random_graph(300, 0.1, weighted=True)
    pairs = [(on_device(M), M) for M in (uneven(300, 20, dtype), hermitian(3, dtype))]
    for there, here in [*pairs, (graphs.normalized_laplacian(on_device(W)), graphs.normalized_laplacian(W))]:
        engine = select.make_engine("cupy", accept(there), there.dtype)
        (limits,) = engine.product.disc_limits(engine.source, 1e-3, 1)
        assert limits == pytest.approx(np.min(list(accept(here).disc_limits(1e-3, 1)), axis=0), rel=1e-12)


def test_the_bounds_take_few_launches(emulator, cuda_step):
    assert 80 <= gpu_counts.launches_for_bounds(emulator.log, gallery.lattice((2001,)).matrix) <= 100


@pytest.mark.parametrize("method", ["kpm", "slq"])
@pytest.mark.parametrize("place", [lambda A: A, on_device])
def test_a_run_launches_only_our_own_kernels(emulator, method, place):
    from gpusde._backends.cupy.kernels import KERNELS

    L = place(graphs.laplacian(random_graph(50, 0.2)))
    emulator.log.clear()
    assert gpusde.estimate(L, method=method, degree=4, probes=2, backend="cupy").bounds[0] == 0
    launched = {event.name.split("<")[0] for event in emulator.log if event.kind == "launch"}
    assert "packed_step" in launched <= {name for file in KERNELS.values() for name in file}


@pytest.mark.parametrize(("dtype", "probes"), [("float32", 16), ("float32", 1)])
def test_the_warps_have_equal_work_on_a_power_law_graph(emulator, dtype, probes):
    work = gpu_counts.warp_work(emulator, power_law(100_000, 800_000).astype(dtype), probes, processors=10)
    assert len(work) == 320
    assert work.max() <= 1.25 * work.mean()


def test_an_unknown_step_is_refused(monkeypatch):
    monkeypatch.setenv("GPUSDE_CUDA_STEP", "fast")
    with pytest.raises(ValueError, match="GPUSDE_CUDA_STEP must be one of 'packed', 'plain'"):
        gpusde.moments(hermitian(9), backend="cupy")


def test_inputs_on_the_device(cupy):
    from cupyx.scipy.sparse import csc_matrix, csr_array
    from cupyx.scipy.sparse.linalg import LinearOperator

    A = hermitian(30, "complex128")
    D = cupy.asarray(A.toarray())
    forms = [
        D,
        cupy.asfortranarray(D),
        cupy.asarray(np.kron(A.toarray(), np.ones((2, 2))))[::2, ::2],
        Tensor(D),
        csr_array(A),
        csc_matrix(A.tocsc()),
        LinearOperator((30, 30), matvec=lambda x: D.dot(x), dtype=complex),
        LinearOperator((30, 30), matvec=None, matmat=lambda X: D.dot(X), dtype=complex),
    ]
    truth = true_moments(spectrum(A), (-9, 9), 6)
    for form in forms:
        for backend, used in ("auto", "cupy"), ("numpy", "numpy"):
            m = gpusde.moments(form, degree=6, probes=30, bounds=(-9, 9), backend=backend)
            assert (m.backend, m.values) == (used, pytest.approx(truth, abs=1e-12))
    assert np.array_equal(D.get(), A.toarray())


def test_bad_input_on_the_device():
    A = hermitian(30)
    stray, negative, falling = (on_device(A) for _ in range(3))
    stray.indices[4], negative.indices[4], falling.indptr[5] = 30, -1, 10**6
    for bad, cause in (
        (stray, "out of range: 30"),
        (negative, "out of range: -1"),
        (falling, "pointer out of range"),
        (on_device(sp.triu(A, format="csr")), "one triangle"),
        (on_device(A * np.nan), "NaN"),
    ):
        for backend in "cupy", "numba", "numpy":
            with pytest.raises(ValueError, match=cause):
                gpusde.moments(bad, backend=backend)


def test_auto_takes_the_gpu_for_large_work_but_keeps_functions_on_the_host(monkeypatch, cupy):
    A, kinds = hermitian(30), set()
    operator = gpusde.Operator(lambda X: kinds.add(type(X)) or X, 30)
    assert gpusde.moments(A, degree=2).backend == "numpy"
    monkeypatch.setattr(select, "_SMALL_WORK", 0)
    assert gpusde.moments(A, degree=2).backend == "cupy"
    assert (gpusde.moments(operator, degree=2).backend, kinds) == ("numba", {np.ndarray})
    gpusde.moments(operator, degree=2, backend="cupy")
    assert cupy.ndarray in kinds


@pytest.mark.parametrize("honest", [True, False])
def test_out_of_memory_narrows_the_block(emulator, cupy, honest, monkeypatch):
    from gpusde._backends.cupy.engine import CupyEngine

    A, options = hermitian(2000), {"degree": 4, "seed": 0, "bounds": (-12, 12), "backend": "cupy"}
    wide = gpusde.moments(A, **options)
    cupy.get_default_memory_pool().free_all_blocks()
    emulator.capacity = emulator.used() + 350_000  # 16 probes need 512,000 beside the matrix
    if not honest:  # another process takes the memory after it was counted
        monkeypatch.setattr(CupyEngine, "free_memory", lambda self: 1e9)
    assert gpusde.moments(A, **options).samples == pytest.approx(wide.samples, abs=1e-13)


@pytest.mark.parametrize(("room", "cause"), [(50_000, "the matrix needs 101 KiB"), (125_000, "even one probe needs")])
def test_out_of_memory_says_how_much_is_needed(emulator, cupy, room, cause):
    gpusde.moments(np.eye(2), degree=1, backend="cupy")
    cupy.get_default_memory_pool().free_all_blocks()
    emulator.capacity = emulator.used() + room
    with pytest.raises(MemoryError, match=cause):
        gpusde.moments(hermitian(2000), degree=4, backend="cupy")


@pytest.mark.parametrize("devices", [[0, 1], "all", [1]])
@pytest.mark.parametrize("probes", [1, 7])
def test_several_devices(emulator, cupy, devices, probes):
    A, options = hermitian(90, "complex128"), {"degree": 9, "probes": probes, "seed": 4}
    for form in A, on_device(A), on_device(A.toarray()):
        emulator.log.clear()
        m = gpusde.moments(form, devices=devices, **options)
        assert np.abs(m.samples - gpusde.moments(A, **options).samples).max() < 1e-11
        used = {event.device for event in emulator.log if event.name.startswith("finish")}
        assert used == ({1} if devices == [1] else {0} if probes == 1 else {0, 1})
        assert cupy.cuda.Device().id == 0


def test_devices_work_at_the_same_time(emulator, cupy):
    meeting = threading.Barrier(2, timeout=60)

    def matmat(X):
        if X.shape[1] > 1:
            meeting.wait()  # breaks unless the other device is in a product too
        return X

    m = gpusde.moments(gpusde.Operator(matmat, 20), degree=4, probes=8, bounds=(0, 2), devices="all")
    assert m.values == pytest.approx([1, 0, -1, 0, 1])


def test_a_failure_on_one_device_ends_the_run(emulator, cupy):
    def matmat(X):
        if cupy.cuda.Device().id == 1:
            raise ZeroDivisionError("on the second")
        return X

    with pytest.raises(ZeroDivisionError, match="on the second"):
        gpusde.moments(gpusde.Operator(matmat, 20), degree=10**5, bounds=(0, 2), devices="all")
    with pytest.raises(ValueError, match="only 2 are visible"):
        gpusde.moments(np.eye(3), devices=[0, 2])


def test_input_on_the_second_device_is_worked_on_there(emulator, cupy):
    W = random_graph(40, 0.5)
    with cupy.cuda.Device(1):
        G = on_device(W)
    emulator.log.clear()
    for options in {}, {"sample": 0.7}:
        ours, theirs = (gpusde.moments(graphs.normalized_laplacian(M, **options), degree=5, seed=0) for M in (G, W))
        assert ours.values == pytest.approx(theirs.values, abs=1e-11)
    assert {event.device for event in emulator.log if event.kind == "launch"} == {1}


def test_tf32_is_a_warning(monkeypatch):
    monkeypatch.setenv("CUPY_TF32", "1")
    with pytest.warns(UserWarning, match="CUPY_TF32"):
        gpusde.moments(hermitian(9, "float32").toarray(), degree=2, backend="cupy")


def test_doctor_checks_every_kernel(emulator, capsys):
    from gpusde._backends.cupy.kernels import KERNELS, instances

    assert main(["doctor", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["backends"]["cupy"]["failures"] == []
    types = [
        (dtype, index) for dtype in ("float32", "float64", "complex64", "complex128") for index in ("int32", "int64")
    ]
    variants = {name for file in KERNELS for pair in types for name in instances(file, *pair).values()}
    launched = {event.name for event in emulator.log}
    # Only a lattice of over 2^30 packs, or a matrix that overflows the cache, takes these.
    only_if_huge = "lattice_step<.*long long|sample_reaches|cut_strips"
    assert {name for name in variants - launched if not re.match(only_if_huge, name)} == set()


def test_doctor_reports_a_wrong_kernel(monkeypatch, capsys):
    from gpusde._backends.cupy.engine import CupyEngine

    monkeypatch.setattr(
        CupyEngine, "coefficients", lambda self, X, *abc: self.xp.asarray(np.outer(abc, np.full(X.shape[1], 0.999)))
    )
    assert main(["doctor"]) == 1
    assert "cupy    FAILED" in capsys.readouterr().out


def test_causes_of_having_no_gpu(emulator, cupy, monkeypatch):
    monkeypatch.setattr(detect, "_working", set())
    for status, cause in (35, "driver"), (100, "no CUDA device"):

        def fail(status=status):
            raise cupy.cuda.runtime.CUDARuntimeError(status)

        with monkeypatch.context() as patch:
            patch.setattr(cupy.cuda.runtime, "getDeviceCount", fail)
            with pytest.raises(ValueError, match=f"cupy backend cannot run: .*{cause}"):
                gpusde.moments(np.eye(2), backend="cupy")

    class Volta:
        compute_capability = "70"

    assert "cuda12" in detect._too_old(cupy, Volta)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "CuPy is not installed" in detect.problem()


def test_bench_runs_its_gpu_half(emulator, capsys, monkeypatch):
    for module in bench, bench_cuda:
        monkeypatch.setattr(module, "DEGREE", 8)
    assert main(["bench", "--side", "4", "--backend", "cupy", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    result = found["backends"]["cupy"]
    assert result["speedup"] == pytest.approx(result["plain_loop_seconds"] / result["seconds"])
    rows = found["cuda_steps"]
    assert [(row["matrix"][:5], row["dtype"]) for row in rows] == [
        (m, d) for m in ("latti", "power") for d in ("float32", "float64")
    ]
    assert all(list(row["seconds"]) == ["packed", "plain", "CuPy loop", "cuSPARSE alone"] for row in rows)
    launched = {event.name.split("<")[0] for event in emulator.log}
    assert {"packed_step", "csr_step", "lattice_step", "pauli_step", "cusparse spmm"} <= launched
    models = found["cuda_models"]
    assert [(row["probes"], len(row["seconds"])) for row in models] == [(16, 5)] * 4 + [(1, 1)] * 4
    assert (models[-1]["matrix"], models[-1]["bytes"]) == ("pauli_sum, 11 spins", 4 * 3 * 8 * 2**11)
    table = [line for line in bench_cuda.report(rows + models, "a card", found["card"]).splitlines() if "|" in line]
    assert [line.count("|") for line in table] == [10] * 14


@pytest.mark.parametrize(("plain", "verdict"), [(0.001, "GPUSDE_CUDA_STEP=plain"), (0.003, "faster everywhere")])
def test_bench_says_how_to_select_the_winner(plain, verdict):
    seconds = {"packed": 0.002, "plain": plain, "CuPy loop": 0.01, "cuSPARSE alone": 0.004}
    row = {"matrix": "M", "dtype": "float32", "probes": 16, "seconds": seconds, "bytes": 1e9}
    card = {"multiprocessors": 80, "level_2_bytes": 6 * 2**20, "copy_rate": 8e11, "software": "ours"}
    text = bench_cuda.report([row], "a card", card)
    assert f"| M | float32 | 16 |  | 2.0 | {1000 * plain:.1f} | 10.0 | 4.0 | 62% |" in text
    assert verdict in text

"""What each rank runs for test_mpi.py: `python -m tests.runtime.mpi_job CASE BACKEND FOLDER`."""

import sys
import warnings
from pathlib import Path

CASE, BACKEND, FOLDER = sys.argv[1:]
if BACKEND == "emulated":
    import emulator

    DEVICE, BACKEND = emulator.install(), "cupy"

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import gpusde
from gpusde._backends.engine import Engine
from gpusde._backends.numba import layout
from gpusde._backends.numba.models import FusedLatticeProduct
from gpusde._backends.numpy.models import PlainLatticeProduct
from gpusde._runtime import team
from gpusde._runtime.checkpoint import Checkpoint
from gpusde._runtime.team import MpiTeam
from gpusde.distributed import RowBlock
from gpusde.physics import tight_binding

from ..support import extensions, hermitian, models, on_device, radius, random_graph, rotated, spectrum
from ..support import recorded as first_release

warnings.simplefilter("error")
comm = MPI.COMM_WORLD
LAST = comm.rank == comm.size - 1


def own_rows(A, shares=(0.21, 0.9)):
    cuts = [0, *(int(share * A.shape[0]) for share in shares[: comm.size - 1]), A.shape[0]]
    return A[cuts[comm.rank] : cuts[comm.rank + 1]]


def check(A, split, method="kpm", within=1e-11, **options):
    """Every rank has the same result, and it is one process's."""
    options = {"degree": 11, "probes": 5, "method": method} | options
    ours = gpusde.estimate(split, comm=comm, backend=BACKEND, **options)
    alone = gpusde.estimate(A, backend="numpy", **options | {"seed": ours.moments.seed, "checkpoint": None})
    assert ours.bounds == alone.bounds
    assert np.abs(ours.moments.samples - alone.moments.samples).max() < within
    assert len(set(comm.allgather((ours.moments.samples.tobytes(), ours.moments.seed, ours.error_bound)))) == 1
    return ours.moments


def vectors():
    """Each rank has its own rows of every vector, and all have the same numbers."""
    A = hermitian(90, "complex128")
    levels, states = np.linalg.eigh(A.toarray())
    split, v = RowBlock(own_rows(A), comm), np.arange(90.0)
    truth = own_rows(states * np.exp(-1j * levels) @ states.conj().T @ v)
    F = gpusde.matrix_function(split, lambda x: np.exp(-1j * x), backend=BACKEND)
    assert F @ own_rows(v) == pytest.approx(truth, abs=1e-10)
    assert gpusde.physics.evolve(split, own_rows(v), 1, backend=BACKEND) == pytest.approx(truth, abs=1e-10)
    observed = gpusde.physics.evolve(split, own_rows(v), 1, observe=np.ones(90), backend=BACKEND)
    assert observed == pytest.approx(v @ v)
    found = gpusde.eigenpairs(split, near=0.5, count=3, backend=BACKEND)
    whole = np.vstack(comm.allgather(found.vectors))
    assert A @ whole == pytest.approx(whole * found.values, abs=1e-8)
    assert found.values == pytest.approx(np.sort(levels[np.argsort(np.abs(levels - 0.5))[:3]]))

    alone = gpusde.physics.thermodynamics(A, [0.1, 3], seed=0, backend="numpy").entropy.value
    for shared in A, split:
        ours = gpusde.physics.thermodynamics(shared, [0.1, 3], seed=0, comm=comm, backend=BACKEND)
        assert ours.entropy.value == pytest.approx(alone, abs=1e-6)

    model = gpusde.gallery.haldane(6, disorder=1)
    sample = {"positions": model.positions, "component": "xx", "volume": model.volume, "cell": model.cell}
    sample |= {"degree": 20, "probes": 9, "seed": 0, "spin": np.resize([1, -1], 72)}
    optical = gpusde.physics.conductivity(model, **sample).optical(1, 0, 2, broadening=3)
    for shared in model, RowBlock(own_rows(model.matrix), comm):
        c = gpusde.physics.conductivity(shared, comm=comm, backend=BACKEND, **sample)
        assert c.optical(1, 0, 2, broadening=3) == pytest.approx(optical)


def agree():
    for dtype in "float64", "complex128":
        A = hermitian(101, dtype)
        for split in A, RowBlock(own_rows(A), comm), RowBlock(own_rows(A, (0, 0.5)).tocsc(), comm):
            check(A, split, probes=19)
            check(A, split, probes=1, seed=3, bounds=(-12, 12), method="slq")
    tiny = hermitian(2)
    for split in tiny, RowBlock(own_rows(tiny), comm):
        check(tiny, split)
    L = gpusde.graphs.laplacian(random_graph(60, 0.1, weighted=True))
    assert check(L, RowBlock(own_rows(L), comm), degree=None, resolution=2.0).bounds[0] == 0
    check(L, L, method="exact")
    shifted = (hermitian(50) + 1e3 * sp.eye_array(50)).astype("f4")
    assert check(shifted, RowBlock(own_rows(shifted), comm)).dtype == "float64"
    sampled = gpusde.graphs.normalized_adjacency(random_graph(60, 0.8), sample=0.7)
    check(sampled, sampled, degree=5, probes=20)
    A = hermitian(101)
    refined = gpusde.moments(A, degree=6, probes=2, seed=0).refine(
        RowBlock(own_rows(A), comm), probes=5, backend=BACKEND
    )
    assert refined.samples == pytest.approx(gpusde.moments(A, degree=6, probes=5, seed=0).samples, abs=1e-11)
    if BACKEND == "cupy":
        check(A, RowBlock(on_device(own_rows(A)), comm))
    if "DEVICE" in globals():
        assert {event.device for event in DEVICE.log} == {comm.rank % 2}, "no other GPU was even selected"
        # The emulated device's memory is the host's, so any MPI library can play a CUDA-aware one.
        DEVICE.log.clear()
        gpusde.moments(RowBlock(own_rows(A), comm, cuda_aware=True), degree=4, probes=3, bounds=(-9, 9), backend="cupy")
        assert {event.device for event in DEVICE.log if event.kind == "launch"} == {comm.rank % 2}
        check(A, RowBlock(own_rows(A), comm, cuda_aware=True))


def goals():
    """Outliers, colors, and the calls that choose their own work."""
    A = rotated(np.append(np.linspace(-0.1, 0.2, 197), [-2, 3, 3]))
    for split in A, RowBlock(own_rows(A), comm):
        for options in {}, {"method": "slq"}, {"outliers": 2}:
            moments = check(A, split, within=1e-9, **options)  # as the eigenvectors converge to no more
            assert len(moments.density("kpm").outliers) == options.get("outliers", 3)
        options = {"seed": 0, "backend": BACKEND}
        ours = gpusde.trace(split, np.cos, comm=comm, **options)
        assert ours.value == pytest.approx(gpusde.trace(A, np.cos, **options).value, rel=1e-9)
        for probes in 1, 5:
            within = check(A, split, within=1e-9, degree=None, probes=probes, products=63, memory=2**16)
            assert within.products <= 63
        squares = gpusde.trace(split, np.square, rtol=0.3, comm=comm, **options)
        assert abs(squares.value - np.sum(spectrum(A) ** 2)) <= squares.error <= 0.3 * squares.value
        density = gpusde.estimate(split, eps=0.01, method="kpm", comm=comm, **options)
        assert gpusde.wasserstein(density, spectrum(A)) <= density.error_bound <= 0.01 * radius(density)
    diagonals = gpusde.moments(RowBlock(own_rows(A), comm), degree=1, probes=200, backend=BACKEND)
    assert diagonals.samples[:, 1] * radius(diagonals) + np.mean(diagonals.bounds) == pytest.approx(
        A.diagonal(), abs=1e-8
    )
    check(A, A, within=1e-9, probes=8, probing="colored")
    shifted = sp.csr_array(hermitian(200) + sp.diags_array(np.linspace(8, 40, 200)))
    for split in shifted, RowBlock(own_rows(shifted), comm):
        ours = gpusde.logdet(split, comm=comm, **options)
        assert abs(ours.value - np.log(spectrum(shifted)).sum()) <= ours.error <= 0.01 * ours.value


def resolved():
    """Results by site and by row, conductivities and overlaps."""
    model, x = gpusde.gallery.haldane(5, disorder=1), np.linspace(-2, 2, 5)
    H, S = model.matrix, sp.csr_array(sp.eye_array(50) - 0.05 * model.matrix.real)
    geometry = {"positions": model.positions, "component": "xy", "volume": 1, "cell": model.cell}
    calls = [
        lambda cut, **run: gpusde.local(cut(H), [0, 49, 20], left=np.arange(50) * 1j, **run).density(x),
        lambda cut, **run: gpusde.weighted(cut(H), [np.arange(50), cut(sp.triu(H, format="csr"))], **run).stderr(x),
        lambda cut, **run: gpusde.diagonal(cut(H), np.square, probes=19, probing="independent", **run).error,
        lambda cut, **run: gpusde.local_map(cut(H), x, broadening=3, **run).value,
        lambda cut, **run: np.array(gpusde.physics.conductivity(cut(H), **geometry, probes=3, **run)(x)),
        lambda cut, **run: gpusde.moments(gpusde.generalized(cut(H), cut(S)), bounds=(-5, 5), probes=50, **run).values,
    ]
    for call in calls:
        alone = call(lambda M: M, degree=9, seed=0, backend="numpy")
        for cut in (lambda M: M), (lambda M: RowBlock(own_rows(M), comm)):
            assert call(cut, degree=9, seed=0, backend=BACKEND, comm=comm) == pytest.approx(alone, abs=1e-10)
    with pytest.raises(ValueError, match="both must be"):
        gpusde.weighted(RowBlock(own_rows(H), comm), H)


def recorded():
    for name, (A, _) in first_release.CASES.items():
        for split in [A, RowBlock(own_rows(A), comm)] if sp.issparse(A) else [A]:
            first_release.check(name, first_release.run(name, split, comm=comm, backend=BACKEND))
    for split in extensions.A, RowBlock(own_rows(extensions.A), comm):
        extensions.check_row_moments(split, comm=comm)


def sweeps():
    """Large enough for several steps in a sweep, with only the neighbors' planes exchanged."""
    A = gpusde.gallery.lattice((40, 40, 60), periodic=False, disorder=2).matrix
    block, swap, traffic = RowBlock(own_rows(A, (1 / 3, 2 / 3)), comm), MpiTeam.swap, set()
    neighbors = {comm.rank - 1, comm.rank + 1} & set(range(comm.size))
    assert block.halo_rows == 1600 * len(neighbors)
    MpiTeam.swap = lambda team, out, into: (
        traffic.update((to, len(rows)) for to, rows in out.items()) or swap(team, out, into)
    )
    check(A, block, degree=45, probes=9, bounds=(-7, 7))
    layout._STENCIL_WORK = 0
    check(A, block, degree=45, probes=4, bounds=(-7, 7))
    assert traffic == {(rank, 1600) for rank in neighbors}


def slabs():
    """Lattices with every mix of options, whose slabs may be thinner than a hop, or empty."""
    for seed in range(6 if BACKEND == "cupy" else 30):
        model = tight_binding(**models.random_arguments(seed, seed % 2))
        reach = 1.01 * abs(model.tosparse()).sum(axis=1).max()
        check(model.tosparse(), RowBlock(model, comm), bounds=(-reach, reach), degree=6, probes=3)

    model = tight_binding(models.GRAPHENE, (13, 6), disorder=1, vacancies=0.1, field=2 / 78, **models.HONEYCOMB)
    block, x = RowBlock(model, comm, cuda_aware="DEVICE" in globals()), np.linspace(-2, 2, 5)
    assert block.halo_rows == 2 * 6 * 2
    calls = [
        lambda H, **run: gpusde.local(H, [0, 120, 70], **run).density(x),
        lambda H, **run: gpusde.local_map(H, x, broadening=3, probing="independent", probes=3, **run).value,
        lambda H, **run: np.array(gpusde.physics.conductivity(H, component="xy", probes=3, **run)(x)),
    ]
    options = {"degree": 9, "seed": 0, "bounds": (-4, 4)}
    for call in calls:
        alone = call(model, **options, backend="numpy")
        for split in model, block:
            assert call(split, **options, backend=BACKEND, comm=comm) == pytest.approx(alone, abs=1e-10)
    low, high = gpusde.moments(block, degree=4, backend=BACKEND).bounds
    assert -3.7 < low < spectrum(model.tosparse())[0] < spectrum(model.tosparse())[-1] < high < 3.7
    with pytest.raises(ValueError, match="differ in model"):
        RowBlock(tight_binding(models.SQUARE, (9, 9), disorder=1, seed=int(LAST)), comm)
    with pytest.raises(TypeError, match="not PauliSum"):
        RowBlock(gpusde.physics.pauli_sum([("X", (3,), 1)]), comm)
    _interior_overlaps_the_exchange()


def _interior_overlaps_the_exchange():
    block, events = RowBlock(tight_binding(models.SQUARE, (8 * comm.size, 40)), comm), []
    product = {"numpy": PlainLatticeProduct, "numba": FusedLatticeProduct}.get(BACKEND)
    if product:
        step, finish = product.step_layers, MpiTeam.finish_swap
        product.step_layers = lambda *given: events.extend(given[-1]) or step(*given)
        MpiTeam.finish_swap = lambda team: events.append("arrived") or finish(team)
        gpusde.moments(block, degree=2, probes=1, bounds=(-5, 5), backend=BACKEND)
        assert events[-9:] == [2, 3, 4, 5, 6, 7, "arrived", 1, 8]


def refusals():
    """Each error reaches every rank, and the communicator stays usable."""
    A = hermitian(60)
    rows, stray, poisoned, lopsided = (own_rows(A).copy() for _ in range(4))
    if LAST:
        stray.indices[0], poisoned.data[0] = 60, np.nan
        lopsided.data *= 1.01
    calls = {
        "out of range": lambda: RowBlock(stray, comm),
        "must be square": lambda: RowBlock(rows[LAST:], comm),
        "all n columns": lambda: RowBlock(rows[:, LAST:], comm),
        "sparse matrix": lambda: RowBlock(None if LAST else rows, comm),
        "NaN": lambda: gpusde.moments(RowBlock(poisoned, comm)),
        "not Hermitian": lambda: gpusde.moments(RowBlock(lopsided, comm)),
        "do not hold": lambda: gpusde.moments(RowBlock(rows, comm), bounds=(-4, 4)),
        "at least 1": lambda: gpusde.moments(RowBlock(rows, comm), degree=0 if LAST else 4),
        "differ in degree": lambda: gpusde.moments(A, degree=4 + LAST, comm=comm),
        "different matrices": lambda: gpusde.moments(A * (1 + LAST), comm=comm),
        "whole matrix": lambda: gpusde.estimate(RowBlock(rows, comm), method="exact"),
        "one triangle": lambda: gpusde.moments(sp.triu(A) if LAST else A, comm=comm),
    }
    for cause, call in calls.items():
        with pytest.raises((ValueError, TypeError), match=cause):
            call()
    with pytest.raises(ZeroDivisionError if LAST else RuntimeError, match="mid-run"):
        fail_rows()
    check(A, RowBlock(rows, comm))


def fail_mid_run(A, **options):
    """The others have hours of work left."""
    sweep, calls = Engine.sweep, []

    def failing(*arguments):
        calls.append(None)
        if LAST and len(calls) == 3:
            raise ZeroDivisionError("failed mid-run")
        sweep(*arguments)

    Engine.sweep = failing
    try:
        gpusde.moments(A, degree=10**6, probes=30, bounds=(-12, 12), backend="numpy", **options)
    finally:
        Engine.sweep = sweep


def fail_rows():
    fail_mid_run(RowBlock(own_rows(hermitian(30_000)), comm))


def fail_probes():
    fail_mid_run(hermitian(30_000), comm=comm)


def resume():
    """The last rank keeps failing between the others' saves and its own."""
    A, write = hermitian(90), Checkpoint.write
    Checkpoint.due = lambda self: True
    model = tight_binding(models.GRAPHENE, (5, 9), vacancies=0.1)
    splits = ("probes", A, A), ("rows", A, RowBlock(own_rows(A), comm)), ("slabs", model, RowBlock(model, comm))
    for name, A, split in splits:
        for dies_before_writing in False, True:
            saves = []

            def dying(self, position, saves=saves, early=dies_before_writing):
                saves.append(position.taken)
                if not (dies := LAST and len(saves) == 3) or not early:
                    write(self, position)
                if dies:
                    raise OSError("killed")

            Checkpoint.write = dying
            options = {"degree": 60, "probes": 6, "checkpoint": Path(FOLDER, f"{name}{dies_before_writing}")}
            options |= {"bounds": (-4, 4)} if name == "slabs" else {}
            with pytest.raises(OSError, match="killed"):
                check(A, split, **options)
            check(A, split, **options)
            assert not LAST or dies_before_writing or saves[3] > saves[2]


def in_pieces():
    """With limits so low that every message is cut up, as one of over a gigabyte is."""
    team._MAX_MESSAGE_BYTES, team._MAX_GATHERED_BYTES = 48, 300
    A = hermitian(101, "complex128")
    for split in A, RowBlock(own_rows(A), comm):
        check(A, split)
        ours = gpusde.diagonal(split, np.cos, probes=5, probing="independent", seed=0, comm=comm, backend=BACKEND)
        assert ours.value == pytest.approx(gpusde.diagonal(A, np.cos, probes=5, probing="independent", seed=0).value)


def beyond_32_bits():
    own, size = team.team_of(comm), 2**28 + 2**20
    with own.together():
        large = np.arange(size, dtype=float) if comm.rank == 0 else np.zeros(1)
        first, *others = own.allgather(large)
    assert (len(first), first[-1], first.sum()) == (size, size - 1, pytest.approx(size * (size - 1) / 2, rel=1e-12))
    assert [each.tolist() for each in others] == [[0]]


globals()[CASE]()
if CASE == "agree" and BACKEND == "cupy":
    import cupy

    with cupy.cuda.Device(comm.rank % cupy.cuda.runtime.getDeviceCount()), cupy.cuda.Stream(non_blocking=True):
        A = hermitian(101)
        for split in A, RowBlock(own_rows(A), comm), RowBlock(own_rows(A), comm, cuda_aware="DEVICE" in globals()):
            check(A, split, method="slq", bounds=(-12, 12))
print("finished")

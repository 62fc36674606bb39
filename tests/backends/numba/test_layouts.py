"""The ways in which the CPU backend lays out a sparse matrix, against NumPy's plain products."""

import threading
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.workloads import finite_elements, heisenberg, power_law, shuffled
from gpusde import gallery, graphs
from gpusde._backends.numba import layout, ordering, products, schedule, stencil_steps, sweeps, threads
from gpusde._backends.numba.compressed import CompressedLayout
from gpusde._operators.arrays import as_csr

from ...support import hermitian, spectrum, tolerance, true_moments, until_done

LATTICE = gallery.lattice((50, 7, 9), disorder=3).matrix


@pytest.fixture
def chosen(monkeypatch):
    """Small matrices are treated as large ones, on three threads. It lists each run's arrangement."""
    arrangements, arrange = [], layout.arrange
    monkeypatch.setattr(products, "arrange", lambda *given: arrangements.append(arrange(*given)) or arrangements[-1])
    for name in "_STENCIL_WORK", "_SCALING_STEPS", "_REORDERING_PRODUCTS":
        monkeypatch.setattr(layout, name, 0)
    for module in ordering, sweeps:
        monkeypatch.setattr(module, "cache_size", lambda level=2: 20_000)
    monkeypatch.setattr(ordering, "_STREAM", 4)
    monkeypatch.setattr(ordering, "_MAX_PLACES", 1 / 5)
    monkeypatch.setattr(threads, "thread_count", lambda ranks: 3)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1)
    return arrangements


def agrees(A, run=gpusde.moments, **options):
    options = {"degree": 45, "probes": 9, "seed": 0} | options
    ours, plain = (run(A, backend=name, **options) for name in ("numba", "numpy"))
    assert ours.bounds == plain.bounds
    assert np.abs(ours.samples - plain.samples).max() < tolerance(A.dtype)


def slq(A, **options):
    return gpusde.estimate(A, method="slq", **options).moments


def without_sites(A, sites):
    kept = np.setdiff1d(np.arange(A.shape[0]), sites)
    return A[kept][:, kept]


def with_random_bonds(A, seed=0):
    upper, rng = sp.triu(A, 1, format="csr"), np.random.default_rng(seed)
    upper.data = upper.data * rng.uniform(0.5, 1, upper.nnz)
    return sp.csr_array(upper + upper.conj().T + sp.diags_array(A.diagonal()))


def unsorted_and_doubled(A):
    """Each entry stands twice, at half its size, in no order."""
    rows = np.arange(A.shape[0]).repeat(2 * np.diff(A.indptr))
    order = np.lexsort((np.random.default_rng(0).random(len(rows)), rows))
    return sp.csr_array((A.data.repeat(2)[order] / 2, A.indices.repeat(2)[order], 2 * A.indptr), shape=A.shape)


def banded_with_stored_zeros():
    """Zeros are stored on one side only, so the pattern is not symmetric."""
    A = sp.coo_array(gallery.lattice((3000,)).matrix)
    rows = np.arange(0, 2000, 97, dtype=np.int32)
    return sp.csr_array((np.r_[A.data, 0.0 * rows], (np.r_[A.row, rows], np.r_[A.col, rows + 700])))


REGULAR = {
    "periodic": LATTICE,
    "open": gallery.lattice((61, 47), periodic=False).matrix,
    "flux": gallery.lattice((150, 21), periodic=False, flux=0.2).matrix,
    "random complex bonds": with_random_bonds(gallery.lattice((150, 21), flux=0.2).matrix),
    "random bonds": with_random_bonds(LATTICE),
    "two sites a cell": gallery.honeycomb(45).matrix.astype("f4"),
    "three orbitals": sp.kron(gallery.lattice((40, 25)).matrix, hermitian(3, per_row=20).toarray(), format="csr"),
    "vacancies": without_sites(LATTICE, [7, 1500, 2801]),
    "a few far entries": LATTICE + hermitian(LATTICE.shape[0], per_row=0),
    "spins": heisenberg(11),
    "unsorted and repeated": unsorted_and_doubled(LATTICE),
    "stored zeros": banded_with_stored_zeros(),
}


@pytest.mark.parametrize("name", REGULAR)
def test_regular_matrices_run_as_stencils(chosen, name):
    agrees(REGULAR[name], probes=4)
    assert isinstance(chosen[0].layout, stencil_steps.StencilLayout)


@pytest.mark.parametrize(
    ("name", "probes", "register"),
    [("random bonds", 2, 64), ("random bonds", 17, 64), ("random bonds", 17, 16), ("random complex bonds", 4, 16)],
)
def test_stencils_at_each_width_of_panels_and_registers(chosen, monkeypatch, name, probes, register):
    monkeypatch.setattr(stencil_steps, "register_bytes", lambda: register)
    agrees(REGULAR[name], slq, probes=probes)
    assert isinstance(chosen[0].layout, stencil_steps.StencilLayout)


@pytest.mark.parametrize("seed", range(12))
def test_random_banded_matrices_with_gaps(chosen, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 400))
    offsets = np.unique(rng.integers(n // rng.choice([1, 10]) + 1, size=rng.integers(1, 6)).clip(max=n - 1))
    levels = [0, 1.0] if seed % 2 else np.append(0, rng.standard_normal(50))
    diagonals = [rng.choice(levels, n - k) if rng.random() < 0.7 else np.ones(n - k) for k in offsets]
    upper = sp.diags_array(diagonals, offsets=offsets, format="csr")
    A = upper + upper.T
    found = gpusde.moments(A, degree=20, probes=n, backend="numba")
    assert found.values == pytest.approx(true_moments(spectrum(A), found.bounds, 20), abs=1e-10)


def test_stencils_keep_to_their_room_and_share_values():
    def found(A, room):
        return layout.stencils.find(as_csr(A), A.shape[0], 2, room, threads.Threads(0))

    varying, size = REGULAR["random bonds"], 12 * LATTICE.nnz
    assert found(LATTICE, size)[1] < size / 4
    assert sum(array.nbytes for array in found(varying, 0.7 * size)[0]) <= 0.7 * size
    assert found(varying, size / 10) is None
    assert found(shuffled(LATTICE), size) is None


@pytest.mark.parametrize("A", [LATTICE, shuffled(LATTICE), power_law(3000, 20_000)])
def test_faults_are_found_in_every_layout(chosen, A):
    for value, cause in (np.nan, "NaN"), (np.inf, "NaN"), (0.5, "not Hermitian"):
        broken = A.copy()
        broken.data[A.indptr[1234]] += value
        with pytest.raises(ValueError, match=cause):
            gpusde.moments(broken, backend="numba")
    with pytest.raises(ValueError, match="do not hold"):
        gpusde.moments(A, bounds=(-0.6, 0.6), backend="numba")


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("stencils", [True, False])
@pytest.mark.parametrize("name", ["periodic", "flux", "two sites a cell", "stored zeros"])
def test_several_steps_in_one_sweep(chosen, monkeypatch, name, stencils, count):
    plans, plan = [], schedule.several_steps
    monkeypatch.setattr(schedule, "several_steps", lambda *given: plans.append(plan(*given)) or plans[-1])
    monkeypatch.setattr(sweeps, "cache_size", lambda level=2: 8000)
    monkeypatch.setattr(sweeps, "_TILINGS", [(2, 3 if count == 2 else 8, 0)])
    monkeypatch.setattr(ordering, "is_scattered", lambda rows: False)
    monkeypatch.setattr(layout, "_STENCIL_WORK", 0 if stencils else np.inf)
    monkeypatch.setattr(threads, "thread_count", lambda ranks: count)
    agrees(REGULAR[name], probes=4)
    assert count > 2 or any(tasks[:, 2].max(initial=0) > 1 for tasks in plans[0][0]), "steps did run ahead"


@pytest.mark.parametrize("is_fast", [True, False])
def test_a_lattice_is_cut_into_strips_only_where_level_3_is_slow(monkeypatch, is_fast):
    widths, plan = [], schedule.several_steps
    monkeypatch.setattr(schedule, "several_steps", lambda *given: widths.append(given[-2:]) or plan(*given))
    monkeypatch.setattr(sweeps, "cache_size", lambda level=2: {2: 2**19, 3: 2**24}[level])
    monkeypatch.setattr(sweeps, "has_fast_level_3", lambda: is_fast)
    monkeypatch.setattr(threads, "thread_count", lambda ranks: 2)
    agrees(gallery.lattice((1500, 40)).matrix, probes=4)
    plane, strip = widths[-1]
    assert plane == 1500
    assert (strip >= plane) == is_fast


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("change", ["none", "gaps in the diagonal", "one other value", "one NaN"])
def test_equal_values_are_dropped_only_when_all_are_equal(dtype, change):
    A = gallery.lattice((9, 11), disorder=3).matrix.tolil()
    if change == "gaps in the diagonal":
        A[range(0, 99, 2), range(0, 99, 2)] = 0
    elif change != "none":
        A[97, 98] = A[98, 97] = -1.001 if change == "one other value" else np.nan
    A = A.tocsr().astype(dtype)
    assert (CompressedLayout(as_csr(A)).without_equal_values(threads.Threads(0)) is None) == change.startswith("one")
    if change != "one NaN":
        m = gpusde.moments(A, degree=20, probes=99, bounds=(-6, 6), backend="numba")
        assert m.values == pytest.approx(true_moments(spectrum(A), (-6, 6), 20), abs=tolerance(dtype))


PLANE = gallery.lattice((60, 50), disorder=3).matrix
NETWORK = (power_law(3000, 6000) != 0).astype(float)  # with isolated vertices and many components
MESHES = {
    "equal values": shuffled(PLANE),
    "complex": shuffled(REGULAR["random complex bonds"]),
    "finite elements": finite_elements(3000),
    "several parts": shuffled(sp.block_diag([PLANE, sp.csr_array((40, 40)), 2 * PLANE], format="csr")),
}


@pytest.mark.parametrize("name", MESHES)
def test_a_shuffled_mesh_is_made_banded_and_gives_the_same_probes(chosen, name):
    agrees(MESHES[name], probes=4)
    indptr, indices, _ = chosen[0].layout.rows
    assert np.abs(indices - np.arange(len(indptr) - 1).repeat(np.diff(indptr))).max() < 400


@pytest.mark.parametrize("run", [gpusde.moments, slq])
@pytest.mark.parametrize("build", [graphs.normalized_adjacency, graphs.normalized_laplacian])
def test_a_network_is_sorted_by_degree_and_read_without_its_values(chosen, build, run):
    agrees(build(NETWORK), run, degree=16, probes=4)
    matrix = chosen[0].layout
    assert len(matrix.rows.data) == 1
    assert matrix.degrees is not None
    assert (np.diff(matrix.rows.indptr, 2) <= 0).all()


def test_a_nearly_normalized_network_keeps_its_values(chosen):
    A = graphs.normalized_adjacency(NETWORK).tolil()
    i, j = A.nonzero()[0][-1], A.nonzero()[1][-1]
    A[i, j] = A[j, i] = A[i, j] * (1 - 1e-12)
    agrees(A.tocsr(), probes=4)
    assert chosen[0].layout.degrees is None


def test_a_random_matrix_is_prefetched_and_left_in_its_order(chosen):
    agrees(hermitian(3000, per_row=12), probes=4)
    assert chosen[0].layout.scattered
    assert chosen[0].basis.order is None


def test_the_exact_trace_of_a_reordered_network(chosen):
    A = graphs.normalized_laplacian((power_law(900, 3000) != 0).astype(float))
    found = gpusde.moments(A, degree=6, probes=900, bounds=(0, 2), backend="numba")
    assert chosen[0].basis.order is not None
    assert found.values == pytest.approx(true_moments(spectrum(A), found.bounds, 6), abs=1e-12)
    assert found.samples[:, 1] == pytest.approx(A.diagonal() - 1, abs=1e-12), "probe i is the caller's row i"


@pytest.mark.parametrize("A", [MESHES["equal values"], graphs.normalized_laplacian(NETWORK)])
def test_a_checkpoint_passes_between_a_reordering_backend_and_another(chosen, dying, tmp_path, A):
    backends, options = iter(["numba", "numpy"] * 50), {"degree": 160, "probes": 4, "seed": 0}
    resumed = until_done(lambda: gpusde.moments(A, backend=next(backends), checkpoint=tmp_path / "c", **options))
    assert len(chosen) > 1
    assert chosen[0].basis.order is not None
    assert resumed.samples == pytest.approx(gpusde.moments(A, backend="numpy", **options).samples, abs=1e-10)


def test_public_matrices_agree_in_any_layout(chosen, matrices):
    for A, _ in matrices.values():
        agrees(sp.csr_array(A), degree=20, probes=4)
    assert any(each.basis.order is not None for each in chosen)


@pytest.mark.parametrize("is_helper", [False, True])
def test_a_thread_that_fails_leaves_no_other_waiting(chosen, monkeypatch, is_helper):
    steps_on = CompressedLayout.steps_on

    def kernel(real, *arguments):
        if len(arguments[-2]) > 1 and threading.current_thread().name.startswith("gpusde") == is_helper:
            raise InterruptedError
        real(*arguments)

    def sabotaged(self, X):
        return steps_on(self, X)._replace(kernel=partial(kernel, steps_on(self, X).kernel))

    monkeypatch.setattr(CompressedLayout, "steps_on", sabotaged)
    with pytest.raises(InterruptedError):
        gpusde.moments(hermitian(3000, per_row=12), probes=4, backend="numba")


def test_threads_meet_in_python_where_they_cannot_wait_awake(chosen, monkeypatch):
    monkeypatch.setattr(sweeps.barrier, "IS_AVAILABLE", False)
    agrees(LATTICE, probes=4)

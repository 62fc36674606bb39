"""Models that are never stored: beside their stored matrices, beside the peers, and at a billion rows."""

import argparse
import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import gpusde
from gpusde._base.resources import thread_count
from gpusde._cli.workloads import DEGREE, DISORDER, LATTICE_RADIUS, anderson_model, heisenberg_model, ring_radius
from gpusde.physics import tight_binding

from .common import describe_machine, print_table, side_by_side
from .peers import elsewhere

GRAPHENE = {(0, 0): [[0, -1], [-1, 0]], (1, 0): [[0, 0], [-1, 0]], (0, 1): [[0, 0], [-1, 0]]}
GRAPHENE_CELLS, GRAPHENE_RADIUS, GRAPHENE_MOMENTS = 2000, 3.1, 256
ENERGIES = np.linspace(-2.8, 2.8, 200)
_ROUNDING = 1e-4  # between moments from the same probes in single precision
_AGREEMENT = 0.03  # between answers from different random probes
_MAX_DEVIATIONS = 5  # by which a low moment may miss its closed form
moments = partial(gpusde.moments, backend="numba", seed=0, progress=False)


def beside_stored():
    """Yield the whole call's time on each model and on its `tosparse()`, whose building is not counted."""
    for probes, side, spins in (1, 256, 22), (16, 128, 20):
        for dtype in "float32", "float64":
            cases = {
                f"{side}³ Anderson lattice": (anderson_model(side, dtype), LATTICE_RADIUS),
                f"Heisenberg ring, {spins} spins": (heisenberg_model(spins, dtype), ring_radius(spins)),
            }
            for name, (model, radius) in cases.items():
                options = {"degree": DEGREE, "probes": probes, "bounds": (-radius, radius)}
                calls = [partial(moments, A, **options) for A in (model.tosparse(), model)]
                side_by_side(calls, 1)
                (stored, ours), results = side_by_side(calls)
                require_agreement(name, results[0].values, results[1].values, _ROUNDING)
                yield name, probes, dtype, f"{stored:.2f} s", f"{ours:.2f} s", f"**{stored / ours:.1f}×**"


def require_agreement(name, first, second, tolerance):
    gap = np.abs(first - second).max()
    if not gap < tolerance:
        raise RuntimeError(f"{name}: the answers differ by {gap:.2g}")
    return f"{gap:.0e}"


def our_graphene(**options):
    model = tight_binding(GRAPHENE, (GRAPHENE_CELLS,) * 2, dtype="float32")
    return gpusde.estimate(model, method="kpm", degree=GRAPHENE_MOMENTS - 1, probes=1, backend="numba", **options)


def pybindings_graphene():
    """Its sample is open, which at this size changes the density by far less than the noise."""
    import pybinding as pb

    lattice = pb.Lattice([1, 0], [0.5, 3**0.5 / 2])
    lattice.add_sublattices(("A", [0, 0]), ("B", [-0.5, -(12**-0.5)]))
    lattice.add_hoppings(*((step, "A", "B", -1.0) for step in ([0, 0], [1, 0], [0, 1])))
    model = pb.Model(lattice, pb.primitive(GRAPHENE_CELLS, GRAPHENE_CELLS))
    kpm = pb.kpm(model, energy_range=(-3, 3), num_threads=thread_count(), silent=True)
    return kpm.calc_dos(ENERGIES, np.pi * 3.03 / (GRAPHENE_MOMENTS - 2), 1).data / (2 * GRAPHENE_CELLS**2)


_KITE = """
import sys, time, h5py, kite, pybinding
cells, moments, threads, radius = *map(int, sys.argv[1:4]), float(sys.argv[4])
start = time.perf_counter()
lattice = pybinding.Lattice([1, 0], [0.5, 3**0.5 / 2])
lattice.add_sublattices(("A", [0, 0]), ("B", [-0.5, -(12**-0.5)]))
lattice.add_hoppings(*((step, "A", "B", -1.0) for step in ([0, 0], [1, 0], [0, 1])))
sample = kite.Configuration([1, threads], [cells] * 2, ["periodic"] * 2, False, 0, [-radius, radius])
task = kite.Calculation(sample)
task.dos(num_points=200, num_moments=moments, num_random=1, num_disorder=1)
kite.config_system(lattice, sample, task, filename="task.h5")
kite.execute.kitex("task.h5")
seconds = time.perf_counter() - start
print(flush=True)
print(seconds, *h5py.File("task.h5")["Calculation/dos/MU"][()].real.ravel())
"""


def quspins_ring(spins, is_stored):
    """Return the moments of one probe, from the plain loop on QuSpin's product."""
    from quspin.basis import spin_basis_general
    from quspin.operators import hamiltonian, quantum_LinearOperator
    from scipy.sparse.linalg import LinearOperator

    from gpusde._cli.workloads import plain_loop

    bonds = [[1.0, site, (site + 1) % spins] for site in range(spins)]
    halves = [[0.5, *bond[1:]] for bond in bonds]
    terms = [["+-", halves], ["-+", halves], ["zz", bonds]]
    options = {"basis": spin_basis_general(spins, pauli=0), "dtype": np.float32}
    options |= dict.fromkeys(["check_symm", "check_herm", "check_pcon"], False)
    H = hamiltonian(terms, [], **options) if is_stored else quantum_LinearOperator(terms, **options)
    probe = np.random.default_rng(0).choice(np.float32([-1, 1]), 2**spins)
    return plain_loop(LinearOperator(H.shape, H.dot, dtype=np.float32), probe, ring_radius(spins), DEGREE)


def beside_peers(kite_python, spins=22):
    """Yield the time from a model's description to its density or its moments, with one probe in single precision."""

    def row(job, peer, theirs, ours, *answers):
        gap = require_agreement(f"{job}, {peer}", *answers, _AGREEMENT)
        return job, peer, f"{theirs:.2f} s", f"{ours:.2f} s", f"**{theirs / ours:.0f}×**", gap

    job = f"graphene, {2 * GRAPHENE_CELLS**2:,} sites"
    our_graphene()
    (theirs, ours), answers = side_by_side([pybindings_graphene, lambda: our_graphene().pdf(ENERGIES)], 3)
    yield row(job, "pybinding", theirs, ours, *answers)
    if kite_python:
        with tempfile.TemporaryDirectory() as folder:
            work = GRAPHENE_CELLS, GRAPHENE_MOMENTS, thread_count(), GRAPHENE_RADIUS
            theirs, their_moments = elsewhere(kite_python, _KITE, folder, *work)
        (ours,), (rho,) = side_by_side([partial(our_graphene, bounds=(-GRAPHENE_RADIUS, GRAPHENE_RADIUS))], 3)
        yield row(job, "KITE", theirs, ours, their_moments, rho.moments.values)

    def our_ring():
        radius = ring_radius(spins)
        return moments(heisenberg_model(spins, "float32"), degree=DEGREE, probes=1, bounds=(-radius, radius)).values

    our_ring()
    for peer, is_stored in ("QuSpin, stored", True), ("QuSpin, not stored", False):
        (theirs, ours), answers = side_by_side([partial(quspins_ring, spins, is_stored), our_ring], 1)
        yield row(f"Heisenberg ring, {spins} spins", peer, theirs, ours, *answers)


def lattice_powers(_):
    """Return the means of E to E^4 on the Anderson lattice, from its closed walks."""
    return [0, 6 + DISORDER**2 / 12, 0, 90 + 24 * DISORDER**2 / 12 + DISORDER**4 / 80]


def ring_powers(spins):
    """Return the means of E to E^3 on the Heisenberg ring. Each bond has the levels 1/4, three times, and -3/4."""
    return [0, 3 * spins / 16, -3 * spins / 32]


def deviations(found, powers):
    """Return by how many standard deviations of one probe's noise the worst low moment misses its closed form."""
    as_powers = (
        np.polynomial.Chebyshev.basis(k, found.bounds).convert(kind=np.polynomial.Polynomial) for k in range(5)
    )
    truth = [each.coef @ [1, *powers][: len(each)] for each in as_powers if len(each) <= len(powers) + 1]
    return np.abs(found.values[: len(truth)] - truth).max() / np.sqrt(2 / found.n)


def run_large(build, powers, small, large):
    """Return a row of the table. It runs in a process of its own, whose peak memory is the measure."""

    def run(size):
        model = build(size, "float32")
        (seconds,), (found,) = side_by_side(
            [partial(moments, model, degree=DEGREE, probes=1)], 1 if size == large else 5
        )
        return seconds, found

    run(small)
    seconds_if_small, found_if_small = run(small)
    seconds, found = run(large)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    missed_by = deviations(found, powers(large))
    if not missed_by < _MAX_DEVIATIONS:
        raise RuntimeError(f"the low moments miss their closed forms by {missed_by:.1f} standard deviations")
    growth = seconds / found.n / (seconds_if_small / found_if_small.n)
    memory = f"{peak / 1e9:.2f} GB, {peak / (4 * found.n):.2f} panels"
    return f"{seconds:.0f} s", memory, f"{growth:.2f} times that at {found_if_small.n:,}", f"{missed_by:.1f} σ"


def at_a_billion_rows():
    cases = {
        "1000³ Anderson lattice": (anderson_model, lattice_powers, 216, 1000),
        "Heisenberg ring, 30 spins": (heisenberg_model, ring_powers, 24, 30),
    }
    for name, case in cases.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield name, *pool.submit(run_large, *case).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="any of stored, peers and large (default: all)")
    parser.add_argument("--kite-python", help="an interpreter that has KITE; without it, KITE is left out")
    arguments = parser.parse_args()
    tables = {
        "large": (("model", "time", "peak memory", "a row's cost", "low moments miss by"), at_a_billion_rows()),
        "stored": (("model", "probes", "precision", "stored", "not stored", "ratio"), beside_stored()),
        "peers": (
            ("job", "peer", "peer's time", "gpusde", "ratio", "answers differ by"),
            beside_peers(arguments.kite_python),
        ),
    }
    describe_machine("pybinding-dev", "quspin")
    for part in arguments.parts or tables:
        print_table(*tables[part])


if __name__ == "__main__":
    main()

"""Local densities and conductivities beside pybinding and Kwant, in one run, with the answers compared."""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pybinding as pb
import scipy.sparse as sp

import gpusde
from gpusde._base.resources import thread_count

from .common import describe_machine, print_table, side_by_side
from .peers import elsewhere

RADIUS, ENERGIES = 4.0, np.linspace(-2.5, 2.5, 101)
_KWANT_BOUNDS = (-RADIUS / 0.975, RADIUS / 0.975)  # what it makes of the radius
_PYBINDING_BOUNDS = (-1.01 * RADIUS, 1.01 * RADIUS)
_AGREEMENT = 0.01  # of the largest value, where no random probe is involved

_KWANT = """
import sys, time, kwant, numpy, scipy.sparse
H, vx, vy = (scipy.sparse.csr_matrix(scipy.sparse.load_npz(f"{name}.npz")) for name in ("H", "vx", "vy"))
task, moments, radius, *sites = sys.argv[1:]
options = {"num_moments": int(moments), "bounds": (-float(radius), float(radius)), "num_vectors": None}
options["vector_factory"] = kwant.kpm.LocalVectors(H, list(map(int, sites)))
energies, start = numpy.linspace(-2.5, 2.5, 101), time.perf_counter()
if task == "local":
    answer = kwant.kpm.SpectralDensity(H, mean=False, **options)(energies).T
else:
    c = kwant.kpm.conductivity(H, alpha=vx, beta=vy, positions=numpy.load("positions.npy"), **options)
    answer = numpy.array([c(energy, 0.05) for energy in energies])
print(time.perf_counter() - start, *answer.real.ravel())
"""


def _pybinding(cells, t2):
    """Its own honeycomb, periodic as ours is."""
    lattice = pb.Lattice([1, 0], [0.5, 3**0.5 / 2])
    lattice.add_sublattices(("A", [0, 0]), ("B", [-0.5, -(12**-0.5)]))
    lattice.add_hoppings(*((step, "A", "B", -1.0) for step in ([0, 0], [1, 0], [0, 1])))
    for step in [[1, 0], [-1, 1], [0, -1]] * bool(t2):
        lattice.add_hoppings((step, "A", "A", 1j * t2), (step, "B", "B", -1j * t2))
    model = pb.Model(lattice, pb.primitive(cells, cells), pb.force_double_precision())
    return model, pb.kpm(model, energy_range=(-RADIUS, RADIUS), num_threads=thread_count(), silent=True)


def _kwant(python, model, task, moments, sites):
    H = sp.coo_array(model.matrix)
    bonds = model.positions[H.col] - model.positions[H.row]
    bonds -= np.rint(bonds @ np.linalg.inv(model.cell)) @ model.cell
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "positions.npy"), model.positions)
        for name, factors in {"H": 1, "vx": 1j * bonds[:, 0], "vy": 1j * bonds[:, 1]}.items():
            sp.save_npz(Path(folder, f"{name}.npz"), sp.csr_matrix((H.data * factors, H.coords)), compressed=False)
        return elsewhere(python, _KWANT, folder, task, moments, RADIUS, *sites)


def _row(name, peer, theirs, seconds, answers=None):
    gap = "" if answers is None else np.abs(answers[0] - answers[1]).max() / np.abs(answers[0]).max()
    if gap and not gap < _AGREEMENT:
        raise RuntimeError(f"{name}: the answer of {peer} differs by {gap:.2g}")
    return name, peer, f"{theirs:.2f} s", f"{seconds:.2f} s", f"**{theirs / seconds:.1f}×**", gap and f"{gap:.0e}"


def _local(cells, python, moments=1024):
    """pybinding's open sample is the matrix of both. Its 16 sites lie close, so that it runs them as one batch."""
    model, kpm = _pybinding(cells, 0)
    H, name = sp.csr_array(model.hamiltonian), f"16 sites of graphene, n = {2 * cells**2:,}"
    x, y = model.system.x, model.system.y
    distances = np.hypot(x - 0.1, y - 0.07)
    shape = pb.circle(float(np.sort(distances)[15:17].mean()), (0.1, 0.07))
    sites, broadening = np.sort(distances.argsort()[:16]), np.pi * _PYBINDING_BOUNDS[1] / (moments - 2)

    def ours(matrix=H, bounds=_PYBINDING_BOUNDS):
        return gpusde.local(matrix, sites, degree=moments - 1, bounds=bounds, backend="numba").density(ENERGIES)

    calls = {
        "pybinding, batched": lambda: kpm.calc_spatial_ldos(ENERGIES, broadening, shape).data.T,
        "pybinding, site by site": lambda: [kpm.calc_ldos(ENERGIES, broadening, [x[at], y[at]]).data for at in sites],
    }
    ours()
    (seconds, *times), (answer, *answers) = side_by_side([ours, *calls.values()], 3)
    for peer, theirs, their_answer in zip(calls, times, answers, strict=True):
        yield _row(name, peer, theirs, seconds, (answer, np.array(their_answer)))
    if python:
        torus = gpusde.gallery.honeycomb(cells)
        theirs, their_answer = _kwant(python, torus, "local", moments, sites)
        (seconds,), (answer,) = side_by_side([partial(ours, torus, _KWANT_BOUNDS)], 3)
        yield _row(name, "Kwant", theirs, seconds, (answer.ravel(), their_answer))


def _hall(model, moments, **options):
    geometry = {"volume": model.volume, "cell": model.cell, "bounds": _KWANT_BOUNDS, "backend": "numba"}
    c = gpusde.physics.conductivity(model, model.positions, "xy", degree=moments - 1, **geometry, **options)
    return c(ENERGIES, 0.05).value


def _conductivity(python, cells=100, moments=256):
    model, name = gpusde.gallery.haldane(cells), f"σxy, Haldane model, n = {2 * cells**2:,}"
    kpm, ours = _pybinding(cells, 0.15)[1], partial(_hall, model, moments, where=[0, 1])
    broadening = np.pi * _PYBINDING_BOUNDS[1] / (moments - 2)
    theirs = partial(kpm.calc_conductivity, ENERGIES, broadening, 300, "xy", volume=model.volume, num_random=2)
    ours()
    (seconds, their_seconds), (answer, _) = side_by_side([ours, theirs], 3)
    yield _row(name, "pybinding", their_seconds, seconds)
    if python:
        their_seconds, their_answer = _kwant(python, model, "hall", moments, [0, 1])
        yield _row(name, "Kwant", their_seconds, seconds, (answer, their_answer * model.matrix.shape[0] / model.volume))


_LARGE = """
import resource, time, gpusde
model, start = gpusde.gallery.haldane(708), time.perf_counter()
geometry = {"volume": model.volume, "cell": model.cell, "where": [0]}
c = gpusde.physics.conductivity(model, model.positions, "xy", degree=511, **geometry)
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
print(f"n = {c.n:,}, 512 moments, one vector: {c(0).value:.4f} in {seconds:.0f} s and {peak / 1e9:.1f} GB")
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kwant-python", help="an interpreter that has Kwant; without it, Kwant is left out")
    python = parser.parse_args().kwant_python
    describe_machine("pybinding-dev")
    rows = (row for part in (_local(150, python), _local(708, None), _conductivity(python)) for row in part)
    print_table(("job", "peer", "peer's time", "gpusde", "ratio", "answers differ by"), rows)
    subprocess.run([sys.executable, "-c", _LARGE], check=True)


if __name__ == "__main__":
    main()

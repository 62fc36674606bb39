"""How to run the other libraries, and how far each one's answer is from ours.

Each function returns a call to time, and a function that measures the gap between its result and our moments.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from gpusde._cli.workloads import plain_loop

_SHARES = np.linspace(-0.9, 0.9, 200)


def _curve_gap(density, moments):
    """The integrated difference of two Jackson KPM densities, each of mass 1 over the points."""
    ours = moments.density("kpm").pdf(_SHARES * moments.bounds[1])
    return np.abs(density / density.sum() - ours / ours.sum()).sum()


def pybinding(A, radius, degree, probes, threads):
    """It takes only its own models, so the matrix becomes a chain with generated hoppings."""
    import pybinding as pb

    n, onsite, bonds = A.shape[0], A.diagonal().real, sp.triu(A, 1).nonzero()
    kinds = {"is_double": np.finfo(A.dtype).bits == 64}
    chain = pb.Lattice(a1=[1, 0])
    chain.add_one_sublattice("site", [0, 0])

    def number(x):
        return n // 2 + np.rint(x).astype(int).ravel()

    @pb.hopping_energy_modifier(is_complex=A.dtype.kind == "c", **kinds)
    def hoppings(x1, x2):
        return A[number(x1), number(x2)]

    @pb.onsite_energy_modifier(**kinds)
    def energies(x):
        return onsite[number(x)]

    model = pb.Model(
        chain, pb.primitive(a1=n), pb.hopping_generator("t", energy=1.0)(lambda: bonds), hoppings, energies
    )
    if model.hamiltonian.dtype != A.dtype or abs(model.hamiltonian - A).max() > 1e-6:
        raise RuntimeError("pybinding's model is not the matrix")
    kpm = pb.kpm(model, energy_range=(-radius, radius), num_threads=threads, silent=True)
    broadening = np.pi * radius / (degree - 2)  # which it turns back into `degree` moments
    return lambda: kpm.calc_dos(_SHARES * radius, broadening, probes).data, _curve_gap


def imate(A, radius, degree, probes, threads):
    """degree / 2 Lanczos steps are as many products as `degree` moments. It gives one smoothed value."""
    import imate

    mean = width = 0.1
    matrix = sp.csr_matrix(A)
    options = {"lanczos_degree": degree // 2, "orthogonalize": 0, "num_threads": threads}
    options |= {"min_num_samples": probes, "max_num_samples": probes}

    def gap(value, moments):
        bell = moments.density("kpm").trace(lambda x: np.exp(-(((x - mean) / width) ** 2) / 2))
        return abs(value / (bell.value / moments.n / (width * np.sqrt(2 * np.pi))) - 1)

    return lambda: imate.density(matrix, mu=mean, sigma=width, method="slq", **options)[0], gap


def bare_loop(A, radius, degree, probes, threads):
    """Nothing but the products. The check runs the whole recurrence once."""
    X = np.random.default_rng(0).choice([-1.0, 1.0], (len(A), probes))

    def products():
        for _ in range(degree // 2):
            A @ X

    return products, lambda _, moments: np.abs(plain_loop(A, X, radius, degree) - moments.values).max()


_KWANT = """
import sys, time, kwant, numpy, scipy.sparse
path, radius, degree, probes = sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4])
H = scipy.sparse.load_npz(path)
start = time.perf_counter()
density = kwant.kpm.SpectralDensity(H, num_moments=degree, num_vectors=probes, bounds=(-radius, radius), rng=0)
print(time.perf_counter() - start, *density(numpy.linspace(-0.9, 0.9, 200) * radius).real)
"""


def kwant(python, A, radius, degree, probes):
    """Kwant needs NumPy 1, so it runs under an interpreter of its own. Returns its time and the gap function."""
    with tempfile.TemporaryDirectory() as folder:
        sp.save_npz(path := Path(folder, "H.npz"), sp.csr_matrix(A), compressed=False)
        command = [python or sys.executable, "-W", "ignore", "-c", _KWANT, path, *map(str, (radius, degree, probes))]
        seconds, *density = map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split())
    return seconds, lambda moments: _curve_gap(np.array(density), moments)

"""How to run the other libraries, and how far each one's answer is from ours.

Each function returns a call to time, and a function that measures the gap between its result and our moments.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from gpusde._cli.workloads import plain_loop

_SHARES = np.linspace(-0.9, 0.9, 200)
_KITE_TILE = 8  # sites along a side


def _curve_gap(density, moments):
    """The integrated difference of two Jackson KPM densities, each of mass 1 over the points."""
    ours = moments.density("kpm").pdf(_SHARES * moments.bounds[1])
    return np.abs(density / density.sum() - ours / ours.sum()).sum()


def pybinding_kpm(A, radius, threads):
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
    return pb.kpm(model, energy_range=(-radius, radius), num_threads=threads, silent=True)


def pybinding(A, radius, degree, probes, threads):
    kpm = pybinding_kpm(A, radius, threads)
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


def mkl(A, radius, degree, probes, threads):
    """Nothing but the products, into one array. The check is against SciPy's product."""
    os.environ.setdefault("MKL_RT", str(min(Path(sys.prefix, "lib").glob("libmkl_rt.so*"), default="libmkl_rt.so")))
    os.environ.setdefault("KMP_BLOCKTIME", "5")  # ms; by default its idle threads would spin far into our turn
    from sparse_dot_mkl import dot_product_mkl

    matrix = sp.csr_matrix(A)
    X = np.random.default_rng(0).choice(np.array([-1, 1], A.dtype), (A.shape[0], probes))
    Y = np.zeros_like(X)

    def products():
        for _ in range(degree // 2):
            dot_product_mkl(matrix, X, out=Y, out_scalar=0.0)
        return Y

    return products, lambda answer, _: np.abs(answer - A @ X).max()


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


def elsewhere(python, script, folder, *arguments):
    """The numbers on the last line that a script prints under another interpreter."""
    command = [python, "-W", "ignore", "-c", script, *map(str, arguments)]
    printed = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    seconds, *answer = map(float, printed.splitlines()[-1].split())
    return seconds, np.array(answer)


def kwant(python, A, radius, degree, probes, threads):
    """Kwant needs NumPy 1, so it runs under an interpreter of its own. Returns its time and the gap function."""
    with tempfile.TemporaryDirectory() as folder:
        sp.save_npz(Path(folder, "H.npz"), sp.csr_matrix(A), compressed=False)
        seconds, density = elsewhere(python, _KWANT, folder, "H.npz", radius, degree, probes)
    return seconds, partial(_curve_gap, density)


_KITE = """
import sys, time, h5py, kite, pybinding
side, degree, probes, threads = map(int, sys.argv[1:5])
radius, deviation = map(float, sys.argv[5:])
cubic = pybinding.Lattice([1, 0, 0], [0, 1, 0], [0, 0, 1])
cubic.add_one_sublattice("site", [0, 0, 0])
cubic.add_hoppings(*((step, "site", "site", -1) for step in ([1, 0, 0], [0, 1, 0], [0, 0, 1])))
energies = kite.Disorder(cubic)
energies.add_disorder("site", "Uniform", 0, deviation)
sample = kite.Configuration([1, 1, threads], [side] * 3, ["periodic"] * 3, False, 1, [-radius, radius])
task = kite.Calculation(sample)
task.dos(num_points=200, num_moments=degree, num_random=probes, num_disorder=1)
kite.config_system(cubic, sample, task, filename="task.h5", disorder=energies)
start = time.perf_counter()
kite.execute.kitex("task.h5")
seconds = time.perf_counter() - start
print(flush=True)
print(seconds, *h5py.File("task.h5")["Calculation/dos/MU"][()].real.ravel())
"""


def kite(python, A, radius, degree, probes, threads):
    """KITE takes no matrix, so it builds the cubic Anderson model itself. As `kwant` otherwise.

    Its sides must be whole tiles, so it gets the largest sample that is no larger, and its time is scaled up.
    """
    side = round(A.shape[0] ** (1 / 3)) // (_KITE_TILE * threads) * _KITE_TILE * threads
    with tempfile.TemporaryDirectory() as folder:
        seconds, theirs = elsewhere(python, _KITE, folder, side, degree, probes, threads, radius, A.diagonal().std())
    return seconds * A.shape[0] / side**3, lambda moments: np.abs(theirs - moments.values[: len(theirs)]).max()

"""The time to reach one error, beside peers. The matrices have known spectra, so each error is a true one."""

from functools import partial
from itertools import product

import imate
import numpy as np
import scipy.sparse as sp

import gpusde
from gpusde._base.resources import thread_count

from . import peers, workloads
from .common import describe_machine, print_table, side_by_side

_IMATE_STEPS = 20, 40, 80, 160  # from its default on
_LADDER = sorted(product([2**power for power in range(4, 14)], [2, 8]), key=np.prod)
"""Degrees and probes, the cheapest first."""
_POINTS = 8000  # of a peer's curve


def _timed(call):
    (seconds,), (result,) = side_by_side([call], 1)
    return seconds, result


def _trace_row(name, A, truth, rtol, ours, theirs):
    """Both stop when they judge the error met. imate does not choose its steps, so they are doubled until it is."""
    ours(A, rtol=rtol, seed=0)
    (seconds,), (result,) = side_by_side([partial(ours, A, rtol=rtol, seed=0)], 3)
    options = {"method": "slq", "error_rtol": rtol, "max_num_samples": 1000, "num_threads": thread_count()}
    for steps in _IMATE_STEPS:
        their_seconds, value = _timed(partial(theirs, sp.csr_matrix(A), lanczos_degree=steps, **options))
        if abs(value / truth - 1) <= rtol:
            break
    times = f"{their_seconds:.2f} s", f"{seconds:.2f} s", f"**{their_seconds / seconds:.1f}×**"
    return name, rtol, *times, *(f"{abs(each / truth - 1):.0e}" for each in (value, result.value))


def _traces():
    heat = partial(gpusde.trace, f=lambda x: np.exp(-5 * x)), partial(imate.trexp, coeff=-5.0)
    logdet = gpusde.logdet, imate.logdet
    for name, shape in {"1000² lattice": (1000, 1000), "100³ lattice": (100, 100, 100)}.items():
        H, levels = gpusde.gallery.lattice(shape)
        shift = 2 * len(shape) + 0.01
        A, levels = sp.csr_array(H + shift * sp.eye_array(len(levels))), levels + shift
        for rtol in 0.01, 0.001:
            yield _trace_row(f"log det, {name}", A, np.log(levels).sum(), rtol, *logdet)
        yield _trace_row(f"tr exp(−5A), {name}", A, np.exp(-5 * levels).sum(), 0.02, *heat)


def _distance(x, curve, levels):
    cumulative = np.cumsum(curve) - curve / 2
    return np.trapezoid(np.abs(cumulative / curve.sum() - np.searchsorted(levels, x) / len(levels)), x)


def _contenders(A, levels):
    """For each, a call that takes a degree and probes, and the W1 error that it has with them."""
    radius, threads = 1.01 * np.abs(levels).max(), thread_count()
    x = np.linspace(-0.995 * radius, 0.995 * radius, _POINTS)
    kpm, matrix = peers.pybinding_kpm(A, radius, threads), sp.csr_matrix(A)

    def ours(degree, probes, method="maxent", **options):
        return gpusde.estimate(A, degree=degree, probes=probes, method=method, seed=0, backend="numba", **options)

    def with_pybinding(degree, probes):
        return kpm.calc_dos(x, np.pi * radius / (degree - 2), probes).data

    def with_imate(degree, probes):
        """A run gives only one point of the curve. So its error is taken from our own run of the same method."""
        options = {"min_num_samples": probes, "max_num_samples": probes, "orthogonalize": 0, "num_threads": threads}
        return imate.density(matrix, mu=0.0, sigma=0.1, method="slq", lanczos_degree=degree // 2, **options)

    yield ours, lambda *work: gpusde.wasserstein(ours(*work), levels)
    yield with_pybinding, lambda *work: _distance(x, with_pybinding(*work), levels)
    yield with_imate, lambda *work: gpusde.wasserstein(ours(*work, "slq", outliers=0), levels)


def _densities(name, A, levels, share):
    cells = []
    for run, error in _contenders(A, levels):
        work = next((work for work in _LADDER if error(*work) <= share * np.ptp(levels) / 2), None)
        cell = work and f"{_timed(partial(run, *work))[0]:.2f} s ({work[0]} × {work[1]})"
        cells.append(cell or "not reached")
    return name, f"{share:g}", *cells


def main():
    describe_machine("pybinding-dev", "imate")
    cases = [
        ("square lattice", *gpusde.gallery.lattice((500, 500)), 3e-3),
        ("Hessian-like", *workloads.hessian_blocks(10, 100_000, 10), 5e-4),
    ]
    header = "matrix", "W1 / half-width", "gpusde", "pybinding", "imate"
    print_table(header, (_densities(*case) for case in cases))
    print_table(("trace", "`rtol`", "imate", "gpusde", "ratio", "imate's error", "gpusde's"), _traces())


if __name__ == "__main__":
    main()

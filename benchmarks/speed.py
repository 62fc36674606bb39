"""The whole `gpusde.moments` call beside its peers, in one run, with their answers compared."""

import argparse
from functools import partial

import numpy as np

import gpusde
from gpusde._cli.bench import host_bandwidth, least_traffic
from gpusde._resources import thread_count

from . import peers, workloads
from .common import describe_machine, print_table, side_by_side

DEGREE = 128
RADIUS = workloads.LATTICE_RADIUS
CASES = {
    "lattice": ("lattice, float64", workloads.anderson, RADIUS, 16, peers.pybinding, 2),
    "single": ("lattice, float32", lambda: workloads.anderson().astype("f4"), RADIUS, 16, peers.pybinding, 2),
    "kwant": ("lattice, float64", workloads.anderson, RADIUS, 16, peers.kwant, 25),
    "graph": ("power-law graph", workloads.power_law, 1.01, 16, peers.imate, 6),
    "complex": ("lattice, complex128", partial(workloads.anderson, flux=3.7), RADIUS, 16, peers.pybinding, 2),
    "one": ("lattice, one probe", workloads.anderson, RADIUS, 1, peers.pybinding, 1.2),
    "dense": ("dense, n = 8000", workloads.wigner, 1.05, 16, peers.bare_loop, 1.2),
}


def measure(case, kwant_python):
    name, build, radius, probes, peer, target = CASES[case]
    A = build()
    ours = partial(gpusde.moments, A, degree=DEGREE, probes=probes, bounds=(-radius, radius), backend="numba")
    ours(degree=20)
    if peer is peers.kwant:
        theirs, gap = peers.kwant(kwant_python, A, radius, DEGREE, probes)
        (seconds,), (moments,) = side_by_side([ours])
    else:
        call, compare = peer(A, radius, DEGREE, probes, thread_count())
        (seconds, theirs), (moments, answer) = side_by_side([ours, call], 2 if peer is peers.imate else 5)
        gap = partial(compare, answer)
    if not (difference := gap(moments)) < 0.03:
        raise RuntimeError(f"{name}: the answers differ by {difference:.2g}")
    share = "" if isinstance(A, np.ndarray) else least_traffic(A, 512 // np.finfo(A.dtype).bits, probes) / seconds
    bandwidth = host_bandwidth()
    return (
        name,
        peer.__name__.replace("_", " "),
        f"{theirs:.2f} s",
        f"{seconds:.2f} s",
        f"**{theirs / seconds:.1f}×**",
        f"{target}×",
        share and f"{share / bandwidth:.0%} of {bandwidth / 1e9:.0f} GB/s",
        f"{difference:.0e}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    parser.add_argument("--kwant-python", help="an interpreter that has Kwant; without it, Kwant is left out")
    arguments = parser.parse_args()
    cases = arguments.cases or [case for case in CASES if case != "kwant" or arguments.kwant_python]
    describe_machine("pybinding-dev", "imate")
    header = "workload", "peer", "peer's time", "gpusde", "ratio", "target", "bandwidth", "answers differ by"
    print_table(header, (measure(case, arguments.kwant_python) for case in cases))


if __name__ == "__main__":
    main()

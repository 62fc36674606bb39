"""The whole `gpusde.moments` call beside its peers, in one run, with their answers compared."""

import argparse
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import gpusde
from gpusde._base.resources import thread_count
from gpusde._cli.workloads import DEGREE, PROBES

from . import peers, workloads
from .common import describe_machine, print_table, side_by_side

_AGREEMENT = 0.03  # between answers from different random probes
_SLOW_PEERS = "imate", "kwant", "kite"  # which are timed once


class Case(NamedTuple):
    name: str
    build: Callable
    radius: float
    peers: tuple[str, ...]
    probes: int = PROBES


lattice, RADIUS = cache(workloads.anderson), workloads.LATTICE_RADIUS
CASES = {
    "lattice": Case("lattice, float64", lattice, RADIUS, ("pybinding", "mkl", "kite", "kwant")),
    "single": Case("lattice, float32", lambda: lattice().astype("f4"), RADIUS, ("pybinding", "mkl")),
    "complex": Case("lattice, complex128", partial(workloads.anderson, flux=3.7), RADIUS, ("pybinding", "mkl")),
    "one": Case("lattice, one probe", lattice, RADIUS, ("pybinding", "mkl"), probes=1),
    "shuffled": Case("lattice, shuffled", lambda: workloads.shuffled(lattice()), RADIUS, ("pybinding", "mkl")),
    "spins": Case("Heisenberg ring", workloads.heisenberg, 9.2, ("pybinding", "mkl")),
    "mesh": Case("finite elements", workloads.finite_elements, 2.01, ("pybinding", "mkl")),
    "graph": Case("power-law graph", workloads.power_law, 1.01, ("mkl", "imate")),
    "dense": Case("dense, n = 8000", workloads.wigner, 1.05, ("bare_loop",)),
}


def measure(case, interpreters):
    """A row for each peer. One that needs an interpreter of its own is left out without it."""
    A, bounds = case.build(), (-case.radius, case.radius)
    ours = partial(gpusde.moments, A, degree=DEGREE, probes=case.probes, bounds=bounds, backend="numba", progress=False)
    ours()
    for name in case.peers:
        work = A, case.radius, DEGREE, case.probes, thread_count()
        if name not in interpreters:
            call, compare = getattr(peers, name)(*work)
            (seconds, theirs), (moments, answer) = side_by_side([ours, call], 1 if name in _SLOW_PEERS else 3)
            gap = compare(answer, moments)
        elif interpreters[name]:
            theirs, compare = getattr(peers, name)(interpreters[name], *work)
            (seconds,), (moments,) = side_by_side([ours])
            gap = compare(moments)
        else:
            continue
        if not gap < _AGREEMENT:
            raise RuntimeError(f"{case.name}: the answer of {name} differs by {gap:.2g}")
        times = f"{theirs:.2f} s", f"{seconds:.2f} s", f"**{theirs / seconds:.1f}×**"
        yield case.name, name.replace("_", " "), *times, f"{gap:.0e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    parser.add_argument("--kwant-python", help="an interpreter that has Kwant; without it, Kwant is left out")
    parser.add_argument("--kite-python", help="likewise for KITE")
    arguments = parser.parse_args()
    interpreters = {"kwant": arguments.kwant_python, "kite": arguments.kite_python}
    describe_machine("pybinding-dev", "imate", "mkl")
    header = "workload", "peer", "peer's time", "gpusde", "ratio", "answers differ by"
    print_table(header, (row for case in arguments.cases or CASES for row in measure(CASES[case], interpreters)))


if __name__ == "__main__":
    main()

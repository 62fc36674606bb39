"""`gpusde demo`: graphene's density of states, beside the exact one."""

import time
from argparse import Namespace

from .. import gallery
from .._calls.densities import estimate
from .._results.density import wasserstein
from . import output, paths


def run(arguments: Namespace) -> int:
    """Estimate the density, draw it, print its true error, and return the exit status."""
    paths.check((), arguments.plot)
    H, exact = gallery.honeycomb(300)
    started = time.perf_counter()
    density = estimate(H, seed=0, backend=arguments.backend)
    seconds = time.perf_counter() - started
    error = wasserstein(density, exact)
    output.write_plot(density, arguments.plot, "Graphene's density of states", eigenvalues=exact)
    data = {**output.describe(density), "true_error": error, "seconds": seconds, "plot": arguments.plot}
    lines = {
        "matrix": "graphene, 300 by 300 cells",
        **density._summary(),
        "true error": f"{error:.3g} (Wasserstein-1 distance to the exact spectrum)",
        "time": f"{seconds:.2f} s, with any first-time compilation",
        "plot": arguments.plot,
    }
    output.report(arguments.json, data, lines)
    return 0

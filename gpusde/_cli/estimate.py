"""`gpusde estimate`."""

import os
import time
from argparse import Namespace
from typing import Any

from .. import graphs
from .._api import estimate
from .._common import positive
from .._io import archive
from .._io.read import read_graph, read_matrix
from .._options import check_options
from .._reconstruct.methods import settle
from .._results.arguments import ends
from .._results.density import Density
from .._results.moments import load
from .._runtime.team import Team, mpi, team_of
from . import output

_READING = ("graph", "format", "member", "weights", "sample", "sampler")
_RUNNING = ("degree", "probes", "resolution", "bounds", "seed", "backend", "dtype", "devices", "checkpoint", "progress")
_SETTINGS = ("kernel", "shift", "grid")


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def run(arguments: Namespace) -> int:
    started = time.perf_counter()
    comm = mpi().COMM_WORLD if arguments.mpi else None
    team = Team() if comm is None else team_of(comm)
    arguments.speaks = team.rank == 0
    with team.together():
        _check_questions(arguments)
        if arguments.speaks:
            output.check_paths(arguments.file, arguments.plot, arguments.output, arguments.csv, arguments.checkpoint)
    with team.together():
        saved = os.path.isfile(arguments.file) and archive.is_ours(arguments.file)
        density = _reconstruct(arguments) if saved else _estimate(arguments, comm)
        if arguments.speaks:
            _deliver(arguments, density, time.perf_counter() - started)
    return 0


def _check_questions(arguments: Namespace) -> None:
    """A mistake in what is asked of the result should not cost the run."""
    for a, b in arguments.count:
        ends(a, b)
    if arguments.broadening is not None:
        positive("--broadening", arguments.broadening)
        if not (arguments.csv or (arguments.plot and not arguments.cdf)):
            raise ValueError("--broadening smooths the density, so it needs --csv, or --plot without --cdf")


def _estimate(arguments: Namespace, comm: Any) -> Density:
    # A mistake in a flag should not wait for a large file to be read.
    options = check_options(_given(arguments, "method", *_RUNNING))
    settle(
        arguments.method or "auto",
        1 if arguments.eps or arguments.resolution else options.degree,
        **_given(arguments, *_SETTINGS),
    )
    return estimate(_matrix(arguments), comm=comm, **_given(arguments, "method", "eps", "delta", *_RUNNING, *_SETTINGS))


def _matrix(arguments: Namespace) -> Any:
    sampling, reading = (_given(arguments, "sample", "sampler"), _given(arguments, "format", "member", "weights"))
    if sampling and not (arguments.graph or "").startswith("normalized"):
        raise ValueError("sampling needs --graph normalized-adjacency or --graph normalized-laplacian")
    if arguments.graph is None and "weights" not in reading:
        return read_matrix(arguments.file, **reading)
    W = read_graph(arguments.file, **reading)
    if arguments.graph in (None, "adjacency"):
        return W
    return getattr(graphs, arguments.graph.replace("-", "_"))(W, **sampling)


def _reconstruct(arguments: Namespace) -> Density:
    if needless := _given(arguments, "eps", *_READING, *_RUNNING[:-1]):
        raise ValueError(f"{arguments.file} is a saved result, and --{next(iter(needless))} needs the matrix")
    result, wanted = load(arguments.file), _given(arguments, "method", "delta", *_SETTINGS)
    if not isinstance(result, Density):
        return result.density(**wanted)
    if not wanted:
        return result
    kept = {"method": result.method, **result._settings} if list(wanted) == ["delta"] else {}
    return result.moments.density(**{"delta": result.delta, **kept, **wanted})


def _deliver(arguments: Namespace, density: Density, seconds: float) -> None:
    if arguments.output:  # first, as the rest can be made from it
        density.save(arguments.output)
    if arguments.csv:
        output.write_csv(density, arguments.csv, arguments.broadening)
    if arguments.plot:
        title = os.path.basename(arguments.file) + (f", {arguments.graph.replace('-', ' ')}" if arguments.graph else "")
        options = _given(arguments, "cdf", "log", "logx", "band", *([] if arguments.cdf else ["broadening"]))
        output.write_plot(density, arguments.plot, title, **options)
    counts, count_lines = output.counts(density, arguments.count)
    written = _given(arguments, "output", "csv", "plot")
    data = {"file": arguments.file, **output.describe(density), "counts": counts}
    data |= {"seconds": seconds, "warnings": arguments.warnings}
    lines = {"file": arguments.file, **density._summary(), **count_lines, "time": f"{seconds:.2f} s"}
    output.report(arguments.json, data | written, lines | written)

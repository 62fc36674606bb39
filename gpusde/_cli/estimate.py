"""`gpusde estimate`: from a file to a density, its counts and traces, and the files that hold them."""

import os
import time
from argparse import Namespace
from typing import Any

from .. import graphs
from .._base.atomic import remove_leftovers
from .._base.checks import fraction, positive
from .._base.options import Arguments, Execution, check_options
from .._calls.densities import estimate
from .._calls.generalized import generalized
from .._calls.singular import singular_values
from .._reconstruct.methods import choose_method
from .._reconstruct.traces.trace import Trace
from .._results.arguments import ends
from .._results.density import Density
from .._results.moments import Moments
from .._results.spectra import Spectra
from .._runtime.team import Team, mpi, team_of
from . import output, paths, sites, traces
from .inputs import OPTIONS, Inputs
from .parser import STANDARD, flag_of, given

_READING_FLAGS = ("graph", "cells", *OPTIONS, "sample", "sampler", "motifs", "overlap", "singular_values")
_TRACE_FLAGS = ("bounds", "seed", "backend", "dtype", "devices", "progress", "memory")
_EXECUTION_FLAGS = ("backend", "dtype", "devices", "progress", "checkpoint", "memory")
_MEASUREMENT_FLAGS = ("degree", "probes", "products", "resolution", "outliers", "probing", "bounds", "seed")
_RUN_FLAGS = ("degree", "probes", "products", "resolution", "outliers", "probing", "checkpoint", *_TRACE_FLAGS)
_EIGENVALUE_FLAGS = ("eps", "products", "resolution", "probing", "grid", "rtol", "sample", "motifs", "overlap", "sites")
_METHOD_FLAGS = ("kernel", "shift", "grid")


def run(arguments: Namespace) -> int:
    """Do what the flags ask, and return the exit status.

    Under MPI every rank computes, and only the first prints and writes.
    """
    started = time.perf_counter()
    comm = mpi().COMM_WORLD if arguments.mpi else None
    team = Team() if comm is None else team_of(comm)
    arguments.speaks = team.rank == 0
    with team.together():
        _check_questions(arguments)
        inputs = Inputs(arguments)
        if arguments.speaks:
            _prepare_paths(arguments)
    with team.together():
        saved = _saved_result(arguments, inputs)
        if arguments.sites or isinstance(saved, Spectra):
            sites.check(arguments)
            if saved is None:
                saved = sites.local_densities(arguments, _checked_matrix(arguments, inputs), comm)
            if arguments.speaks:
                sites.deliver(arguments, inputs.describe(), saved, time.perf_counter() - started)
            return 0
        matrix = _checked_matrix(arguments, inputs) if saved is None else None
        density = _estimate(arguments, matrix, comm) if saved is None else _reconstruct(arguments, saved)
        files = output.Files(arguments)
        if arguments.speaks:  # first, as the rest can be made from it
            files.write("output", density.save)
    with team.together():
        sums = {name: _trace(arguments, name, matrix, density, comm) for name in arguments.trace}
        if arguments.speaks:
            _deliver(arguments, inputs.describe(), density, sums, files, time.perf_counter() - started)
    return 0


def _prepare_paths(arguments: Namespace) -> None:
    """Check that the results can be written, and remove what a killed run left half written."""
    results = arguments.plot, arguments.output, None if arguments.csv == STANDARD else arguments.csv
    paths.check((arguments.file, arguments.overlap), *results, arguments.checkpoint)
    if arguments.checkpoint and os.path.exists(arguments.checkpoint):  # the kill may have come as these were written
        for path in filter(None, results):
            remove_leftovers(path)


def _check_questions(arguments: Namespace) -> None:
    """Check what is asked of the result beforehand, so that a mistake in it does not cost the run."""
    if arguments.json and arguments.csv == STANDARD:
        raise ValueError("--json and --csv - would both write to standard output; give --csv a file")
    for a, b in arguments.count:
        ends(a, b)
    for name in arguments.trace:
        traces.function(name)
    if arguments.rtol is not None:
        fraction("--rtol", arguments.rtol)
        if not arguments.trace:
            raise ValueError("--rtol is the relative error of a trace, so it needs --trace")
    if arguments.broadening is not None:
        positive("--broadening", arguments.broadening)
        if not (arguments.csv or (arguments.plot and not arguments.cdf)):
            raise ValueError("--broadening smooths the density, so it needs --csv, or --plot without --cdf")


def _checked_matrix(arguments: Namespace, inputs: Inputs) -> Any:
    """Check the run's flags, then read the matrix."""
    # A mistake in a flag should not wait for a large file to be read.
    execution = Execution(**given(arguments, *_EXECUTION_FLAGS))
    options = check_options(Arguments(execution, **given(arguments, "method", *_MEASUREMENT_FLAGS)))
    choose_method(
        arguments.method or "auto",
        1 if arguments.eps or arguments.resolution or arguments.products else options.degree,
        **given(arguments, *_METHOD_FLAGS),
    )
    if arguments.rtol is not None and arguments.products is not None:
        raise ValueError("--rtol takes the products that it needs, which contradicts --products; drop one of them")
    if arguments.rtol is not None and arguments.sample is not None:
        raise ValueError("--rtol needs exact products, which contradicts --sample; drop one of them")
    if arguments.singular_values and (others := given(arguments, *_EIGENVALUE_FLAGS)):
        raise ValueError(f"{flag_of(others)} is for eigenvalues, so it contradicts --singular-values")
    matrix = _matrix(arguments, inputs)
    return matrix if arguments.overlap is None else generalized(matrix, inputs.overlap())


def _estimate(arguments: Namespace, matrix: Any, comm: Any) -> Density:
    function: Any = singular_values if arguments.singular_values else estimate
    return function(matrix, comm=comm, **given(arguments, "method", "eps", "delta", *_RUN_FLAGS, *_METHOD_FLAGS))


def _trace(arguments: Namespace, name: str, matrix: Any, density: Density, comm: Any) -> Trace:
    """Return one trace: from a run of its own where that is possible and can do better, or else from the density."""
    has_own_run = matrix is not None and arguments.sample is None and not arguments.singular_values
    if not has_own_run or arguments.products or (density.method == "exact" and name != "log"):
        return density.trace(traces.function(name))
    options = given(arguments, "rtol", *_TRACE_FLAGS) | {"seed": density.moments.seed}
    return traces.of_matrix(matrix, name, comm=comm, **options)


def _matrix(arguments: Namespace, inputs: Inputs) -> Any:
    """Read the file, and return the matrix that `--graph` asks for."""
    sampling = given(arguments, "sample", "sampler", "motifs")
    if sampling and not (arguments.graph or "").startswith("normalized"):
        kind = "--motifs" if arguments.motifs else "sampling"
        raise ValueError(f"{kind} needs --graph normalized-adjacency or --graph normalized-laplacian")
    W = inputs.matrix()
    if arguments.graph in (None, "adjacency"):
        return W
    return getattr(graphs, arguments.graph.replace("-", "_"))(W, **sampling)


def _saved_result(arguments: Namespace, inputs: Inputs) -> Any:
    """Return the result that the file holds, or None if it holds a matrix."""
    if not inputs.main.is_result:
        return None
    run_flags = [name for name in _RUN_FLAGS if name != "progress"]
    if needless := given(arguments, "eps", "rtol", "sites", *_READING_FLAGS, *run_flags):
        raise ValueError(f"{arguments.file} is a saved result, and {flag_of(needless)} needs the matrix")
    result = inputs.main.result()
    if not isinstance(result, Density | Moments | Spectra):
        raise ValueError(f"{arguments.file} holds a {type(result).__name__}, not a density; open it with gpusde.load")
    return result


def _reconstruct(arguments: Namespace, result: Density | Moments) -> Density:
    """Turn saved moments into a density, or a saved density into one with other settings."""
    wanted = given(arguments, "method", "delta", *_METHOD_FLAGS)
    if not isinstance(result, Density):
        return result.density(**wanted)
    if not wanted:
        return result
    kept = {"method": result.method, **result._settings} if list(wanted) == ["delta"] else {}
    return result.moments.density(**{"delta": result.delta, **kept, **wanted})


def _deliver(
    arguments: Namespace,
    source: dict[str, str],
    density: Density,
    sums: dict[str, Trace],
    files: output.Files,
    seconds: float,
) -> None:
    """Write the table and the picture, and print the report."""
    options = given(arguments, "cdf", "log", "logx", "band", *([] if arguments.cdf else ["broadening"]))
    files.write("csv", lambda path: output.write_csv(density, path, arguments.broadening))
    files.write("plot", lambda path: output.write_plot(density, path, output.title(arguments), **options))
    counts, count_lines = output.counts(density, arguments.count)
    sum_data, sum_lines = traces.describe(sums)
    data = {**source, **output.describe(density), "counts": counts, "traces": sum_data}
    data |= {"seconds": seconds, "warnings": arguments.warnings}
    lines = {**output.as_lines(source), **density._summary(), **count_lines, **sum_lines, "time": f"{seconds:.2f} s"}
    output.deliver(arguments.json, data, lines, files)

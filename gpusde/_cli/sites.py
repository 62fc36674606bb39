"""`gpusde estimate --sites`: local densities."""

import re
from argparse import Namespace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._base.version import __version__
from .._calls.resolved import local
from .._results.spectra import Spectra
from . import output
from .parser import given

_RUN_FLAGS = (
    "degree",
    "resolution",
    "bounds",
    "seed",
    "backend",
    "dtype",
    "devices",
    "progress",
    "checkpoint",
    "memory",
)
_TOTAL_DENSITY_FLAGS = (
    "probes",
    "products",
    "eps",
    "delta",
    "outliers",
    "probing",
    "shift",
    "grid",
    "count",
    "trace",
    "cdf",
    "log",
    "logx",
)


def check(arguments: Namespace) -> None:
    """Refuse the flags that contradict local densities."""
    for name, value in given(arguments, *_TOTAL_DENSITY_FLAGS).items():
        if value is not False and value != []:  # these two are the defaults of flags that were not given
            raise ValueError(f"--{name} is for the total density, so it contradicts local ones; drop it")
    if arguments.method not in (None, "auto", "kpm"):
        raise ValueError(f"local densities are KPM's, which contradicts --method {arguments.method}")
    if arguments.kernel is not None and arguments.broadening is not None:
        raise ValueError("--broadening takes the kernel's place, so it contradicts --kernel")


def local_densities(arguments: Namespace, matrix: Any, comm: Any) -> Spectra:
    """Compute the local densities at the rows of `--sites`."""
    return local(matrix, list(chain(*arguments.sites)), comm=comm, **given(arguments, *_RUN_FLAGS))


def deliver(arguments: Namespace, source: dict[str, str], spectra: Spectra, seconds: float) -> None:
    """Write the files, and print the report."""
    smoothing = given(arguments, "kernel", "broadening")
    draw = partial(spectra.plot, **smoothing, **given(arguments, "band"))
    caption = f"n = {spectra.n:,}, degree {spectra.degree}"
    files = output.Files(arguments)
    files.write("output", spectra.save)
    files.write("csv", lambda path: output.write_columns(path, _columns(spectra, smoothing)))
    files.write("plot", lambda path: output.write_picture(path, draw, output.title(arguments), caption))
    data = {**source, "version": __version__, **spectra._run._asdict(), "spectra": spectra._labels}
    data |= {name: part.tolist() for name, part in _real_columns("moments", spectra.moments).items()}
    data |= {"seconds": seconds, "warnings": arguments.warnings}
    lines = {**output.as_lines(source), **spectra._summary(), "time": f"{seconds:.2f} s"}
    output.deliver(arguments.json, data, lines, files)


def _real_columns(name: str, values: Any) -> dict[str, Any]:
    """Return real values under their name, and complex ones as two parts."""
    return {name: values.real, f"{name}_imaginary": values.imag} if np.iscomplexobj(values) else {name: values}


def _columns(spectra: Spectra, smoothing: dict[str, Any]) -> dict[str, Any]:
    """Return the CSV's columns: the energies, and each spectrum with its standard error if it has one."""
    x = spectra._abscissae(smoothing.get("broadening"))
    columns = {"x": x}
    for label, values, stderr in zip(
        spectra._labels, spectra.pdf(x, **smoothing), spectra.pdf_stderr(x, **smoothing), strict=True
    ):
        name = "_".join(re.findall("[a-z0-9]+", label))
        columns |= _real_columns(name, values) | ({f"{name}_stderr": stderr} if spectra._run.is_random else {})
    return columns

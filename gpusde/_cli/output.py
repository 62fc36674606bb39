"""What the commands print and write."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from .._base.atomic import atomic_write
from .._base.messages import quietly
from .._base.version import __version__
from .._plot.figures import new_axes
from .._results import text
from .._results.density import Density
from .console import printable
from .parser import STANDARD, given
from .paths import picture_format

_QUANTILE_LEVELS = (0.01, 0.25, 0.5, 0.75, 0.99)  # those that the JSON report gives


_MAX_TITLE = 60  # characters; a longer title would run off the figure


class Files:
    """The result's files. One that cannot be written costs neither the others nor what is printed."""

    def __init__(self, arguments: Namespace) -> None:
        self.written = given(arguments, "output", "csv", "plot")
        """For each flag, its path, unless writing that failed."""
        self._failures: list[OSError] = []

    def write(self, flag: str, writer: Callable[[str], object]) -> None:
        """Call `writer` with the path of a flag, if that was given. A failure is kept for later."""
        if flag not in self.written:
            return
        try:
            writer(self.written[flag])
        except OSError as error:
            if self.written[flag] == STANDARD and flag == "csv":
                raise
            del self.written[flag]
            self._failures.append(error)

    def raise_any_failure(self) -> None:
        """Raise one error that names every file that could not be written."""
        if self._failures:
            first, *others = self._failures
            raise type(first)("; ".join(map(str, self._failures))) if others else first


def title(arguments: Namespace) -> str:
    """Return a picture's title: the file's name, and the kind of graph matrix."""
    name = "standard input" if arguments.file == STANDARD else os.path.basename(arguments.file)
    return str(name + (f", {arguments.graph.replace('-', ' ')}" if arguments.graph else ""))


def write_picture(path: str, draw: Callable[[Any], object], title: str, caption: str) -> None:
    """Make a figure, let `draw` fill its axes, add the title and the caption, and save it."""
    figure, ax = new_axes()
    draw(ax)
    title = printable(title)
    if len(title) >= _MAX_TITLE:
        title = title[: _MAX_TITLE - 3] + "..."
    ax.set_title(title, loc="left", parse_math=False, pad=20)
    ax.annotate(caption, (0, 1), (0, 6), "axes fraction", "offset points", fontsize="small", color="0.35")
    with atomic_write(path) as file:
        figure.savefig(file, format=picture_format(path), dpi=300)


def write_plot(density: Density, path: str, title: str, **options: Any) -> None:
    """Draw a density, with its method and its error bound in the caption."""
    moments = density.moments
    sign = "≈" if density.bound_is_estimate else "≤"
    run = (
        "diagonalised"
        if density.method == "exact"
        else f"{density.method}, degree {moments.degree}, {moments.probes} probes"
    )
    caption = f"n = {density.n:,}, {run}, $W_1$ error {sign} {text.rounded_up(density.error_bound, 2)}"
    write_picture(path, partial(density.plot, **options), title, caption)


def write_csv(density: Density, path: str, broadening: float | None) -> None:
    """Write the density and the cumulative distribution, with their errors."""
    x = density._heights.abscissae(broadening)
    low, high = density.cdf_interval(x)
    columns = {
        "x": x,
        "pdf": density.pdf(x, broadening=broadening),
        "cdf": density.cdf(x),
        "pdf_stderr": density.pdf_stderr(x, broadening=broadening),
        "cdf_low": low,
        "cdf_high": high,
    }
    write_columns(path, columns)


def write_columns(path: str, columns: dict[str, Any]) -> None:
    """Write named columns of numbers as CSV, with every digit."""
    with nullcontext(sys.stdout) if path == STANDARD else atomic_write(path) as file:
        np.savetxt(file, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")


def counts(density: Density, ranges: list[list[float]]) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """Return the count in each range twice: as data for JSON, where infinity is null, and as lines of text."""
    data = []
    lines = {}
    for a, b in ranges:
        count = density.count(a, b)
        low, high = density.count_interval(a, b)
        ends = {name: end if np.isfinite(end) else None for name, end in (("a", a), ("b", b))}
        data.append(ends | {"count": count, "interval": [low, high]})
        confidence = text.confidence(density._bulk, density.delta)
        lines[f"count in [{a:.12g}, {b:.12g}]"] = f"{count:,.0f} (from {low:,.0f} to {high:,.0f}; {confidence})"
    return data, lines


def describe(density: Density) -> dict[str, Any]:
    """Return a density's summary as data for JSON."""
    moments = density.moments
    names = ("n", "degree", "probes", "bounds", "seed", "backend", "dtype", "share")
    with quietly():  # nobody asked, and the intervals say it
        quantiles = {str(level): density.quantile(level) for level in _QUANTILE_LEVELS}
    return {
        "version": __version__,
        "method": density.method,
        **{name: getattr(moments, name) for name in names},
        **{
            name: getattr(density, name)
            for name in ("n", "bounds", "error_bound", "error_estimate", "bound_is_estimate", "delta")
        },
        "outliers": density.outliers.tolist(),
        "quantiles": quantiles,
        "quantile_intervals": {str(level): density.quantile_interval(level) for level in _QUANTILE_LEVELS},
        "moments": moments.values.tolist(),
    }


def as_lines(data: dict[str, str]) -> dict[str, str]:
    return {name.replace("_", " "): value for name, value in data.items()}


def deliver(as_json: bool, data: dict[str, Any], lines: dict[str, str], files: Files) -> None:
    """Print the report with the files that were written, then raise for any that was not."""
    report(as_json, data | files.written, lines | files.written)
    files.raise_any_failure()


def report(as_json: bool, data: dict[str, Any], lines: dict[str, str]) -> None:
    """Print the data as JSON, or the lines as text. The text goes to stderr if the CSV went to stdout."""
    if as_json:
        print(json.dumps(data, allow_nan=False))
        return
    width = max(map(len, lines))
    for name, value in lines.items():
        print(printable(f"{name:<{width}}  {value}"), file=sys.stderr if data.get("csv") == STANDARD else sys.stdout)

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

_LEVELS = (0.01, 0.25, 0.5, 0.75, 0.99)


class Files:
    """The result's files. One that cannot be written costs neither the others nor what is printed."""

    def __init__(self, arguments: Namespace) -> None:
        self.written = given(arguments, "output", "csv", "plot")
        """For each flag, its path, unless writing that failed."""
        self._failures: list[OSError] = []

    def write(self, flag: str, writer: Callable[[str], object]) -> None:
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
        if self._failures:
            first, *others = self._failures
            raise type(first)("; ".join(map(str, self._failures))) if others else first


def title(arguments: Namespace) -> str:
    name = "standard input" if arguments.file == STANDARD else os.path.basename(arguments.file)
    return str(name + (f", {arguments.graph.replace('-', ' ')}" if arguments.graph else ""))


def write_picture(path: str, draw: Callable[[Any], object], title: str, caption: str) -> None:
    figure, ax = new_axes()
    draw(ax)
    title = printable(title)
    ax.set_title(title if len(title) < 60 else f"{title[:57]}...", loc="left", parse_math=False, pad=20)
    ax.annotate(caption, (0, 1), (0, 6), "axes fraction", "offset points", fontsize="small", color="0.35")
    with atomic_write(path) as file:
        figure.savefig(file, format=picture_format(path), dpi=300)


def write_plot(density: Density, path: str, title: str, **options: Any) -> None:
    moments, sign = density.moments, "≈" if density.bound_is_estimate else "≤"
    run = (
        "diagonalised"
        if density.method == "exact"
        else f"{density.method}, degree {moments.degree}, {moments.probes} probes"
    )
    caption = f"n = {density.n:,}, {run}, $W_1$ error {sign} {text.rounded_up(density.error_bound, 2)}"
    write_picture(path, partial(density.plot, **options), title, caption)


def write_csv(density: Density, path: str, broadening: float | None) -> None:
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
    with nullcontext(sys.stdout) if path == STANDARD else atomic_write(path) as file:
        np.savetxt(file, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")


def counts(density: Density, ranges: list[list[float]]) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """For JSON, which has no infinity and so gets null, and as lines of text."""
    data, lines = [], {}
    for a, b in ranges:
        count, (low, high) = density.count(a, b), density.count_interval(a, b)
        ends = {name: end if np.isfinite(end) else None for name, end in (("a", a), ("b", b))}
        data.append(ends | {"count": count, "interval": [low, high]})
        confidence = text.confidence(density._bulk, density.delta)
        lines[f"count in [{a:.12g}, {b:.12g}]"] = f"{count:,.0f} (from {low:,.0f} to {high:,.0f}; {confidence})"
    return data, lines


def describe(density: Density) -> dict[str, Any]:
    moments = density.moments
    names = ("n", "degree", "probes", "bounds", "seed", "backend", "dtype", "share")
    with quietly():  # nobody asked, and the intervals say it
        quantiles = {str(level): density.quantile(level) for level in _LEVELS}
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
        "quantile_intervals": {str(level): density.quantile_interval(level) for level in _LEVELS},
        "moments": moments.values.tolist(),
    }


def as_lines(data: dict[str, str]) -> dict[str, str]:
    return {name.replace("_", " "): value for name, value in data.items()}


def deliver(as_json: bool, data: dict[str, Any], lines: dict[str, str], files: Files) -> None:
    report(as_json, data | files.written, lines | files.written)
    files.raise_any_failure()


def report(as_json: bool, data: dict[str, Any], lines: dict[str, str]) -> None:
    """The text makes way if the table went to stdout."""
    if as_json:
        print(json.dumps(data, allow_nan=False))
        return
    width = max(map(len, lines))
    for name, value in lines.items():
        print(printable(f"{name:<{width}}  {value}"), file=sys.stderr if data.get("csv") == STANDARD else sys.stdout)

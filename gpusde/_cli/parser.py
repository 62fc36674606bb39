"""The flags. The library checks their values, so that `--help` needs to load nothing."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

from .._base.version import __version__

GRAPHS = ("normalized-adjacency", "normalized-laplacian", "laplacian", "adjacency", "modularity")
STANDARD = "-"
"""In place of a file: standard input, or standard output."""


def _devices(text: str) -> Any:
    try:
        return text if text == "all" else [int(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("expected 'all' or GPU numbers such as 0,1") from None


def _spectrum_end(text: str) -> float | None:
    try:
        return None if text.lower() in ("none", "auto") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or 'none', not {text!r}") from None


def _number_or_name(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


def _sites(text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected row numbers from 0, such as 0,5, not {text!r}") from None


def _weights(text: str) -> Any:
    return False if text == "none" else int(text) if text.isdigit() else text


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands."""
    parser = argparse.ArgumentParser("gpusde", description="Spectral densities of huge matrices, with an error bound.")
    parser.add_argument("--version", action="version", version=f"gpusde {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.add_argument("--json", action="store_true", help="print one JSON object instead of text")
        return added

    demo = command("demo", "estimate graphene's density of states, and compare it with the exact one")
    demo.add_argument("--plot", default="gpusde-demo.png", metavar="FILE", help="the picture (default: %(default)s)")
    demo.add_argument("--backend", default="auto", help="auto, cupy, numba or numpy")
    _add_estimate(command("estimate", "estimate the spectral density of a file, or reconstruct a saved result"))
    command("doctor", "show which backends work here and why not, and test each against NumPy")
    bench = command("bench", "time each backend against a plain loop and the memory's bandwidth")
    bench.add_argument("--side", type=int, default=100, help="of the cubic lattice (default: %(default)s)")
    bench.add_argument(
        "--backend", default="auto", help="cupy, numba or numpy (default: the first two, where they work)"
    )
    bench.add_argument("--dtype", choices=("float32", "float64"), help="default: float64, and both on a GPU")
    return parser


def _add_estimate(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `gpusde estimate`, in groups."""
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # so that -1e3 and -inf are values, not flags
    add = parser.add_argument_group("input").add_argument
    add("file", help="a matrix, a graph, a model, or a result saved with -o; - is standard input")
    add("--graph", choices=GRAPHS, help="read a graph, and use this matrix of it")
    formats = "mtx, hb, metis, edges, triplets, dense, graphml, gexf, gml, pajek, mat, npy or npz"
    add("--format", help=f"{formats} (default: from the content)")
    add("--member", metavar="NAME", help="the file in an archive, or the variable in a .mat or .npz")
    add("--weights", type=_weights, metavar="COLUMN", help="an edge list's weights: a name, a number from 0, or none")
    add(
        "--source",
        type=_number_or_name,
        metavar="COLUMN",
        help="where a table's edges start: a name, or a number from 0",
    )
    add("--target", type=_number_or_name, metavar="COLUMN", help="where they end")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a table has names or counts above its data")
    add("--delimiter", metavar="SIGN", help="between a table's cells: a sign, tab or space")
    add("--comments", metavar="SIGNS", help="what starts a comment in a table: '#', '%%', '#%%', or '' for nothing")
    add("--expansion-limit", type=float, metavar="BYTES", help="that a compressed file may expand to, or inf")
    add(
        "--cells",
        type=int,
        nargs=3,
        metavar="N",
        help="read a Wannier90 _hr.dat, and repeat its unit cell so often along each vector of a periodic sample",
    )
    add("--singular-values", action="store_true", default=None, help="of any matrix, in place of the eigenvalues")
    add("--motifs", action="store_true", default=None, help="take twin vertices' eigenvalues out exactly")
    add("--overlap", metavar="FILE", help="the matrix S of H x = E S x")
    add("--sites", type=_sites, nargs="+", metavar="ROWS", help="the local densities at these rows, counted from 0")
    add("--sample", type=float, metavar="SHARE", help="read only this share of a graph's entries in each product")
    add("--sampler", help="neighbors (default) or columns")

    add = parser.add_argument_group("accuracy").add_argument
    add("--method", help="auto (default), mm, maxent, kpm, slq or exact")
    add("--degree", type=int, help="the highest moment (default: 128)")
    add("--probes", type=int, help="the number of random vectors (default: 16)")
    add("--products", type=int, help="the most matrix-vector products to spend; it chooses degree and probes")
    add("--resolution", type=float, metavar="WIDTH", help="choose the degree that resolves this broadening")
    add("--eps", type=float, help="choose degree and probes, for an error bound of this share of the half-width")
    add("--delta", type=float, help="the chance that the bound or an interval fails (default: 0.05)")
    add(
        "--outliers",
        type=_number_or_name,
        metavar="K",
        help="find so many extreme eigenvalues exactly, or auto (default)",
    )
    add("--probing", help="independent (default), or colored for a sparse matrix")
    add(
        "--bounds",
        type=_spectrum_end,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="of the spectrum; an end of none is estimated",
    )
    add("--seed", type=int, help="repeat a run")
    add("--kernel", help="for kpm: jackson (default), jackson-paper, lorentz or none")
    add("--shift", help="for kpm: needed (default), paper or none")
    add("--grid", help="for mm: chebyshev (default) or paper")

    add = parser.add_argument_group("execution").add_argument
    add("--backend", help="auto (default), cupy, numba or numpy")
    add("--dtype", choices=("float32", "float64", "complex64", "complex128"), help="the working precision")
    add("--devices", type=_devices, metavar="LIST", help="GPUs to share the probes among: 0,1 or all")
    add("--mpi", action="store_true", help="share the probes among the ranks of mpiexec")
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")
    add("--memory", type=float, metavar="BYTES", help="the most that the vectors may take on a device, such as 4e9")
    add("--progress", action=argparse.BooleanOptionalAction, help="a bar on stderr (default: in a terminal)")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="save the result as .npz")
    count: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("A", "B"), "action": "append", "default": []}
    add("--count", **count, help="the number of eigenvalues in [A, B], with its interval; may be repeated")
    functions = "log, inverse, sqrt, abs, exp, entropy, or heat:T for exp(-T x)"
    add("--trace", action="append", default=[], metavar="F", help=f"the sum of {functions}; may be repeated")
    add("--rtol", type=float, help="the relative error of those traces (default: 0.01)")
    add(
        "--csv",
        metavar="FILE",
        help="write the density and the cumulative distribution, with their errors; - is stdout",
    )
    add("--broadening", type=float, metavar="WIDTH", help="smooth the density by a Gaussian of this standard deviation")
    add("--plot", metavar="FILE", help="draw a picture: .png, .pdf, .svg, ...")
    add("--cdf", action="store_true", help="draw the cumulative distribution")
    add("--log", action=argparse.BooleanOptionalAction, help="a logarithmic axis (default: if one spike dominates)")
    add(
        "--logx",
        action=argparse.BooleanOptionalAction,
        help="a logarithmic x axis (default: where it is needed)",
    )
    add("--band", action=argparse.BooleanOptionalAction, help="shade the noise (the default)")


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def flag_of(names: Iterable[str]) -> str:
    """Spell the first of these options as its flag."""
    return "--" + next(iter(names)).replace("_", "-")

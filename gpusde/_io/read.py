"""Reading a matrix or a graph from a file of any supported format."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.sparse as sp

from .._common import PathLike, one_of, warn
from . import binary, dense_text, edge_list, entries, harwell_boeing, matrix_market, metis
from .edge_list import Weights
from .layout import Layout
from .streams import Stream, open_stream
from .table import find_delimiter, split
from .text import Text

FORMATS = ("mtx", "hb", "metis", "edges", "dense", "mat", "npy", "npz")
_MAGIC = {binary.NPY: "npy", binary.NPZ: "npz", binary.HDF5: "mat", b"MATLAB ": "mat"}
_HARWELL_BOEING = (".rb", ".hb", ".rsa", ".rua", ".psa", ".pua", ".cha", ".csa", ".cua")


def read_matrix(path: PathLike, *, format: str | None = None, member: str | None = None) -> Any:
    """Read a matrix, as a SciPy CSR array or a NumPy array. A graph file gives its adjacency matrix.

    The format is found from the content, and any compression or archive is undone in memory. What has to
    be assumed about an ambiguous file is stated in a warning.

    Args:
        format: "mtx", "hb", "metis", "edges", "dense", "mat", "npy" or "npz", to settle the format.
        member: The file within an archive, or the variable within a .mat or .npz, where there are several.
    """
    with _naming(path), open_stream(path, member) as stream:
        A, _ = _read(stream, format, member, as_graph=False, weights=None)
        return sp.csr_array(A) if sp.issparse(A) else A


def read_graph(path: PathLike, *, weights: Weights = None, format: str | None = None, member: str | None = None) -> Any:
    """Read an undirected graph, as a SciPy CSR adjacency matrix with vertices in the order of their labels.

    An edge given twice, or in both directions, is one edge with the larger weight. A directed graph is
    made undirected, with a warning. `format` and `member` are as in `read_matrix`.

    Args:
        weights: By default, weights are used where the file declares them. For an edge list, this can be
            their column's name or its number from 0. False ignores them.
    """
    if not isinstance(weights, bool | int | str | None):
        raise TypeError(f"weights must be a column's name or number, or False, not {weights!r}")
    with _naming(path), open_stream(path, member) as stream:
        A, kind = _read(stream, format, member, as_graph=True, weights=weights)
        if kind == "edges":
            return A
        if not isinstance(weights, bool | None):
            raise ValueError(
                f"weights={weights!r} names a column, but this is no edge list: its values are its weights"
            )
        if A.shape[0] != A.shape[1] or A.dtype.kind == "c":
            raise ValueError(f"an adjacency matrix is square and real, but this one is {A.dtype} of shape {A.shape}")
        return entries.as_graph(A.tocoo() if sp.issparse(A) else sp.coo_array(A, dtype=float), weights is not False)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}")
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error


def _read(stream: Stream, format: str | None, member: str | None, as_graph: bool, weights: Weights) -> tuple[Any, str]:
    start = stream.peek(16)
    kind = format and one_of("format", format, FORMATS)
    kind = kind or next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)
    if kind == "npy":
        return _checked(binary.read_npy(stream)), kind
    if kind in ("npz", "mat"):
        return _checked((binary.read_npz if kind == "npz" else binary.read_mat)(stream, member)), kind

    text = Text(stream)
    kind = kind or _marked_format(text, stream.name.suffix)
    if kind == "mtx":
        return matrix_market.read(text, as_graph), kind
    if kind == "hb":
        return harwell_boeing.read(text), kind
    if kind == "metis":
        return metis.read(text), kind
    layout = Layout(text)
    if kind == "dense" or (not kind and isinstance(weights, bool | None) and dense_text.looks_dense(layout, as_graph)):
        return dense_text.read(layout), "dense"
    A = edge_list.read(layout, weights)
    if not (as_graph or kind or layout.header or layout.comments or stream.name.suffix == ".edges"):
        warn(
            "the table is not square, so it was read as a graph's edges; format='edges' (--format edges) confirms that"
        )
    return A, "edges"


def _marked_format(text: Text, suffix: str) -> str | None:
    """The format that the content or the name declares, if it is not a plain table."""
    if matrix_market.find_banner(text):
        return "mtx"
    if harwell_boeing.find_type_line(text) or suffix in _HARWELL_BOEING:
        return "hb"
    if suffix in (".mtx", ".mm"):  # with no banner; Network Repository has plain edge lists under this name too
        data = [line for line in text.head if not line.is_comment][:1]
        return "edges" if data and len(split(data[0].text, find_delimiter(data))) == 2 else "mtx"
    return {".graph": "metis", ".metis": "metis", ".edges": "edges"}.get(suffix)


def _checked(A: Any) -> Any:
    """Binary files come with no guarantee that their indices are in range."""
    if len(A.shape) != 2 or A.dtype.kind not in "biufc":
        raise ValueError(f"it holds {A.dtype} of shape {A.shape}, not a matrix of numbers")
    if hasattr(A, "check_format"):
        A.check_format(full_check=True)
    return A

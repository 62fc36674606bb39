"""Reading a matrix or a graph from a file of any supported format."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.choices import Format
from .._base.common import Array, PathLike
from .._base.docstrings import with_shared_docs
from .._base.messages import warn
from . import attributed, binary, entries, formats, harwell_boeing, matrix_market, metis, pajek
from .request import TABLES, Column, Reading, Request, Weights
from .streams import Stream, open_stream
from .tables import dense_text, edge_list, layout, triplets
from .text import Text


@with_shared_docs
def read_matrix(
    path: PathLike,
    *,
    format: Format | None = None,
    member: str | None = None,
    source: Column = None,
    target: Column = None,
    header: bool | None = None,
    delimiter: str | None = None,
    comments: str | None = None,
    expansion_limit: float | None = None,
) -> sp.csr_array | NDArray[Any]:
    """Read a matrix from a file. A graph's file gives its adjacency matrix.

    The format is found from the content, and any compression or archive is undone in memory. If a guess
    could change the result, one warning says what was taken and which option settles it.

    Parameters
    ----------
    path : path
        The file's name.
    {file options}

    Returns
    -------
    scipy.sparse.csr_array or ndarray
        The matrix, which is dense if the file stores it so.

    {file errors}

    Examples
    --------
    >>> np.save("matrix.npy", np.eye(2))
    >>> gpusde.read_matrix("matrix.npy").tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    request = Request(
        format=format,
        member=member,
        source=source,
        target=target,
        header=header,
        delimiter=delimiter,
        comments=comments,
        expansion_limit=expansion_limit,
    )
    return read(path, request).matrix


@with_shared_docs
def read_graph(
    path: PathLike,
    *,
    weights: Weights = None,
    format: Format | None = None,
    member: str | None = None,
    source: Column = None,
    target: Column = None,
    header: bool | None = None,
    delimiter: str | None = None,
    comments: str | None = None,
    expansion_limit: float | None = None,
    labels: bool = False,
) -> sp.csr_array | tuple[sp.csr_array, NDArray[Any]]:
    r"""Read an undirected graph from a file, as its adjacency matrix.

    An edge list's vertices are in the order of their labels, and any other file's in its own order. An edge
    given twice, or in both directions, is one edge with the larger weight. A directed graph is made
    undirected, with a warning.

    Parameters
    ----------
    path : path
        The file's name.
    weights : bool, str or int, optional
        By default, weights are used where the file declares them. This can be the name of their column or
        attribute, or the column's number from 0. False ignores them.
    {file options}
    labels : bool, default False
        Whether to return the vertices' labels as well.

    Returns
    -------
    matrix : scipy.sparse.csr_array
        The adjacency matrix.
    labels : ndarray
        Only with `labels`: what the file calls each vertex.

    {file errors}

    Examples
    --------
    >>> with open("edges.csv", "w") as file:
    ...     print("source,target", "a,b", "b,c", sep="\n", file=file)
    >>> W, names = gpusde.read_graph("edges.csv", labels=True)
    >>> W.nnz, names.tolist()
    (4, ['a', 'b', 'c'])
    """
    if not isinstance(labels, bool | np.bool_):
        raise TypeError(f"labels must be True or False, not {labels!r}")
    request = Request(
        as_graph=True,
        weights=weights,
        format=format,
        member=member,
        source=source,
        target=target,
        header=header,
        delimiter=delimiter,
        comments=comments,
        expansion_limit=expansion_limit,
    )
    reading = read(path, request)
    return (reading.matrix, _label_array(reading)) if labels else reading.matrix


def read(path: PathLike, request: Request) -> Reading:
    """Read a file as requested. All guesses go into one warning, or into the error if there is one."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}")
    doubts: list[str] = []
    try:
        with open_stream(path, request.member, request.expansion_limit) as stream:
            reading = _read(stream, request, doubts)
    except ValueError as error:  # which a wrong guess may have caused
        raise ValueError(f"{os.fspath(path)}: {_sentences([str(error), *doubts])}") from error
    if doubts:
        warn(_sentences(doubts))
    return reading


def _sentences(parts: list[str]) -> str:
    return ". Also, ".join([*(part.removesuffix(".") for part in parts[:-1]), parts[-1]])


def _read(stream: Stream, request: Request, doubts: list[str]) -> Reading:
    """Find the format, and hand the content to its reader."""
    kind = request.format or formats.of_bytes(stream.peek(binary.HEADER))
    if kind in binary.READERS:
        request.require_no_table(kind)
        A = binary.READERS[kind](stream, request.member)
        return _finished(Reading(_checked(A), binary.NAMES[kind], range(A.shape[0])), request)

    text = Text(stream.file)
    kind = kind or formats.of_text(text, stream.name.suffix, has_columns=request.source is not None)
    if kind is None or kind in TABLES:
        return _read_table(text, replace(request, format=kind), stream.name.suffix, doubts)
    request.require_no_table(kind)
    if kind in attributed.NAMES:
        return attributed.read(stream, text, kind, request, doubts)
    if kind == "pajek":
        return pajek.read(text, request)
    if kind == "mtx":
        return _finished(matrix_market.read(text, request.as_graph, doubts), request)
    A, name = (metis.read(text), "METIS") if kind == "metis" else (harwell_boeing.read(text), "Harwell-Boeing")
    return _finished(Reading(A, name, range(1, A.shape[0] + 1)), request)


def _read_table(text: Text, request: Request, suffix: str, doubts: list[str]) -> Reading:
    """Decide what kind of table the text is, and read it as that."""
    decided = layout.decide(text, request, suffix, doubts)
    if isinstance(decided, layout.Grid):
        return _finished(dense_text.read(text, decided, doubts), request)
    if decided.are_triplets:
        reading = triplets.read(text, decided, request.as_graph, doubts)
        return _finished(reading, replace(request, weights=request.weights is not False))
    return edge_list.read(text, decided, doubts)


def _finished(reading: Reading, request: Request) -> Reading:
    """Turn a matrix as the file has it into the one that is asked for, which may be a graph's."""
    A = reading.matrix
    if not request.as_graph:
        return reading._replace(matrix=sp.csr_array(A) if sp.issparse(A) else A)
    request.require_no_column()
    if A.shape[0] != A.shape[1] or A.dtype.kind == "c":
        raise ValueError(f"an adjacency matrix is square and real, but this one is {A.dtype} of shape {A.shape}")
    arcs = A.tocoo() if sp.issparse(A) else sp.coo_array(A, dtype=float)
    return reading._replace(matrix=entries.as_graph(arcs, request.weights is not False))


def _checked(A: Any) -> Any:
    """Return a matrix from a binary file, after checking that its indices are in range."""
    if len(A.shape) != 2 or A.dtype.kind not in "biufc":
        raise ValueError(f"it holds {A.dtype} of shape {A.shape}, not a matrix of numbers")
    if sp.issparse(A):
        entries.require_memory_for_claim(A.shape[0], A.shape[1], 0)
    if hasattr(A, "check_format"):
        A.check_format(full_check=True)
    return A


def _label_array(reading: Reading) -> Array:
    """Return the labels as integers, or else as objects. A vertex that is counted but never named gets None."""
    labels = reading.labels
    if isinstance(labels, range):
        return np.arange(labels.start, labels.stop)
    if labels.dtype == object:
        labels = _from_code_page(labels)
    unnamed = reading.matrix.shape[0] - len(labels)
    return np.append(labels.astype(object), [None] * unnamed) if unnamed else labels


def _from_code_page(labels: Array) -> Array:
    """Return labels as they are, or decoded as Windows-1252 if they are not UTF-8."""
    try:
        "".join(labels).encode()
    except UnicodeEncodeError:
        warn("the labels are not in UTF-8, and were taken as Windows-1252; if they look wrong, save the file as UTF-8")
        raw = (label.encode(errors="surrogateescape") for label in labels)
        return np.array([label.decode("cp1252", "replace") for label in raw], object)
    return labels

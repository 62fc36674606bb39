"""A dense matrix as CSV or as columns of text, with or without labels for its rows and columns."""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.resources import require_memory
from ..request import Reading
from ..text import Line, Text
from . import leftovers
from .cells import is_integer
from .labels import as_array, decoded
from .layout import Grid
from .table import LABEL, Field, Table


def read(text: Text, layout: Grid, doubts: list[str]) -> Reading:
    """Read the matrix as real numbers, or else as complex ones, with its columns in the order of its rows' labels."""
    try:
        A, labels = _read(text, layout, float, doubts)
    except ValueError:
        A, labels = _read(text, layout, complex, doubts)
    if labels and layout.names != labels:
        A = _in_the_rows_order(A, labels, layout.names, doubts)
    labels = labels or (layout.names if len(layout.names) == len(A) else [])
    return Reading(A, layout.how, as_array(labels) if labels else range(len(A)))


def _read(text: Text, layout: Grid, dtype: Any, doubts: list[str]) -> tuple[Array, list[str]]:
    """Read all rows in one type, and return the matrix and any labels of its rows."""
    n = layout.width
    require_memory(np.dtype(dtype).itemsize * n * (n if layout.must_be_square else 1), f"a matrix with {n:,} columns")
    A = np.empty((n if layout.must_be_square else 0, n), dtype)
    filled = 0
    labels = []
    fields = [Field("label", LABEL)] * layout.is_labelled + [Field("row", dtype, n)]
    table = Table(text, layout.syntax, fields, f"{n} numbers, with none missing", doubts)
    for block in table.blocks(layout.after):
        end = filled + len(block.values)
        if end > len(A) and layout.must_be_square:
            raise block.line(n - filled).error(f"the matrix must be square, but it has more rows than its {n} columns")
        if end > len(A):
            require_memory(2 * end * n * A.itemsize, f"a matrix with over {end:,} rows")
            A.resize((2 * end, n), refcheck=False)
        A[filled:end] = block.values["row"]
        filled = end
        if layout.is_labelled and len(block.values):
            labels += decoded(block.values["label"].tolist())
    A.resize((filled, n), refcheck=False)
    if layout.must_be_square:  # or else the user has asked for the table as it stands
        _check_totals(A, labels, layout, table.last_line, doubts)
    if filled < n and layout.must_be_square:
        skipped = f" Or line {layout.after} is a row with a cell that is no number." if layout.after else ""
        raise ValueError(
            f"{text.truncated(filled, n, 'rows')} or not square.{skipped} If it is whole, pass format='dense', "
            "'edges' or 'triplets' (--format)."
        )
    return A, labels


def _check_totals(A: Array, labels: list[str], layout: Grid, last: Line, doubts: list[str]) -> None:
    """Refuse or doubt a total row or column. With both, a table is square again, and one size too large."""
    found = leftovers.total_among(A, labels, layout.names)
    if found is None:
        return
    kind, at, is_sure = found
    which = f"the {'last' if at else 'first'} {kind}"
    if is_sure:
        number = last.number if kind == "row" and at else layout.after + 1
        raise ValueError(f"line {number}: {which} is the total of the others. {leftovers.REMOVE_IT}")
    doubts.append(f"{which} seems to be a total, and was read as data. {leftovers.REMOVE_IT}")


def _in_the_rows_order(A: Array, labels: list[str], names: list[str], doubts: list[str]) -> Array:
    """Return the matrix with its columns in the order of the rows' labels, if both have the same ones."""
    places = {name: at for at, name in enumerate(names)}
    if sorted(labels) == sorted(places) and len(places) == A.shape[1]:
        return A[:, [places[label] for label in labels]]
    is_numbering = all(map(is_integer, labels)) and all(map(is_integer, names))
    misplaced = [label for at, label in enumerate(labels) if places.get(label, at) != at]
    if misplaced and not is_numbering and A.shape[0] == A.shape[1]:
        doubts.append(
            f"the rows and the columns have different labels, so {misplaced[0]!r} is off the diagonal; they were taken "
            "as they stand"
        )
    return A

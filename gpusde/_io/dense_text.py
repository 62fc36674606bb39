"""A dense matrix as CSV or as columns of text, with or without labels for its rows and columns."""

from typing import Any

import numpy as np

from .._resources import require_memory
from .layout import Layout
from .table import Table, is_number


def _frame(layout: Layout) -> tuple[int, int]:
    """How many rows and columns of labels there are in the data: 0 or 1 each."""
    first = layout.rows[0].fields
    labelled = not any(is_number(row.fields[0]) for row in layout.rows) or (
        layout.header is not None and layout.header.fields[0] == ""
    )
    # pandas numbers the columns. Such a row is data only if the matrix is symmetric with it.
    numbered = not layout.header and first == [str(k) for k in range(len(first))] and len(layout.rows) != len(first)
    column = [row.fields[0] for row in layout.rows[: len(first)]]
    return int(numbered and (len(layout.rows) > len(first) or column != first[: len(column)])), int(labelled)


def looks_dense(layout: Layout, as_graph: bool) -> bool:
    if layout.header and layout.header.ends and layout.header.fields[0]:
        return False
    if any(comment.lower().startswith(("sym ", "asym ", "bip ", "nodes:")) for comment in layout.comments):
        return False
    top, left = _frame(layout)
    body = [row.fields[left:] for row in layout.rows[top:]]
    n = len(layout.rows[0].fields) - left
    if (
        not 0 < len(body) <= n
        or 2 * sum(map(is_number, body[-1])) <= len(body[-1])
        or (left and n == 1 and not layout.header)
    ):
        return False
    # A few edges make a small table too, but not a symmetric one.
    return n > 4 or not as_graph or (not top and body == [list(column) for column in zip(*body, strict=False)])


def read(layout: Layout) -> Any:
    top, left = _frame(layout)
    fields = layout.rows[top].fields[left:] if len(layout.rows) > top else []
    n, dtype = (len(fields), complex if any("j" in "".join(row.fields[left:]) for row in layout.rows) else float)
    require_memory(np.dtype(dtype).itemsize * n * n, f"a dense matrix with {n:,} columns")
    A, filled = np.empty((n, n), dtype), 0
    table = Table(layout.text, layout.delimiter, [*[("label", "U1")] * left, ("row", dtype, (n,))], f"{n} numbers")
    for block in table.blocks(layout.rows[0].line.number if top else layout.after):
        if filled + len(block.values) > n:
            raise block.line(n - filled).error(f"the matrix must be square, but it has more rows than its {n} columns")
        A[filled : filled + len(block.values)] = block.values["row"]
        filled += len(block.values)
    if filled < n:
        raise ValueError(f"{layout.text.truncated(filled, n, 'rows')} or not square")
    return A

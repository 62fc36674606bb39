"""A table that is a square matrix but for a row or a cell, and so would be read as a graph's edges."""

import numpy as np

from . import kind, leftovers, names
from .cells import is_number
from .header import WIDEST_EDGE, Top
from .sample import Sample, column

_EXTRA_ROWS = 3  # a matrix may be followed by so many, such as a total, a mean and a note
_MIN_COLUMNS = 3  # two columns of numbers are any list of edges
_OR_A_GRAPH = "or pass format='edges' (--format edges) for a graph"
_MOSTLY = 0.7  # a matrix with a few bad cells still has numbers in this share of them


def check(sample: Sample, top: Top, doubts: list[str]) -> None:
    """Refuse such a table if its labels or its sums show that it is a matrix, and else add a doubt if it is wide."""
    rows = top.rows
    titles = top.names
    if not titles and len(rows) > 1 and not any(map(is_number, rows[0].cells)):  # a header whose names recur below
        rows, titles = rows[1:], rows[0].filled
    labels = column(rows, 0)
    repeats_the_header = labels[: len(titles) - 2] == titles[1:-1][: len(labels)]
    has_labels = len(titles) > 2 and repeats_the_header and not is_number(labels[0])
    label_columns = int(has_labels or kind.is_labelled(sample, top))
    n = max(len(row.filled) for row in rows) - label_columns
    height = sample.count_below(rows[0], n + _EXTRA_ROWS) + 1
    has_named_ends = names.known_ends(titles) and not has_labels
    if has_named_ends or n < 2 or not n - 1 <= height <= n + _EXTRA_ROWS:
        return
    values = leftovers.as_numbers([row.filled[label_columns:] for row in rows])
    if np.isfinite(values).mean() < _MOSTLY:
        return

    shape = f"the table is nearly a square matrix, with {height:,} rows of {n:,} numbers"
    last = sample.last_line()
    says_total = leftovers.is_total(sample.dialect.split(last.text)[0])
    adds_up = sample.is_whole and leftovers.sums_the_others(values, -1, is_labelled_so=False)
    if (says_total and has_labels) or ((says_total or adds_up) and n >= _MIN_COLUMNS):
        raise last.error(f"{shape}, and this row is a total. Remove it, {_OR_A_GRAPH}")
    if has_labels and leftovers.is_total(titles[-1]):
        raise rows[0].line.error(f"{shape}, and its last column is a total. Remove it, {_OR_A_GRAPH}")
    if has_labels and (short := next((row for row in rows if len(row.filled) - label_columns < n), None)):
        raise short.line.error(f"{shape}, but this row lacks some. Fill them in, {_OR_A_GRAPH}")
    if has_labels and height > n:
        raise last.error(f"{shape}. Remove the rows that are no part of it, {_OR_A_GRAPH}")
    if n > WIDEST_EDGE:
        doubts.append(f"{shape}, and was read as a list; settle that with format='edges' or 'dense' (--format)")

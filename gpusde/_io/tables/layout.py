"""The one place that decides how a table is read: as a dense matrix, as triplets or as edges, and from which cells."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..request import Request
from ..text import Text
from . import kind, leftovers, names, nearly_square
from .cells import MARKS, is_integer, is_number, is_whole, number
from .columns import Columns
from .declared import Declared
from .delimiter import DESCRIPTIONS
from .header import Top, find_top
from .names import Pair
from .sample import Comments, Row, Sample
from .table import LABEL, Syntax


@dataclass(kw_only=True)
class Layout:
    """How a table is to be read."""

    syntax: Syntax
    after: int
    """The number of the last line before the data."""
    how: str
    """All that was decided, in words."""


@dataclass(kw_only=True)
class Grid(Layout):
    """The layout of a dense matrix, with all its entries."""

    width: int
    is_labelled: bool
    names: list[str]
    """The names of the columns of numbers, if there is a header."""
    must_be_square: bool


@dataclass(kw_only=True)
class Pairs(Layout):
    """The layout of a list of edges, or of a matrix's triplets."""

    are_triplets: bool
    columns: Columns
    ends: Pair
    values: list[int]
    """The column of weights if there is one, or those of the real and the imaginary parts."""
    is_complex: bool = False
    ignored: int | None
    """A column that is not read, but may have been meant as weights."""
    label_types: list[Any]
    """The types of the ends, to try in turn. Each holds more than the last, but takes longer to read."""
    declared: Declared
    has_chosen_ends: bool


def decide(text: Text, request: Request, suffix: str, doubts: list[str]) -> Grid | Pairs:
    """Return the table's layout. Each guess that could change the result is added to `doubts`."""
    sample = Sample(text, request, doubts)
    start = next((row.line.number for row in sample.rows if not row.is_wordy), sample.rows[0].line.number)
    declared = Declared.from_comments(_comments_above(sample, start))
    top = find_top(sample, request, declared.is_edge_list, doubts)
    above = [row for row in sample.rows if row.line.number < top.rows[0].line.number]
    leftovers.refuse_damaged_first_row([row for row in above if not (request.header and row is top.header)], top.rows)
    if request.comments is None:
        remarks = [Row(line, sample.dialect.split(line.text)) for line in sample.remarks]
        leftovers.refuse_error_rows([row for row in remarks if row.line.number < top.rows[0].line.number], sample.width)
    if top.vertices:
        declared.vertices = (top.vertices,)

    header = top.header.line.text if top.header and names.known_ends(top.names) else None
    syntax = Syntax(
        sample.dialect, sample.comments, repeated_header=header, marks_are_settled=request.comments is not None
    )
    layout = Layout(syntax=syntax, after=top.rows[0].line.number - 1, how=_describe(sample, top))
    if request.format == "dense":
        request.require_no_column()
        if request.source is not None:
            raise ValueError("source= and target= name an edge's columns, which contradicts format='dense'")
        return _dense(layout, sample, top, must_be_square=False)
    is_open = not (request.format or request.names_weights or request.source is not None or declared.is_edge_list)
    if is_open and suffix != ".edges" and kind.is_dense(sample, top, request, doubts):
        return _dense(layout, sample, top, must_be_square=True)
    if not (request.format or request.source is not None or declared.is_edge_list or suffix == ".edges"):
        nearly_square.check(sample, top, doubts)
    return _pairs(layout, sample, top, request, declared, suffix, doubts)


def _comments_above(sample: Sample, line: int) -> list[str]:
    return [remark.text.strip(MARKS + " \t") for remark in sample.remarks if remark.number < line]


def _describe(sample: Sample, top: Top) -> str:
    """Say in words how the table is read."""
    delimiter = sample.dialect.delimiter
    parts = [f"split at {DESCRIPTIONS.get(delimiter) or repr(delimiter)}"]
    parts.append(f"header on line {top.header.line.number}" if top.header else "no header")
    if top.counts:
        parts.append(f"counts on line {top.counts.line.number}")
    return ", ".join(parts)


def _dense(layout: Layout, sample: Sample, top: Top, must_be_square: bool) -> Grid:
    """Return the layout of a dense matrix."""
    label_columns = int(kind.is_labelled(sample, top))
    return Grid(
        syntax=layout.syntax
        if label_columns
        else replace(layout.syntax, comments=_among_numbers(layout.syntax.comments)),
        after=layout.after,
        how=f"a dense matrix: {layout.how}{', rows labelled' if label_columns else ''}",
        width=max(len(top.rows[0].filled), len(top.header.filled) if top.header else 0) - label_columns,
        is_labelled=bool(label_columns),
        names=[name for name in top.names[label_columns:] if name],
        must_be_square=must_be_square,
    )


def _among_numbers(comments: Comments) -> Comments:
    """Return the rule for comments in a table without labels, where every mark starts one."""
    return Comments(comments.marks + comments.label_marks)


def _pairs(
    layout: Layout, sample: Sample, top: Top, request: Request, declared: Declared, suffix: str, doubts: list[str]
) -> Pairs:
    """Return the layout of edges or triplets: which of the two, and from which columns."""
    width = len(top.rows[0].cells) if sample.is_whole and len(top.rows) < 3 else sample.width
    width = max(width, len(top.names) if sample.dialect.delimiter else 0)
    if width < 2 or max(len(row.filled) for row in top.rows) < 2:
        raise top.rows[0].line.error("expected an edge, with two vertices, or a known format")
    columns = Columns(top.rows, top.names or _names_in_comment(sample, layout.after, width, declared), width)
    is_fixed = declared.is_edge_list or (request.format == "triplets" and not columns.names)
    ends = columns.ends(request, is_fixed, doubts)
    spare = columns.spare(ends)
    label_types = _label_types(columns, ends, top, request, doubts)

    may_be_triplets = not (request.as_graph or request.format or (declared.is_edge_list and not top.counts))
    are_triplets = request.format == "triplets" or (
        may_be_triplets and suffix != ".edges" and kind.are_triplets(columns, ends, top, suffix, doubts)
    )
    if are_triplets:
        values = _value_columns(columns, ends, request)
        label_types = [np.int64, float]
    else:
        weights = columns.weights(request, ends, declared.weighted)
        values = [] if weights is None else [weights]
    ignored = spare[0] if spare and not values and request.weights is None else None

    used = [*ends, *values]
    shortest = min(len(row.cells) for row in top.rows[: max(1, len(top.rows) // 2)])
    fewest_cells = max(max(used) + 1, shortest if sample.dialect.delimiter else width)
    key = request.weights if isinstance(request.weights, str) else "weight"
    syntax = replace(
        layout.syntax, fewest_cells=min(fewest_cells, width), attribute=key if columns.has_attributes else None
    )
    return Pairs(
        syntax=syntax,
        after=layout.after,
        how=_describe_pairs(layout.how, are_triplets, columns, ends, values, syntax.attribute),
        are_triplets=are_triplets,
        columns=columns,
        ends=ends,
        values=values,
        is_complex=are_triplets and any((number(cell) or 0).imag for cell in columns.cells(values[0])),
        ignored=ignored,
        label_types=label_types,
        declared=declared,
        has_chosen_ends=request.source is not None,
    )


def _names_in_comment(sample: Sample, after: int, width: int, declared: Declared) -> list[str]:
    """Return the names in the last comment, if it has one for each column. NumPy and SNAP put the header there."""
    last = _comments_above(sample, after + 1)[-1:]
    words = re.split(r"[\s,;]+", last[0]) if last and not declared.konect else []
    return words if len(words) == width else []


def _label_types(columns: Columns, ends: Pair, top: Top, request: Request, doubts: list[str]) -> list[Any]:
    """Return the types to try for the ends. With no header, a stray word among numbers is a mistake, not a label."""
    labels = [cell for row in top.rows if row.cells != top.names for at in ends for cell in row.cells[at : at + 1]]
    numbers = [cell for cell in labels if is_number(cell) and not cell[-1].isalpha()]
    allows_words = top.header is not None or request.source is not None
    if any(cell.isdecimal() and not is_integer(cell) for cell in numbers):  # too long for 64 bits
        return [LABEL]
    if 2 * len(numbers) <= len(labels) or top.rows[0].is_wordy or (allows_words and len(numbers) < len(labels)):
        return [LABEL]
    if allows_words and not all(map(is_whole, numbers)):
        is_named = request.source is not None or names.known_ends(top.names) or names.twins(top.names)
        doubts += [] if is_named else [f"{columns.doubt(ends)}; for a matrix, pass format='dense' (--format dense)"]
        return [LABEL]
    types: list[Any] = [np.int64, float] if all(map(is_integer, numbers)) else [float]
    return types + [LABEL] * allows_words


def _value_columns(columns: Columns, ends: Pair, request: Request) -> list[int]:
    """Return the column of the triplets' values, or those of their real and imaginary parts."""
    if request.names_weights and request.weights is not None:
        return [columns.find("weights", request.weights)]
    spare = columns.of_values(ends)
    has_imaginary_parts = len(spare) == 2 and (not columns.names or spare[1] in columns.named(names.OF_IMAGINARY_PARTS))
    if len(spare) != 1 and not has_imaginary_parts:
        raise ValueError(
            f"triplets have a row, a column, and a value or its two parts, but {len(spare)} columns hold values; "
            "for a graph, pass format='edges' (--format edges)"
        )
    return spare


def _describe_pairs(
    how: str, are_triplets: bool, columns: Columns, ends: Pair, values: list[int], attribute: str | None
) -> str:
    places = " and ".join(map(columns.title, ends))
    source = f"attribute {attribute!r}" if attribute else "column " + " + i ".join(map(columns.title, values))
    if are_triplets:
        return f"triplets: {how}, indices from columns {places}, values from {source}"
    return f"edges: {how}, ends from columns {places}, {f'weights from {source}' if values else 'no weights'}"

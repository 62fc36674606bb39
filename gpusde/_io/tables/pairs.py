"""The two ends and the value in each row of a table, for edges and for triplets."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.common import Array
from .. import entries
from ..text import Line, Text
from . import leftovers
from .cells import number
from .labels import Labels
from .layout import Pairs
from .table import GLIMPSED, LABEL, SKIPPED, Block, Field, Table

_MAX_EXACT = 2**53  # a larger whole number that is written as a float has lost digits


class Found(NamedTuple):
    """The rows of a table, as arrays."""

    tails: Array
    heads: Array
    values: Array | None
    labels: Array | None
    """If the ends are text, the label that each of their numbers stands for."""


class _PaddedNumberError(Exception):
    """A number such as 007 was met, which may be another vertex than 7, so the ends must be read as text."""


def read(text: Text, layout: Pairs, doubts: list[str]) -> Found:
    """Read all rows, with the first of the layout's types of label that fits them."""
    types = list(layout.label_types)
    while True:
        own_doubts = list(doubts)
        try:
            found = _Reader(text, layout, types.pop(0), own_doubts).read()
        except _PaddedNumberError:
            types = [LABEL]
        except ValueError:
            if not types:
                raise
        else:
            doubts[:] = own_doubts
            return found


class _Reader:
    """One attempt to read the table, with one type of label."""

    def __init__(self, text: Text, layout: Pairs, label_type: Any, doubts: list[str]) -> None:
        self._layout = layout
        self._type = label_type
        self._doubts = doubts
        types = dict.fromkeys(layout.ends, label_type) | {layout.ignored: GLIMPSED}
        types |= dict.fromkeys(layout.values, complex if layout.is_complex else float)
        fields = [Field(f"c{at}", types.get(at, SKIPPED)) for at in range(layout.columns.width)]
        self._table = Table(text, layout.syntax, fields, self._expected(), doubts)
        self._labels = Labels()
        self._is_ignoring = False

    def _expected(self) -> str:
        """Describe a good row, for the message on a bad one."""
        layout = self._layout
        if layout.are_triplets:
            return f"{layout.columns.width} fields, with a row, a column and a value"
        expected = f"{layout.columns.width} fields, with two {'labels' if self._type == LABEL else 'vertex numbers'}"
        remedies = [] if self._type == LABEL else ["source= and target= allow any labels"]
        if layout.values:
            expected = f"{expected} and a weight"
            remedies = [*remedies, "weights=False needs no weights"]
        return f"{expected} ({'; '.join(remedies)})" if remedies else expected

    def read(self) -> Found:
        """Read all rows, and add the doubts that only the whole table can raise."""
        layout = self._layout
        table = self._table
        minds_spelling = self._type != LABEL and not (layout.are_triplets or layout.declared.is_edge_list)
        parts = []
        for first, chunk in table.chunks(layout.after):
            if minds_spelling and _has_padded_number(chunk, layout.syntax.dialect.delimiter):
                raise _PaddedNumberError
            for block in table.parse(first, chunk):
                parts.append((self._end(block, 0), self._end(block, 1), self._values(block)))
        table.finish()
        self._report_unused()
        self._doubt_a_total(table.last_line)
        tails, heads, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        parts.clear()
        has_values = bool(layout.values) and (table.attributes is None or table.attributes.is_found)
        if self._type != LABEL:
            return Found(tails, heads, values if has_values else None, None)
        labels, places = self._labels.in_order()
        places = places.astype(tails.dtype)
        return Found(places[tails], places[heads], values if has_values else None, labels)

    def _doubt_a_total(self, last: Line) -> None:
        label = next(iter(self._layout.syntax.dialect.split(last.text)), "")
        if leftovers.is_total(label):
            self._doubts.append(
                f"line {last.number} starts with {label!r}, and was read as data; if it is a total, remove it"
            )

    def _end(self, block: Block, which: int) -> Array:
        """Return a block's tails (0) or heads (1) as checked integers."""
        ends = block.values[f"c{self._layout.ends[which]}"]
        declared = self._layout.declared
        if self._type == LABEL:
            return self._labels.number(ends)
        if self._type is float:
            what = "an index" if self._layout.are_triplets else "a vertex number"
            problem = f"{what} must be whole (for a matrix, pass format='dense')"
            block.require((ends == np.round(ends)) & (abs(ends) < _MAX_EXACT), problem)
        if self._layout.are_triplets:
            block.require(ends >= 0, "an index is negative")
        if declared.konect and declared.vertices:
            limit = (2 * declared.vertices)[which]
            block.require((ends >= 1) & (ends <= limit), f"a vertex is out of the range 1 to {limit}")
        return ends.astype(entries.index_type(2 * int(np.abs(ends).max(initial=0))))

    def _values(self, block: Block) -> Array:
        """Return a block's values, which must be finite. It also notes if an ignored column holds more than ones."""
        layout = self._layout
        if layout.ignored is not None and not self._is_ignoring:
            cells = block.values[f"c{layout.ignored}"]
            self._is_ignoring = any(cell.strip() and number(cell) != 1 for cell in np.unique(cells[cells != "1"]))
        if not layout.values:
            return np.empty(0)
        real, *imaginary = (block.values[f"c{at}"] for at in layout.values)
        values = real + 1j * imaginary[0] if imaginary else real.copy()
        block.require(np.isfinite(values), f"the {'value' if layout.are_triplets else 'weight'} is not finite")
        return values

    def _report_unused(self) -> None:
        """Add a doubt about any column or attribute that may have been meant as weights."""
        layout = self._layout
        attributes = self._table.attributes
        if self._is_ignoring and layout.ignored is not None:
            self._doubts.append(entries.unused_weights("column", layout.columns.title(layout.ignored)))
        if attributes and layout.values and not attributes.is_found:
            self._doubts += entries.missing_attribute(attributes.key, attributes.other_numbers)


def _has_padded_number(chunk: str, delimiter: str | None) -> bool:
    """Tell whether a cell starts with a plus, or with a zero and another digit."""
    codes = np.frombuffer(f"\n{chunk}".encode(errors="surrogatepass"), np.uint8)
    before = codes[:-2]
    first = codes[1:-1]
    second = codes[2:]
    is_odd = ((first == ord("0")) | (first == ord("+"))) & (second - np.uint8(ord("0")) < 10)
    is_start = (before <= ord('"')) | (before == ord(delimiter or " "))  # blanks and the quote have the lowest codes
    return bool((is_odd & is_start).any())

"""A table's rows, parsed by NumPy's compiled reader, with errors that name the line.

A chunk goes to NumPy as it is. Only if that fails, or would go wrong, are its lines tidied one by one.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.common import Array
from ..text import Line, Text
from . import attributes, labels, leftovers
from .cells import MARKS, PADDING, Dialect, filled, is_number, respelled
from .sample import Comments

LABEL = "label"  # the type of a column of text
SKIPPED = "U1"  # the type of a column that is not used, of which one character is kept
GLIMPSED = "U24"
"""The type of a column of which enough is kept to tell whether a cell is 1."""
_SEPARATOR = "\0"  # it stands between tidied cells, as no text has it
_MAX_BYTES_PER_CHARACTER = 16  # labels are padded to the longest line, so a block is split if that takes more


class Field(NamedTuple):
    """A column of a table, or a run of columns."""

    name: str
    type: Any
    run: int | None = None
    """The number of columns, if they make an array."""

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.type, str)


@dataclass(frozen=True)
class Syntax:
    """The rules by which lines become rows."""

    dialect: Dialect
    comments: Comments = field(default_factory=Comments)
    repeated_header: str | None = None
    """The header's text, which recurs where files were joined."""
    fewest_cells: int | None = None
    """The least number of cells, if rows may lack their last ones."""
    attribute: str | None = None
    """The key to take from the dictionary in the last column."""
    marks_are_settled: bool = True
    """Whether the user or the format has said what starts a comment, and so what `#N/A` is in a label's place."""


@dataclass
class Block:
    """Some consecutive rows, as a structured array."""

    values: Array
    first: int
    chunk: str
    lines: list[str]
    """The chunk's lines as they were parsed: respelled, and blank where they hold no row."""

    def line(self, row: int) -> Line:
        """Return the line that a row came from."""
        places = (at for at, text in enumerate(self.lines) if text.strip())
        at = next(itertools.islice(places, row, None))
        return Line(self.first + at, self.chunk.split("\n")[at])

    def require(self, good: Array, problem: str) -> None:
        """Raise the problem at the first row that is not `good`."""
        if not good.all():
            raise self.line(int(np.argmin(good))).error(problem)


class Table:
    """The reader of a table's rows, for given fields."""

    def __init__(self, text: Text, syntax: Syntax, fields: list[Field], expected: str, doubts: list[str]) -> None:
        """Get ready to read. `expected` describes a good row, for the message on a bad one."""
        self._text = text
        self._syntax = syntax
        self._fields = fields
        self._expected = expected
        self._doubts = doubts
        self._width = sum(each.run or 1 for each in fields)
        self._labels = [each.name for each in fields if each.type == LABEL]
        self._dialect = replace(syntax.dialect, columns=self._width)
        self._comments = syntax.comments if self._labels else Comments()
        self._last = 0, ""
        """The number of the first line of the last chunk that has any, and its text."""
        self._decimal_marks: set[str] = set()
        self._has_decimal_commas = syntax.dialect.delimiter == ";"
        self.attributes = attributes.Lookup(syntax.attribute) if syntax.attribute else None
        """The search in the last column's dictionaries, if there is one. That column is of floats, or skipped."""

    def blocks(self, after: int) -> Iterator[Block]:
        """Yield all rows that follow line `after`, block by block."""
        for first, chunk in self.chunks(after):
            yield from self.parse(first, chunk)
        self.finish()

    def chunks(self, after: int) -> Iterator[tuple[int, str]]:
        """Yield the text's chunks, with comments and repeated headers blanked."""
        header = self._syntax.repeated_header
        for first, chunk in self._text.chunks(after):
            self._refuse_leftovers(first, chunk)
            if any(mark in chunk for mark in MARKS):
                self._doubt_comments(first, chunk)
                chunk = self._comments.blanked(chunk)
            if header and header in chunk:
                chunk = re.sub(rf"(?m)^{re.escape(header)}$", "", chunk)
            if rows := chunk.rstrip(PADDING + "\n"):
                self._last = first, rows
            yield first, chunk

    def _refuse_leftovers(self, first: int, chunk: str) -> None:
        """Refuse a spreadsheet's leftovers that would pass for a comment, a label, or a complex number in brackets."""
        if not any(sign in chunk for sign in ("#", "(", "Err:")):
            return
        end = 0
        while match := leftovers.SUSPECT.search(chunk, end):
            start, end = chunk.rfind("\n", 0, match.start()) + 1, chunk.index("\n", match.start())
            if cause := self._cause_in(chunk[start:end]):
                raise Line(first + chunk.count("\n", 0, start), chunk[start:end]).error(cause)

    def _cause_in(self, line: str) -> str | None:
        """Return the first leftover among the cells that are read."""
        # A mark must not end the row here, as it may start an error cell.
        cells = replace(self._dialect, columns=len(line)).split(line)
        starts_with_error = bool(cells) and leftovers.is_error(cells[0]) and not self._syntax.marks_are_settled
        if self._comments.covers(line) and not (starts_with_error and len(cells) == self._width):
            return None
        if any(cell.endswith(("j", "j)")) and is_number(cell) for cell in cells):  # Python brackets complex numbers
            cells = [cell.strip("()") for cell in cells]
        fields = [each for each in self._fields for _ in range(each.run or 1)]
        for at, (cell, own) in enumerate(zip(cells, fields, strict=False)):
            is_read = own.is_numeric or ((own.type == LABEL or at == 0) and not self._syntax.marks_are_settled)
            if is_read and (cause := leftovers.cause_in(cell, is_numeric=own.is_numeric)):
                return cause
        return None

    @property
    def last_line(self) -> Line:
        """The last line with a row, of those that have been read."""
        first, rows = self._last
        return Line(first + rows.count("\n"), rows[rows.rfind("\n") + 1 :])

    def finish(self) -> None:
        """Add the doubts that only the end of the table can settle."""
        if "," in self._decimal_marks and not self._has_decimal_commas:
            self._doubts.append(
                "commas before three digits, as in 1,234, were taken as decimal; if they mark thousands, remove them"
            )

    def _doubt_comments(self, first: int, chunk: str) -> None:
        """Add a doubt, once, about a line that may be a comment or a row."""
        comments = self._comments
        chunk = "\n" + chunk
        if comments.guessed and not any("comments=" in doubt for doubt in self._doubts):
            for match in re.finditer(rf"\n[ \t]*+[{comments.guessed}][^\s#%].*", chunk):
                if len(self._dialect.split(match[0][1:])) == self._width:
                    line = Line(first + chunk.count("\n", 0, match.start()), match[0])
                    self._doubts.append(comments.doubt(line))
                    break

    def parse(self, first: int, chunk: str) -> Iterator[Block]:
        """Yield the rows of a chunk that starts at line `first`, in one block or in several."""
        plain = self._plain(chunk)
        lines = (chunk if plain is None else plain).split("\n")
        longest = max(map(len, lines)) if self._labels else 0
        if longest * len(lines) > _MAX_BYTES_PER_CHARACTER * len(chunk) and len(lines) > 2:
            lines, half = chunk.split("\n"), len(lines) // 2
            yield from self.parse(first, "\n".join(lines[:half]) + "\n")
            yield from self.parse(first + half, "\n".join(lines[half:]))
            return
        values = None if plain is None else self._load_plain(plain, lines, longest)
        if values is None:
            lines = chunk.split("\n")
            values = self._load_tidied(first, lines)
        if len(self._decimal_marks) == 2:
            newest = max((re.search(rf"{re.escape(mark)}\d", chunk) for mark in ".,"), key=_start)
            at = chunk.count("\n", 0, _start(newest))
            raise Line(first + at, chunk.split("\n")[at]).error("the file mixes decimal points and commas")
        yield Block(values, first, chunk, lines)

    def _plain(self, chunk: str) -> str | None:
        """Return the chunk as NumPy can take it, or None if NumPy would not split it as the dialect does."""
        dialect = self._dialect
        if '"' in chunk and (chunk.count('"') % 2 or (dialect.delimiter and ' "' in chunk)):
            return None
        if self._labels and (dialect.is_padded or (dialect.delimiter is None and labels.has_other_spaces(chunk))):
            return None
        if self.attributes:
            chunk = self.attributes.simplify(chunk)
        return labels.as_bytes(chunk) if self._labels else chunk

    def _load_plain(self, chunk: str, lines: list[str], longest: int) -> Array | None:
        """Parse lines with NumPy as they are, or with their numbers respelled. Return None if neither works."""
        delimiter = self._dialect.delimiter
        values = self._load(lines, longest, delimiter, '"')
        if values is None and delimiter != "," and all(each.is_numeric for each in self._fields):
            values = self._load(respelled(chunk).split("\n"), longest, delimiter, '"')
            if values is not None:
                self._note_decimal_marks(chunk)
        elif values is not None and "." not in self._decimal_marks and "." in chunk:
            floats = (values[each.name] for each in self._fields if each.type is float)
            self._decimal_marks |= {"."} if any((part != part.round()).any() for part in floats) else set()
        if values is None or not self._labels or '"' not in chunk:
            return values
        # An open quote swallows the following lines.
        return values if len(values) == sum(bool(line.strip()) for line in lines) else None

    def _load_tidied(self, first: int, lines: list[str]) -> Array:
        """Parse lines after tidying each, or find the first bad one by bisection and raise.

        Those of `lines` that hold no row are blanked.
        """
        tidied = list(map(self._tidy, lines))

        def load(part: list[str]) -> Array | None:
            return self._load(part, max(map(len, part)), _SEPARATOR, None)

        if (values := load(tidied)) is None:
            low, high = 0, len(lines)
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if load(tidied[low:middle]) is None else (middle, high)
            is_open = self._dialect.has_open_quote(lines[low])
            problem = "a quote is not closed, and a cell cannot span lines" if is_open else f"expected {self._expected}"
            if leftovers.is_total(next(iter(self._dialect.split(lines[low])), "")):
                problem = "this row is a total, and no data; remove it"
            elif cause := self._cause_in(lines[low]):
                problem = f"{problem}, but {cause}"
            raise Line(first + low, lines[low]).error(problem)
        lines[:] = [line if row else "" for line, row in zip(lines, tidied, strict=True)]
        return values

    def _tidy(self, line: str) -> str:
        """Return a row with the table's number of cells, or "" if the line holds none.

        A line with another number of cells gives a row that cannot be parsed, so that it is reported.
        """
        if not line.strip(PADDING + '"'):
            return ""
        cells = self._cells(line)
        fits = len(cells) == self._width and not self._dialect.has_open_quote(line)
        if not fits and line.lstrip()[0] in self._comments.label_marks:
            return ""
        if not fits:
            return _SEPARATOR * self._width
        if self.attributes:
            cells[-1] = self.attributes.value(cells[-1]) if self._fields[-1].is_numeric else ""
        parts = []
        start = 0
        for each in self._fields:
            part = _SEPARATOR.join(cells[start : start + (each.run or 1)])
            start += each.run or 1
            if each.is_numeric:
                self._note_decimal_marks(part)
                part = respelled(part)
            parts.append(part)
        row = _SEPARATOR.join(parts)
        return labels.as_bytes(row) if self._labels else row

    def _cells(self, line: str) -> list[str]:
        """Return a line's cells, padded or trimmed to the table's width where that loses nothing."""
        if self._labels:
            cells = self._dialect.split(line)
        else:
            cells = self._dialect.split(line.rstrip(PADDING.replace(self._dialect.delimiter or "\0", "")))
            if len(cells) != self._width and self._dialect.delimiter == "\t":  # beside numbers, blanks do as well
                cells = max(cells, Dialect(None).split(line), key=lambda found: len(found) == self._width)
        if len(cells) > self._width:
            return cells[: max(self._width, len(filled(cells)))]
        is_enough = len(cells) >= (self._syntax.fewest_cells or self._width)
        return cells + [""] * (self._width - len(cells)) if is_enough else cells

    def _note_decimal_marks(self, numbers: str) -> None:
        """Note whether these numbers have points or commas, and whether a comma is surely a decimal one."""
        if "." in numbers:
            self._decimal_marks.add(".")
        if "," in numbers:
            self._decimal_marks.add(",")
            self._has_decimal_commas |= re.search(r"\d,(?!\d{3}\b)\d|\b0,\d", numbers) is not None

    def _load(self, lines: list[str], longest: int, delimiter: str | None, quote: str | None) -> Array | None:
        """Parse lines with NumPy. Return None if it fails, or if a label is blank."""
        types = (labels.dtype(longest) if each.type == LABEL else each.type for each in self._fields)
        shapes = (() if each.run is None else (each.run,) for each in self._fields)
        dtype = np.dtype(list(zip((each.name for each in self._fields), types, shapes, strict=True)))
        if not any(map(str.strip, lines)):
            return np.empty(0, dtype)
        try:
            values = np.loadtxt(lines, _as_read(dtype), comments=None, delimiter=delimiter, quotechar=quote, ndmin=1)
            values = values.astype(dtype, copy=False)
        except (ValueError, OverflowError):
            return None
        return None if any(labels.has_blank(values[name]) for name in self._labels) else values


def _as_read(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type for NumPy to parse. Before version 2.3 it reads 2.5 as the integer 2, so those go as text."""
    if np.lib.NumpyVersion(np.__version__) >= "2.3.0":
        return dtype
    fields = ((name, dtype[name]) for name in dtype.names or ())
    return np.dtype([(name, "S32" if field.base.kind in "iu" else field.base, field.shape) for name, field in fields])


def _start(match: re.Match[str] | None) -> int:
    return match.start() if match else 0

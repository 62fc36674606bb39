"""Where the data starts in a table that people wrote: after comments, a title and a header."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from .table import find_delimiter, is_number, split
from .text import Line, Text

TAILS = ("source", "from", "src", "fromnodeid", "node1", "node_1", "id1", "id_1", "start", "tail", "u", "i", "row")
HEADS = ("target", "to", "dst", "tonodeid", "node2", "node_2", "id2", "id_2", "end", "head", "dest", "v", "j", "col")
_SAMPLE = 200_000  # characters of data looked at


@dataclass
class Row:
    line: Line
    fields: list[str]

    @property
    def wordy(self) -> bool:
        return not any(map(is_number, self.fields[:2]))

    @cached_property
    def ends(self) -> tuple[int, int] | None:
        """The columns that this row, as a header, names as the two ends of an edge."""
        names = [field.lower() for field in self.fields]
        tail, head = (next((names.index(name) for name in known if name in names), None) for known in (TAILS, HEADS))
        return None if tail is None or head is None else (tail, head)


class Layout:
    def __init__(self, text: Text) -> None:
        self.text, self.delimiter = text, find_delimiter(text.head)
        rows: list[Row] = []
        size = 0
        for line in text.head:
            if (not line.is_comment or self._is_label(line, rows)) and (fields := split(line.text, self.delimiter)):
                rows.append(Row(line, fields))
                if (size := size + len(line.text)) > _SAMPLE and len(rows) > 8:
                    break
        if not rows:
            raise ValueError("the file holds comments but no data")
        self.width = Counter(len(row.fields) for row in reversed(rows[:50])).most_common(1)[0][0]
        self.header: Row | None = None
        self.guessed_header = False
        self.rows = rows[self._preamble(rows) :]
        """A sample of the data."""
        self.after = self.rows[0].line.number - 1
        self.comments = [
            line.text.strip("#% \t") for line in text.head if line.is_comment and line.number <= self.after
        ]

    def _is_label(self, line: Line, rows: list[Row]) -> bool:
        """Below a header, #python,#java is an edge."""
        return bool(rows and self.delimiter and self.delimiter in line.text and line.text.lstrip()[1:2] != " ")

    def _preamble(self, rows: list[Row]) -> int:
        """The number of rows before the data. Sets `header`."""
        # A header that names the ends of an edge settles it, and so does pandas' empty corner.
        for at, row in enumerate(rows[:6]):
            if _names_ends(row, rows[at + 1 :]) or _has_corner(row, rows[at + 1 :]):
                if at + 1 == len(rows):
                    raise row.line.error("there is a header, but no data")
                self.header = row
                return at + 1
            if not row.wordy:
                break
        wordy = next((at for at, row in enumerate(rows) if not row.wordy), len(rows))
        if 0 < wordy <= 6 and 2 * sum(not row.wordy for row in rows) >= len(rows) - wordy / 2 and wordy < len(rows):
            self.header = rows[wordy - 1] if len(rows[wordy - 1].fields) in (self.width, self.width - 1) else None
            return wordy  # words above numbers
        at = next((at for at, row in enumerate(rows[:6]) if len(row.fields) == self.width or not row.wordy), 0)
        first, rest = rows[at].fields, rows[at + 1 :]
        if not rest or not rows[at].wordy:
            return at
        over_numbers = any(
            not is_number(a) and is_number(b) for a, b in zip(first[2:], rest[0].fields[2:], strict=False)
        )
        recurs = any(field in first[:2] for row in rest for field in row.fields[:2])
        if over_numbers or (self.delimiter and not recurs):
            self.header, self.guessed_header = rows[at], not over_numbers
            return at + 1
        return at


def _names_ends(row: Row, below: list[Row]) -> bool:
    if not row.ends or (below and len(row.fields) != len(below[0].fields)):
        return False
    return not {row.fields[end] for end in row.ends} & {field for other in below for field in other.fields}


def _has_corner(row: Row, below: list[Row]) -> bool:
    """An empty cell, then the labels of the rows. Above other numbers it is a missing value."""
    if row.fields[0] or not below or len(row.fields) != len(below[0].fields):
        return False
    labels = [other.fields[0] for other in below]
    return not any(map(is_number, row.fields)) or row.fields[1 : len(labels) + 1] == labels

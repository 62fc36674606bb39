"""The first rows of a table, apart from its comments, as evidence for its layout."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from ..request import Request
from ..text import Line, Text
from . import names
from .cells import MARKS, PADDING, Dialect, filled, is_number
from .delimiter import find_dialect

_LINES = 20_000  # the sample has at most so many lines, with its comments
_CHARACTERS = 200_000  # and about so many characters of data, which keeps its parsing in Python short
_MIN_ROWS = 9  # however long they are, it has so many rows: titles, a header and some data
_ROWS_FOR_WIDTH = 50  # the usual number of cells is taken from so many rows
_EMPTY_LINE = re.compile(rf"\n[{PADDING}]*+(?=\n)")


@dataclass
class Row:
    """A line of the sample, with its cells."""

    line: Line
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        """The cells without the empty ones at the end."""
        return filled(self.cells)

    @property
    def is_wordy(self) -> bool:
        """Whether neither of the first two cells is a number."""
        return not any(map(is_number, self.cells[:2]))


@dataclass(frozen=True)
class Comments:
    """The rule for which lines are comments. In a table of hashtags, `#a,#b` is an edge."""

    marks: str = MARKS
    """The marks that start a comment, whatever follows."""
    label_marks: str = ""
    """The marks that start a label, unless a blank follows or the line is no row of the table."""
    guessed: str = ""
    """The marks for which the choice between the two is a guess."""

    def covers(self, text: str) -> bool:
        """Tell whether a line is a comment."""
        start = text.lstrip()[:2]
        return bool(start) and (start[0] in self.marks or (start[0] in self.label_marks and not _is_tag(start)))

    def blanked(self, chunk: str) -> str:
        """Return a chunk with each comment line left empty."""
        starts = [*self.marks, *(rf"{mark}(?![^\s#%])" for mark in self.label_marks)]
        if not any(mark in chunk for mark in self.marks + self.label_marks):
            return chunk
        return re.sub(rf"\n[ \t]*+(?:{'|'.join(starts)}).*", "\n", "\n" + chunk)[1:]

    def doubt(self, line: Line) -> str:
        """Return the sentence that says how lines like this one were taken, and how to settle it."""
        mark = line.text.lstrip()[0]
        return (
            f"lines that start with {mark}, such as line {line.number}, were taken as "
            f"{'comments' if mark in self.marks else 'data'}; settle that with comments={mark!r} or '' (--comments)"
        )


def _is_tag(text: str) -> bool:
    """Tell whether a line starts with a mark that has a word attached."""
    return re.match(r"\s*[#%][^\s#%]", text) is not None


def column(rows: list[Row], at: int) -> list[str]:
    """Return one column's cells, from the rows that have it."""
    return [row.cells[at] for row in rows if at < len(row.cells)]


class Sample:
    """The first rows of a table, with its dialect and its rule for comments."""

    def __init__(self, text: Text, request: Request, doubts: list[str]) -> None:
        self.text = text
        marks = MARKS if request.comments is None else request.comments
        lines, self.is_whole = _first_lines(text, Comments(marks))
        plain = [line for line in lines if not Comments(marks).covers(line.text)]
        tagged = [line for line in lines if _is_tag(line.text)] if request.comments is None else []
        if not plain and len(tagged) < 2:
            raise ValueError("the file holds comments but no data; if they are data, pass comments='' (--comments '')")

        dialect, doubt = find_dialect([line.text for line in plain + tagged * (len(plain) < 2)], request.delimiter)
        doubts += [doubt] if doubt else []
        self.dialect = replace(dialect, columns=_certain_columns(dialect, plain or tagged))
        rows = self._rows(plain)
        self.comments = Comments(marks)
        if request.comments is None:
            rows = self._with_tags(rows, self._rows(tagged), doubts)
        if not rows:
            raise ValueError("the file holds no data")
        self.rows = rows
        self.width = _usual_width(rows)
        """The number of cells in a row, with any empty ones at its end."""
        kept = {row.line.number for row in rows}
        self.remarks = [line for line in lines if line.is_comment and line.number not in kept]

    def _rows(self, lines: list[Line]) -> list[Row]:
        return [Row(line, self.dialect.split(line.text)) for line in lines if line.text.strip(PADDING + '"')]

    def _with_tags(self, rows: list[Row], tagged: list[Row], doubts: list[str]) -> list[Row]:
        """Decide which marks start labels, set `comments`, and return the rows with those that start so."""
        width = _usual_width(rows or tagged)
        tagged = [row for row in tagged if len(row.cells) == width > 1 and not _names_columns(row)]
        starts = column(rows[1:] or rows, 0)
        if 2 * sum(map(is_number, starts)) > len(starts):
            return rows
        in_header = set(column(tagged, 0)) & set(rows[0].cells if rows else ())  # of a dense matrix
        known_labels = [*column(rows + tagged, 1), *in_header]
        certain = "".join(mark for mark in MARKS if any(label.startswith(mark) for label in known_labels))
        guessed = "".join(mark for mark in MARKS if mark not in certain)
        in_labels = certain + "".join(mark for mark in guessed if self._starts_labels(mark, rows, tagged))
        self.comments = Comments("".join(mark for mark in MARKS if mark not in in_labels), in_labels, guessed)
        doubts += [self.comments.doubt(row.line) for row in tagged if row.line.text.lstrip()[0] in guessed][:1]
        data = [row for row in tagged if not self.comments.covers(row.line.text)]
        return sorted(rows + data, key=lambda row: row.line.number)

    def _starts_labels(self, mark: str, rows: list[Row], tagged: list[Row]) -> bool:
        """Guess whether a mark starts labels, from where its rows stand and whether their labels recur."""
        tagged = [row for row in tagged if row.cells[0].startswith(mark)]
        if not tagged:
            return self.dialect.delimiter is not None
        labels = {*column(rows, 0), *column(rows, 1)}
        if any(row.cells[0][1:] in labels for row in tagged):  # edges that were commented out
            return False
        is_among_rows = not rows or tagged[-1].line.number > rows[0].line.number
        return is_among_rows or any(row.cells[1] in labels for row in tagged)

    def count_below(self, row: Row, limit: int) -> int:
        """Return the number of rows in the whole file that follow this one, or any number above `limit`."""
        count = sum(other.line.number > row.line.number for other in self.rows)
        if self.is_whole or count > limit:
            return count
        for _, chunk in self.text.chunks(after=self.rows[-1].line.number):
            count += chunk.count("\n") - len(_EMPTY_LINE.findall("\n" + self.comments.blanked(chunk)))
            if count > limit:
                break
        return count

    def last_line(self) -> Line:
        """Return the last line of the whole file that is neither blank nor a comment."""
        last = self.rows[-1].line
        for line in () if self.is_whole else self.text.lines(after=last.number):
            if line.text.strip(PADDING) and not self.comments.covers(line.text):
                last = line
        return last

    def recurs(self, label: str, row: Row, in_sample: bool = False) -> bool:
        """Tell whether a label of one row occurs further down in the file. A copy of the row does not count."""
        below = [other for other in self.rows if other.line.number > row.line.number and other.cells != row.cells]
        if any(label in other.cells for other in below):
            return True
        if self.is_whole or in_sample or not label:
            return False
        whole_cell = re.compile(rf'{re.escape(label)}(?<![^\s,;|"].{{{len(label)}}})[\s,;|"]')
        chunks = (chunk for _, chunk in self.text.chunks(after=self.rows[-1].line.number))
        return any(label in chunk and whole_cell.search(chunk.replace(row.line.text + "\n", "")) for chunk in chunks)


def _first_lines(text: Text, comments: Comments) -> tuple[list[Line], bool]:
    """Return the lines of the sample, and whether they are the whole file."""
    lines: list[Line] = []
    size = rows = 0
    for line in itertools.islice(text.first_lines(), _LINES):
        if size > _CHARACTERS and rows >= _MIN_ROWS:
            return lines, False
        lines.append(line)
        if not comments.covers(line.text):
            size = size + len(line.text)
            rows = rows + 1
    return lines, text.is_short and len(lines) < _LINES


def _certain_columns(dialect: Dialect, lines: list[Line]) -> int:
    """Return the number of cells that all rows have, and which are therefore no comment."""
    last = lines[-min(_ROWS_FOR_WIDTH, (len(lines) + 1) // 2) :]
    return max(2, min(len(replace(dialect, columns=len(line.text)).split(line.text)) for line in last))


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in reversed(rows[:_ROWS_FOR_WIDTH]))
    return widths.most_common(1)[0][0] if rows else 0


def _names_columns(row: Row) -> bool:
    """Tell whether a row is a header behind a mark, as `#source,target` is."""
    cells = [row.cells[0].lstrip(MARKS), *row.cells[1:]]
    return not row.cells[1].startswith(tuple(MARKS)) and bool(names.known_ends(cells) or names.twins(cells))

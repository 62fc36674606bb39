"""Rows of fields, parsed by NumPy's compiled reader, with errors that name the line."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array, warn
from .text import Line, Text

_COMMENT = re.compile(r"(?:^|[ \t])[#%].*", re.MULTILINE)
_PADDING = re.compile(r'^[\s,;|"]+$|[\s,;|]+$')


def is_number(field: str) -> bool:
    try:
        complex(field.replace(",", "."))
    except ValueError:
        return False
    return field.strip().lower() not in ("j", "+j", "-j")


def is_integer(field: str) -> bool:
    return re.fullmatch(r"\s*[+-]?[0-9]{1,18}\s*", field) is not None


def split(text: str, delimiter: str | None) -> list[str]:
    """A line's fields, without the empty ones at its end."""
    text = _PADDING.sub("", text) if text[-1:] in ' \t,;|"' else text
    if delimiter is None:
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', _COMMENT.sub("", text))]
    try:
        return [field.strip() for field in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [text]


def find_delimiter(lines: list[Line]) -> str | None:
    """The delimiter that most lines use. None stands for any white space."""
    sample = [re.sub(r'"[^"]*"', "x", line.text[:1000]).strip() for line in lines[:60] if not line.is_comment][-20:]
    for delimiter in ";|\t,":
        using = [text for text in sample if delimiter in text]
        if not using or 2 * len(using) < len(sample):
            continue
        # Numbers with spaces between them are fields of their own, and a comma among them is a decimal one.
        words = [field.split() for field in _COMMENT.sub("", using[-1]).split(delimiter)]
        numeric = all(is_number(word) for field in words for word in field)
        if not (numeric and (delimiter == "\t" or max(map(len, words)) > 1)):
            return delimiter
    return None


@dataclass
class Block:
    """Some consecutive rows, as a structured array."""

    values: Array
    _first: int
    _lines: list[str]

    def line(self, row: int) -> Line:
        filled = (Line(number, text) for number, text in enumerate(self._lines, self._first) if text.strip())
        return next(itertools.islice(filled, row, None))

    def require(self, good: Array, problem: str) -> None:
        if not good.all():
            raise self.line(int(np.argmin(good))).error(problem)


class Table:
    def __init__(self, text: Text, delimiter: str | None, dtype: list[Any], expected: str) -> None:
        """`expected` describes a row, for the error message."""
        self._text, self._delimiter, self._dtype, self._expected = text, delimiter, np.dtype(dtype), expected
        self._labels = self._dtype.hasobject
        self._marks: set[str] = set()
        self._sure = delimiter == ";"

    def blocks(self, after: int) -> Iterator[Block]:
        for first, chunk in self._text.chunks(after):
            if "#" in chunk or "%" in chunk:
                chunk = self._without_comments(chunk)
            lines = self._with_decimal_points(chunk, first).split("\n")
            if (values := self._parse(lines)) is None:
                lines = [_PADDING.sub("", line) for line in lines]  # as spreadsheets leave it
                if (values := self._parse(lines)) is None:
                    at = self._first_bad(lines)
                    raise Line(first + at, chunk.split("\n")[at]).error(f"expected {self._expected}")
            yield Block(values, first, lines)
        if "," in self._marks and not self._sure:
            warn("commas before three digits, as in 1,234, were taken as decimal; if they mark thousands, remove them")

    def _without_comments(self, chunk: str) -> str:
        if self._labels and self._delimiter:  # a label may start with #
            return re.sub(rf"(?m)^[ \t]*[#%](?: .*|[^\n{self._delimiter}]*)$", "", chunk)
        return _COMMENT.sub("", chunk)

    def _with_decimal_points(self, chunk: str, first: int) -> str:
        if self._delimiter == ",":
            return chunk
        # Beside text labels, only a later field that is all number counts.
        before, after = (
            (r"(?<=[\s;|])(-?\d+)", r"(?=\d+(?:[eE][+-]?\d+)?[\s;|])") if self._labels else (r"(\d)", r"(?=\d)")
        )
        for mark in ".,":
            if mark in chunk and (match := re.search(before + re.escape(mark) + after, chunk)):
                self._marks.add(mark)
                if len(self._marks) == 2:
                    at = chunk.count("\n", 0, match.start())
                    raise Line(first + at, chunk.split("\n")[at]).error("the file mixes decimal points and commas")
        if "," not in self._marks:
            return chunk
        self._sure = self._sure or re.search(r"\d,(?!\d{3}\b)\d|\b0,\d", chunk) is not None
        return re.sub(before + "," + after, r"\1.", chunk) if self._labels else chunk.replace(",", ".")

    def _parse(self, lines: list[str]) -> Array | None:
        if not any(map(str.strip, lines)):
            return np.empty(0, self._dtype)
        try:
            values = np.loadtxt(lines, self._dtype, comments=None, delimiter=self._delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        # An open quote swallows the following lines, and a row of empty labels is a blank one.
        if self._labels and (
            len(values) != sum(map(bool, map(str.strip, lines)))
            or any("" in values[name] for name in self._dtype.names or () if self._dtype[name].hasobject)
        ):
            return None
        return values

    def _first_bad(self, lines: list[str]) -> int:
        low, high = 0, len(lines)
        while high - low > 1:
            middle = (low + high) // 2
            if self._parse(lines[low:middle]) is None or "".join(lines[low:middle]).count('"') % 2:
                high = middle
            else:
                low = middle
        return low

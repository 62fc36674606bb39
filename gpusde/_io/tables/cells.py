"""Splitting a line into cells, and telling numbers from words. All of it is linear in the line's length."""

import re
from dataclasses import dataclass
from functools import cached_property

MARKS = "#%"
"""The signs that a comment can start with."""
PADDING = " \t,;|"
"""The signs that may trail a row without adding a cell."""

_REAL = r"(?:(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:e[+\-−]?[0-9]++)?|inf(?:inity)?|nan)"
_SIGNED = rf"[+\-−]?{_REAL}"
_NUMBER = re.compile(rf"\s*+\(?{_SIGNED}(?:(?:[+\-−]{_REAL})?[ij])?\)?\s*+|true|false", re.IGNORECASE)
_INTEGER = re.compile(r"\s*+[+\-−]?[0-9]{1,18}\s*+")  # so that it fits 64 bits
_QUOTED = r'"(?:[^"]++|"")*+"'
_TUPLE = re.compile(r"(?<![^\s,;|])\((?:[^()]++|\([^()]*+\))*+\)")
_COMMENT = re.compile(r"\s[#%]")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_integer(cell: str) -> bool:
    return _INTEGER.fullmatch(cell) is not None


def number(cell: str) -> complex | None:
    """Return a cell's value, or None if it is no number."""
    try:
        return complex(respelled(cell)) if is_number(cell) else None
    except ValueError:
        return None


def is_whole(cell: str) -> bool:
    """Tell whether a cell's value is an integer, however it is spelled."""
    value = number(cell)
    return value is not None and not value.imag and value.real.is_integer()


def respelled(numbers: str) -> str:
    """Return numbers as NumPy reads them: with a decimal point, a plain minus, j for MATLAB's i, and 1 for true."""
    numbers = numbers.replace(",", ".").replace("−", "-").lower()
    numbers = numbers.replace("true", "1").replace("false", "0")
    return re.sub(r"(?<=[0-9.])i\b", "j", numbers) if "i" in numbers else numbers


def is_dictionary(cell: str) -> bool:
    """Tell whether a cell is one of NetworkX's dictionaries of attributes."""
    return cell.startswith(("{}", "{'", '{"')) and cell.endswith("}")


def _unquoted(cell: str) -> str:
    match = re.match(_QUOTED, cell) if cell.startswith('"') else None
    return match[0][1:-1].replace('""', '"') + cell[match.end() :] if match else cell


@dataclass(frozen=True)
class Dialect:
    """The rule by which a line splits into cells.

    Quoted text is one cell. So are a Python tuple and a closing dictionary, as NetworkX writes them.
    """

    delimiter: str | None
    """The sign between cells, or None for any white space."""
    is_padded: bool = False
    """Whether rows end in other delimiters, such as MATLAB's semicolon."""
    columns: int = 2
    """So many cells are data even if they start with a mark. A later one starts a comment."""

    def split(self, text: str) -> list[str]:
        """Return a line's cells, unquoted and without any comment after them."""
        text = text.rstrip(PADDING) if self.is_padded else text
        opening = self._dictionary.search(text) if text.rstrip().endswith("}") else None
        if opening and text.count('"', 0, opening.start()) % 2 == 0:
            return [*self._split(text[: opening.start()]), text[opening.start() + 1 :].strip()]
        return self._split(text)

    def has_open_quote(self, text: str) -> bool:
        """Tell whether a cell starts a quote that the line does not close."""
        if '"' not in text or text.rstrip().endswith("}"):
            return False
        return any(cell.startswith('"') and not re.match(_QUOTED, cell) for cell in self._raw_cells(text))

    def _split(self, text: str) -> list[str]:
        if "(" in text and ", " in text and '"' not in text:
            joined = _TUPLE.sub(lambda match: match[0].replace(", ", "\0"), text)
            return [cell.replace("\0", ", ") for cell in self._raw_cells(joined)]
        cells = self._raw_cells(text)
        return [_unquoted(cell).strip() for cell in cells] if '"' in text else cells

    def _raw_cells(self, text: str) -> list[str]:
        """Return the cells with their quotes still on."""
        if self.delimiter is None:
            cells = re.findall(rf"{_QUOTED}\S*+|\S++", text) if '"' in text else text.split()
        else:
            parts = self._quoted_cell.findall(text + self.delimiter) if '"' in text else text.split(self.delimiter)
            cells = list(map(str.strip, parts))
        return self._without_comment(cells) if "#" in text or "%" in text else cells

    @cached_property
    def _dictionary(self) -> re.Pattern[str]:
        """The pattern for the start of a dictionary, with the delimiter before it."""
        before = r"\s" if self.delimiter is None else re.escape(self.delimiter) + " ?"
        return re.compile(before + r"""\{[}'"]""")

    @cached_property
    def _quoted_cell(self) -> re.Pattern[str]:
        delimiter = re.escape(self.delimiter or "")
        return re.compile(rf" *+((?:{_QUOTED})?[^{delimiter}]*+){delimiter}")

    def _without_comment(self, cells: list[str]) -> list[str]:
        """Return the cells before any that starts a comment."""
        if self.delimiter is None:
            marked = (at for at, cell in enumerate(cells) if cell[0] in MARKS)
            return cells[: next((at for at in marked if at >= self.columns or (at > 1 and len(cells[at]) == 1)), None)]
        for at, cell in enumerate(cells):  # between delimiters, a comment can only follow numbers
            if not is_number(cell):
                before = _COMMENT.split(cell, maxsplit=1)[0].strip()
                return [*cells[:at], before] if at and is_number(before) else cells
        return cells


def filled(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]

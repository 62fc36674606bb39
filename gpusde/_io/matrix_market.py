"""Matrix Market files, including those that a mirror has stripped of their banner or size line."""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common import warn
from .._resources import require_memory
from . import entries
from .table import Block, Table, find_delimiter, is_integer, split
from .text import Line, Text

BANNER = re.compile(r"\s*%+\s*matrixmarket", re.IGNORECASE)
_VALUES = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")


def find_banner(text: Text) -> Line | None:
    return next((line for line in text.head[:10] if BANNER.match(line.text)), None)


def _parse_banner(banner: Line) -> tuple[str, str, str]:
    words = re.findall(r"[a-z-]+", BANNER.sub("", banner.text).lower())
    if len(words) < 4 or words[0] != "matrix" or words[1] not in ("coordinate", "array"):
        raise banner.error("the banner must read '%%MatrixMarket matrix coordinate|array FIELD SYMMETRY'")
    if words[2] not in _VALUES or words[3] not in _SYMMETRIES or words[1:3] == ["array", "pattern"]:
        raise banner.error(f"the field must be one of {list(_VALUES)}, and the symmetry one of {list(_SYMMETRIES)}")
    return words[1], words[2], words[3]


def _size_line(text: Text, data: list[Line], delimiter: str | None, count: int, width: int) -> tuple[Line, list[int]]:
    """The line with the `count` sizes. Network Repository has it in the last comment."""
    line, fields = data[0], split(data[0].text, delimiter)
    if len(fields) != count or not all(map(is_integer, fields)):
        before = [other for other in text.head if other.number < line.number and other.is_comment][-1:]
        hidden = before[0].text.strip("%# \t").split() if before and len(fields) == width else []
        if len(hidden) != count or not all(map(is_integer, hidden)):
            raise line.error(
                f"expected the size line ({'rows, columns and entries' if count == 3 else 'rows and columns'})"
            )
        line, fields = before[0], hidden
        warn(f"the size line is missing, so the comment on line {line.number} ({' '.join(fields)}) was taken for it")
    sizes = list(map(int, fields))
    if min(sizes) < 0:
        raise line.error("a size is negative")
    return line, sizes


def read(text: Text, as_graph: bool) -> Any:
    """A COO matrix or a dense array."""
    banner = find_banner(text)
    data = [line for line in text.head if not line.is_comment and line.number > (banner.number if banner else 0)]
    if not data:
        raise ValueError(f"line {text.head[-1].number}: the file ends before its size line, so it is truncated")
    delimiter = find_delimiter(data[:1])
    if banner:
        layout, field, symmetry = _parse_banner(banner)
    else:
        width = len(split(data[min(1, len(data) - 1)].text, delimiter))
        layout, field, symmetry = "coordinate", {2: "pattern", 4: "complex"}.get(width, "real"), "unknown"
    if layout == "array":
        return _read_array(text, *_size_line(text, data, delimiter, 2, _VALUES[field]), delimiter, field, symmetry)
    A = _read_entries(text, *_size_line(text, data, delimiter, 3, 2 + _VALUES[field]), delimiter, field)
    if symmetry == "unknown":
        half = entries.one_triangle(A) and A.shape[0] == A.shape[1]
        symmetry = "general" if not half else "hermitian" if field == "complex" else "symmetric"
        triangle = " and fills one triangle" if half else ""
        warn(
            f"the file has no Matrix Market banner{triangle}, so it was read as {symmetry}. "
            f"To settle it, add the first line '%%MatrixMarket matrix coordinate {field} {symmetry}'."
        )
    elif symmetry != "general" and not as_graph and A.shape[0] == A.shape[1] and entries.given_both_ways(A):
        raise ValueError(
            f"line 1: the banner says {symmetry}, but entries are listed in both triangles and would count "
            "twice. Change it to 'general'."
        )
    return entries.mirror(A, symmetry)


def _values(block: Block, field: str) -> Any:
    values = block.values["values"]
    return (
        np.ascontiguousarray(values).view(complex)[:, 0] if field == "complex" else values[:, 0] if values.size else 1
    )


def _rows(text: Text, table: Table, after: Line, count: int) -> Any:
    """Each block with its place among the `count` rows that were declared."""
    filled = 0
    for block in table.blocks(after.number):
        if filled + len(block.values) > count:
            raise block.line(count - filled).error(f"there are more than the {count:,} entries that were declared")
        yield block, slice(filled, filled := filled + len(block.values))
    if filled < count:
        raise text.truncated(filled, count, "entries")


def _read_entries(text: Text, line: Line, sizes: list[int], delimiter: str | None, field: str) -> Any:
    height, width, count = sizes
    entries.check_claim(height, width, count)
    places = np.empty((2, count), entries.index_type(height, width, 2 * count))
    data = np.empty(count, complex if field == "complex" else float)
    layout = [("place", np.int64, (2,)), *[("values", float, (_VALUES[field],))] * (field != "pattern")]
    expected = "a row and a column" + ["", " and a value", " and two parts of a value"][_VALUES[field]]
    for block, part in _rows(text, Table(text, delimiter, layout, expected), line, count):
        row, column = block.values["place"].T
        inside = (row >= 1) & (row <= height) & (column >= 1) & (column <= width)
        block.require(inside, f"the index is out of range for a {height} by {width} matrix numbered from 1")
        places[:, part], data[part] = ((row - 1, column - 1), 1 if field == "pattern" else _values(block, field))
    return sp.coo_array((data, tuple(places)), shape=(height, width))


def _read_array(text: Text, line: Line, sizes: list[int], delimiter: str | None, field: str, symmetry: str) -> Any:
    height, width = sizes
    require_memory(16 * _VALUES[field] * height * width, f"the declared {height:,} by {width:,} array")
    if symmetry != "general" and height != width:
        raise line.error(f"a {symmetry} matrix must be square")
    skip = int(symmetry == "skew-symmetric")
    count = height * width if symmetry == "general" else (height - skip) * (height - skip + 1) // 2
    data = np.empty(count, complex if field == "complex" else float)
    table = Table(text, delimiter, [("values", float, (_VALUES[field],))], f"one {field} value")
    for block, part in _rows(text, table, line, count):
        data[part] = _values(block, field)
    if symmetry == "general":
        return data.reshape(width, height).T
    A = np.zeros((height, height), data.dtype)
    for j in range(height):
        column, data = np.split(data, [height - j - skip])
        A[j, j + skip :] = -column if skip else column.conj() if symmetry == "hermitian" else column
        A[j + skip :, j] = column
    return A

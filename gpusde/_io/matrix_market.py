"""Matrix Market files, including those that a mirror has stripped of their banner or size line."""

import itertools
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.resources import require_memory
from . import entries, quick_market
from .request import Reading
from .tables.cells import Dialect, filled, is_integer
from .tables.delimiter import find_dialect
from .tables.table import Block, Field, Syntax, Table
from .text import Line, Text

BANNER = re.compile(r"\s*%+\s*matrixmarket", re.IGNORECASE)
_VALUES = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
"""For each field, the number of values in an entry."""
_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")


def find_banner(text: Text) -> Line | None:
    """Return the line that starts with %%MatrixMarket, if it is near the top."""
    return next((line for line in text.head[:10] if BANNER.match(line.text)), None)


def _parse_banner(banner: Line) -> tuple[str, str, str]:
    """Return the layout, the field and the symmetry that the banner declares."""
    words = re.findall(r"[a-z-]+", BANNER.sub("", banner.text).lower())
    if len(words) < 4 or words[0] != "matrix" or words[1] not in ("coordinate", "array"):
        raise banner.error("the banner must read '%%MatrixMarket matrix coordinate|array FIELD SYMMETRY'")
    if words[2] not in _VALUES or words[3] not in _SYMMETRIES or words[1:3] == ["array", "pattern"]:
        raise banner.error(f"the field must be one of {list(_VALUES)}, and the symmetry one of {list(_SYMMETRIES)}")
    return words[1], words[2], words[3]


def data_lines(text: Text) -> list[Line]:
    """Return the first two lines after the banner that are no comments."""
    banner = find_banner(text)
    lines = (line for line in text.first_lines() if not line.is_comment)
    return list(itertools.islice((line for line in lines if not banner or line.number > banner.number), 2))


def cells(line: Line) -> list[str]:
    return filled(_dialect(line).split(line.text))


def _dialect(line: Line) -> Dialect:
    return find_dialect([line.text])[0]


def _size_line(text: Text, line: Line, count: int, width: int, doubts: list[str]) -> tuple[Line, list[int]]:
    """Return the line that has the `count` sizes, and those. Network Repository puts it in the last comment."""
    fields = cells(line)
    if len(fields) != count or not all(map(is_integer, fields)):
        above = itertools.takewhile(lambda other: other.number < line.number, text.first_lines())
        before = [other for other in above if other.is_comment][-1:]
        hidden = before[0].text.strip("%# \t").split() if before and len(fields) == width else []
        if len(hidden) != count or not all(map(is_integer, hidden)):
            raise line.error(
                f"expected the size line ({'rows, columns and entries' if count == 3 else 'rows and columns'})"
            )
        line = before[0]
        fields = hidden
        doubts.append(
            f"the size line is missing, so the comment on line {line.number} ({' '.join(fields)}) was taken for it"
        )
    sizes = [int(size.replace("−", "-")) for size in fields]
    if min(sizes) < 0:
        raise line.error("a size is negative")
    return line, sizes


def read(text: Text, as_graph: bool, doubts: list[str]) -> Reading:
    """Read a COO matrix or a dense array. What had to be guessed is added to `doubts`."""
    banner = find_banner(text)
    data = data_lines(text)
    if not data:
        raise ValueError(f"line {text.last_line}: the file ends before its size line, so it is truncated")
    if banner:
        layout, field, symmetry = _parse_banner(banner)
    else:
        layout = "coordinate"
        field = {2: "pattern", 4: "complex"}.get(len(cells(data[-1])), "real")
        symmetry = "unknown"
    syntax = Syntax(_dialect(data[0]))
    parts = _VALUES[field]
    values = [Field("values", float, parts)] * (parts > 0)
    if layout == "array":
        line, sizes = _size_line(text, data[0], 2, parts, doubts)
        A = _read_array(text, Table(text, syntax, values, f"one {field} value", doubts), line, sizes, field, symmetry)
        return Reading(A, f"Matrix Market: array {field} {symmetry}", range(1, len(A) + 1))

    line, sizes = _size_line(text, data[0], 3, 2 + parts, doubts)
    entries.require_memory_for_claim(*sizes)
    expected = "a row and a column" + ["", " and a value", " and two parts of a value"][parts]
    table = Table(text, syntax, [Field("place", np.int64, 2), *values], expected, doubts)
    A = _read_entries(text, table, line, sizes, field)
    if symmetry == "unknown":
        half = entries.one_triangle(A) and A.shape[0] == A.shape[1]
        symmetry = "general" if not half else "hermitian" if field == "complex" else "symmetric"
        triangle = " and fills one triangle" if half else ""
        doubts.append(
            f"the file has no Matrix Market banner{triangle}, so it was read as {symmetry}; "
            f"to settle it, add the first line '%%MatrixMarket matrix coordinate {field} {symmetry}'"
        )
    elif symmetry != "general" and not as_graph and A.shape[0] == A.shape[1] and entries.given_both_ways(A):
        raise ValueError(
            f"line 1: the banner says {symmetry}, but entries are listed in both triangles and would count "
            "twice. Change it to 'general'."
        )
    return Reading(entries.mirror(A, symmetry), f"Matrix Market: coordinate {field} {symmetry}", range(1, sizes[0] + 1))


def _values(block: Block, field: str) -> Any:
    """Return a block's entries as one column of numbers."""
    values = block.values["values"]
    if field == "complex":
        return np.ascontiguousarray(values).view(complex)[:, 0]
    return values[:, 0] if values.size else 1


def _rows(text: Text, table: Table, after: Line, count: int) -> Any:
    """Yield each block with its slice of the `count` rows that were declared, and refuse more or fewer."""
    done = 0
    for block in table.blocks(after.number):
        end = done + len(block.values)
        if end > count:
            raise block.line(count - done).error(f"there are more than the {count:,} entries that were declared")
        yield block, slice(done, end)
        done = end
    if done < count:
        raise text.truncated(done, count, "entries")


def _read_entries(text: Text, table: Table, line: Line, sizes: list[int], field: str) -> Any:
    """Read the coordinate layout's entries as they are stored, by SciPy's reader if it can be trusted with them."""
    if (A := quick_market.read(text, line, sizes, _VALUES[field])) is not None:
        return A
    height, width, count = sizes
    places = np.empty((2, count), entries.index_type(height, width, 2 * count))
    data = np.empty(count, complex if field == "complex" else float)
    for block, part in _rows(text, table, line, count):
        row, column = block.values["place"].T
        inside = (row >= 1) & (row <= height) & (column >= 1) & (column <= width)
        block.require(inside, f"the index is out of range for a {height} by {width} matrix numbered from 1")
        places[:, part] = (row - 1, column - 1)
        data[part] = 1 if field == "pattern" else _values(block, field)
    return sp.coo_array((data, tuple(places)), shape=(height, width))


def _read_values(text: Text, table: Table, line: Line, count: int, field: str) -> Any:
    """Read the array layout's values as they are stored, likewise."""
    if (column := quick_market.read(text, line, [count, 1], _VALUES[field])) is not None:
        return column[:, 0]
    data = np.empty(count, complex if field == "complex" else float)
    for block, part in _rows(text, table, line, count):
        data[part] = _values(block, field)
    return data


def _read_array(text: Text, table: Table, line: Line, sizes: list[int], field: str, symmetry: str) -> Any:
    """Read the array layout, whose values go by columns, and fill in any triangle that is left out."""
    height, width = sizes
    require_memory(16 * _VALUES[field] * height * width, f"the declared {height:,} by {width:,} array")
    if symmetry != "general" and height != width:
        raise line.error(f"a {symmetry} matrix must be square")
    skip = int(symmetry == "skew-symmetric")
    count = height * width if symmetry == "general" else (height - skip) * (height - skip + 1) // 2
    data = _read_values(text, table, line, count, field)
    if symmetry == "general":
        return data.reshape(width, height).T
    A = np.zeros((height, height), data.dtype)
    for j in range(height):
        column, data = np.split(data, [height - j - skip])
        A[j, j + skip :] = -column if skip else column.conj() if symmetry == "hermitian" else column
        A[j + skip :, j] = column
    return A

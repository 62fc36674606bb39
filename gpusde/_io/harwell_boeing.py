"""Harwell-Boeing and Rutherford-Boeing files. SciPy's reader takes only real unsymmetric ones."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.common import Array
from . import entries
from .text import Line, Text

_TYPE = re.compile(r"\s*([rcpiq])([suhzr])([ae])\s+(\d+)\s+(\d+)\s+(\d+)", re.IGNORECASE)
_FORMAT = re.compile(r"\([^)]{0,40}?(\d{0,9})\s{0,9}(?:[IDFG]|ES?)(\d{1,9})[^)]{0,40}\)", re.IGNORECASE)
"""A Fortran format has 20 columns. The limits keep a search linear in a longer line."""
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric", "u": "general", "r": "general"}


def find_type_line(text: Text) -> int | None:
    """Return the position in the head of the line with the three-letter type, between the counts and the formats."""
    for at, (line, after) in enumerate(itertools.pairwise(text.head[:7])):
        if at and _TYPE.match(line.text) and _FORMAT.search(after.text):
            return at
    return None


def read(text: Text) -> Any:
    """Read the matrix, in COO format and with both triangles."""
    if (at := find_type_line(text)) is None or not (match := _TYPE.match(text.head[at].text)):
        raise text.head[min(2, len(text.head) - 1)].error("expected a type such as RSA and the sizes, then the formats")
    counts, kind, formats = text.head[at - 1 : at + 2]
    field, symmetry, assembly = (letter.lower() for letter in match.groups()[:3])
    height, width, count = map(int, match.groups()[3:])
    if assembly == "e" or field == "q":
        raise kind.error("the matrix is in elements, or its values are in another file; save it assembled")
    entries.require_memory_for_claim(height, width, count)
    layouts = [(int(repeat or 1), int(size)) for repeat, size in _FORMAT.findall(formats.text)]
    if len(layouts) < (2 if field == "p" else 3) or not all(map(all, layouts)):
        raise formats.error("expected Fortran formats for the pointers, the indices and the values")
    has_right_sides = any(word.strip("0") for word in counts.text.split()[4:5])
    lines = (line for line in text.lines(formats.number) if line.text.strip())
    if has_right_sides:
        next(lines, None)

    pointers = _section(text, lines, layouts[0], width + 1, "column pointers", count + 1)
    if pointers[0] != 1 or pointers[-1] != count + 1 or (np.diff(pointers) < 0).any():
        raise ValueError(f"line {formats.number + 1} on: the column pointers must rise from 1 to {count + 1}")
    rows = _section(text, lines, layouts[1], count, "row indices", height)
    if field == "p":
        data = np.ones(count)
    else:
        data = _section(text, lines, layouts[2], count * (1 + (field == "c")), "values", None)
    A = sp.csc_array((data.view(complex) if field == "c" else data, rows - 1, pointers - 1), (height, width)).tocoo()
    if _SYMMETRIES[symmetry] != "general" and height == width and entries.given_both_ways(A):
        raise kind.error("the type stores one triangle, but entries are listed in both")
    return entries.mirror(A, _SYMMETRIES[symmetry])


def _section(
    text: Text, lines: Iterator[Line], layout: tuple[int, int], count: int, what: str, largest: int | None
) -> Array:
    """Read `count` numbers, which are integers from 1 to `largest`, or reals if that is None.

    `layout` has the number of fields on a line, and their width.
    """
    per_line = layout[0]
    numbers = np.empty(count, float if largest is None else entries.index_type(largest, count))
    filled = 0
    while filled < count:
        batch = list(itertools.islice(lines, min(4096, -(-(count - filled) // per_line))))
        if not batch:
            raise text.truncated(filled, count, what)
        wanted = min(len(batch) * per_line, count - filled)
        if (part := _parse(batch, layout, wanted, largest)) is None:
            for at, line in enumerate(batch):
                here = min(per_line, wanted - at * per_line)
                if _parse([line], layout, here, largest) is None:
                    raise line.error(f"expected {here} {what}" + (f" from 1 to {largest}" if largest else ""))
            raise batch[0].error(f"the {what} from here on do not follow their format")
        numbers[filled : filled + wanted] = part
        filled = filled + wanted
    return numbers


def _parse(lines: list[Line], layout: tuple[int, int], count: int, largest: int | None) -> Array | None:
    """Return the numbers on these lines, or None if they do not fit the layout.

    Fields that touch are cut by their width. Others are split at spaces, as many writers miscount.
    """
    per_line, size = layout
    fields = " ".join(line.text for line in lines).split()
    if len(fields) != count:
        joined = "".join(line.text.rstrip().ljust(per_line * size)[: per_line * size] for line in lines)
        fields = [joined[at : at + size] for at in range(0, count * size, size)]
    if largest is None:  # Fortran writes 1.0D+02, and 1.0-100
        fields = re.sub(r"(?<=[\d.])(?=[+-]\d)", "e", "\n".join(fields).lower().replace("d", "e")).split("\n")
    try:
        numbers = np.array(fields, float if largest is None else np.int64)
    except (ValueError, OverflowError):
        return None
    return numbers if largest is None or 1 <= numbers.min() <= numbers.max() <= largest else None

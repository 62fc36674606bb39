"""The entries of a well-formed Matrix Market file, by SciPy's parallel reader.

That reader takes `2.5x` or `2,5` for a number, and skips further columns. So it is fed only lines that were checked.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import scipy.io

from .plain_numbers import are_plain
from .text import Line, Text

_FIELDS = ("pattern", "real", "complex")


class _Feed:
    """It ends at the first fault, as an exception must not pass through SciPy's threads."""

    def __init__(self, header: str, chunks: Iterator[bytes], indices: int, values: int) -> None:
        checked = itertools.takewhile(lambda chunk: self._passes(chunk, indices, values), chunks)
        self._chunks = itertools.chain([header.encode()], checked)
        self.has_failed = False

    def _passes(self, chunk: bytes, indices: int, values: int) -> bool:
        self.has_failed = not are_plain(chunk, indices, values)
        return not self.has_failed

    def read(self, size: int) -> bytes:
        """SciPy asks for a kilobyte, which is slow, but takes what it gets."""
        try:
            return next(self._chunks, b"")
        except Exception:  # the careful reader will meet it too, and say where
            self.has_failed = True
            return b""


def read(text: Text, after: Line, sizes: list[int], values: int) -> Any:
    """What is stored, unmirrored: a COO matrix for three sizes, and an array for two. None leaves it to our reader."""
    if not all(sizes):
        return None
    layout, indices = ("coordinate", 2) if len(sizes) == 3 else ("array", 0)
    header = f"%%MatrixMarket matrix {layout} {_FIELDS[values]} general\n{' '.join(map(str, sizes))}\n"
    feed = _Feed(header, text.raw_chunks(after), indices, values)
    try:
        A = scipy.io.mmread(feed, spmatrix=False)
    except (ValueError, OverflowError):
        return None
    return None if feed.has_failed else A

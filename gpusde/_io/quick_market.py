"""The entries of a well-formed Matrix Market file, by SciPy's parallel reader.

That reader takes `2.5x` or `2,5` for a number, and skips further columns. So it is fed only lines that were checked.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import scipy.io

from .text import Line, Text

_FIELDS = ("pattern", "real", "complex")
_MIN_LINES = 200_000  # our reader takes a tenth of a second for these, which is not worth loading Numba for


class _Feed:
    """A file for SciPy to read, which ends at the first fault, as no exception may pass through SciPy's threads."""

    def __init__(self, header: str, chunks: Iterator[bytes], is_plain: Callable[[bytes], bool]) -> None:
        self._chunks = itertools.chain([header.encode()], itertools.takewhile(self._passes, chunks))
        self._is_plain = is_plain
        self.has_failed = False

    def _passes(self, chunk: bytes) -> bool:
        self.has_failed = not self._is_plain(chunk)
        return not self.has_failed

    def read(self, size: int) -> bytes:
        """Return the next chunk. SciPy asks for a kilobyte, which would be slow, but takes what it gets."""
        try:
            return next(self._chunks, b"")
        except Exception:  # the careful reader will meet it too, and say where
            self.has_failed = True
            return b""


def read(text: Text, after: Line, sizes: list[int], values: int) -> Any:
    """Return what is stored, unmirrored: a COO matrix for three sizes, and an array for two.

    Return None to leave the file to our own reader, if it is small or has any line that is not plain.
    """
    if sizes[-1 if len(sizes) == 3 else 0] < _MIN_LINES or not all(sizes):
        return None
    try:
        from .plain_numbers import are_plain
    except ImportError:  # Numba is broken, which the NumPy backend survives too
        return None
    layout, indices = ("coordinate", 2) if len(sizes) == 3 else ("array", 0)
    header = f"%%MatrixMarket matrix {layout} {_FIELDS[values]} general\n{' '.join(map(str, sizes))}\n"
    feed = _Feed(header, text.raw_chunks(after), lambda chunk: are_plain(chunk, indices, values))
    try:
        A = scipy.io.mmread(feed, spmatrix=False)
    except (ValueError, OverflowError):
        return None
    return None if feed.has_failed else A

"""METIS graphs: a header, then each vertex's neighbors on a line. A blank line is an isolated vertex."""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.common import Array
from . import entries
from .text import Line, Text

_HEADER = re.compile(r"\s*(\d+)\s+(\d+)(?:\s+([01]{1,3}))?(?:\s+(\d+))?\s*")


def read(text: Text) -> Any:
    """Read the graph as a COO matrix, and refuse it unless each edge is listed at both its ends."""
    header = text.first_data
    if not (match := _HEADER.fullmatch(header.text)):
        raise header.error("expected a METIS header (vertices, edges, flags); for another format, pass format=")
    n = int(match[1])
    edges = int(match[2])
    has_sizes, has_weights, weighted = (flag == "1" for flag in (match[3] or "").zfill(3))
    vertex_fields = has_sizes + has_weights * int(match[4] or 1)
    entries.require_memory_for_claim(n, n, 2 * edges)
    index = entries.index_type(n, 2 * edges)

    parts: list[tuple[Array, Array, Array]] = [(np.empty(0, index), np.empty(0, index), np.empty(0))]
    seen = 0
    for first, chunk in text.chunks(header.number):
        lines = _Lines(first, chunk, has_fractions=weighted or vertex_fields > 0)
        lines.require(
            lines.counts[n - min(seen, n) :] == 0, f"there are more than the {n} vertices declared", n - min(seen, n)
        )
        edge_fields = lines.counts - vertex_fields
        lines.require(
            (lines.counts == 0) | ((edge_fields >= 0) & (edge_fields % (1 + weighted) == 0)), "a weight is missing"
        )
        owners = np.arange(len(lines.counts)).repeat(lines.counts)
        listed = np.arange(len(owners)) - (np.cumsum(lines.counts) - lines.counts)[owners] >= vertex_fields
        owners = owners[listed][:: 1 + weighted]
        numbers = lines.numbers[listed]
        neighbors = numbers[:: 1 + weighted]
        out_of_range = np.bincount(
            owners[(neighbors < 1) | (neighbors > n) | (neighbors != neighbors.round())], minlength=1
        )
        lines.require(out_of_range == 0, f"a neighbor is out of the range 1 to {n}, or not whole")
        weights = numbers[1::2].astype(float) if weighted else np.ones(len(owners))
        parts.append(((seen + owners).astype(index), (neighbors - 1).astype(index), weights))
        seen += len(lines.counts)

    rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    # A loop is listed once, and counted as half an edge or a whole one. Editors drop blank lines at the end.
    if 2 * edges not in (len(rows), len(rows) + np.count_nonzero(rows == columns)):
        if seen < n:
            raise text.truncated(seen, n, "vertices")
        raise header.error(f"the lines list {len(rows):,} neighbors, not twice the declared number of edges")
    A = sp.coo_array((weights, (rows, columns)), shape=(n, n))
    W = A.tocsr()
    for i, j in zip(*(W > W.T).nonzero(), strict=True):
        raise ValueError(
            f"line {header.number + i + 1} (not counting comments): vertex {i + 1} lists {j + 1}, but not the "
            "other way round. A blank line counts as a vertex, so none may be added or removed."
        )
    return A


def _fraction(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


class _Lines:
    """The numbers in a chunk, and how many are on each line that is no comment."""

    def __init__(self, first: int, chunk: str, has_fractions: bool) -> None:
        """Parse a chunk that starts at line `first`. Fractional weights are NetworKit's extension of the format."""
        self._first = first
        self._chunk = chunk
        body = re.sub(r"(?m)^[ \t]*[%#].*\n", "", chunk) if "%" in chunk or "#" in chunk else chunk
        codes = np.frombuffer(body.encode("ascii", "replace"), np.uint8)
        is_word = ~np.isin(codes, list(b" \t\n"))
        ends = np.flatnonzero(codes == ord("\n"))
        starts = np.flatnonzero(is_word & ~np.roll(is_word, 1))
        self.counts = np.diff(np.searchsorted(starts, ends), prepend=0)
        strange = np.flatnonzero(is_word & ((codes < ord("0")) | (codes > ord("9"))))
        if len(strange) and not has_fractions:
            raise self._line(int(np.searchsorted(ends, strange[0]))).error("expected whole numbers")
        if len(strange):
            self.numbers = np.fromiter(map(_fraction, re.findall(r"[^ \t\n]+", body)), float, len(starts))
            if len(wrong := starts[~np.isfinite(self.numbers)]):
                raise self._line(int(np.searchsorted(ends, wrong[0]))).error("expected numbers")
        else:
            self.numbers = np.fromstring(body, np.int64, sep=" ") if len(starts) else np.empty(0, np.int64)

    def _line(self, at: int) -> Line:
        """Return a line by its position among those that are no comments."""
        lines = (Line(number, text) for number, text in enumerate(self._chunk.split("\n"), self._first))
        return [line for line in lines if not line.is_comment][at]

    def require(self, good: Array, problem: str, offset: int = 0) -> None:
        """Raise the problem at the first line, from `offset` on, that is not `good`."""
        if not good.all():
            raise self._line(offset + int(np.argmin(good))).error(problem)

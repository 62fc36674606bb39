"""Pajek networks. NetworkX's reader merges vertices that share a label, and skips the lists of neighbors."""

import math
import re
from array import array
from collections.abc import Iterator

import numpy as np

from . import entries
from .request import Reading, Request
from .tables.cells import Dialect, is_integer, number
from .tables.labels import as_array
from .text import Line, Text

FIRST_LINE = re.compile(r"\s*\*(vertices\s+\d|network\b)", re.IGNORECASE)
_OF_EDGES = ("edges", "arcs", "edgeslist", "arcslist", "matrix")  # the sections that list edges
_BYTES_PER_LABEL = 8  # a label takes so many times the memory that is allowed for a row


def read(text: Text, request: Request) -> Reading:
    """Read the one network in a file, section by section."""
    request.require_no_column()
    network = None
    section = ""
    for line, cells in _rows(text):
        if cells[0].startswith("*"):
            section = _section(line, cells, section)
            if section == "vertices":
                if network is not None:
                    raise line.error("a second network starts here; save each in a file of its own")
                network = _Network(line, cells)
            elif section in _OF_EDGES and network is not None:
                network.start(section)
        elif network is not None and section in ("vertices", *_OF_EDGES):
            network.add(section, line, cells)
        elif section != "other":
            raise line.error("expected *Vertices and their number")
    if network is None:
        raise text.head[0].error("expected *Vertices and their number")
    return network.reading(text, weighted=request.weights is not False)


def _rows(text: Text) -> Iterator[tuple[Line, list[str]]]:
    """Yield each line that is neither blank nor a comment, with its cells."""
    dialect = Dialect(None, columns=2**31)  # no comment follows data
    for line in text.lines(after=0):
        if line.text.strip() and not line.is_comment:
            yield line, dialect.split(line.text) if '"' in line.text else line.text.split()


def _section(line: Line, cells: list[str], before: str) -> str:
    """Return the name of the section that starts here, or "other" for one that is skipped.

    A project file's partitions and vectors have lists of vertices too, which are skipped with them.
    """
    name = cells[0][1:].lower().partition(":")[0]
    is_skipped = name in ("partition", "vector", "permutation", "cluster", "hierarchy")
    if is_skipped or (before == "other" and name == "vertices"):
        return "other"
    if name not in ("network", "vertices", *_OF_EDGES):
        raise line.error("expected *Vertices, *Edges, *Arcs, *Edgeslist, *Arcslist or *Matrix")
    return name


class _Network:
    """The vertices and the arcs that have been read so far. An edge is two arcs."""

    def __init__(self, line: Line, cells: list[str]) -> None:
        if len(cells) < 2 or not all(cell.isdecimal() and is_integer(cell) for cell in cells[1:3]):
            raise line.error("expected the number of vertices")
        self._n = int(cells[1])
        entries.require_memory_for_claim(_BYTES_PER_LABEL * self._n, 0, 0)
        self._first_mode = int(cells[2]) if len(cells) > 2 else 0
        """In a two-mode network, a matrix has a row for each of these vertices, and a column for each other one."""
        self._labels = [str(vertex) for vertex in range(1, self._n + 1)]
        self._tails = array("q")
        self._heads = array("q")
        self._weights = array("d")
        self._has_edges = self._has_arcs = False
        self._rows_due = 0

    def start(self, section: str) -> None:
        """Take note of a new section of edges."""
        self._has_edges = True
        self._has_arcs |= section.startswith("arcs") or (section == "matrix" and not self._first_mode)
        self._rows_due += (self._first_mode or self._n) * (section == "matrix")

    def add(self, section: str, line: Line, cells: list[str]) -> None:
        """Add one line of a section."""
        if section == "matrix":
            self._add_row(line, cells)
            return
        vertex = self._vertex(line, cells[0])
        is_mutual = section.startswith("edges")
        if section == "vertices":
            self._labels[vertex] = cells[1] if len(cells) > 1 else self._labels[vertex]
        elif section.endswith("list"):
            for cell in cells[1:]:
                self._add_edge(vertex, self._vertex(line, cell), 1, is_mutual)
        elif len(cells) < 2:
            raise line.error("expected two vertices")
        else:
            has_weight = len(cells) > 2 and not (cells[2].isalpha() and len(cells) > 3)  # else a style, as in `c Red`
            weight = _weight(line, cells[2]) if has_weight else 1
            self._add_edge(vertex, self._vertex(line, cells[1]), weight, is_mutual)

    def _add_row(self, line: Line, cells: list[str]) -> None:
        """Add the next row of a *Matrix section."""
        height, width = self._first_mode or self._n, self._n - self._first_mode
        if len(cells) != width or not self._rows_due:
            raise line.error(f"expected {height} rows of {width} numbers")
        row = height - self._rows_due
        self._rows_due = self._rows_due - 1
        for column, cell in enumerate(cells, self._first_mode):
            if cell != "0" and (weight := _weight(line, cell)):
                self._add_edge(row, column, weight, is_mutual=bool(self._first_mode))

    def _vertex(self, line: Line, cell: str) -> int:
        if not (cell.isdecimal() and is_integer(cell) and 1 <= int(cell) <= self._n):
            raise line.error(f"expected a vertex from 1 to {self._n}")
        return int(cell) - 1

    def _add_edge(self, tail: int, head: int, weight: float, is_mutual: bool) -> None:
        self._tails.extend((tail, head)[: 1 + is_mutual])
        self._heads.extend((head, tail)[: 1 + is_mutual])
        self._weights.extend((weight,) * (1 + is_mutual))

    def reading(self, text: Text, weighted: bool) -> Reading:
        """Return the undirected graph, once the whole file is read."""
        if self._rows_due or not self._has_edges:
            raise ValueError(f"line {text.last_line}: the file ends before all its edges, so it is truncated")
        index = entries.index_type(self._n, 2 * len(self._tails))
        tails = np.array(self._tails, index)
        heads = np.array(self._heads, index)
        weights = np.array(self._weights)
        weighted = weighted and bool((weights != 1).any())
        W = entries.undirected(tails, heads, weights if weighted else None, self._n, self._has_arcs)
        return Reading(W, f"Pajek: {'with' if weighted else 'no'} weights", as_array(self._labels))


def _weight(line: Line, cell: str) -> float:
    value = number(cell)
    if value is None or value.imag or not math.isfinite(value.real):
        raise line.error("the weight is no finite number")
    return value.real

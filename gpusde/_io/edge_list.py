"""Edge lists: SNAP, KONECT, Network Repository, and CSV with a header and text labels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array, warn
from . import entries
from .labels import Labels
from .layout import Layout
from .table import Block, Table, is_integer, is_number

Weights = bool | int | str | None
_WEIGHT_NAMES = ("weight", "weights", "w")


@dataclass
class _Declared:
    """What the comments above the edges say."""

    directed: bool = False
    weighted: bool = False
    konect: bool = False
    bipartite: bool = False
    vertices: tuple[int, ...] = ()
    edges: int = 0
    names: tuple[str, ...] = ()

    @classmethod
    def from_comments(cls, comments: list[str], width: int) -> "_Declared":
        found, lowered = cls(), [comment.lower() for comment in comments]
        if lowered and (match := re.fullmatch(r"(sym|asym|bip)\s+([a-z]+)", lowered[0])):
            found.konect, found.directed, found.bipartite = True, match[1] == "asym", match[1] == "bip"
            found.weighted = width > 2 and match[2] not in ("unweighted", "dynamic")
            if len(lowered) > 1 and (sizes := re.fullmatch(r"(\d+)\s+(\d+)\s+(\d+)", lowered[1])):
                found.edges, found.vertices = (int(sizes[1]), (int(sizes[2]), int(sizes[3]))[: 1 + found.bipartite])
        for comment in lowered:
            found.directed |= comment.startswith("directed")
            if sizes := re.match(r"nodes:\s*(\d+)\s+edges:\s*(\d+)", comment):
                found.vertices, found.edges = (int(sizes[1]),), int(sizes[2])
        if lowered and not found.konect and len(names := re.split(r"[\s,;]+", lowered[-1])) == width:
            found.names = tuple(names)
        return found


def read(layout: Layout, weights: Weights) -> Any:
    """The undirected graph's adjacency matrix, with vertices in the order of their labels."""
    width = len(layout.header.fields if layout.header and layout.header.ends else layout.rows[0].fields)
    if width < 2:
        raise layout.rows[0].line.error("expected an edge, with two vertices, or a known format")
    declared = _Declared.from_comments(layout.comments, width)
    entries.check_claim(sum(declared.vertices), 0, 0)
    names = tuple(name.lower() for name in layout.header.fields) if layout.header else declared.names
    ends = (layout.header and (layout.header.ends or (layout.header.fields[0] == "" and width > 2 and (1, 2)))) or (
        0,
        1,
    )
    column = _weight_column(weights, names, width, ends, declared.weighted)
    if layout.header and layout.guessed_header:
        warn(f"line {layout.header.line.number} was taken as a header; if it is an edge, put 'source,target' above")

    reader = _Edges(layout, ends, column, width, watch_third=weights is None)
    try:
        tails, heads, values = reader.read(declared)
    except ValueError:
        if not layout.header or reader.kind is object:
            raise
        reader.kind = object  # under a header, text labels may turn up late
        tails, heads, values = reader.read(declared)
    if len(tails) < declared.edges:
        problem = layout.text.truncated(len(tails), declared.edges, "edges")
        raise ValueError(f"{problem}. If it was cut on purpose, delete the comment with the counts.")
    if reader.ignored:
        warn("the third column was ignored, as the file declares no weights. To use it, pass weights=2 (--weights 2).")

    if declared.konect and declared.vertices:
        tails, heads, n = (tails - 1, heads - 1 + declared.bipartite * declared.vertices[0], sum(declared.vertices))
    else:
        if declared.bipartite:
            heads = heads + (tails.max() + 1 - heads.min())
        tails, heads, n = _renumber(tails, heads)
        n = max([n, *declared.vertices])
    index = entries.index_type(n, 2 * len(tails))
    tails, heads = tails.astype(index, copy=False), heads.astype(index, copy=False)
    return entries.undirected(tails, heads, values, n, declared.directed)


def _weight_column(
    weights: Weights, names: tuple[str, ...], width: int, ends: tuple[int, int], declared: bool
) -> int | None:
    if weights is False:
        return None
    if weights is None:
        named = (at for at, name in enumerate(names) if name in _WEIGHT_NAMES and at not in ends and at < width)
        return next(named, 2 if declared else None)
    if isinstance(weights, str):
        if weights.lower() not in names:
            raise ValueError(f"weights={weights!r} names no column; the header has {list(names)}")
        weights = names.index(weights.lower())
    column = 2 if weights is True else weights
    if not 0 <= column < width or column in ends:
        raise ValueError(f"weights={column} is no column of weights: there are {width} columns, counted from 0")
    return column


class _Edges:
    def __init__(
        self, layout: Layout, ends: tuple[int, int], column: int | None, width: int, watch_third: bool
    ) -> None:
        self._layout, self._ends, self._column, self._width = layout, ends, column, width
        self._watched = watch_third and column is None and width > 2 and 2 not in ends
        self.ignored = False
        labels = [row.fields[end] for row in layout.rows for end in ends if end < len(row.fields)]
        numbers = list(filter(is_number, labels))
        # With no header, a stray word among numbers is a mistake in the file, not a label.
        text = len(numbers) < len(labels) if layout.header else 2 * len(numbers) <= len(labels) or layout.rows[0].wordy
        text = text or any(number.isdigit() and not is_integer(number) for number in numbers)
        self.kind: Any = object if text else np.int64 if all(map(is_integer, numbers)) else float

    def _blocks(self) -> Iterator[Block]:
        layout = self._layout
        types = dict.fromkeys(self._ends, self.kind) | {self._column: float} | ({2: "U24"} if self._watched else {})
        columns = [(f"c{at}", types.get(at, "U1")) for at in range(self._width)]
        labels = "two labels" if self.kind is object else "two vertex numbers"
        expected = f"{self._width} fields, with {labels}{'' if self._column is None else ' and a weight'}"
        return Table(layout.text, layout.delimiter, columns, expected).blocks(layout.after)

    def read(self, declared: _Declared) -> tuple[Array, Array, Array | None]:
        codes = Labels()
        tails: list[Array] = []
        heads: list[Array] = []
        values = []
        for block in self._blocks():
            for end, numbers, limit in zip(self._ends, (tails, heads), 2 * declared.vertices or (0, 0), strict=False):
                labels = block.values[f"c{end}"]
                if self.kind is object:
                    labels = codes.number(labels)
                elif self.kind is float:
                    block.require((labels == np.round(labels)) & (abs(labels) < 2**53), "a vertex number must be whole")
                if declared.konect and limit:
                    block.require((labels >= 1) & (labels <= limit), f"a vertex is out of the range 1 to {limit}")
                numbers.append(labels.astype(entries.index_type(2 * int(np.abs(labels).max(initial=0)))))
            if self._column is not None:
                values.append(block.values[f"c{self._column}"].copy())
                block.require(np.isfinite(values[-1]), "the weight is not finite")
            elif self._watched and not self.ignored:
                third = block.values["c2"]
                self.ignored = not all(map(_is_one, np.unique(third[third != "1"])))
        ends = [np.concatenate(tails), np.concatenate(heads)]
        if self.kind is object:
            rank = codes.sorted_places().astype(ends[0].dtype)
            ends = [rank[end] for end in ends]
        return ends[0], ends[1], np.concatenate(values) if values else None


def _is_one(field: str) -> bool:
    return field.strip() == "{}" or (is_number(field) and complex(field.replace(",", ".")) == 1)


def _renumber(tails: Array, heads: Array) -> tuple[Array, Array, int]:
    """Number the labels that occur from 0, in order."""
    low, high = min(int(tails.min()), int(heads.min())), max(int(tails.max()), int(heads.max()))
    if low < 0 or high > 8 * len(tails):
        labels, both = np.unique(np.concatenate([tails, heads]), return_inverse=True)
        return both[: len(tails)], both[len(tails) :], len(labels)
    present = np.zeros(high + 1, bool)
    present[tails] = present[heads] = True
    numbers = np.cumsum(present, dtype=entries.index_type(high + 1)) - 1
    return numbers[tails], numbers[heads], int(numbers[-1]) + 1

"""Edge lists: SNAP, KONECT, Network Repository, NetworkX, and CSV with a header and text labels."""

import numpy as np

from ..._base.common import Array
from .. import entries
from ..request import Reading
from ..text import Text
from . import pairs
from .labels import oddities
from .layout import Pairs

_MAX_NUMBERS_PER_EDGE = 8  # up to this, a table of all numbers beats sorting those that occur


def read(text: Text, layout: Pairs, doubts: list[str]) -> Reading:
    """Read the undirected graph's adjacency matrix, with its vertices in the order of their labels."""
    declared = layout.declared
    entries.require_memory_for_claim(sum(declared.vertices), 0, 0)
    tails, heads, values, labels = pairs.read(text, layout, doubts)
    if len(tails) < declared.edges:
        problem = text.truncated(len(tails), declared.edges, "edges")
        raise ValueError(f"{problem}. If it was cut on purpose, delete the comment with the counts.")

    if labels is not None:
        if not layout.has_chosen_ends:
            doubts += [f"{doubt} (source= and target= confirm that)" for doubt in oddities(labels)]
    elif declared.konect and declared.vertices:
        tails = tails - 1
        heads = heads - 1 + declared.bipartite * declared.vertices[0]
        labels = np.concatenate([np.arange(1, count + 1) for count in declared.vertices])
    elif declared.bipartite:
        (left, tails), (right, heads) = (np.unique(end, return_inverse=True) for end in (tails, heads))
        heads = heads + len(left)
        labels = np.append(left, right)
    else:
        tails, heads, labels = _renumber(tails, heads)
    n = max([len(labels), *declared.vertices])
    index = entries.index_type(n, 2 * len(tails))
    tails = tails.astype(index, copy=False)
    heads = heads.astype(index, copy=False)
    return Reading(entries.undirected(tails, heads, values, n, declared.directed), layout.how, labels)


def _renumber(tails: Array, heads: Array) -> tuple[Array, Array, Array]:
    """Renumber the labels that occur from 0, in order, and return the new ends and those labels."""
    low, high = min(int(tails.min()), int(heads.min())), max(int(tails.max()), int(heads.max()))
    if low < 0 or high > _MAX_NUMBERS_PER_EDGE * len(tails):
        labels, both = np.unique(np.concatenate([tails, heads]), return_inverse=True)
        return both[: len(tails)], both[len(tails) :], labels.astype(np.int64)
    present = np.zeros(high + 1, bool)
    present[tails] = present[heads] = True
    numbers = np.cumsum(present, dtype=entries.index_type(high + 1)) - 1
    return numbers[tails], numbers[heads], np.flatnonzero(present)

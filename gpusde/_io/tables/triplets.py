"""A sparse matrix as (row, column, value) triplets, which are taken as given."""

import scipy.sparse as sp

from .. import entries
from ..request import Reading
from ..text import Text
from . import pairs
from .layout import Pairs


def read(text: Text, layout: Pairs, as_graph: bool, doubts: list[str]) -> Reading:
    """Read the matrix. As in MATLAB's spconvert, the largest indices give the shape, and repeated entries add up."""
    rows, columns, values, _ = pairs.read(text, layout, doubts)
    base = min(1, int(rows.min()), int(columns.min()))
    height, width = (max([int(end.max()) + 1 - base, *layout.declared.vertices]) for end in (rows, columns))
    if as_graph:
        height = width = max(height, width)
    entries.require_memory_for_claim(height, width, 0)
    A = sp.coo_array((values, (rows - base, columns - base)), shape=(height, width))
    return Reading(A, f"{layout.how}, numbered from {base}", range(base, base + height))

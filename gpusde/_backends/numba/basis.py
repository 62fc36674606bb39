"""How the rows of a panel stand to the caller's."""

from dataclasses import dataclass

import numpy as np

from ..._base.common import Array


@dataclass(frozen=True)
class Basis:
    """Row i of a panel holds the caller's row `order[i]`, over sqrt(`weights[i]`). None leaves it as it is."""

    order: Array | None = None
    weights: Array | None = None
    """In an inner product."""

    def scale(self, rows: Array, which: slice = slice(None)) -> None:
        """Those rows of a panel, which hold the caller's values."""
        if self.weights is not None:
            rows /= np.sqrt(self.weights[which, None])

    def read(self, rows: Array) -> Array:
        scaled = rows if self.weights is None else rows * np.sqrt(self.weights[:, None])
        if self.order is None:
            return scaled
        values = np.empty_like(rows)
        values[self.order] = scaled
        return values

    def write(self, rows: Array, values: Array) -> None:
        rows[...] = values if self.order is None else values[self.order]
        self.scale(rows)

"""How the rows of a panel stand to the caller's."""

from dataclasses import dataclass

import numpy as np

from ..._base.common import Array


@dataclass(frozen=True)
class Basis:
    """Row i of a panel holds the caller's row `order[i]`, over sqrt(`weights[i]`). None leaves it as it is."""

    order: Array | None = None
    weights: Array | None = None
    """The weight of each row in an inner product."""

    def scale(self, rows: Array, which: slice = slice(None)) -> None:
        """Bring some rows of a panel, which hold the caller's values in the panel's order, to the panel's scale."""
        if self.weights is not None:
            rows /= np.sqrt(self.weights[which, None])

    def read(self, rows: Array) -> Array:
        """Return a panel's rows in the caller's order and scale."""
        scaled = rows if self.weights is None else rows * np.sqrt(self.weights[:, None])
        if self.order is None:
            return scaled
        values = np.empty_like(rows)
        values[self.order] = scaled
        return values

    def write(self, rows: Array, values: Array) -> None:
        """Overwrite a panel's rows with values in the caller's order and scale."""
        rows[...] = values if self.order is None else values[self.order]
        self.scale(rows)

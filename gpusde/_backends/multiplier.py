"""Products with blocks of any width and type, beside the work on an engine's own panels.

A *block* is an array on the backend with a column for each vector, in the caller's order of rows.
"""

from collections.abc import Callable

import numpy as np

from .._base.common import Array
from .engine import Engine


def panel_by_panel(engine: Engine, block: Array, apply: Callable[[Array], Array]) -> Array:
    """Apply a linear map to a block, in pieces that each fit one of the engine's panels.

    On a real engine, a complex column goes through as two real ones.
    """
    xp = engine.xp
    if block.dtype.kind == "c" and engine.dtype.kind != "c":
        complex_type = np.result_type(engine.dtype, np.complex64)
        parts = panel_by_panel(engine, xp.ascontiguousarray(block, complex_type).view(engine.dtype), apply)
        if parts.dtype.kind == "c":
            return parts[:, 0::2] + 1j * parts[:, 1::2]
        return xp.ascontiguousarray(parts).view(complex_type)
    width = engine.product.max_width
    if block.shape[1] <= width:
        return apply(block)
    return xp.hstack([apply(block[:, start : start + width]).copy() for start in range(0, block.shape[1], width)])


class Multiplier:
    """The product of an engine's matrix with a block. The matrix need not be Hermitian."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._count = 0

    def __call__(self, block: Array) -> Array:
        """Return the product, which is valid until the next call."""
        return panel_by_panel(self._engine, block, self._multiply)

    def _multiply(self, block: Array) -> Array:
        """Multiply a block that fits one panel. The panels are kept for the next block of that width."""
        engine = self._engine
        if block.shape[1] != self._count:
            self._count = block.shape[1]
            self._X, self._Y = engine.panels(self._count, 2)
            self._sums = engine.xp.zeros((2, self._X.shape[1]))
            self._plain_product = engine.coefficients(self._X, 1, 0, 0)
        engine.write(self._X, block)
        engine.step(self._X, self._Y, self._plain_product, self._sums)
        return engine.read(self._Y, self._count)

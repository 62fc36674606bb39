"""The products that, on every backend, are made of that backend's own."""

from functools import partial
from typing import Any

import numpy as np

from .._base.common import Array
from .._operators.pencil import Pencil
from .._operators.rank_one import RankOneUpdate
from .engine import Product, Workload
from .multiplier import Multiplier
from .prepared import PreparedOperator


class PencilProduct(Product):
    """The product with p(S) H p(S), by a series in S on each side of a product with H."""

    max_width = 16
    scratch_panels = 8

    def __init__(self, source: Pencil, engine: Any) -> None:
        products, vectors = engine.workload
        tails = np.cumsum(np.abs(source.coefficients[::-1]))[::-1] * np.sqrt(source.bounds[1])
        terms = source.coefficients[tails > np.finfo(engine.dtype).eps]  # fewer in single precision
        of_S = engine.sibling(source.S, Workload(2 * len(terms) * products, vectors))
        self._root = partial(PreparedOperator(of_S, source.bounds).apply, terms)
        self._H = Multiplier(engine.sibling(source.H, engine.workload))
        self._xp = engine.xp
        self._rows = engine.rows
        real = np.finfo(engine.dtype).dtype
        self._scales = None if source.roots is None else engine.put((1 / source.roots[:, None]).astype(real))

    def multiply(self, X: Array, key: int = 0) -> Array:
        Z = self._root(self._scaled(self._H(self.to_original(X[: self._rows]))))
        return self._xp.ascontiguousarray(Z)

    def to_original(self, X: Array) -> Array:
        """Return vectors in Löwdin's orbitals as ones in the basis of H and S. They are valid until the next call."""
        return self._scaled(self._root(X))

    def _scaled(self, X: Array) -> Array:
        return X if self._scales is None else X * self._scales


class RankOneUpdateProduct(Product):
    """The product with a matrix less v v^T."""

    max_width = 16
    scratch_panels = 4

    def __init__(self, source: RankOneUpdate, engine: Any) -> None:
        self._base = Multiplier(engine.sibling(source.base, engine.workload))
        self._xp = engine.xp
        self._vector = engine.put(source.vector[:, None].astype(engine.dtype))

    def multiply(self, X: Array, key: int = 0) -> Array:
        return self._base(X) - self._xp.dot(self._vector, self._xp.dot(self._vector.T, X))


COMPOSITES = {"pencil": PencilProduct, "updated": RankOneUpdateProduct}

"""Products with a second matrix, beside an engine's own."""

import numpy as np

from .._base.common import Array, Bounds, Floats, centre_and_radius
from .engine import Engine


class Multiplier:
    """It takes and gives blocks on the backend, as the caller knows their rows. The matrix need not be Hermitian."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._count = engine, 0

    def __call__(self, X: Array) -> Array:
        """The product is valid until the next call."""
        engine = self._engine
        if X.dtype.kind == "c" and engine.dtype.kind != "c":  # its real and imaginary parts, side by side
            parts = self(engine.xp.ascontiguousarray(X).view(engine.dtype))
            return engine.xp.ascontiguousarray(parts).view(X.dtype)
        if X.shape[1] > engine.product.max_width:
            starts = range(0, X.shape[1], engine.product.max_width)
            return engine.xp.hstack([self(X[:, start : start + engine.product.max_width]).copy() for start in starts])
        if X.shape[1] != self._count:
            self._count = X.shape[1]
            self._prepare()
        engine.write(self._X, X)
        return engine.read(self._product(), self._count)

    def _prepare(self) -> None:
        self._X, self._Y = self._engine.panels(self._count, 2)
        self._sums = self._engine.xp.zeros((2, self._X.shape[1]))
        self._plain = self._engine.coefficients(self._X, 1, 0, 0)

    def _product(self) -> Array:
        self._engine.step(self._X, self._Y, self._plain, self._sums)
        return self._Y


class SeriesMultiplier(Multiplier):
    """By a Chebyshev series of a Hermitian matrix."""

    def __init__(self, engine: Engine, bounds: Bounds, coefficients: Floats) -> None:
        super().__init__(engine)
        self._bounds, self._coefficients = bounds, coefficients

    def _prepare(self) -> None:
        engine, (centre, radius) = self._engine, centre_and_radius(self._bounds)
        self._X, self._Y, self._total = engine.panels(self._count, 3)
        self._sums = engine.xp.zeros((2, self._X.shape[1]))
        self._first = engine.coefficients(self._X, 1 / radius, -centre / radius, 0)
        self._later = engine.coefficients(self._X, 2 / radius, -2 * centre / radius, -1)
        self._terms = series_terms(engine, self._X, self._coefficients)

    def _product(self) -> Array:
        engine, X, Y = self._engine, self._X, self._Y
        for order, term in enumerate(self._terms):
            if order:
                engine.step(X, Y, self._first if order == 1 else self._later, self._sums)
                X, Y = Y, X
            engine.update(X, self._total, term, self._sums)
        return self._total


def series_terms(engine: Engine, panel: Array, coefficients: Floats) -> Array:
    """For each term, the coefficients with which `update` adds it to a total. The first term starts the total."""
    terms = np.zeros((len(coefficients), 3, panel.shape[1]))
    terms[:, 1], terms[1:, 2] = coefficients[:, None], 1
    return engine.put(terms)

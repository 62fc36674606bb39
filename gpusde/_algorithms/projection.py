"""Taking some orthonormal vectors' parts out of a panel, on the backend."""

from .._backends.engine import Engine
from .._base.common import Array


class Projector:
    """For panels as wide as this one. The vectors are the rows of an array, in the engine's own basis."""

    temporary_panels = 2

    def __init__(self, engine: Engine, panel: Array) -> None:
        self._engine, self._difference = engine, engine.coefficients(panel, 0, -1, 1)
        self.sums = engine.xp.zeros((2, panel.shape[1]))
        """Their second row has the squared norms of what the last call left."""

    def remove(self, vectors: Array, panel: Array) -> Array:
        """Returns the inner products that it took out, with a row for each vector."""
        engine = self._engine
        parts = engine.total(engine.dot(vectors, engine.dual(panel))).conj()
        engine.update(engine.dot(vectors.T, parts), panel, self._difference, self.sums)
        return parts

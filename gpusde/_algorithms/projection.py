"""Taking some orthonormal vectors' parts out of a panel, on the backend."""

from .._backends.engine import Engine
from .._base.common import Array


class Projector:
    """A projection for panels as wide as this one. The vectors are an array's rows, in the engine's own basis."""

    temporary_panels = 2

    def __init__(self, engine: Engine, panel: Array) -> None:
        self._engine = engine
        self._difference = engine.coefficients(panel, 0, -1, 1)
        self.sums = engine.xp.zeros((2, panel.shape[1]))
        """The last call's sums, whose second row has the squared norms of what it left."""

    def remove(self, vectors: Array, panel: Array) -> Array:
        """Take the vectors' parts out of the panel, and return those inner products, with a row for each vector."""
        engine = self._engine
        parts = engine.total(engine.dot(vectors, engine.dual(panel))).conj()
        engine.update(engine.dot(vectors.T, parts), panel, self._difference, self.sums)
        return parts

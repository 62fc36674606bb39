"""The recurrences on the rest of the spectrum. They take the outliers' vectors out at every step.

Once would not do: what rounding puts back grows faster than all else, as it lies outside the bounds.
"""

from collections.abc import Callable

from .._base.common import Array
from .chebyshev import Chebyshev
from .lanczos import Lanczos
from .projection import Projector
from .recurrence import WithNorms


class Deflated(WithNorms):
    temporary_panels = Projector.temporary_panels
    _vectors: Array = None

    def avoid(self, vectors: Array) -> None:
        """Call it before `start`."""
        if self._vectors is None:
            self._vectors, self._projector = self.engine.put(vectors), Projector(self.engine, self.X)

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        def fill_and_project(panel: Array) -> None:
            fill(panel)
            for _ in range(2):  # as one may leave little but its own rounding errors
                self._projector.remove(self._vectors, panel)

        super().start(fill_and_project, keys)

    def _swap(self, steps: int) -> None:
        super()._swap(steps)
        self._projector.remove(self._vectors, self.X)


class DeflatedChebyshev(Deflated, Chebyshev):
    @property
    def stride(self) -> int:
        return 1


class DeflatedLanczos(Deflated, Lanczos):
    pass

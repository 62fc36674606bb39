"""The recurrences on the bulk of the spectrum, which project the outliers' eigenvectors out after every step.

Once would not do. What rounding puts back lies outside the bulk's bounds, and so grows faster than all else.
"""

from collections.abc import Callable

from .._base.common import Array
from .lanczos import Lanczos
from .projection import Projector
from .recurrence import WithNorms


class Deflated(WithNorms):
    """A recurrence whose vectors stay orthogonal to some eigenvectors."""

    temporary_panels = Projector.temporary_panels
    _eigenvectors: Array = None

    def avoid(self, eigenvectors: Array) -> None:
        """Set the eigenvectors, as the rows of an array. This must come before `start`."""
        if self._eigenvectors is None:
            self._eigenvectors = self.engine.put(eigenvectors)
            self._projector = Projector(self.engine, self.vectors.current)

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        def fill_and_project(panel: Array) -> None:
            fill(panel)
            for _ in range(2):  # one pass may leave little but its own rounding errors
                self._project(panel)

        super().start(fill_and_project, keys)

    def _project(self, panel: Array) -> None:
        self._projector.remove(self._eigenvectors, panel)


class DeflatedChebyshev(Deflated):
    """The Chebyshev recurrence on the bulk, one step at a time."""

    def advance(self) -> None:
        self.operator.step(self.vectors, self.sums[self.taken])
        self._project(self.vectors.current)


class DeflatedLanczos(Deflated, Lanczos):
    """The Lanczos recurrence on the bulk."""

    def advance(self) -> None:
        super().advance()
        self._project(self.vectors.current)

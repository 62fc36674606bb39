"""The start vectors that estimate a trace: random signs, colored ones, or all unit vectors."""

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._base.common import Array
from .._operators.source import Source
from .coloring import ColoredProbes


class ProbeSet:
    """The probes of one run. From n probes on they are the unit vectors, and the trace is exact."""

    def __init__(self, source: Source, count: int, colors: int, seed: int) -> None:
        self.count = min(count, source.n)
        self.is_exact = count >= source.n
        self._seed = seed
        self.colors = 1 if self.is_exact else colors
        self.norm = 1 if self.is_exact else source.n
        """The squared norm of each probe."""
        self._colored = ColoredProbes(source, colors, count, seed) if self.colors > 1 else None

    @property
    def round(self) -> int:
        """The number of probes that together give one estimate."""
        return self.count if self.is_exact else self.colors

    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        """Overwrite a panel with these probes."""
        if self._colored is not None:
            engine.write(panel, self._colored.values(numbers, engine.dtype))
        else:
            engine.fill(panel, Probes.units(numbers) if self.is_exact else Probes.signs(self._seed, numbers))

    def values(self, engine: Engine, numbers: range) -> Array:
        """Return these probes as a block on the backend, in the caller's order of rows."""
        panel = engine.zeros(len(numbers))
        self.fill(engine, numbers, panel)
        return engine.read(panel, len(numbers))

"""The prepared operator: a Hermitian matrix that is mapped to [-1, 1], and set up once for Chebyshev steps.

Every Chebyshev step on a panel is taken here. `PreparedOperator.apply` gives f(A) V in one call. A measurement that
must pause between steps, or that wants their inner products, takes them one by one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.common import Array, Bounds, centre_and_radius
from .._series.expansion import real_columns
from .._series.recurrence import step_factors
from .engine import Engine
from .multiplier import panel_by_panel


@dataclass(eq=False)
class VectorPair:
    """The last two panels of a three-term recurrence, after `order` steps."""

    current: Array
    previous: Array
    order: int = 0

    def count_steps(self, steps: int) -> None:
        """Take note of steps, each of which wrote its result over the older panel."""
        self.order += steps
        if steps % 2:
            self.current, self.previous = self.previous, self.current


class SeriesSums:
    """The sums of c_k v_k over a recurrence's vectors v_k, for each column c of the coefficients.

    The kernels multiply by real numbers, so a complex column has two `totals`: all real parts come first.
    """

    def __init__(self, engine: Engine, count: int, coefficients: Array) -> None:
        self._engine = engine
        self.count = count
        self.coefficients = coefficients
        columns = real_columns(coefficients.reshape(len(coefficients), -1)).T
        self.totals = [engine.zeros(count) for _ in columns]
        width = self.totals[0].shape[1]
        # For each column and term, the a, b and c of `Engine.update`. With c = 0, the first term starts the total.
        updates = np.zeros((*columns.shape, 3, width))
        updates[:, :, 1] = columns[..., None]
        updates[:, 1:, 2] = 1
        self._updates = engine.put(updates)
        self._factors = columns.T.tolist()
        self._unused_sums = engine.xp.zeros((2, width))

    def add(self, vectors: VectorPair) -> None:
        """Add the current vector, times the coefficient of its order."""
        order = vectors.order
        for at, (total, factor) in enumerate(zip(self.totals, self._factors[order], strict=True)):
            if not order:
                self._engine.update(vectors.current, total, self._updates[at, order], self._unused_sums)
            elif factor:
                self._engine.add_multiple(vectors.current, total, factor, self._updates[at, order], self._unused_sums)

    def read(self) -> Iterator[Array]:
        """Yield each of the `totals` as a block, which may be a view."""
        return (self._engine.read(total, self.count) for total in self.totals)


class PreparedOperator:
    """The matrix `scale` A + `shift`, for an engine's A and bounds that hold its spectrum."""

    def __init__(self, engine: Engine, bounds: Bounds) -> None:
        self.engine = engine
        centre, radius = centre_and_radius(bounds)
        self.scale = 1 / radius
        self.shift = -centre / radius
        self.step_coefficients = [(p * self.scale, p * self.shift, q) for p, q in map(step_factors, (0, 1))]
        """The a, b and c of `Engine.step`, for the first step and for all later ones."""
        self._vectors: VectorPair | None = None
        self._series: SeriesSums | None = None
        """With `_vectors`, what the last `apply` has set up."""

    def new_vectors(self, count: int) -> VectorPair:
        """Return zeroed panels for `count` vectors. Steps can then be taken on panels of that width alone."""
        vectors = VectorPair(*self.engine.panels(count, 2))
        self._first, self._later = (self.engine.coefficients(vectors.current, *row) for row in self.step_coefficients)
        self.last_sums = self.engine.xp.zeros((2, vectors.current.shape[1]))
        """The sums of the last step that was given no place for them."""
        return vectors

    def step(self, vectors: VectorPair, sums: Array = None, W: Array = None, key: int = 0) -> None:
        """Go from T_k V to T_{k+1} V. The other arguments are those of `Engine.step`."""
        coefficients = self._later if vectors.order else self._first
        sums = self.last_sums if sums is None else sums
        self.engine.step(vectors.current, vectors.previous, coefficients, sums, W, key)
        vectors.count_steps(1)

    def sweep(self, vectors: VectorPair, sums: Array) -> None:
        """Take as many steps as pay at once, but no more than `sums` has rows for."""
        if not vectors.order:
            self.step(vectors, sums[0])
            return
        sums = sums[: self.engine.stride]
        self.engine.sweep(vectors.current, vectors.previous, self._later, sums)
        vectors.count_steps(len(sums))

    def apply(self, coefficients: Array, block: Array) -> Array:
        """Return the sum of coefficients[k] T_k times a block on the backend. It is valid until the next call.

        The coefficients and the block may each be real or complex. A call with the same array of coefficients and as
        many columns as the last one repeats no set-up, so nothing else may use the engine in between.
        """
        return panel_by_panel(self.engine, block, partial(self.apply_to_panel, coefficients))

    def apply_to_panel(self, coefficients: Array, block: Array) -> Array:
        """Apply the series to a block that fits one panel."""
        count = block.shape[1]
        if self._vectors is None or self._series is None or self._series.count != count:
            self._vectors = self.new_vectors(count)
            self._series = None
        if self._series is None or self._series.coefficients is not coefficients:
            self._series = SeriesSums(self.engine, count, coefficients)
        vectors = self._vectors
        vectors.order = 0
        self.engine.write(vectors.current, block)
        self._series.add(vectors)
        for _ in range(len(coefficients) - 1):
            self.step(vectors)
            self._series.add(vectors)
        real_part, *imaginary_part = self._series.read()
        return real_part + 1j * imaginary_part[0] if imaginary_part else real_part

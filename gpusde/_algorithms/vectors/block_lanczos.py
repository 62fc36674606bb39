"""Block Lanczos with full reorthogonalization and thick restarts, on any Hermitian map. It stays on the backend.

A block sees as many copies of a repeated eigenvalue as it has columns. The search for outliers has a solver for single
vectors, which never leaves the engine's own panels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._backends.engine import Engine
from ..._backends.hashing import Kind, Probes, derive_key
from ..._base.common import Array, Floats
from ..._base.messages import byte_size

_START_BRANCH = 6  # the branch of the seed from which the start vectors come
_CANCELLATION = 0.1  # a vector that shrinks below this share has lost a digit of its orthogonality, and goes again
_BREAKDOWN_ROUNDINGS = 8  # a residual this small is what rounding leaves of zero
_VECTORS_PER_WANTED = 5  # with so many a search seldom restarts
_MIN_BLOCKS = 12  # a basis has room for so many blocks beside those, where the memory allows
_MIN_VECTORS = 40  # and for so many vectors
_GROWTH = 1.3  # each restart adds so much room, as a search that needs many is slowed by them
_MAX_SPARE = 512  # up to so many vectors, beyond which the host's eigenproblems take over
_TIGHT_BLOCKS = 4  # with fewer beside the wanted vectors, it would hardly advance between restarts
_MEMORY_SHARE = 0.4  # the vectors may take this share of the free memory, as a restart copies up to all of them


class TooManyVectorsError(MemoryError):
    """The eigenvectors that a search is after do not fit the memory."""


class Ritz(NamedTuple):
    """The Ritz values of a map in falling order, with their residuals."""

    values: Floats
    residuals: Floats


class BlockLanczos:
    """The `locked` vectors that earlier rounds have found, and the basis of the current round, which follows them."""

    def __init__(self, engine: Engine, seed: int, epsilon: float) -> None:
        self._engine = engine
        self._seed = seed
        self._breakdown = _BREAKDOWN_ROUNDINGS * epsilon
        self._drawn = 0
        self._vector_bytes = max(engine.rows, 1) * engine.dtype.itemsize
        fitting = min(engine.partition.allgather(_MEMORY_SHARE * engine.usable_memory() / self._vector_bytes))
        self.max_vectors = int(min(fitting, engine.source.n))
        self.vectors = engine.xp.empty((0, engine.rows), engine.dtype)
        """The vectors as rows, in the caller's order and scale."""
        self.locked = 0
        self._end = 0
        self._spare = _MIN_VECTORS

    def require_room(self, wanted: float, block: int) -> None:
        """Refuse so many eigenvectors in all, if they leave no room to work in."""
        needed = min(int(wanted) + _TIGHT_BLOCKS * block, self._engine.source.n)
        if needed > self.max_vectors:
            needed_bytes = (needed + 1) * self._vector_bytes / _MEMORY_SHARE
            limit = self._engine.advice_on_limit(needed_bytes)
            raise TooManyVectorsError(
                f"about {wanted:,.0f} eigenvectors are wanted, and finding them needs "
                f"{byte_size(needed_bytes)} of memory. There is room for "
                f"{max(self.max_vectors - _TIGHT_BLOCKS * block, 0):,}{f', unless you pass {limit}' if limit else ''}."
            )

    def _reserve(self, wanted: float, block: int) -> None:
        """Make room for a round that wants so many vectors."""
        self.require_room(self.locked + wanted, block)
        ample = self.locked + int(_VECTORS_PER_WANTED * wanted) + max(_MIN_BLOCKS * block, self._spare)
        if len(self.vectors) < (size := min(ample, self.max_vectors)):
            larger = self._engine.xp.empty((size, self._engine.rows), self._engine.dtype)
            larger[: self._end] = self.vectors[: self._end]
            self.vectors = larger

    def begin(self, apply: Callable[[Array], Array], block: int, expected: float) -> None:
        """Begin a round on a map whose norm is about 1, from new random vectors that avoid the locked ones."""
        self._apply = apply
        self.block = min(block, self._engine.source.n - self.locked)
        self._end = self._multiplied = self.locked
        self._reserve(expected, self.block)
        self._projection = np.empty((0, 0))
        for _ in range(self.block):
            self._append(self._random_vector(), self.locked)

    @property
    def is_exhausted(self) -> bool:
        """Whether the vectors span the whole space, so that the Ritz values are exact."""
        return self._multiplied == self._end

    def step(self) -> Ritz:
        """Multiply the newest block, add what is new in its image to the basis, and return the Ritz values."""
        engine = self._engine
        first, end = self._multiplied, self._end
        image = engine.xp.array(self._apply(self.vectors[first:end].T).T, engine.dtype, order="C")
        parts = self._remove(image, slice(end))
        parts += self._remove(image, slice(end))
        self._projection = np.pad(self._projection, (0, end - first)).astype(parts.dtype)
        self._projection[:, first - self.locked :] = parts[self.locked :]
        self._multiplied = end
        for vector in image[: engine.source.n - end]:
            self._append(vector[None].copy(), end)
        coupling = self._inner_products(self.vectors[end : self._end], image)

        # Processes that share the rows must take the same decisions, whatever their LAPACK.
        values, rotation = engine.partition.allgather(np.linalg.eigh(self._projection, "U"))[0]
        self._values, self._rotation = values[::-1], rotation[:, ::-1]
        return Ritz(self._values, np.linalg.norm(coupling @ self._rotation[first - self.locked :], axis=0))

    def make_room(self, wanted: int) -> None:
        """Get ready for another step. A full basis grows if it is small for the `wanted` values, or else shrinks."""
        if self._end + self.block > len(self.vectors):
            self._reserve(wanted, self.block)
        if min(self._end + self.block, self._engine.source.n) <= len(self.vectors):
            return
        self._spare = min(int(_GROWTH * self._spare), _MAX_SPARE)
        room = len(self.vectors) - self.locked - 2 * self.block
        kept = min(wanted + (room - wanted) // 2, len(self._values))
        newest = self.vectors[self._multiplied : self._end].copy()
        self.vectors[self.locked : self.locked + kept] = self._ritz_vectors(kept)
        self._multiplied = self.locked + kept
        self._end = self._multiplied + len(newest)
        self.vectors[self._multiplied : self._end] = newest
        self._projection = np.diag(self._values[:kept])

    def lock(self, count: int) -> None:
        """End the round, and keep its highest Ritz vectors."""
        self.vectors[self.locked : self.locked + count] = self._ritz_vectors(count)
        self._end = self.locked = self.locked + count

    def _ritz_vectors(self, count: int) -> Array:
        weights = self._engine.put(np.ascontiguousarray(self._rotation[:, :count].T, self._engine.dtype))
        return self._engine.xp.dot(weights, self.vectors[self.locked : self._multiplied])

    def _inner_products(self, left: Array, right: Array) -> Array:
        """Return the table of <l|r> for two sets of rows, on the host and in double precision."""
        dtype = np.result_type(self._engine.dtype, float)
        if not len(left):
            return np.zeros((0, len(right)), dtype)
        return self._engine.fetch(self._engine.xp.dot(left, right.conj().T)).conj().astype(dtype)

    def _remove(self, rows: Array, which: slice) -> Array:
        """Take some vectors' parts out of these rows, and return those parts, with a row for each of the vectors."""
        parts = self._inner_products(self.vectors[which], rows)
        if len(parts):
            rows -= self._engine.xp.dot(self._engine.put(parts.T.astype(rows.dtype, order="C")), self.vectors[which])
        return parts

    def _norm(self, vector: Array) -> float:
        return float(np.sqrt(self._inner_products(vector, vector).real[0, 0]))

    def _append(self, vector: Array, block_start: int) -> None:
        """Add a vector that is orthogonal to all before `block_start`. If none of it is new, a random one stands in."""
        before = self._norm(vector)
        self._remove(vector, slice(block_start, self._end))
        while (after := self._norm(vector)) < _CANCELLATION * before or after <= self._breakdown:
            if after <= self._breakdown:
                vector = self._random_vector()
            before = self._norm(vector)
            self._remove(vector, slice(self._end))
        self.vectors[self._end] = vector[0] / after
        self._end += 1

    def _random_vector(self) -> Array:
        """Return a new vector as a row, which is orthogonal to all so far."""
        engine = self._engine
        panel = engine.zeros(1)
        engine.fill(panel, Probes(Kind.UNIFORM, derive_key(self._seed, _START_BRANCH, self._drawn), 0, 1))
        self._drawn += 1
        vector = engine.xp.array(engine.read(panel, 1).T, order="C")
        for _ in range(2):
            self._remove(vector, slice(self._end))
        return vector

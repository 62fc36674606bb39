"""The protocol between the recurrences and the kernels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.common import Array, Floats, to_host
from .._base.resources import free_memory
from .._operators.source import Source
from .hashing import SIGNS_PER_WORD, Probes

_BREAKDOWN = 8  # roundings; a Lanczos residual this small is what rounding leaves of zero
_SMALL_PRODUCT = 1e7  # multiply-adds, which take less time without BLAS than its threads then spin
_USABLE = 0.95  # of the free memory; the rest is for the allocator's rounding and for small arrays


class Workload(NamedTuple):
    """What an engine is likely to be given. It decides how much preparing of the matrix pays."""

    products: float
    vectors: int


BRIEF = Workload(products=0, vectors=1)


class Product:
    """How one backend multiplies by one kind of matrix.

    It is made as `Product(source, engine)`, and must not keep the engine, as that circle would keep a device's
    memory from being freed. A kind gives either `multiply`, or a `step` that is fused with the update.
    """

    max_width = SIGNS_PER_WORD
    """The number of probes that it pays to run at once."""
    scratch_panels = 2

    def __init__(self, source: Any, engine: Any) -> None:
        self.source = source

    def padded(self, count: int) -> int:
        """Columns in the panel for `count` probes. The spare ones stay zero."""
        return count

    def scratch_bytes(self, count: int) -> int:
        """Beyond the `scratch_panels`."""
        return 0

    def prepare(self, engine: Any, count: int) -> None:
        """Allocate what steps on panels for `count` probes need, so that the steps themselves allocate nothing."""

    def disc_limits(self, source: Any, rounding: float, radius: float) -> Iterator[Floats]:
        """`Source.disc_limits`, unless there is a kernel for it."""
        yield from source.disc_limits(rounding, radius)

    def multiply(self, X: Array, key: int = 0) -> Array:
        """A X, valid until the next call. `key` seeds a sampler."""
        raise TypeError(f"{type(self).__name__} has only a fused step")

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        engine.exchange(X)
        engine.update(X, Y, coefficients, sums, self.multiply(X, key), W)

    def sweep(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        for step in range(len(sums)):
            self.step(engine, X, Y, coefficients, sums[step], None, 0)
            X, Y = Y, X

    def run_from_sparse_starts(
        self, engine: Any, starts: Any, step_coefficients: Any, sums: Array, should_stop: Callable[[], bool]
    ) -> bool:
        """Take all Chebyshev steps from sparse start vectors, if it pays to skip the rows that are still 0.

        Return whether it did, and so has filled in the `sums`.
        """
        return False


class CallbackProduct(Product):
    def __init__(self, source: Any, engine: Any) -> None:
        self.source, self.max_width = source, min(source.block or self.max_width, self.max_width)

    def multiply(self, X: Array, key: int = 0) -> Array:
        return self.source.apply(X)


class Engine(ABC):
    """One matrix, in one working precision, on one backend. A subclass is that backend's panel kernels.

    A *panel* is a C-ordered array with a row for each row of the matrix and a column for each probe. An engine
    may order and scale the rows as suits it, so values go in and out only by `fill`, `write` and `read`.
    `coefficients` is a float64 array with rows a, b, c and a column for each column of the panel.
    `sums` receives Re<W, Y> and <Y, Y> of the new Y, column by column, in float64. W is X unless it is given.
    All of these live on the backend, and no method but `fetch` and `wait` waits for it.
    """

    name: ClassVar[str]
    products: ClassVar[Mapping[str, type[Product]]]
    """For each kind of source."""
    xp: ModuleType = np
    stride = 8
    """Steps that `sweep` likes to take at once."""
    temporary_panels = 0

    def __init__(
        self, source: Source, dtype: np.dtype[Any], ranks_per_node: int = 1, workload: Workload = BRIEF
    ) -> None:
        """`ranks_per_node` counts the processes that share the machine's cores and memory."""
        self.source, self.dtype, self.ranks_per_node, self.workload = source, dtype, ranks_per_node, workload
        self.breakdown = _BREAKDOWN * float(np.finfo(dtype).eps)
        self.partition = source.partition
        self.first, self.rows = self.partition.first, self.partition.rows
        self.height = self.rows + self.partition.ghosts
        self.sent = None if self.partition.sent is None else self.put(self.partition.sent)
        self._siblings: list[Engine] = []
        self.product = self.products[source.kind](source, self)

    def sibling(self, source: Source, workload: Workload = BRIEF) -> "Engine":
        """For another matrix, on this device and in this precision. It is real if that matrix is."""
        real = np.finfo(self.dtype).dtype
        dtype = np.result_type(real, np.complex64) if source.dtype.kind == "c" else real
        self._siblings.append(self._new(source, dtype, workload))
        return self._siblings[-1]

    def _new(self, source: Source, dtype: np.dtype[Any], workload: Workload) -> "Engine":
        return type(self)(source, dtype, self.ranks_per_node, workload)

    def active(self) -> AbstractContextManager[Any]:
        """The context in which this engine's arrays may be used."""
        return nullcontext()

    def close(self) -> None:
        for sibling in self._siblings:
            sibling.close()

    def wait(self) -> None:  # noqa: B027 (only a device runs behind the host)
        """Return when all work so far is done."""

    def free_memory(self) -> float:
        return free_memory() / self.ranks_per_node

    def fits_in_memory(self, needed: int) -> bool:
        return needed <= _USABLE * self.free_memory()

    def put(self, array: Array) -> Array:
        """From anywhere to this backend."""
        return to_host(array)

    def bytes_needed(self, count: int, panels: int) -> int:
        panels += self.temporary_panels + self.product.scratch_panels
        panel = self.height * self.product.padded(count) * self.dtype.itemsize
        return panels * panel + self.product.scratch_bytes(count)

    def zeros(self, count: int) -> Array:
        """A panel for `count` probes."""
        return self.xp.zeros((self.height, self.product.padded(count)), self.dtype)

    def panels(self, count: int, number: int) -> list[Array]:
        """`number` panels of zeros for `count` probes. Steps can then be taken on panels of that width."""
        self.product.prepare(self, count)
        return [self.zeros(count) for _ in range(number)]

    def read(self, X: Array, count: int) -> Array:
        """A panel's first columns, as the caller knows its rows. It may be a view."""
        return X[: self.rows, :count]

    def write(self, X: Array, values: Array) -> None:
        """The reverse of `read`, from anywhere."""
        X[: self.rows, : values.shape[1]] = self.put(values)

    def write_columns(self, X: Array, columns: Any) -> None:
        """Overwrite a panel with a host matrix of all n rows, dense or sparse. A sparse one is never made dense."""
        own = columns[self.first : self.first + self.rows]
        if not sp.issparse(own):
            self.write(X, own.astype(self.dtype, copy=False))
            return
        own = own.tocoo()
        own.sum_duplicates()
        X.fill(0)
        self._scatter(X, own.row, own.col, own.data.astype(self.dtype))

    def _scatter(self, X: Array, rows: Array, columns: Array, values: Array) -> None:
        """Set single entries of a panel, given by the caller's row numbers."""
        X[self.put(rows), self.put(columns)] = self.put(values)

    def dual(self, X: Array) -> Array:
        """What a vector of this engine's is multiplied by, to give the conjugates of its inner products with X."""
        return X[: self.rows].conj()

    def dot(self, a: Array, b: Array) -> Array:
        """After a product, BLAS's threads spin for a while, and would halve the speed of a function's own."""
        if self.xp is np and self.source.is_function and a.size * b.shape[1] < _SMALL_PRODUCT:
            return np.einsum("ij,jk->ik", a, b, order="C")
        return self.xp.dot(a, b)

    def coefficients(self, panel: Array, a: float, b: float, c: float) -> Array:
        return self.put(np.repeat([[a], [b], [c]], panel.shape[1], axis=1).astype(np.float64))

    def fetch(self, sums: Array) -> Floats:
        """The sums over all rows of the matrix, on the host."""
        return np.sum(self.partition.allgather(to_host(sums)), axis=0)

    def total(self, sums: Array) -> Array:
        """The same on the backend, with no wait where that can be."""
        return sums if self.partition.is_whole else self.put(self.fetch(sums))

    def exchange(self, X: Array) -> None:
        self.partition.exchange(X, self.sent)

    def step(self, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array = None, key: int = 0) -> None:
        """Y = a A X + b X + c Y. Only inexact sources are given W or `key`."""
        self.product.step(self, X, Y, coefficients, sums, W, key)

    def sweep(self, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        """One step for each of the (at most `stride`) rows of `sums`, with X and Y swapped in between."""
        self.product.sweep(self, X, Y, coefficients, sums)

    def lanczos_step(self, X: Array, Y: Array, state: Array, sums: Array) -> None:
        """From the residuals X and Y of this step and the last, the next in Y. `sums` has two slots.

        `state` has rows a, b and c, then 1 / beta, then the a and b that map the matrix to [-1, 1].
        """
        self.step(X, Y, state[:3], sums[0])
        self.orthogonalize(state, self.total(sums[0]))
        self.update(X, Y, state[:3], sums[1])
        self.normalize(state, self.total(sums[1]))

    def normalize(self, state: Array, sums: Array) -> None:
        """From a residual's squared norm, the coefficients of its product. They are 0 after a breakdown."""
        with np.errstate(all="ignore"):  # the caller reads overflow from the sums
            beta = np.sqrt(sums[1])
            alive = beta > self.breakdown
            state[2] = np.where(alive, -beta * state[3], 0)
            state[3] = np.where(alive, 1 / beta, 0)
            state[:2] = state[4:] * state[3]

    def orthogonalize(self, state: Array, sums: Array) -> None:
        """From that product's inner product with the residual, the coefficients that take this part out."""
        with np.errstate(all="ignore"):
            state[1], state[2] = -sums[0] * state[3] * state[3], 1

    @abstractmethod
    def fill(self, X: Array, probes: Probes) -> None:
        """Overwrite the panel with probes."""

    @abstractmethod
    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        """Y = a Z + b X + c Y. Without Z, its term is left out."""

"""The protocol between the recurrences and the kernels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.common import Array, Floats, to_host
from .._base.messages import byte_size
from .._base.resources import ALWAYS_FITS, free_memory
from .._operators.source import Source
from .allowance import Allowance
from .hashing import SIGNS_PER_WORD, Probes

_BREAKDOWN_ROUNDINGS = 8  # a Lanczos residual this small is what rounding leaves of zero
_SMALL_PRODUCT = 1e7  # multiply-adds; BLAS's threads would spin for longer than a smaller product takes without them
_SHARE_BESIDE_A_FUNCTION = 0.25  # a block for a user's function leaves it the rest of the free memory
_USABLE_MEMORY_SHARE = 0.95  # the rest is for the allocator's rounding and for small arrays


class Workload(NamedTuple):
    """What an engine is likely to be given. It decides how much preparing of the matrix pays."""

    products: float
    vectors: int


BRIEF = Workload(products=0, vectors=1)
"""The workload of a few products, for which no preparing pays."""


class Placement(ABC):
    """Where a product keeps the rows in a panel, if it leaves gaps between them or reorders them by a rule.

    The gaps hold zeros, which no kernel disturbs. The methods are those of `Engine`.
    """

    height: int
    """The number of places in a panel, with the gaps."""

    @abstractmethod
    def places(self, rows: Array) -> Array:
        """Return the places of some of this process's rows, on the host."""

    @abstractmethod
    def fill(self, engine: Any, X: Array, probes: Probes) -> None: ...

    @abstractmethod
    def read(self, X: Array, count: int) -> Array: ...

    @abstractmethod
    def write(self, X: Array, values: Array) -> None: ...


class Product:
    """How one backend multiplies by one kind of matrix.

    It is made as `Product(source, engine)`, and must not keep the engine, as that circle would keep a device's
    memory from being freed. A kind gives either `multiply`, or a `step` that is fused with the update.
    """

    max_width = SIGNS_PER_WORD
    """The number of probes that it pays to run at once."""
    scratch_panels = 2
    """The number of temporary panels that a product may need."""
    placement: Placement | None = None

    def __init__(self, source: Any, engine: Any) -> None:
        self.source = source

    def padded(self, count: int) -> int:
        """Return the number of columns in a panel for `count` probes. The spare ones stay zero."""
        return count

    def scratch_bytes(self, count: int) -> int:
        """Return the bytes that a step on `count` probes needs beyond its `scratch_panels`."""
        return 0

    def prepare(self, engine: Any, count: int) -> None:
        """Allocate what steps on panels for `count` probes need, so that the steps themselves allocate nothing."""

    def disc_limits(self, source: Any, rounding: float, radius: float) -> Iterator[Floats]:
        """Yield what `Source.disc_limits` does. A backend that has a kernel for it overrides this."""
        yield from source.disc_limits(rounding, radius)

    def multiply(self, X: Array, key: int = 0) -> Array:
        """Return A X, which is valid until the next call. `key` seeds a sampler."""
        raise TypeError(f"{type(self).__name__} has only a fused step")

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        """Do `Engine.step`. By default that is a product and then an update."""
        engine.exchange(X)
        engine.update(X, Y, coefficients, sums, self.multiply(X, key), W)

    def sweep(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        """Do `Engine.sweep`. By default that is one step after another."""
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
    """The product with a user's function, on any backend."""

    def __init__(self, source: Any, engine: Any) -> None:
        self.source = source
        self.scratch_panels = 2 if source.may_change_argument else 1  # any copy of the argument, and the result
        self.max_width = min(source.block or self.max_width, self.max_width)
        column = (2 + self.scratch_panels) * source.n * engine.dtype.itemsize
        if self.max_width * column > ALWAYS_FITS:
            self.max_width = int(np.clip(_SHARE_BESIDE_A_FUNCTION * engine.free_memory() / column, 1, self.max_width))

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
    """The class of product for each `Source.kind`."""
    xp: ModuleType = np
    stride = 8
    """The number of steps that `sweep` likes to take at once."""

    def __init__(
        self, source: Source, dtype: np.dtype[Any], ranks_per_node: int = 1, workload: Workload = BRIEF
    ) -> None:
        """Set the matrix up. `ranks_per_node` counts the processes that share the machine's cores and memory."""
        self.source = source
        self.dtype = dtype
        self.ranks_per_node = ranks_per_node
        self.workload = workload
        self.breakdown = _BREAKDOWN_ROUNDINGS * float(np.finfo(dtype).eps)
        self.partition = source.partition
        self.first = self.partition.first
        self.rows = self.partition.rows
        self.height = self.rows + self.partition.ghosts
        self.sent = None if self.partition.sent is None else self.put(self.partition.sent)
        self._siblings: list[Engine] = []
        self.products_taken = 0
        """The products of the checks, the bounds and the outliers' search, which each add their own."""
        self.allowance = Allowance()
        """The user's limit on the vectors' memory. An array of vectors that outlives a step is charged to it."""
        self.product = self.products[source.kind](source, self)
        self.placement = self.product.placement
        self.length = self.rows
        """The length of a vector in this engine's own basis. A panel has any ghost rows after so many."""
        if self.placement:
            self.length = self.height = self.placement.height

    def sibling(self, source: Source, workload: Workload = BRIEF) -> "Engine":
        """Return an engine for another matrix, on this device and in this precision. It is real if that matrix is."""
        real = np.finfo(self.dtype).dtype
        dtype = np.result_type(real, np.complex64) if source.dtype.kind == "c" else real
        self._siblings.append(self._new(source, dtype, workload))
        self._siblings[-1].allowance = self.allowance
        return self._siblings[-1]

    def _new(self, source: Source, dtype: np.dtype[Any], workload: Workload) -> "Engine":
        return type(self)(source, dtype, self.ranks_per_node, workload)

    def active(self) -> AbstractContextManager[Any]:
        """Return the context in which this engine's arrays may be used."""
        return nullcontext()

    def close(self) -> None:
        """Release any threads. A later step starts new ones, and so needs another `close`."""
        for sibling in self._siblings:
            sibling.close()

    def wait(self) -> None:  # noqa: B027 (only a device runs behind the host)
        """Return when all work so far is done."""

    def free_memory(self) -> float:
        """Return the bytes that this process can still take, where the panels live."""
        return free_memory() / self.ranks_per_node

    def usable_memory(self) -> float:
        """Return the bytes that further vectors may take, within the user's limit too."""
        return min(self.free_memory(), self.allowance.left)

    def spare_memory(self, share: float, panels: int) -> float:
        """Return the bytes for vectors that may take a share of the device, and must leave room for some panels."""
        return max(0.0, min(share * self.free_memory(), self.allowance.left - self.bytes_needed(1, panels)))

    def fits_in_memory(self, needed: int) -> bool:
        """Tell whether so many more bytes fit both the user's limit and the device."""
        return self.is_allowed(needed) and self._fits_device(needed)

    def is_allowed(self, needed: float) -> bool:
        """Tell whether so many more bytes fit the user's limit."""
        return needed <= self.allowance.left

    def _fits_device(self, needed: int) -> bool:
        return needed <= _USABLE_MEMORY_SHARE * self.free_memory()

    def advice_on_limit(self, needed: float) -> str | None:
        """Name the limit under which so many more bytes would fit, or return None if they fit this one."""
        if self.is_allowed(needed):
            return None
        enough = math.ceil(self.allowance.limit - self.allowance.left + needed)
        return f"memory={enough:_} ({byte_size(enough)}) or more"

    def put(self, array: Array) -> Array:
        """Return an array from anywhere as one of this backend."""
        return to_host(array)

    def bytes_needed(self, count: int, panels: int) -> int:
        """Return the bytes that so many panels for `count` probes need, with the temporaries of a step."""
        panels += self.product.scratch_panels
        panel = self.height * self.product.padded(count) * self.dtype.itemsize
        return panels * panel + self.product.scratch_bytes(count)

    def zeros(self, count: int) -> Array:
        """Return a panel of zeros for `count` probes."""
        return self.allowance.charge(self._zeros((self.height, self.product.padded(count))))

    def _zeros(self, shape: tuple[int, int]) -> Array:
        return self.xp.zeros(shape, self.dtype)

    def panels(self, count: int, number: int) -> list[Array]:
        """Return `number` panels of zeros for `count` probes, and get ready for steps on panels of that width."""
        self.product.prepare(self, count)
        return [self.zeros(count) for _ in range(number)]

    def read(self, X: Array, count: int) -> Array:
        """Return a panel's first columns, with its rows in the caller's order and scale. It may be a view."""
        return self.placement.read(X, count) if self.placement else X[: self.rows, :count]

    def read_rows(self, X: Array, rows: Array) -> Array:
        """Return a few rows of a panel's first column, on the host."""
        if self.placement:
            return to_host(X.take(self.put(self.placement.places(rows)), axis=0))[:, 0]
        return to_host(self.read(X, 1).take(self.put(rows), axis=0))[:, 0]

    def write(self, X: Array, values: Array) -> None:
        """Copy values from anywhere into a panel's first columns. This is the reverse of `read`."""
        if self.placement:
            self.placement.write(X, values)
        else:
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
        rows = self.placement.places(own.row) if self.placement else own.row
        self._scatter(X, rows, own.col, own.data.astype(self.dtype))

    def _scatter(self, X: Array, rows: Array, columns: Array, values: Array) -> None:
        """Set single entries of a panel, given by their places, or else by the caller's row numbers."""
        X[self.put(rows), self.put(columns)] = self.put(values)

    def dual(self, X: Array) -> Array:
        """Return the D for which V @ D has the conjugates of the inner products of V's rows with X's columns.

        V holds vectors in this engine's own basis, which may weigh the rows.
        """
        return X[: self.length].conj()

    def dot(self, a: Array, b: Array) -> Array:
        """Return a matrix product.

        A small one avoids BLAS, whose spinning threads would slow a user's function down.
        """
        if self.xp is np and self.source.is_function and a.size * b.shape[1] < _SMALL_PRODUCT:
            return np.einsum("ij,jk->ik", a, b, order="C")
        return self.xp.dot(a, b)

    def coefficients(self, panel: Array, a: float, b: float, c: float) -> Array:
        """Return the table in which every column of this panel has the coefficients a, b and c."""
        return self.put(np.repeat([[a], [b], [c]], panel.shape[1], axis=1).astype(np.float64))

    def fetch(self, sums: Array) -> Floats:
        """Return the sums over all rows of the matrix, on the host."""
        return np.sum(self.partition.allgather(to_host(sums)), axis=0)

    def total(self, sums: Array) -> Array:
        """Return the sums over all rows of the matrix, on the backend. It waits only if the rows are split."""
        return sums if self.partition.is_whole else self.put(self.fetch(sums))

    def exchange(self, X: Array) -> None:
        """Bring the panel's ghost rows up to date, if the rows are split."""
        self.partition.exchange(X, self.sent)

    def step(self, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array = None, key: int = 0) -> None:
        """Set Y = a A X + b X + c Y. Only inexact sources are given W or `key`."""
        self.product.step(self, X, Y, coefficients, sums, W, key)

    def sweep(self, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        """Take one step for each of the (at most `stride`) rows of `sums`, with X and Y swapped in between."""
        self.product.sweep(self, X, Y, coefficients, sums)

    def lanczos_step(self, X: Array, Y: Array, state: Array, sums: Array) -> None:
        """Overwrite the last residual Y with the next one, given the current residual X. `sums` has two slots.

        `state` has the rows a, b and c, then 1 / beta, and then the scale and the shift that map the matrix to [-1, 1].
        """
        self.step(X, Y, state[:3], sums[0])
        self.orthogonalize(state, self.total(sums[0]))
        self.update(X, Y, state[:3], sums[1])
        self.normalize(state, self.total(sums[1]))

    def normalize(self, state: Array, sums: Array) -> None:
        """Set the coefficients of a residual's product, from its squared norm. They are 0 after a breakdown."""
        with np.errstate(all="ignore"):  # the caller reads overflow from the sums
            beta = np.sqrt(sums[1])
            alive = beta > self.breakdown
            state[2] = np.where(alive, -beta * state[3], 0)
            state[3] = np.where(alive, 1 / beta, 0)
            state[:2] = state[4:] * state[3]

    def orthogonalize(self, state: Array, sums: Array) -> None:
        """Set the coefficients that take the residual's own part out of its product, from their inner product."""
        with np.errstate(all="ignore"):
            state[1] = -sums[0] * state[3] * state[3]
            state[2] = 1

    def fill(self, X: Array, probes: Probes) -> None:
        """Overwrite the panel with probes."""
        if self.placement:
            self.placement.fill(self, X, probes)
        else:
            self.fill_rows(X, probes)

    @abstractmethod
    def fill_rows(self, X: Array, probes: Probes) -> None:
        """Do what `fill` does, on a panel with no `Placement`."""

    @abstractmethod
    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        """Set Y = a Z + b X + c Y. Without Z, its term is left out."""

    def add_multiple(self, X: Array, Y: Array, factor: float, coefficients: Array, unused_sums: Array) -> None:
        """Add factor X to Y, as `update` does with these coefficients. A backend may have a shorter way."""
        self.update(X, Y, coefficients, unused_sums)

"""What all kinds of matrix have in common. Whatever other code needs to know of one is a property here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.common import Array, Bounds, Floats, on_device, power_of_two_near
from .arrays import CSR, as_array
from .geometry import Geometry

if TYPE_CHECKING:
    import cupy


class Partition:
    """The rows that this process holds. In this base class they are all rows, and `_runtime.halo` splits them."""

    is_whole = True
    entries = 0
    """The number of entries in all parts together, if there are several parts."""
    first = 0
    """The number of its first row."""
    ghosts = 0
    """The number of other parts' rows that its entries refer to. A panel has these after its own rows."""
    sent: Array | None = None
    """The numbers of its own rows that other parts refer to."""

    def __init__(self, rows: int) -> None:
        self.rows = rows

    def exchange(self, panel: Array, sent: Array) -> None:
        """Bring the panel's ghost rows up to date. `sent` is `self.sent` where the panel lives."""

    def allgather(self, value: Any) -> list[Any]:
        """Return the value that each part passes, in the order of the rows."""
        return [value]

    def numbers(self) -> Array:
        """Return the number, in the whole matrix, of each row of a panel."""
        return np.arange(self.first, self.first + self.rows)


@dataclass(frozen=True, kw_only=True, eq=False)
class Source:
    """A matrix that has been accepted. The defaults suit one that is only known through exact products."""

    kind: ClassVar[str]
    """Its key in each backend's table of products."""
    product_roundings: ClassVar[float] = 100
    """The roundings by which two ways of taking the same inner product may differ."""
    inherited_roundings: ClassVar[float] = 0
    """The asymmetry that its making may have left, in roundings of its eigenvalues."""
    entry_cost: ClassVar[int] = 1
    """The work for an entry, in multiply-adds."""
    is_function: ClassVar[bool] = False
    """Whether the products are the user's own, so that neither their precision nor their device is ours to choose."""
    is_symmetric_by_construction: ClassVar[bool] = False
    can_be_split: ClassVar[bool] = True
    """Whether a `RowBlock` can hold it, or at least its stored form."""
    shares_noise_by_seed: ClassVar[bool] = False
    """Whether we draw the products' noise ourselves. A function's has to be measured between its calls."""

    n: int
    dtype: np.dtype[Any]
    """The precision that the entries come in; float64 for integers."""
    exact: bool = True
    """If not, each product is a fresh unbiased estimate."""
    part: Partition | None = None
    """Present when this process holds only some of the rows."""
    share: float | None = None
    """The share of the entries that a sampled product reads."""
    wanted_largest: int = 0
    """How many of its largest eigenvalues are of interest, even if they do not stand apart."""
    rounding_gain: float = 1.0
    """The factor by which its products, or the way that it was made, enlarge rounding errors."""
    cause_of_asymmetry: str | None = None
    """What is wrong if it is not Hermitian, for a matrix that we have put together from the user's."""
    reduced: "Source | None" = None
    """A smaller matrix whose eigenvalues, with that one's `twins`, are those of this one."""
    twins: Floats | None = None
    """Sorted eigenvalues that were taken out of a larger matrix to leave this one."""

    @property
    def partition(self) -> Partition:
        return self.part or Partition(self.n)

    @property
    def entries(self) -> int:
        """The number of entries that one product reads, or a lower estimate."""
        return self.n

    @property
    def stored(self) -> Array | None:
        """The array whose device is the matrix's device."""
        return self.values

    @property
    def on_device(self) -> bool:
        return on_device(self.stored)

    @property
    def values(self) -> Array | None:
        """The entries, if they are at hand."""
        return None

    def bytes_in(self, dtype: np.dtype[Any]) -> int:
        """Return the size of a copy in this precision."""
        return self.entries * dtype.itemsize

    def on_host(self, dtype: np.dtype[Any] | None = None) -> Any:
        """Return the whole matrix as SciPy or NumPy holds it, or None if it is not stored whole."""
        return None

    @property
    def can_be_colored(self) -> bool:
        """Whether it knows which rows are coupled, and so has `colorings`."""
        return False

    def colorings(self, color_graph: Callable[[CSR], list[Array]]) -> list[Array]:
        """Return colorings of its rows. `color_graph` gives some for the rows of any host matrix that it is passed."""
        raise TypeError(f"a matrix of kind {self.kind} cannot be colored")

    def commutator(self, geometry: Geometry, axis: int, warn: Callable[[str], None]) -> "Commutator":
        """Return its commutator with the sites' coordinate along an axis. This default needs no entries."""
        if geometry.cell is not None:
            raise ValueError(
                "a cell needs the Hamiltonian's entries, to find the bonds that wrap round; pass it stored"
            )
        coordinate = geometry.positions[:, axis]
        unit = power_of_two_near(np.ptp(coordinate))
        own = coordinate[self.partition.first :][: self.partition.rows]
        return Commutator(self, (own - coordinate.mean()) / unit, unit)

    def diagonal(self) -> Floats | None:
        """Return the diagonal on the host, or None unless all the entries are at hand."""
        return None

    def require_unchanged(self) -> None:
        """Raise if it was made from arrays of the caller's that have changed since."""

    def with_own_arrays(self) -> "Source":
        """Return the same matrix, safe from later changes to the caller's arrays. A function is taken as it comes."""
        return self

    def divided_by(self, roots: Floats, *, in_double: bool) -> "Source":
        """Return the matrix of a_ij / (roots_i roots_j). Only a kind that has a `diagonal` is asked.

        `in_double` keeps the quotients' digits for a run in double precision, whatever `dtype` is.
        """
        raise TypeError(f"a matrix of kind {self.kind} cannot be scaled")

    @property
    def known_bounds(self) -> Bounds | None:
        """Bounds that hold for certain, and that are tight enough to be used as they are."""
        return None

    @property
    def has_discs(self) -> bool:
        """Whether it has `disc_limits`."""
        return self.values is not None

    def disc_limits(self, rounding: float, radius: float) -> Iterator[Floats]:
        """Yield `discs.limits_of` Gershgorin's discs, for one batch of rows after another.

        `rounding` is the entries' relative error, and `radius` is about the spectrum's half-width.
        """
        return iter(())

    @property
    def inaccuracy(self) -> float:
        """The relative error of its products beyond their rounding."""
        return 0.0

    @property
    def fixed_dtype(self) -> bool:
        """Whether products are taken in `dtype`, whatever the working precision."""
        return False

    @property
    def can_be_copied(self) -> bool:
        """Whether several devices can each take products with it. A LinearOperator is tied to its own arrays."""
        return True

    def advice_on_size(self, share: float) -> str | None:
        """Name a model of this share of the rows, if its size is one of the user's arguments."""
        return None

    def advice_on_noise(self, growth: float, kept: int, degree: int) -> str:
        """Say how to keep all moments, after noise that grew by this factor in a step left only `kept` of them."""
        return "Larger batches or more probes would keep more, as would wider bounds if these are tight."


class Commutator(NamedTuple):
    """K = H x - x H, for a Hamiltonian H and a coordinate x. The velocity is i K."""

    source: Source
    """K itself, or else H."""
    coordinate: Floats | None
    """If `source` is H: x on this process's rows."""
    unit: float
    """The unit of K's entries, or else of the coordinate. Single precision may not hold them in SI units."""


class Matrix:
    """A matrix that gpusde has made or checked, and that every function takes as its `A`.

    `Operator`, `generalized`, and the modules `graphs`, `gallery`, `physics`, `ml` and `distributed` make these.

    Examples
    --------
    >>> A = gpusde.graphs.modularity(1 - np.eye(4))
    >>> isinstance(A, gpusde.Matrix), A.shape
    (True, (4, 4))
    """

    _source: Source

    @property
    def _partition(self) -> Partition:
        return self._source.partition

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns, which are equal."""
        return self._source.n, self._source.n

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self._source.dtype

    def _multiply(self, block: Array) -> Array:
        """Return the product with a block that has a vector in each column."""
        raise NotImplementedError

    def _original_vectors(self, engine: Any, vectors: Array) -> Array:
        """Return its eigenvectors as those of the problem that it was made from. They are on the engine's backend."""
        return vectors

    def matvec(self, X: Any) -> "NDArray[Any] | cupy.ndarray":
        """Return the product with a vector or a block of them, as `@` does too.

        With this method, SciPy's solvers and its `aslinearoperator` take the matrix.

        Parameters
        ----------
        X : array_like
            A vector, or a block with one in each column. For a `RowBlock` it has this rank's rows.

        Returns
        -------
        array
            The product, in X's shape. It is a CuPy array if X is on a GPU, and otherwise a NumPy array.

        Raises
        ------
        ValueError
            If X has the wrong shape, or does not hold numbers.

        Examples
        --------
        >>> (gpusde.physics.pauli_sum([("X", (0,), 1)]) @ [1, 2]).tolist()
        [2.0, 1.0]
        """
        array = as_array(X)
        rows = self._source.partition.rows
        if array.ndim not in (1, 2) or len(array) != rows or array.dtype.kind not in "biufc":
            raise ValueError(f"X must be numbers with {rows} rows, not {array.dtype} of the shape {array.shape}")
        block = array[:, None] if array.ndim == 1 else array
        return self._multiply(block).reshape(array.shape) if block.shape[1] else array.astype(self.dtype)

    __matmul__ = rmatvec = matvec  # the adjoint is the matrix itself

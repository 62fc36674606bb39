"""A matrix that the user supplies as a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._base.checks import HALF_PRECISIONS, type_name, whole_number
from .._base.common import Array, namespace, to_host
from .._base.device import beside, to_device
from .arrays import as_array, check_square, float_type
from .source import Matrix, Source


def arrays_for(A: Any) -> Literal["host", "device"]:
    """Return where the arrays live that a LinearOperator takes."""
    return "device" if any(base.__module__.startswith("cupyx.") for base in type(A).__mro__) else "host"


@dataclass(frozen=True, kw_only=True, eq=False)
class Callback(Source):
    """A matrix that is known only through a function for its products."""

    kind = "callback"
    is_function = True
    product_roundings = 1000  # as it may be a long computation

    matmat: Callable[[Array], Array]
    takes: Literal["host", "device", "either"]
    """Which arrays the function takes. A LinearOperator takes its own library's, and an `Operator` either's."""
    is_fixed: bool = False
    """Whether the function takes arrays only in `dtype`."""
    block: int | None = None
    """The most columns that it takes at once."""
    may_change_argument: bool = True
    """Whether the function must be given a copy, as one that works in place would corrupt the recurrence."""
    anchor: Array | None = None
    """An array on its GPU, if it is tied to one."""

    @classmethod
    def of(cls, A: Any) -> "Callback":
        """Return the source for a LinearOperator."""

        def by_columns(X: Array) -> Array:
            xp = namespace(X)
            products = [as_array(A.matvec(xp.ascontiguousarray(x))).copy() for x in X.T]
            return xp.stack([product.reshape(-1) for product in products], axis=1)

        # SciPy's stand-in for a missing matmat passes (n, 1) columns, which many a matvec broadcasts wrongly.
        only_matvec = getattr(A, "_CustomLinearOperator__matmat_impl", True) is None or not hasattr(A, "matmat")
        return cls(
            n=check_square(A.shape),
            dtype=float_type(np.dtype(getattr(A, "dtype", None))),
            matmat=by_columns if only_matvec else A.matmat,
            takes=arrays_for(A),
        )

    @property
    def on_device(self) -> bool:
        return self.takes == "device"

    @property
    def stored(self) -> Array | None:
        return self.anchor

    @property
    def fixed_dtype(self) -> bool:
        return self.is_fixed

    @property
    def can_be_copied(self) -> bool:
        return self.takes == "either"

    def apply(self, X: Array) -> Array:
        """Call the function on a block, and check what it returns. X is the caller's to keep."""
        if self.block and X.shape[1] > self.block:
            parts = (
                namespace(X).ascontiguousarray(X[:, at : at + self.block]) for at in range(0, X.shape[1], self.block)
            )
            return namespace(X).hstack([self.apply(part) for part in parts])
        argument = X
        if self.fixed_dtype:
            argument = (X if self.dtype.kind == "c" else X.real).astype(self.dtype, copy=False)
        if self.takes == "host":
            argument = to_host(argument)
        elif self.takes == "device":
            argument = to_device(argument)
        product = as_array(self.matmat(argument.copy() if argument is X and self.may_change_argument else argument))
        if product.shape != X.shape and not (X.shape[1] == 1 and product.shape == X.shape[:1]):
            raise ValueError(f"the operator returned shape {product.shape} for a block of shape {X.shape}")
        if float_type(product.dtype).kind == "c" and X.dtype.kind != "c":
            raise TypeError(f"the operator returned {product.dtype} but declares {self.dtype}; declare it complex")
        return beside(X, product).reshape(X.shape)


class Operator(Matrix):
    """A Hermitian matrix that is given by its product with a block of vectors.

    Parameters
    ----------
    matmat : callable
        It maps an (n, k) array of `dtype` to the (n, k) product, and must not change its argument. It gets NumPy
        arrays, or CuPy arrays under ``backend="cupy"``, and may return those or any DLPack tensor.
    n : int
        The matrix's size.
    dtype : dtype, default float64
        A type of NumPy, PyTorch or JAX. In a half precision, `matmat` gets float32. Whatever is declared, the
        precision that the products really have is measured, and enters the errors.
    exact : bool, default True
        False if each product is a fresh unbiased estimate, as from a mini-batch Hessian. The moments then take
        one product each, and their noise is measured.
    block : int, optional
        The most columns that `matmat` is given at once.

    Raises
    ------
    TypeError
        If `matmat` is no function, or another argument has the wrong type.
    ValueError
        If `n` or `block` is below 1.

    Examples
    --------
    >>> levels = np.linspace(0, 1, 500)[:, None]
    >>> rho = gpusde.estimate(gpusde.Operator(lambda X: levels * X, 500), method="kpm", seed=0)
    >>> round(rho.quantile(0.5), 2)
    0.5
    """

    _source: Callback

    def __init__(
        self,
        matmat: Callable[[Array], Array],
        n: int,
        *,
        dtype: Any = np.float64,
        exact: bool = True,
        block: int | None = None,
    ) -> None:
        if not callable(matmat):
            raise TypeError(f"matmat must be a function of an (n, k) array, not {type(matmat).__name__}")
        if not isinstance(exact, bool | np.bool_):
            raise TypeError(f"exact must be True or False, not {exact!r}")
        self.matmat = matmat
        self._source = Callback(
            n=whole_number("n", n),
            dtype=float_type(np.dtype(np.float32 if type_name(dtype) in HALF_PRECISIONS else type_name(dtype))),
            is_fixed=True,
            block=None if block is None else whole_number("block", block),
            exact=bool(exact),
            matmat=matmat,
            takes="either",
        )

    def _multiply(self, block: Array) -> Array:
        if block.dtype.kind == "c" and self.dtype.kind != "c":
            return self._multiply(block.real) + 1j * self._multiply(block.imag)
        return self._source.apply(block.astype(self.dtype))

    def __repr__(self) -> str:
        return f"Operator(n={self._source.n}, dtype={self.dtype}, exact={self._source.exact})"

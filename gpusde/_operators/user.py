"""A matrix that the user supplies as a function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._common import Array, whole_number
from .arrays import float_type
from .sources import Callback, Wrapped


class Operator(Wrapped):
    """A Hermitian matrix given by its product with a block of vectors.

    `matmat` maps an (n, k) array of `dtype` to the (n, k) product, and must not change its argument. It
    gets NumPy arrays, or CuPy arrays under ``backend="cupy"``, and may return those or any DLPack tensor.

    Pass ``exact=False`` when each product is a fresh unbiased estimate, as from a mini-batch Hessian.
    The moments then take one product each, and their noise is measured.

    >>> import gpusde
    >>> levels = np.linspace(0, 1, 500)[:, None]
    >>> rho = gpusde.estimate(gpusde.Operator(lambda X: levels * X, 500), method="kpm", seed=0)
    >>> round(rho.quantile(0.5), 2)
    0.5
    """

    def __init__(
        self, matmat: Callable[[Array], Array], n: int, *, dtype: DTypeLike = np.float64, exact: bool = True
    ) -> None:
        if not callable(matmat):
            raise TypeError(f"matmat must be a function of an (n, k) array, not {type(matmat).__name__}")
        if not isinstance(exact, bool | np.bool_):
            raise TypeError(f"exact must be True or False, not {exact!r}")
        self.matmat = matmat
        self._source = Callback(
            n=whole_number("n", n),
            dtype=float_type(np.dtype(dtype)),
            exact=bool(exact),
            matmat=matmat,
            takes="either",
            fixed_dtype=True,
        )

    def __repr__(self) -> str:
        return f"Operator(n={self._source.n}, dtype={self.dtype}, exact={self._source.exact})"

"""How many products to take at once, and on which arrays."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import whole_number
from .._base.common import Array
from .._base.messages import warn
from .._operators.arrays import as_array
from .._operators.callback import Callback
from .._operators.source import Matrix

if TYPE_CHECKING:
    import cupy

MAX_COLUMNS = 2**16  # beyond any block that a run would take
_MEMORY_SHARE = 0.25  # the activations of all columns may take this share of the free memory
_WANTED_LARGEST = 3  # so many of the largest eigenvalues are found exactly, as they tell a minimum's sharpness


def columns_within(free: float, each: float) -> int:
    """Return how many products to take at once, if `free` bytes are left and each needs so many."""
    return int(max(1, min(_MEMORY_SHARE * free / max(each, 1), MAX_COLUMNS)))


class Hessian(Matrix):
    """The Hessian of a loss, from `torch_hessian` or `jax_hessian`.

    It is an `A`, whose rows are in the order of the parameters.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> gpusde.ml.jax_hessian(lambda w: (w**3).sum(), jnp.array([1.0, 2.0]))
    Hessian(n=2, dtype=float32)
    """

    def __init__(
        self, matmat: Callable[[Array], Any], n: int, is_double: bool, block: int | None, gpu_array: Any
    ) -> None:
        """Wrap a product. `gpu_array` is any array on the model's GPU, or None if the model is on the CPU."""
        if gpu_array is not None and not find_spec("cupy"):
            warn(
                "CuPy is not installed, so the vectors live on the host, and cross to the model's GPU and back for "
                "each product. To keep them on the GPU, install gpusde[cuda13], or gpusde[cuda12] beside CUDA 12."
            )
            gpu_array = None
        self._source: Callback = Callback(
            n=n,
            dtype=np.dtype(np.float64 if is_double else np.float32),
            matmat=matmat,
            takes="host" if gpu_array is None else "device",
            is_fixed=True,
            may_change_argument=False,
            block=None if block is None else whole_number("block", block),
            anchor=None if gpu_array is None else as_array(gpu_array),
            wanted_largest=_WANTED_LARGEST,
        )

    def matmat(self, X: Any) -> "NDArray[Any] | cupy.ndarray":
        """Return the product with a vector or a block of them, as `@` does too.

        Parameters
        ----------
        X : array_like
            A vector with an entry for each parameter, or a block with one in each column.

        Returns
        -------
        array
            The product, in X's shape. It is a CuPy array if X is on a GPU, and otherwise a NumPy array.

        Raises
        ------
        ValueError
            If X has the wrong shape.
        MemoryError
            If one product does not fit the GPU.

        Examples
        --------
        >>> import jax.numpy as jnp
        >>> gpusde.ml.jax_hessian(lambda w: (w**3).sum(), jnp.array([1.0, 2.0])).matmat(np.eye(2)).tolist()
        [[6.0, 0.0], [0.0, 12.0]]
        """
        array = as_array(X)
        if array.ndim not in (1, 2) or len(array) != self._source.n:
            raise ValueError(f"X must have {self._source.n} rows, one for each parameter, not the shape {array.shape}")
        if array.dtype.kind == "c":
            return self.matmat(array.real) + 1j * self.matmat(array.imag)
        return self._source.apply(array.reshape(len(array), -1).astype(self.dtype)).reshape(array.shape)

    __matmul__ = matmat

    def _multiply(self, block: Any) -> Any:
        return self.matmat(block)

    def __repr__(self) -> str:
        return f"Hessian(n={self._source.n}, dtype={self.dtype})"

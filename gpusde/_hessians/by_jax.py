"""Products with the Hessian of a JAX function, by forward differentiation of its gradient."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from .._base.common import Array, on_device
from .._base.resources import free_memory
from .columns import columns_within


class JaxProducts:
    """The product of a block with the Hessian of `loss` at `params`."""

    def __init__(self, loss: Callable[[Any], Any], params: Any) -> None:
        if not callable(loss):
            raise TypeError(f"loss must be a function of the parameters, not {loss!r}")
        for path, leaf in jax.tree_util.tree_leaves_with_path(params):
            if not jnp.issubdtype(jnp.result_type(leaf), jnp.floating):
                raise TypeError(
                    f"params{jax.tree_util.keystr(path)} is not of real numbers; let the loss hold it instead"
                )
        self.point, unravel = ravel_pytree(params)
        self.device = next(iter(self.point.devices()))
        if not self.point.size:
            raise ValueError("params holds no number")
        if (shape := jnp.shape(loss(params))) != ():
            raise ValueError(f"loss must return one number, not the shape {shape}; take its mean")

        def product(point: Any, tangent: Any) -> Any:
            return jax.jvp(jax.grad(lambda flat: loss(unravel(flat))), (point,), (tangent.astype(point.dtype),))[1]

        self._products = jax.vmap(product, (None, 1), 1)
        self.columns: int | None = None
        """The number of products that fit the memory at once, if JAX can tell."""
        try:
            memory = jax.jit(product).lower(self.point, self.point).compile().memory_analysis()
        except jax.errors.JAXTypeError:  # it branches on values, and so cannot be compiled
            return
        self._products, limits = jax.jit(self._products), self.device.memory_stats() or {}
        free = limits["bytes_limit"] - limits["bytes_in_use"] if "bytes_limit" in limits else free_memory()
        self.columns = columns_within(free, getattr(memory, "temp_size_in_bytes", 0))

    def __call__(self, X: Array) -> Any:
        products = self._products(self.point, jnp.from_dlpack(X) if on_device(X) else X).astype(X.dtype.name)
        return products if on_device(X) else jax.device_get(products)

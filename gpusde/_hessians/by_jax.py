"""Products with the Hessian of a JAX function, by differentiating its gradient."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from .._base.common import Array, Floats, on_device
from .._base.messages import warn
from .._base.resources import free_memory
from .columns import columns_within
from .differences import SAMPLED_ENTRIES, compare, describe_miss

_SIZE_OF_ZEROS = 0.1  # in the check, a leaf that is all 0 moves as if it had this size
_NOT_TRACEABLE = jax.errors.JAXTypeError, jax.errors.JAXIndexError
"""What JAX raises when it compiles a function that branches on values, or selects by a mask."""
_enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # an older JAX has the latter

Product = Callable[[Any, Any], tuple[Any, Any]]
"""The gradient at a point, and the Hessian's product with a tangent there."""


def _forward_over_reverse(gradient: Callable[[Any], Any], point: Any, tangent: Any) -> tuple[Any, Any]:
    value, product = jax.jvp(gradient, (point,), (tangent.astype(point.dtype),))
    return value, product


def _reverse_over_reverse(gradient: Callable[[Any], Any], point: Any, tangent: Any) -> tuple[Any, Any]:
    value, pull_back = jax.vjp(gradient, point)
    return value, pull_back(tangent.astype(point.dtype))[0]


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
        self._has_x64 = bool(jax.config.jax_enable_x64)
        self.columns: int | None = None
        """The number of products that fit the memory at once, if JAX can tell."""

        gradient = jax.grad(lambda flat: loss(unravel(flat)))
        leaves = jax.tree_util.tree_leaves(params)
        try:
            self._set_up(partial(_forward_over_reverse, gradient), leaves)
        except TypeError:  # a custom_vjp has no forward derivative
            self._set_up(partial(_reverse_over_reverse, gradient), leaves)

    def _set_up(self, product: Product, leaves: list[Any]) -> None:
        """Compile the product if that can be done, and check it."""
        self._products = jax.vmap(lambda point, tangent: product(point, tangent)[1], (None, 1), 1)
        try:
            jax.eval_shape(self._products, self.point, self.point[:, None])  # a block can fail where one vector works
            compiled = jax.jit(product).lower(self.point, self.point).compile()
        except _NOT_TRACEABLE:
            self._check(product, leaves)
            return
        self._products = jax.jit(self._products)
        limits = self.device.memory_stats() or {}
        free = limits["bytes_limit"] - limits["bytes_in_use"] if "bytes_limit" in limits else free_memory()
        temporaries = getattr(compiled.memory_analysis(), "temp_size_in_bytes", 0)
        self.columns = columns_within(free, temporaries + 2 * self.point.nbytes)
        self._check(compiled, leaves)

    def _check(self, product: Product, leaves: list[Any]) -> None:
        """Warn if a product misses the finite difference of two gradients."""
        counts = [jnp.size(leaf) for leaf in leaves]
        sizes = [
            float(jnp.linalg.norm(jnp.ravel(leaf).astype(float))) / max(jnp.size(leaf), 1) ** 0.5 for leaf in leaves
        ]
        scales = np.repeat(np.array([size or _SIZE_OF_ZEROS for size in sizes], np.float32), counts)
        normal = np.random.default_rng(0).standard_normal(len(scales), np.float32)
        direction = jax.device_put((scales * normal).astype(self.point.dtype), self.point.sharding)
        stride = len(scales) // (SAMPLED_ENTRIES * len(leaves)) | 1

        def sampled(step: float, which: int) -> Floats:
            vector = product(self.point + step * direction, direction)[which]
            return np.asarray(np.asarray(vector)[::stride], float) * scales[::stride]

        epsilon = max(float(jnp.finfo(jnp.result_type(leaf)).eps) for leaf in leaves)
        verdict = compare(sampled(0.0, which=1), partial(sampled, which=0), epsilon, has_suspect=False)
        if verdict.miss:
            warn(
                f"{describe_miss(verdict)}. It is likely that a stop_gradient, or a custom_vjp or custom_jvp with no "
                "true second derivative, holds something fixed that depends on the parameters."
            )

    def __call__(self, X: Array) -> Any:
        # The parameters keep the precision that they were given in, wherever the products are taken.
        with _enable_x64(self._has_x64):
            products = self._products(self.point, jnp.from_dlpack(X) if on_device(X) else X).astype(X.dtype.name)
        products.block_until_ready()  # JAX may read X in place, which the caller is about to change
        return products if on_device(X) else jax.device_get(products)

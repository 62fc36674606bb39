"""The Hessians of neural networks, as an `A`. PyTorch and JAX are only loaded by their own function."""

from collections.abc import Callable
from typing import Any

from ._base.checks import one_of
from ._hessians.columns import Hessian

__all__ = ["jax_hessian", "torch_hessian"]


def torch_hessian(
    model: Any, loss: Callable[..., Any], data: Any, *, kind: str = "hessian", block: int | None = None
) -> Hessian:
    """The Hessian of `loss(model(inputs), targets)` over all the data, by the parameters that require a gradient.

    The model is evaluated as in eval mode, with its current parameters, and is left as it was. Vectors stay on its
    device, in its precision.

    Args:
        loss: A mean over the batch or a sum, which is told by trying it.
        data: A pair (inputs, targets), or an iterable of them such as a DataLoader. It must give the same samples each
            time. Several inputs go in a tuple, or by name in a dict.
        kind: Or "gauss-newton", which leaves out the model's own curvature.
        block: The most products to take at once. By default, as many as the memory allows.
    """
    from ._hessians.by_torch import TorchProducts

    products = TorchProducts(model, loss, data, one_of("kind", kind, ("hessian", "gauss-newton")) != "hessian")
    parameters, first = products.parameters.values(), products.first
    is_double = any(each.element_size() == 8 for each in parameters)
    gpu_array = first.new_zeros(1).float() if first.is_cuda else None
    return Hessian(products, sum(each.numel() for each in parameters), is_double, block, gpu_array)


def jax_hessian(loss: Callable[[Any], Any], params: Any, *, block: int | None = None) -> Hessian:
    """The Hessian of `loss(params)`, for any pytree of real arrays. `block` is as for `torch_hessian`."""
    from ._hessians.by_jax import JaxProducts

    products = JaxProducts(loss, params)
    point = products.point
    gpu_array = point[:1].astype("float32") if products.device.platform == "gpu" else None
    return Hessian(
        products, point.size, point.dtype.itemsize == 8, products.columns if block is None else block, gpu_array
    )

"""The Hessians of neural networks, as an `A`. PyTorch and JAX are only loaded by their own function."""

from collections.abc import Callable
from typing import Any, get_args

from ._base.checks import one_of
from ._base.choices import HessianKind
from ._hessians.columns import Hessian

__all__ = ["Hessian", "jax_hessian", "torch_hessian"]


def torch_hessian(
    model: Any, loss: Callable[..., Any], data: Any, *, kind: HessianKind = "hessian", block: int | None = None
) -> Hessian:
    """Return the Hessian of a PyTorch model's loss over all the data, by the parameters that require a gradient.

    The model is evaluated as in eval mode, with its current parameters, and is left as it was. Vectors stay on its
    device, in its precision.

    Parameters
    ----------
    model : torch.nn.Module
        The model, all on one device.
    loss : callable
        It is called as ``loss(model(inputs), targets)``. Whether it is a mean or a sum is told by trying it.
    data : pair or iterable
        A pair (inputs, targets), or an iterable of them such as a DataLoader. It must give the same samples each
        time. Several inputs go in a tuple, or by name in a dict.
    kind : {"hessian", "gauss-newton"}, default "hessian"
        The Gauss-Newton matrix leaves out the model's own curvature.
    block : int, optional
        The most products to take at once. By default it is as many as the memory allows.

    Returns
    -------
    Hessian
        An `A`, which is never formed.

    Raises
    ------
    TypeError
        If the model, the loss or the data is of another kind, or the parameters are complex.
    ValueError
        If no parameter requires a gradient, they lie on several devices, or the samples change from pass to pass.

    Examples
    --------
    >>> import torch
    >>> line, data = torch.nn.Linear(1, 1, bias=False), (torch.tensor([[3.0]]), torch.tensor([[0.0]]))
    >>> (gpusde.ml.torch_hessian(line, torch.nn.MSELoss(), data) @ [1.0]).tolist()  # of (3 w)^2
    [18.0]
    """
    from ._hessians.by_torch import TorchProducts

    products = TorchProducts(model, loss, data, one_of("kind", kind, get_args(HessianKind)) != "hessian")
    parameters = products.parameters.values()
    first = products.first
    is_double = any(each.element_size() == 8 for each in parameters)
    gpu_array = first.new_zeros(1).float() if first.is_cuda else None
    return Hessian(products, sum(each.numel() for each in parameters), is_double, block, gpu_array)


def jax_hessian(loss: Callable[[Any], Any], params: Any, *, block: int | None = None) -> Hessian:
    """Return the Hessian of a JAX function at a point.

    Parameters
    ----------
    loss : callable
        It is called as ``loss(params)``, and returns one number.
    params : pytree
        The point, as any pytree of real arrays.
    block : int, optional
        The most products to take at once. By default it is as many as the memory allows.

    Returns
    -------
    Hessian
        An `A`, which is never formed.

    Raises
    ------
    TypeError
        If `loss` is no function, or a leaf of `params` does not hold real numbers.
    ValueError
        If `params` is empty, or the loss is not one number.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> (gpusde.ml.jax_hessian(lambda w: (w**3).sum(), jnp.array([1.0, 2.0])) @ [1.0, 1.0]).tolist()
    [6.0, 12.0]
    """
    from ._hessians.by_jax import JaxProducts

    products = JaxProducts(loss, params)
    point = products.point
    gpu_array = point[:1].astype("float32") if products.device.platform == "gpu" else None
    return Hessian(
        products, point.size, point.dtype.itemsize == 8, products.columns if block is None else block, gpu_array
    )

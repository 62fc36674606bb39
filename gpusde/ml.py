"""The Hessians of neural networks, as an `A`. PyTorch and JAX are only loaded by their own function."""

from collections.abc import Callable
from typing import Any, get_args

from ._base.checks import one_of
from ._base.choices import HessianKind, Reduction
from ._hessians.columns import Hessian

__all__ = ["Hessian", "jax_hessian", "torch_hessian"]


def torch_hessian(
    model: Any,
    loss: Callable[..., Any] | None,
    data: Any,
    *,
    weight: Callable[[Any], Any] | None = None,
    reduction: Reduction | None = None,
    parameters: Any = None,
    kind: HessianKind = "hessian",
    block: int | None = None,
) -> Hessian:
    """Return the Hessian of a PyTorch model's loss over all the data, as if that were one batch.

    The model is evaluated as in eval mode, with its current parameters, and is left as it was. This call makes a few
    forward passes over the data to verify how the batches combine, and checks one product against finite differences.

    Parameters
    ----------
    model : torch.nn.Module
        The model, all on one device.
    loss : callable or None
        It is called as ``loss(model(inputs), targets)``, and may read the parameters, as weight decay does.
        None takes the model's own, which is ``model(**batch).loss``.
    data : batch or iterable
        One batch, or an iterable of them such as a DataLoader, which must give the same samples each time.
        A batch is a pair (inputs, targets), or a dict of inputs with the targets under "labels". Several inputs
        go in a tuple, or by name in a dict.
    weight : callable, optional
        ``weight(batch)`` is what that batch's mean is over, such as its number of tokens. By default it is found
        out, and a warning says if it had to be assumed.
    reduction : {"mean", "sum"}, optional
        Whether the batches' losses are averaged or added up. By default that is found out likewise.
    parameters : list, optional
        The parameters that the Hessian is by, in the order of its rows, whether or not they require a gradient. Each
        entry is a parameter, a module, or the name of either. By default they are all that require a gradient.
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
        If there is no parameter, they lie on several devices, the samples change from pass to pass, or an
        operation has no second derivative.

    Examples
    --------
    >>> import torch
    >>> line, data = torch.nn.Linear(1, 1, bias=False), (torch.tensor([[3.0]]), torch.tensor([[0.0]]))
    >>> (gpusde.ml.torch_hessian(line, torch.nn.MSELoss(), data) @ [1.0]).tolist()  # of (3 w)^2
    [18.0]
    """
    from ._hessians.by_torch import TorchProducts
    from ._hessians.pytorch.loss import BatchLoss

    is_gauss_newton = one_of("kind", kind, get_args(HessianKind)) != "hessian"
    if reduction is not None:
        one_of("reduction", reduction, get_args(Reduction))
    if weight is not None and not callable(weight):
        raise TypeError(f"weight must be a function of a batch, such as lambda batch: len(batch[1]), not {weight!r}")
    if weight is not None and reduction == "sum":
        raise ValueError("weight tells what a mean is over, so it contradicts reduction='sum'; drop one of them")
    batch_loss = BatchLoss(model, loss, data, parameters, is_gauss_newton)
    products = TorchProducts(batch_loss, weight, reduction, were_chosen=parameters is not None)
    chosen = batch_loss.parameters
    is_double = any(each.element_size() == 8 for each in chosen)
    gpu_array = chosen[0].new_zeros(1).float() if chosen[0].is_cuda else None
    return Hessian(products, sum(each.numel() for each in chosen), is_double, block, gpu_array)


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
    is_on_one_gpu = products.device.platform == "gpu" and len(point.devices()) == 1
    gpu_array = point[:1].astype("float32") if is_on_one_gpu else None
    return Hessian(
        products, point.size, point.dtype.itemsize == 8, products.columns if block is None else block, gpu_array
    )

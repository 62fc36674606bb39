"""Watching the operations of a forward pass, to see what its means divide by and in what precision it runs."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch.nn import functional
from torch.overrides import TorchFunctionMode

_MEANS = {"mean", "nanmean"}
_DIVISIONS = {"div", "div_", "divide", "true_divide", "__truediv__", "__itruediv__"}
CLASS_LOSSES = functional.cross_entropy, functional.nll_loss


class Watch(TorchFunctionMode):
    """A context that takes note of the operations within it. It also gives weight norm a true second derivative."""

    def __init__(self) -> None:
        super().__init__()
        self.divisors: list[float] = []
        """For each single number that was made by dividing: what it was divided by. The last comes first."""
        self.dtypes: set[torch.dtype] = set()
        """The types of the results that depend on the parameters."""

    def __torch_function__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if operation is torch._weight_norm:
            return _weight_norm(*args, **kwargs)
        result = operation(*args, **kwargs)
        if isinstance(result, torch.Tensor) and result.requires_grad:
            self.dtypes.add(result.dtype)
            divisor = _divisor(operation, args, kwargs) if result.ndim == 0 else None
            if divisor is not None:
                self.divisors.insert(0, float(divisor.detach() if isinstance(divisor, torch.Tensor) else divisor))
        return result


def _weight_norm(v: torch.Tensor, g: torch.Tensor, dim: int = 0) -> torch.Tensor:
    """Return g v / |v|. PyTorch's fused kernel takes |v| for a constant in its second derivative."""
    return v * (g / torch.norm_except_dim(v, 2, dim))


def _divisor(operation: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    """Return the number by which an operation has divided, or None if it is no mean and no division."""
    name = getattr(operation, "__name__", "")
    if name in _MEANS and args:
        return args[0].numel() if name == "mean" else (~args[0].isnan()).sum()
    if name in _DIVISIONS and len(args) > 1:
        return args[1]
    if getattr(functional, name, None) is not operation or not inspect.isfunction(operation):
        return None
    given = arguments_of(operation, args, kwargs)
    reduction = given.get("reduction")
    if reduction == "batchmean":
        return len(args[0])
    if reduction != "mean":
        return None
    return _labels_that_count(given) if operation in CLASS_LOSSES else args[0].numel()


def arguments_of(function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> dict[str, Any]:
    """Return a call's arguments by their names, with the defaults."""
    call = inspect.signature(function).bind(*args, **kwargs)
    call.apply_defaults()
    return call.arguments


def _labels_that_count(given: dict[str, Any]) -> Any:
    """Return the divisor of a cross-entropy with these arguments: its labels, each with its class's weight."""
    target = given["target"]
    if target.is_floating_point():  # probabilities, with an axis for the classes
        return target.numel() / target.shape[min(1, target.ndim - 1)]
    labels = target[target != given["ignore_index"]]
    return len(labels) if given["weight"] is None else given["weight"][labels.long()].double().sum()

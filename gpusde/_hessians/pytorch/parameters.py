"""The model inside its wrappers, and the parameters by which the loss is differentiated."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import torch

from ..._base.common import is_instance

_PARALLEL = torch.nn.DataParallel, torch.nn.parallel.DistributedDataParallel


def unwrapped(model: torch.nn.Module) -> torch.nn.Module:
    """Return the model without the wrappers that only spread or compile it."""
    inner = model.module if isinstance(model, _PARALLEL) else getattr(model, "_orig_mod", None)
    return model if inner is None else unwrapped(inner)


def choose_parameters(model: torch.nn.Module, wanted: Any) -> list[torch.Tensor]:
    """Return the `wanted` parameters, each once, or else all that require a gradient."""
    if wanted is None:
        chosen = [each for each in model.parameters() if each.requires_grad]
        if not chosen:
            raise ValueError(
                "the model has no parameter that requires a gradient; call model.requires_grad_(True), "
                "or choose some with parameters="
            )
    else:
        is_single = isinstance(wanted, str | torch.Tensor | torch.nn.Module) or not isinstance(wanted, Iterable)
        found = [each for entry in ([wanted] if is_single else wanted) for each in _parameters_of(model, entry)]
        chosen = list({id(each): each for each in found}.values())
        if not chosen:
            raise ValueError("parameters is empty; leave it out to take all that require a gradient")
    _require_plain(chosen)
    return chosen


def _parameters_of(model: torch.nn.Module, entry: Any) -> list[torch.Tensor]:
    """Return the parameters that one entry of `parameters=` stands for."""
    if isinstance(entry, torch.nn.Module):
        return list(entry.parameters())
    if isinstance(entry, torch.Tensor):
        return [entry]
    if not isinstance(entry, str):
        raise TypeError(f"parameters must hold names, parameters or modules, not a {type(entry).__name__}")
    for named in model, unwrapped(model):
        by_name = dict(named.named_parameters(remove_duplicate=False))
        if found := [each for name, each in by_name.items() if f"{name}.".startswith(f"{entry}.")]:
            return found
    nearest = get_close_matches(entry, by_name, cutoff=0)
    raise ValueError(f"the model has no parameter, and no layer with any, named {entry!r}. The nearest are {nearest}.")


def _require_plain(parameters: Sequence[torch.Tensor]) -> None:
    """Refuse parameters that are not real numbers, all present on one device."""
    for each in parameters:
        if each.is_complex():
            raise TypeError("the model has complex parameters, whose Hessian is not offered")
        if not each.is_floating_point():
            raise TypeError(f"a parameter of {each.dtype} has no gradient; choose others with parameters=")
        if each.is_meta:
            raise ValueError("the model is on the meta device, and so has no weights; load them first")
        if is_instance(each, "torch.distributed.tensor", "DTensor"):
            raise ValueError("the model's parameters are sharded among processes; gather them on one device")
        if not each.is_leaf:
            raise ValueError("parameters must hold the parameters themselves, not slices or functions of them")
    if len({each.device for each in parameters}) > 1:
        raise ValueError(
            "the model's parameters lie on several devices; move them to one, or choose one device's with parameters="
        )


@contextmanager
def standing_in(tensors: Sequence[torch.Tensor], values: Iterable[torch.Tensor]) -> Iterator[None]:
    """Give tensors other values for a while. Their own memory is not written to, so they come back bit for bit."""
    own_values = [tensor.data for tensor in tensors]
    try:
        for tensor, value in zip(tensors, values, strict=True):
            tensor.data = value
        yield
    finally:
        for tensor, value in zip(tensors, own_values, strict=True):
            tensor.data = value


def normal_like(parameters: Sequence[torch.Tensor]) -> Iterator[torch.Tensor]:
    """Yield fixed normal numbers in each parameter's shape, without touching PyTorch's global generator."""
    generator = torch.Generator().manual_seed(0)
    for each in parameters:
        yield torch.randn(each.shape, generator=generator, dtype=torch.float32, device="cpu").to(each)

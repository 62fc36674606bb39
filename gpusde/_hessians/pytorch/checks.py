"""Whether PyTorch can differentiate the loss twice, and by the right parameters. One small batch is tried."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import torch
from torch.autograd.function import BackwardCFunction

from ..._base.common import Floats
from ..._base.messages import warn
from ..differences import SAMPLED_ENTRIES, compare, describe_miss
from .batches import Batch
from .combination import FAILURES
from .indices import IndexGuard
from .loss import BatchLoss, Forward, Slopes, Tensors, vjp
from .parameters import normal_like, standing_in

_MAX_ROWS = 4  # fewer rows have fewer kinks within a step
_SIZE_OF_ZEROS = 0.1  # a parameter that is all 0, as a fresh bias is, moves as if it had this size
_REENTRANT_CHECKPOINT = "CheckpointFunction"
_ADVICE = "Use plain PyTorch operations in its place, as with attn_implementation='eager' for fused attention."


def check_derivatives(loss: BatchLoss, were_chosen: bool) -> None:
    """Refuse a loss whose products would be wrong, or warn if they may be. The user may have chosen the parameters."""
    with loss.fixed_draws():
        batch = _small_batch(loss)
    sizes = [
        float(each.detach().float().square().mean().sqrt().nan_to_num()) or _SIZE_OF_ZEROS for each in loss.parameters
    ]
    direction = [normal.mul_(size) for normal, size in zip(normal_like(loss.parameters), sizes, strict=True)]
    _hold_padding_fixed(loss, direction)
    slopes: Slopes = {}

    def sampled(tensors: Tensors) -> Floats:
        parts = [_some_entries(tensor) * size for tensor, size in zip(tensors, sizes, strict=True)]
        return torch.cat(parts).numpy()

    def gradient_at(step: float) -> Floats:
        moved = (
            torch.add(each.detach(), way, alpha=step) for each, way in zip(loss.parameters, direction, strict=True)
        )
        with standing_in(loss.parameters, moved), loss.fixed_draws(), loss.forward(batch) as forward:
            return sampled(loss.gradient(forward, slopes, graph=False))

    with loss.fixed_draws(), loss.forward(batch) as forward:
        nodes = list(_nodes_of(forward.value))
        _check_leaves(loss, nodes, were_chosen)
        custom = [node for node in nodes if isinstance(node, BackwardCFunction)]
        suspects = _names(custom)
        try:
            culprits = _names(_that_cut_the_graph(loss, forward, custom))
            claimed = sampled(loss.product(loss.gradient(forward, slopes), direction))
        except RuntimeError as error:
            if _REENTRANT_CHECKPOINT in suspects:
                raise ValueError(
                    "activation checkpointing with use_reentrant=True has no second derivative. "
                    "Pass use_reentrant=False to it, or turn it off."
                ) from error
            if isinstance(error, NotImplementedError):
                raise ValueError(f"an operation has no second derivative: {error}. {_ADVICE}") from error
            raise
        epsilon = forward.epsilon
    del forward, nodes, custom  # they keep the graph, and its memory

    verdict = compare(claimed, gradient_at, epsilon, bool(suspects))
    if culprits and not verdict.agrees:
        miss = f", so {describe_miss(verdict)}" if verdict.miss else ""
        raise ValueError(f"the operation {' and '.join(culprits)} has no second derivative{miss}. {_ADVICE}")
    if verdict.miss and suspects:
        cause = f"the operation {' or '.join(suspects)} has no second derivative, or a wrong one"
        warn(f"{describe_miss(verdict)}. It is likely that {cause}. {_ADVICE}")
    elif verdict.miss:
        warn(
            f"{describe_miss(verdict)}. It is likely that something which depends on the parameters is detached, or is "
            "computed under no_grad, and so has no second derivative. The products hold it fixed."
        )


def _small_batch(loss: BatchLoss) -> Batch:
    """Return a few rows that have a finite loss, or a whole batch if the loss takes no less."""

    def is_finite(batch: Batch) -> bool:
        with loss.forward(batch) as forward:
            return math.isfinite(forward.value.detach())

    for _, batch in loss.batches():
        with suppress(*FAILURES), IndexGuard():
            if is_finite(few_rows := batch.part(slice(_MAX_ROWS))):
                return few_rows
        if is_finite(batch):
            return batch
    raise ValueError("the loss is NaN or inf on every batch. Check that the data is finite, and has labels that count.")


def _hold_padding_fixed(loss: BatchLoss, direction: Tensors) -> None:
    """Take an embedding's row for padding out of the direction. It is never trained, so its products are 0."""
    by_parameter = {id(each): way for each, way in zip(loss.parameters, direction, strict=True)}
    for module in loss.model.modules():
        row = getattr(module, "padding_idx", None)
        if row is not None and id(getattr(module, "weight", None)) in by_parameter:
            by_parameter[id(module.weight)][row] = 0


def _some_entries(tensor: torch.Tensor) -> torch.Tensor:
    """Return evenly spread entries, on the host. The stride is odd, or it could meet only one column."""
    stride = tensor.numel() // SAMPLED_ENTRIES | 1
    return tensor.detach().reshape(-1)[::stride].cpu().double()


def _nodes_of(value: torch.Tensor) -> Iterator[Any]:
    """Yield each node of the graph that has made this value."""
    seen = set()
    waiting = [value.grad_fn]
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            seen.add(node)
            waiting.extend(following for following, _ in node.next_functions)
            yield node


def _names(nodes: list[Any]) -> list[str]:
    return sorted({type(node).__name__.removesuffix("Backward") for node in nodes})


def _that_cut_the_graph(loss: BatchLoss, forward: Forward, custom: list[Any]) -> list[Any]:
    """Return the user-defined operations whose backward pass leaves nothing to differentiate.

    That shows in any precision: a gradient that can be differentiated goes in, and none comes out.
    """
    found = []

    def look(node: Any, results: Tensors, arguments: Tensors) -> None:
        goes_in = any(each is not None and each.requires_grad for each in arguments)
        given = [each for each in results if each is not None]
        if goes_in and given and not any(map(_can_be_differentiated, given)):
            found.append(node)

    if custom:
        with ExitStack() as hooks:
            for node in custom:
                hooks.callback(node.register_hook(lambda *gradients, node=node: look(node, *gradients)).remove)
            vjp([forward.value], loss.parameters, [torch.ones_like(forward.value, requires_grad=True)], graph=True)
    return found


def _can_be_differentiated(gradient: torch.Tensor) -> bool:
    """Tell whether a gradient has a graph. `once_differentiable` gives it a node that only stands for an error."""
    return bool(gradient.requires_grad and type(gradient.grad_fn).__name__ != "Error")


def _check_leaves(loss: BatchLoss, nodes: list[Any], were_chosen: bool) -> None:
    """Refuse a chosen tensor that is a stranger to the model and the loss, and warn of one that was left out."""
    read = {id(node.variable): node.variable for node in nodes if hasattr(node, "variable")}
    of_model = {id(each) for each in loss.model.parameters()}
    if any(id(each) not in of_model and id(each) not in read for each in loss.parameters):
        raise ValueError(
            "parameters holds a tensor that is not this model's, and that the loss does not read. "
            "If it comes from a copy of the model, or from its state_dict, pass its name instead."
        )
    others = [each for key, each in read.items() if key not in of_model and isinstance(each, torch.nn.Parameter)]
    if others and not were_chosen:
        warn(
            f"the loss also reads {sum(each.numel() for each in others):,} trainable numbers that are not the model's, "
            "which are held fixed. To settle it, list all that the Hessian is by, as with "
            "parameters=[*model.parameters(), *loss.parameters()]."
        )

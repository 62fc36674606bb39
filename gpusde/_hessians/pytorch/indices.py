"""A guard for batches that we have cut, whose integers may point at rows that are gone.

On the CPU such an index is an ordinary error. On a GPU it fails an assertion, after which the process cannot use CUDA.
"""

from collections.abc import Iterator
from typing import Any

import torch
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from .watch import CLASS_LOSSES, arguments_of

_ALONG_A_DIMENSION = "gather", "index_select", "index_add", "index_copy", "index_fill", "index_reduce", "scatter"
"""The names of the operations, or their beginnings, that take (input, dim, index)."""
_BROADCASTING_LOSSES = functional.mse_loss, functional.l1_loss, functional.smooth_l1_loss, functional.huber_loss
"""These would first warn the user of shapes that only our cut has made."""


class IndexGuard(TorchFunctionMode):
    """A context in which the common indexing operations check their indices before they run."""

    def __torch_function__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        for index, size in _indices(operation, args, kwargs):
            if _holds_integers(index) and bool(((index >= size) | (index < -size)).any()):
                raise IndexError(f"an index points beyond the {size} rows or classes that are left")
        if operation in _BROADCASTING_LOSSES and len(args) > 1 and args[0].shape[:1] != args[1].shape[:1]:
            raise IndexError("the loss has targets of its own, for the whole batch")
        return operation(*args, **kwargs)


def _holds_integers(index: Any) -> bool:
    return isinstance(index, torch.Tensor) and index.dtype in (torch.int32, torch.int64)


def _indices(operation: Any, args: Any, kwargs: dict[str, Any]) -> Iterator[tuple[Any, int]]:
    """Yield what an operation may use as indices, each with the length of the axis that it indexes."""
    name = getattr(operation, "__name__", "")
    if operation in CLASS_LOSSES:
        given = arguments_of(operation, args, kwargs)
        scores, target = given["input"], given["target"]
        yield target[target != given["ignore_index"]], scores.shape[min(1, scores.ndim - 1)]
    elif name.startswith(_ALONG_A_DIMENSION):
        given = dict(zip(("input", "dim", "index"), args, strict=False)) | kwargs
        if isinstance(given.get("dim"), int) and given["input"].ndim:
            yield given.get("index"), given["input"].shape[given["dim"]]
    elif name in ("__getitem__", "__setitem__"):
        keys = args[1] if isinstance(args[1], tuple) else (args[1],)
        for key, size in zip(keys, args[0].shape, strict=False):
            if not (isinstance(key, int | slice) or _holds_integers(key)):  # the axes after it are not known
                return
            yield key, size

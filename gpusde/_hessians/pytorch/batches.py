"""The user's data as batches, which can be cut and joined along their first axis."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils import data as torch_data

_LABELS = "labels"  # the key under which Hugging Face's batches have their targets
_SHUFFLERS = torch_data.RandomSampler, torch_data.SubsetRandomSampler


def tensors_in(nest: Any) -> Iterator[torch.Tensor]:
    """Yield the tensors in a nest of tuples, lists and dicts."""
    if isinstance(nest, torch.Tensor):
        yield nest
    elif isinstance(nest, Mapping | tuple | list):
        for part in nest.values() if isinstance(nest, Mapping) else nest:
            yield from tensors_in(part)


def _mapped(change: Callable[..., torch.Tensor], nest: Any, *others: Any) -> Any:
    """Return the nest with each array replaced by `change(array, *same_array_of_the_others)`."""
    if isinstance(nest, np.ndarray | torch.Tensor):
        return change(nest, *others)
    if isinstance(nest, Mapping):
        return {key: _mapped(change, part, *(other[key] for other in others)) for key, part in nest.items()}
    if isinstance(nest, tuple | list):
        return tuple(_mapped(change, *parts) for parts in zip(nest, *others, strict=True))
    return nest


class Batch(NamedTuple):
    """The arguments of the model, and the targets of the loss."""

    inputs: Any
    targets: Any

    @property
    def rows(self) -> int:
        """The length of the first axis of the targets, or else of the inputs. Without any tensor it is 1."""
        return next((len(tensor) for tensor in tensors_in((self.targets, self.inputs)) if tensor.ndim), 1)

    def on_device_of(self, parameter: torch.Tensor) -> "Batch":
        """Return the batch on a parameter's device, with its floating-point numbers in that parameter's precision."""

        def moved(array: Any) -> torch.Tensor:
            tensor = torch.as_tensor(array).detach()
            dtype = parameter.dtype if tensor.is_floating_point() else None
            return tensor.to(parameter.device, dtype, copy=tensor.is_inference())

        return Batch(*_mapped(moved, self))

    def part(self, rows: slice) -> "Batch":
        """Return some of the rows. A tensor of another length is taken to be shared by all rows."""
        length = (self.rows,)
        shared = (tensor for tensor in tensors_in(self) if tensor.ndim and tensor.shape[:1] != length)
        if any(tensor.dtype in (torch.int32, torch.int64) for tensor in shared):
            raise IndexError("a batch has integers that may point at its rows, as a graph's edges do")
        return Batch(*_mapped(lambda tensor: tensor[rows] if tensor.shape[:1] == length else tensor, self))

    def can_join(self, other: "Batch") -> bool:
        """Tell whether the two batches differ in nothing but their number of rows."""
        own, others = ([tensor.shape[1:] for tensor in tensors_in(batch)] for batch in (self, other))
        return own == others

    def join(self, other: "Batch") -> "Batch":
        """Return one batch with the rows of both."""
        length = (self.rows,)
        return Batch(
            *_mapped(lambda own, more: torch.cat([own, more]) if own.shape[:1] == length else own, self, other)
        )


def as_batch(given: Any, has_own_loss: bool, takes_labels: bool) -> Batch:
    """Return what the data has yielded as a `Batch`.

    The model may compute its own loss, and it may take a dict's labels as an argument.
    """
    if _is_pair(given) and not (has_own_loss and given[1] is not None):
        return Batch(*given)
    if has_own_loss:
        if not isinstance(given, Mapping):
            raise TypeError(
                f"with loss=None the loss is model(**batch).loss, so each batch must be a dict, not {_kind(given)}. "
                "For pairs (inputs, targets), pass a loss."
            )
        return Batch(given, None)
    if isinstance(given, Mapping) and _LABELS in given:
        return Batch({key: part for key, part in given.items() if takes_labels or key != _LABELS}, given[_LABELS])
    raise TypeError(
        f"each batch of data must be a pair (inputs, targets), or a dict that has {_LABELS!r}, not {_kind(given)}. "
        "Several inputs, or several targets, go in a tuple or a dict."
    )


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2


def _kind(given: Any) -> str:
    if isinstance(given, Mapping):
        return f"a dict of {list(given)}"
    return f"a {type(given).__name__}" + (f" of {len(given)}" if isinstance(given, tuple | list) else "")


def repeatable(data: Any) -> Iterable[Any]:
    """Return the data as batches that can be gone through again and again."""
    is_one_pair = _is_pair(data) and (data[1] is None or any(isinstance(x, torch.Tensor | np.ndarray) for x in data))
    if is_one_pair or isinstance(data, Mapping):
        return [data]
    if isinstance(data, torch_data.Dataset) and not isinstance(data, torch_data.IterableDataset):
        raise TypeError("data is a Dataset of single samples; pass DataLoader(data, batch_size=...)")
    if isinstance(data, torch.Tensor | str) or not isinstance(data, Iterable):
        raise TypeError(
            f"data must be a pair (inputs, targets), a dict, or an iterable of those, not {type(data).__name__}"
        )
    if isinstance(getattr(data, "sampler", None), _SHUFFLERS) and getattr(data, "drop_last", False):
        raise ValueError("with shuffle and drop_last, each product would see other samples; turn one of them off")
    return list(data) if isinstance(data, Iterator) else data

"""Products with the Hessian of a PyTorch model's loss, by differentiating twice in reverse."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from .._base.common import Array, on_device
from .._base.resources import free_memory
from .columns import columns_within

Tensors = Sequence[torch.Tensor]
_COPIES = 3  # one column's product needs so many copies of the saved activations
_SUM_RATIO = 1.5  # a batch taken twice has 1 times its loss if that is a mean, and 2 times if it is a sum


def _batches(data: Any) -> Iterable[Any]:
    """Return the data as batches that can be gone through again and again."""
    if (
        isinstance(data, tuple | list)
        and len(data) == 2
        and any(isinstance(part, torch.Tensor | np.ndarray) for part in data)
    ):
        return [data]
    if isinstance(data, torch.utils.data.Dataset) and not isinstance(data, torch.utils.data.IterableDataset):
        raise TypeError("data is a Dataset of single samples; pass DataLoader(data, batch_size=...)")
    if isinstance(data, torch.Tensor | Mapping | str) or not isinstance(data, Iterable):
        raise TypeError(
            f"data must be a pair (inputs, targets), or an iterable of such pairs, not {type(data).__name__}"
        )
    is_shuffled = isinstance(getattr(data, "sampler", None), torch.utils.data.RandomSampler)
    if is_shuffled and getattr(data, "drop_last", False):
        raise ValueError("with shuffle and drop_last, each product would see other samples; turn one of them off")
    return list(data) if isinstance(data, Iterator) else data


def _moved(value: Any, like: torch.Tensor) -> Any:
    """Return a batch on the model's device, with its floating-point numbers in the model's precision."""
    if isinstance(value, np.ndarray | torch.Tensor):
        tensor = torch.as_tensor(value).detach()
        return tensor.to(like.device, like.dtype if tensor.is_floating_point() else None)
    if isinstance(value, Mapping):
        return {key: _moved(part, like) for key, part in value.items()}
    return tuple(_moved(part, like) for part in value) if isinstance(value, tuple | list) else value


def _first_tensor(value: Any) -> torch.Tensor | None:
    """Return the first tensor with a batch axis in a nest of tuples and dicts."""
    if isinstance(value, torch.Tensor):
        return value if value.ndim else None
    parts = value.values() if isinstance(value, Mapping) else value if isinstance(value, tuple) else ()
    return next((found for part in parts if (found := _first_tensor(part)) is not None), None)


@contextmanager
def _evaluating(model: torch.nn.Module) -> Iterator[None]:
    """Put the model in eval mode for a while, with kernels that can be differentiated twice.

    The fused attention and cuDNN's recurrent layers have no second derivative.
    """
    modes = [(module, module.training) for module in model.modules()]
    is_recurrent = any(isinstance(module, torch.nn.RNNBase) for module, _ in modes)
    try:
        model.eval()
        with (
            torch.inference_mode(False),
            torch.enable_grad(),
            sdpa_kernel(SDPBackend.MATH),
            torch.backends.cudnn.flags(enabled=False) if is_recurrent else nullcontext(),
        ):
            yield
    finally:
        for module, training in modes:
            module.training = training


def _vjp(
    outputs: Tensors, inputs: Tensors, cotangents: Tensors, *, batched: bool = False, graph: bool = False
) -> Tensors:
    """Return the cotangents times the outputs' Jacobian. What does not depend on an input gives zeros."""
    used = [(output, cotangent) for output, cotangent in zip(outputs, cotangents, strict=True) if output.requires_grad]
    results: Sequence[torch.Tensor | None] = [None] * len(inputs)
    if used:
        ends, seeds = zip(*used, strict=True)
        results = torch.autograd.grad(ends, inputs, seeds, True, graph, allow_unused=True, is_grads_batched=batched)
    lead = cotangents[0].shape[:1] if batched else ()
    return [
        own.new_zeros((*lead, *own.shape)) if result is None else result
        for own, result in zip(inputs, results, strict=True)
    ]


class TorchProducts:
    """The product of a block with the Hessian, or the Gauss-Newton matrix, of a model's loss over all the data."""

    def __init__(self, model: torch.nn.Module, loss: Callable[..., Any], data: Any, gauss_newton: bool) -> None:
        if not isinstance(model, torch.nn.Module):
            raise TypeError(f"model must be a torch.nn.Module, not {type(model).__name__}")
        if not callable(loss) or isinstance(loss, type):
            raise TypeError(f"loss must be a function of (outputs, targets), such as torch.nn.MSELoss(), not {loss!r}")
        self._model = model
        self._loss = loss
        self._data = _batches(data)
        self._gauss_newton = gauss_newton
        self.parameters = {name: each for name, each in model.named_parameters() if each.requires_grad}
        if not self.parameters:
            raise ValueError("the model has no parameter that requires a gradient; call model.requires_grad_(True)")
        if any(each.is_complex() for each in self.parameters.values()):
            raise TypeError("the model has complex parameters, whose Hessian is not offered")
        if len({each.device for each in self.parameters.values()}) > 1:
            raise ValueError("the model's parameters lie on several devices; move them to one")
        self.first = next(iter(self.parameters.values())).detach()
        self._is_sum: bool | None = None
        self._max_columns = 2**16

    def __call__(self, X: Array) -> torch.Tensor:
        with _evaluating(self._model):
            V = (torch.from_dlpack(X) if on_device(X) else torch.from_numpy(X)).to(self.first.device).T
            total = torch.zeros(V.shape, dtype=V.dtype, device=V.device)
            weight_of_all = 0.0
            count = 0
            for count, batch in enumerate(self._data, 1):  # noqa: B007
                weight_of_all += self._add_batch(batch, V, total)
            if not count or not weight_of_all:
                raise ValueError("data holds no sample")
            product = (total if self._is_sum else total.div_(weight_of_all)).T
            return product if on_device(X) else product.cpu()

    def _add_batch(self, batch: Any, V: torch.Tensor, total: torch.Tensor) -> float:
        """Add one batch's weighted products with the rows of V to `total`, and return the batch's weight."""
        if not isinstance(batch, tuple | list) or len(batch) != 2:
            raise TypeError(
                "each batch of data must be a pair (inputs, targets); several inputs go in a tuple or a dict"
            )
        saved = [0]

        def counted(tensor: torch.Tensor) -> torch.Tensor:
            saved[0] += tensor.numel() * tensor.element_size()
            return tensor.detach()

        with torch.autograd.graph.saved_tensors_hooks(counted, lambda tensor: tensor):
            multiply, weight = self._linearised(*_moved(batch, self.first))
        free = torch.cuda.mem_get_info(V.device)[0] if V.is_cuda else free_memory()
        start = 0
        max_columns = columns_within(free, _COPIES * saved[0])
        while weight and start < len(V):
            part = slice(start, start + min(max_columns, self._max_columns))
            try:
                total[part].add_(self._product(multiply, V[part]), alpha=weight)
                start = part.stop
            except RuntimeError as error:  # too little memory, or an operation that cannot be batched
                is_memory = isinstance(error, torch.OutOfMemoryError)
                if len(V[part]) == 1:
                    raise (
                        MemoryError("one product does not fit the GPU; use smaller batches") if is_memory else error
                    ) from error
                self._max_columns = len(V[part]) // 2 if is_memory else 1
        return weight

    def _product(self, multiply: Callable[[Tensors, bool], Tensors], V: torch.Tensor) -> torch.Tensor:
        """Return one batch's products with the rows of V, which it cuts into the parameters' shapes."""
        own = list(self.parameters.values())
        lead = V.shape[:1] if len(V) > 1 else ()
        pieces = V.split([each.numel() for each in own], dim=1)
        tangents = [piece.reshape((*lead, *each.shape)).to(each.dtype) for piece, each in zip(pieces, own, strict=True)]
        products = multiply(tangents, len(V) > 1)
        return torch.cat([each.to_dense().reshape(len(V), -1).to(V.dtype) for each in products], dim=1)

    def _linearised(self, inputs: Any, targets: Any) -> tuple[Callable[[Tensors, bool], Tensors], float]:
        """Return the product for one batch, and that batch's weight.

        The model's own tensors take no part in the graph.
        """
        weights = {name: each.detach().requires_grad_() for name, each in self.parameters.items()}
        buffers = {name: each.clone() for name, each in self._model.named_buffers()}
        arguments = (
            ((), inputs) if isinstance(inputs, Mapping) else (inputs if isinstance(inputs, tuple) else (inputs,), {})
        )
        outputs = torch.func.functional_call(self._model, weights | buffers, *arguments)
        own = list(weights.values())
        weight = self._weight(outputs, inputs, targets)
        if not self._gauss_newton:
            gradient = self._gradient(outputs, targets, own)
            return lambda tangents, batched: _vjp(gradient, own, tangents, batched=batched), weight
        if not isinstance(outputs, torch.Tensor):
            raise TypeError(f"kind='gauss-newton' needs a model that returns one tensor, not {type(outputs).__name__}")
        free = outputs.detach().requires_grad_()
        cotangent = torch.zeros_like(outputs, requires_grad=True)
        slope = self._gradient(free, targets, [free])
        pulled = _vjp([outputs], own, [cotangent], graph=True)

        def multiply(tangents: Tensors, batched: bool) -> Tensors:
            pushed = _vjp(pulled, [cotangent], tangents, batched=batched)
            return _vjp([outputs], own, _vjp(slope, [free], pushed, batched=batched), batched=batched)

        return multiply, weight

    def _gradient(self, outputs: Any, targets: Any, inputs: Tensors) -> Tensors:
        """Return the loss's gradient, with the graph that lets it be differentiated again."""
        value = self._loss(outputs, targets)
        if not isinstance(value, torch.Tensor) or value.numel() != 1:
            raise ValueError("loss must return one number, as a tensor; take its mean")
        if not value.requires_grad:
            raise ValueError("the loss does not depend on the parameters; check that nothing in it is detached")
        return _vjp([value], inputs, [torch.ones_like(value)], graph=True)

    def _weight(self, outputs: Any, inputs: Any, targets: Any) -> float:
        """Return what a mean over the batch was divided by, up to a constant. A sum has the weight 1."""
        if self._is_sum is None:
            self._is_sum = self._adds_up(outputs, targets)
        loss = self._loss
        samples = _first_tensor((targets, inputs))
        if self._is_sum or samples is None:
            return 1.0
        if isinstance(loss, torch.nn.CrossEntropyLoss | torch.nn.NLLLoss) and not targets.is_floating_point():
            counted = targets[targets != loss.ignore_index]
            return float(len(counted) if loss.weight is None else loss.weight[counted].sum())
        return float(len(samples))

    def _adds_up(self, outputs: Any, targets: Any) -> bool:
        """Tell whether the loss is a sum over the batch, and not a mean."""
        if hasattr(self._loss, "reduction") or not (
            isinstance(outputs, torch.Tensor) and isinstance(targets, torch.Tensor)
        ):
            return getattr(self._loss, "reduction", None) == "sum"
        try:
            once, twice = (
                float(self._loss(torch.cat([outputs] * n), torch.cat([targets] * n)).detach()) for n in (1, 2)
            )
        except (RuntimeError, ValueError, TypeError, AttributeError, IndexError):  # it is tied to the batch's size
            return False
        return abs(twice) > _SUM_RATIO * abs(once)

"""One batch's loss as a function of the model's own parameters, and its derivatives."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import torch

from .batches import Batch, as_batch, repeatable, tensors_in
from .parameters import choose_parameters, standing_in, unwrapped
from .watch import Watch

Tensors = Sequence[torch.Tensor]
Slopes = dict[int, torch.Tensor]
"""The loss's gradient by each of the model's outputs, under that output's number."""

_TF32_EPSILON = 2.0**-10  # a GPU may multiply float32 with only ten binary digits


class Forward(NamedTuple):
    """What one batch's forward pass leaves."""

    value: torch.Tensor
    outputs: Any
    divisors: list[float]
    """What each mean on the way has divided by."""
    epsilon: float
    """The relative rounding error of the coarsest type on the way."""


class BatchLoss:
    """A model, its loss and its data. The graph is built on the model's own parameters, as the loss may read them."""

    def __init__(self, model: Any, loss: Any, data: Any, parameters: Any, is_gauss_newton: bool) -> None:
        if not isinstance(model, torch.nn.Module):
            raise TypeError(f"model must be a torch.nn.Module, not {type(model).__name__}")
        if loss is not None and (not callable(loss) or isinstance(loss, type)):
            raise TypeError(
                f"loss must be a function of (outputs, targets), such as torch.nn.MSELoss(), or None, not {loss!r}"
            )
        self.function = loss
        self.model = unwrapped(model)
        self.parameters = choose_parameters(model, parameters)
        self._data = repeatable(data)
        self._is_gauss_newton = is_gauss_newton
        self._takes_labels = _names_labels(self.model)
        with torch.random.fork_rng(devices=[]):
            self._seed = int(torch.randint(2**62, (), device="cpu"))

    @contextmanager
    def fixed_draws(self, draw: int = 0) -> Iterator[None]:
        """Make PyTorch's random numbers the same in each pass with this `draw`, and leave the user's as they were."""
        device = self.parameters[0].device
        gpus = [device.index] if device.type == "cuda" else []
        with torch.random.fork_rng(devices=gpus):
            for generator in torch.default_generator, *(torch.cuda.default_generators[gpu] for gpu in gpus):
                generator.manual_seed(self._seed + draw)
            yield

    def batches(self) -> Iterator[tuple[Any, Batch]]:
        """Yield each batch that has rows, as the data gives it and as it is ready for the model."""
        for given in self._data:
            batch = as_batch(given, self.function is None, self._takes_labels).on_device_of(self.parameters[0])
            if batch.rows:
                yield given, batch

    @contextmanager
    def forward(self, batch: Batch) -> Iterator[Forward]:
        """Run the model and the loss. Whatever they write to the model's buffers is undone when the context ends."""
        inputs = batch.inputs
        with _scratch_buffers(self.model):
            with Watch() as watch:
                if isinstance(inputs, Mapping):
                    outputs = self.model(**inputs)
                else:
                    outputs = self.model(*inputs) if isinstance(inputs, tuple) else self.model(inputs)
                value = _own_loss(outputs) if self.function is None else self.function(outputs, batch.targets)
            if not isinstance(value, torch.Tensor) or value.numel() != 1:
                raise ValueError("loss must return one number, as a tensor; take its mean")
            dtypes = watch.dtypes | {each.dtype for each in self.parameters}
            yield Forward(value, outputs, watch.divisors, max(_epsilon(dtype, value.is_cuda) for dtype in dtypes))

    def gradient(self, forward: Forward, slopes: Slopes, *, graph: bool = True) -> Tensors:
        """Return the gradient whose derivative is the matrix.

        The Gauss-Newton matrix is the Hessian of the loss minus its linear term in the outputs. That term's `slopes`
        are this pass's own unless they are given, and are then filled in.
        """
        value = forward.value
        if not value.requires_grad:
            raise ValueError("the loss does not depend on the parameters; check that nothing in it is detached")
        predictions = _predictions(forward.outputs) if self._is_gauss_newton else ()
        with ExitStack() as hooks:
            for number, output in enumerate(each for each in predictions if each is not value):
                hook = output.register_hook(lambda slope, at=number: _beyond(slope, slopes, at))
                hooks.callback(hook.remove)
            gradient = vjp([value], self.parameters, [torch.ones_like(value)], graph=graph)
        if self._is_gauss_newton and not slopes:
            raise ValueError(
                "kind='gauss-newton' needs the outputs that the loss is computed from, such as logits, but the "
                "loss reads none that the model returns. Have the model return them, or use kind='hessian'."
            )
        return gradient

    def product(self, gradient: Tensors, tangents: Tensors, *, batched: bool = False, is_last: bool = True) -> Tensors:
        """Return the matrix times the tangents. With the last product, the graph is freed as it is used."""
        return vjp(gradient, self.parameters, tangents, batched=batched, retain=not is_last)


def vjp(
    outputs: Tensors,
    inputs: Tensors,
    cotangents: Tensors,
    *,
    batched: bool = False,
    graph: bool = False,
    retain: bool = False,
) -> Tensors:
    """Return the cotangents times the outputs' Jacobian. What does not depend on an input gives zeros."""
    used = [(output, cotangent) for output, cotangent in zip(outputs, cotangents, strict=True) if output.requires_grad]
    results: Sequence[torch.Tensor | None] = [None] * len(inputs)
    if used:
        ends, seeds = zip(*used, strict=True)
        results = torch.autograd.grad(
            ends, inputs, seeds, retain or graph, graph, allow_unused=True, is_grads_batched=batched
        )
    lead = cotangents[0].shape[:1] if batched else ()
    return [
        own.new_zeros(()).expand(*lead, *own.shape) if result is None else result.to_dense()
        for own, result in zip(inputs, results, strict=True)
    ]


def _beyond(slope: torch.Tensor | None, slopes: Slopes, number: int) -> torch.Tensor | None:
    """Return what an output's slope has beyond the one in `slopes`."""
    return None if slope is None else slope - slopes.setdefault(number, slope.detach())


def _predictions(outputs: Any) -> Tensors:
    """Return the outputs that depend on the parameters, each once. A loss among them is no prediction."""
    if isinstance(outputs, Mapping):
        outputs = [part for name, part in outputs.items() if name != "loss"]
    elif not isinstance(outputs, torch.Tensor | tuple | list):
        outputs = [part for name, part in getattr(outputs, "__dict__", {}).items() if name != "loss"]
    found = {id(each): each for each in tensors_in(outputs) if each.requires_grad and (each.ndim or each is outputs)}
    return list(found.values())


def _own_loss(outputs: Any) -> Any:
    """Return the loss among a model's outputs."""
    if isinstance(outputs, torch.Tensor) and outputs.ndim == 0:
        return outputs
    value = outputs.get("loss") if isinstance(outputs, Mapping) else getattr(outputs, "loss", None)
    if value is None and isinstance(outputs, tuple) and getattr(outputs[0], "ndim", None) == 0:
        value = outputs[0]  # Hugging Face's models put it first under return_dict=False
    if value is None:
        raise ValueError(
            "loss=None takes the model's own, but its outputs have no loss. Put the labels into each batch, "
            "as with batch['labels'] = batch['input_ids'] for a language model, or pass a loss."
        )
    return value


def _names_labels(model: torch.nn.Module) -> bool:
    """Tell whether the model has an argument for the labels, as one that computes its own loss does."""
    try:
        return "labels" in inspect.signature(model.forward).parameters
    except ValueError:  # a scripted model has no Python signature
        return False


def _epsilon(dtype: torch.dtype, is_cuda: bool) -> float:
    return _TF32_EPSILON if is_cuda and dtype == torch.float32 else float(torch.finfo(dtype).eps)


@contextmanager
def _scratch_buffers(model: torch.nn.Module) -> Iterator[None]:
    """Let the model work on copies of its buffers for a while."""
    owned = [(module, *named) for module in model.modules() for named in module.named_buffers(recurse=False)]
    buffers = [buffer for _, _, buffer in owned]
    try:
        with standing_in(buffers, [buffer.detach().clone() for buffer in buffers]):
            yield
    finally:
        for module, name, buffer in owned:
            if getattr(module, name) is not buffer:
                setattr(module, name, buffer)

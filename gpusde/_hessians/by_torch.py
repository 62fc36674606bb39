"""Products with the Hessian of a PyTorch model's loss, by differentiating twice in reverse."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from .._base.common import Array, on_device
from .._base.resources import free_memory
from .columns import MAX_COLUMNS, columns_within
from .pytorch.batches import Batch
from .pytorch.checks import check_derivatives
from .pytorch.combination import Sample, find_combination, given_weight
from .pytorch.loss import BatchLoss, Forward, Tensors

_ACTIVATION_COPIES = 3  # one column's product needs so many copies of the saved activations
_PARAMETER_COPIES = 3  # and so many of the parameters: its vector, its result, and that result's terms


@contextmanager
def _evaluating(model: torch.nn.Module, parameters: Sequence[torch.Tensor] = ()) -> Iterator[None]:
    """Put the model in eval mode for a while, with gradients for these parameters, and kernels that have two.

    Fused attention, the transformer layers' fast path, cuDNN's recurrent layers and compiled code have no second
    derivative.
    """
    with ExitStack() as stack:
        for module in model.modules():
            stack.callback(setattr, module, "training", module.training)
        model.eval()
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        stack.enter_context(sdpa_kernel(SDPBackend.MATH))
        stack.callback(torch.backends.mha.set_fastpath_enabled, torch.backends.mha.get_fastpath_enabled())
        torch.backends.mha.set_fastpath_enabled(False)
        if any(isinstance(module, torch.nn.RNNBase) for module in model.modules()):
            # `cudnn.flags` would reset the user's other settings, and the attribute may be locked.
            stack.callback(torch._C._set_cudnn_enabled, torch.backends.cudnn.enabled)
            torch._C._set_cudnn_enabled(False)
        # Without Dynamo nothing is compiled, and loading it takes seconds. An older PyTorch has no stances.
        if "torch._dynamo" in sys.modules and hasattr(torch.compiler, "set_stance"):
            stack.enter_context(torch.compiler.set_stance("force_eager"))
        # Autocast keeps its copies of the parameters, whose graphs and values would outlast a pass.
        stack.callback(torch.set_autocast_cache_enabled, torch.is_autocast_cache_enabled())
        torch.set_autocast_cache_enabled(False)
        torch.clear_autocast_cache()
        for each in parameters:
            if not each.requires_grad:
                stack.callback(each.requires_grad_, False)
                each.requires_grad_(True)
            if hooks := each._backward_hooks:  # such as one that clips the gradient, which is no part of the loss
                stack.callback(hooks.update, dict(hooks))
                hooks.clear()
        yield


class TorchProducts:
    """The product of a block with the Hessian, or the Gauss-Newton matrix, of a model's loss over all the data."""

    def __init__(
        self, loss: BatchLoss, weight: Callable[[Any], Any] | None, reduction: str | None, were_chosen: bool
    ) -> None:
        """Find how the batches combine, and check the derivatives."""
        self._loss = loss
        self._weight = weight
        self._sizes = [each.numel() for each in loss.parameters]
        self._max_columns = MAX_COLUMNS
        with _evaluating(loss.model, loss.parameters):
            self._combination = find_combination(loss, weight, reduction)
            check_derivatives(loss, were_chosen)

    def __call__(self, X: Array) -> torch.Tensor:
        loss = self._loss
        combination = self._combination
        with _evaluating(loss.model, loss.parameters), loss.fixed_draws():
            V = (torch.from_dlpack(X) if on_device(X) else torch.from_numpy(X)).to(loss.parameters[0].device)
            total = torch.zeros_like(V)
            weight_of_all = 0.0
            for given, batch in loss.batches():
                weight_of_all += self._add_batch(batch, V, total, given_weight(self._weight, given))
            if not weight_of_all:
                raise ValueError("data holds no sample that counts, as all its batches have a weight of 0")
            # A sum has a weight of 1 for each batch, and so has counted the shared term that often.
            for factor, batch in combination.shared_term:
                self._add_batch(batch, V, total, factor=factor * (1 - weight_of_all))
            product = total if combination.is_sum else total.div_(weight_of_all)
            return product if on_device(X) else product.cpu()

    def _add_batch(
        self, batch: Batch, V: torch.Tensor, total: torch.Tensor, given: float | None = None, factor: float = 1.0
    ) -> float:
        """Add one batch's weighted products with the columns of V to `total`, and return the batch's weight."""
        saved_bytes = 0

        def counted(tensor: torch.Tensor) -> torch.Tensor:
            nonlocal saved_bytes
            saved_bytes += tensor.numel() * tensor.element_size()
            return tensor.detach()

        has_choice = V.shape[1] > 1
        with ExitStack() as stack:
            stack.enter_context(_naming_the_batch_size())
            with (
                torch.autograd.graph.saved_tensors_hooks(counted, torch.Tensor.detach) if has_choice else nullcontext()
            ):
                forward: Forward = stack.enter_context(self._loss.forward(batch))
                weight = self._combination.weight(Sample(0.0, batch.rows, forward.divisors, given))
                if not weight:
                    return 0.0
                gradient = self._loss.gradient(forward, {})
            bytes_per_column = _ACTIVATION_COPIES * saved_bytes + _PARAMETER_COPIES * len(V) * V.element_size()
            columns = columns_within(_free_bytes(V.device), bytes_per_column) if has_choice else 1
            self._add_columns(gradient, V, total, factor * weight, columns)
        return weight

    def _add_columns(self, gradient: Tensors, V: torch.Tensor, total: torch.Tensor, weight: float, width: int) -> None:
        """Add the weighted products to `total`, for so many columns at once, or fewer if that fails."""
        start = 0
        while start < V.shape[1]:
            part = slice(start, start + min(width, self._max_columns))
            count = V[:, part].shape[1]
            try:
                products = self._products(gradient, V[:, part], is_last=count == 1 and part.stop >= V.shape[1])
            except RuntimeError as error:  # too little memory, or an operation that cannot be batched
                if count == 1:
                    raise
                self._max_columns = count // 2 if isinstance(error, torch.OutOfMemoryError) else 1
                continue
            for rows, product in zip(total[:, part].split(self._sizes), products, strict=True):
                rows.add_(product.reshape(count, len(rows)).T, alpha=weight)
            start = part.stop

    def _products(self, gradient: Tensors, V: torch.Tensor, is_last: bool) -> Tensors:
        """Return one batch's products with the columns of V, in the parameters' shapes."""
        is_batched = V.shape[1] > 1
        lead = V.shape[1:] if is_batched else ()
        tangents = [
            rows.T.reshape((*lead, *each.shape)).to(each.dtype)
            for rows, each in zip(V.split(self._sizes), self._loss.parameters, strict=True)
        ]
        return self._loss.product(gradient, tangents, batched=is_batched, is_last=is_last)


@contextmanager
def _naming_the_batch_size() -> Iterator[None]:
    """Turn PyTorch's lack of memory into the error upon which a run tries a narrower block."""
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise MemoryError("one product does not fit the GPU; use smaller batches") from error


def _free_bytes(device: torch.device) -> float:
    """Return the memory that PyTorch can still take on a device, which includes what it has cached."""
    if device.type != "cuda":
        return free_memory()
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return float(torch.cuda.mem_get_info(device)[0] + cached)

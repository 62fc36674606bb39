"""The engine that drives the CUDA panel kernels."""

import sys
from contextlib import AbstractContextManager
from typing import Any

import cupy
import numpy as np

from ..._base.common import Array
from ..._base.device import to_device, using
from ..._base.messages import byte_size, dtype_advice, try_any_of
from ..._operators.source import Source
from ..engine import Engine, Workload
from ..hashing import Probes
from .kernels import Launcher
from .products import PRODUCTS

_FIRST_PANELS = 5  # the inspection needs at most so many panels of one column


class CupyEngine(Engine):
    """The panel kernels on one GPU. Each launch leaves partial sums, which a second one adds in a fixed order."""

    name = "cupy"
    products = PRODUCTS
    xp = cupy

    def __init__(self, source: Source, dtype: np.dtype[Any], device: int) -> None:
        self.device = device
        with self.active():
            self._launch = Launcher("panels", dtype)
            self._release_torch_cache(source.bytes_in(dtype) + _FIRST_PANELS * source.n * dtype.itemsize)
            try:
                super().__init__(source, dtype)
            except MemoryError as error:
                raise MemoryError(
                    f"the matrix needs {byte_size(source.bytes_in(dtype))} on GPU {device}, which has "
                    f"{byte_size(self.free_memory())} free. "
                    + try_any_of(
                        dtype_advice(dtype, 32), "backend='numba'", "gpusde.distributed.RowBlock over several GPUs"
                    )
                ) from error

    def _new(self, source: Source, dtype: np.dtype[Any], workload: Workload) -> Engine:
        return CupyEngine(source, dtype, self.device)

    def active(self) -> AbstractContextManager[Any]:
        return using(self.device)

    def wait(self) -> None:
        cupy.cuda.get_current_stream().synchronize()

    def free_memory(self) -> float:
        return float(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())

    def is_allowed(self, needed: float) -> bool:
        return super().is_allowed(needed - self._bytes_of_partials(1))  # which are no vectors

    def _fits_device(self, needed: int) -> bool:
        self._release_torch_cache(needed)
        if cupy.cuda.get_allocator() != cupy.get_default_memory_pool().malloc:
            # Another pool, such as RMM's, may hold all the free memory. It will say if it has too little.
            return bool(needed <= cupy.cuda.runtime.memGetInfo()[1])
        return super()._fits_device(needed)

    def _release_torch_cache(self, needed: int) -> None:
        """Have PyTorch give back the memory that it keeps unused, if that is needed."""
        cuda: Any = getattr(sys.modules.get("torch"), "cuda", None)
        if hasattr(cuda, "empty_cache") and cuda.is_initialized() and not super()._fits_device(needed):
            cuda.empty_cache()

    def put(self, array: Array) -> Array:
        return to_device(array)

    def bytes_needed(self, count: int, panels: int) -> int:
        return super().bytes_needed(count, panels) + self._bytes_of_partials(count)

    def _bytes_of_partials(self, count: int) -> int:
        return self.stride * self._launch.max_blocks * 2 * self.product.padded(count) * 8

    def panels(self, count: int, number: int) -> list[Array]:
        all_partials = cupy.empty((self.stride, self._launch.max_blocks, 2, self.product.padded(count)))
        self._partials_by_step = list(all_partials)
        self.partials = self._partials_by_step[0]
        """Where a launch leaves each block's share of the two sums. Each step of a sweep has its own."""
        return super().panels(count, number)

    def fill_rows(self, X: Array, probes: Probes) -> None:
        shape = self.rows, X.shape[1]
        self._launch("fill", *shape, *shape, probes.count, self.first, probes.kind, probes.key, probes.first, X)

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        shape = self.length, X.shape[1]
        panels = X if Z is None else Z, X if W is None else W, X, Y
        blocks = self._launch("update", *shape, *shape, Z is not None, coefficients, *panels, self.partials)
        self.finish(blocks, sums)

    def finish(self, blocks: int, sums: Array | None) -> None:
        """Add up the `partials` of so many blocks. Without `sums`, that is left to the next launch."""
        self._blocks = blocks
        if sums is not None:
            width = sums.shape[-1]
            shape = sums.size // (2 * width), blocks, width, self.partials.size
            self._launch.in_warps("finish", sums.size, *shape, self.partials, sums)

    def sweep(self, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        """Take the steps, and add up the sums of all in one launch. That halves the launches of a short run."""
        if not self.partition.is_whole:  # a slab's step has several launches, each with its own sums
            return super().sweep(X, Y, coefficients, sums)
        try:
            for partials in self._partials_by_step[: len(sums)]:
                self.partials = partials
                self.step(X, Y, coefficients, None)
                X, Y = Y, X
        finally:
            self.partials = self._partials_by_step[0]
        self.finish(self._blocks, sums)

    def lanczos_step(self, X: Array, Y: Array, state: Array, sums: Array) -> None:
        if not self.partition.is_whole:  # the coefficients must wait for the other parts' sums
            return super().lanczos_step(X, Y, state, sums)
        self.step(X, Y, state[:3], None)
        self._finish_lanczos(self._blocks, self.partials, sums[0], state, normalize=False)
        self.update(X, Y, state[:3], None)
        self._finish_lanczos(self._blocks, self.partials, sums[1], state, normalize=True)

    def normalize(self, state: Array, sums: Array) -> None:
        self._finish_lanczos(1, sums, sums, state, normalize=True)

    def orthogonalize(self, state: Array, sums: Array) -> None:
        self._finish_lanczos(1, sums, sums, state, normalize=False)

    def _finish_lanczos(self, blocks: int, partials: Array, sums: Array, state: Array, *, normalize: bool) -> None:
        width = sums.shape[1]
        self._launch.in_warps("finish_lanczos", width, blocks, width, normalize, self.breakdown, partials, sums, state)

"""The engine that drives the CUDA panel kernels."""

import sys
from contextlib import AbstractContextManager
from typing import Any

import cupy
import numpy as np

from ..._common import Array, byte_size
from ..._device import to_device, using
from ..._operators.source import Source
from ..engine import Engine
from ..hashing import Probes
from .kernels import Launcher
from .products import PRODUCTS


class CupyEngine(Engine):
    name = "cupy"
    products = PRODUCTS
    xp = cupy

    def __init__(self, source: Source, dtype: np.dtype[Any], device: int) -> None:
        self.device = device
        with self.active():
            self._launch = Launcher("panels", dtype)
            try:
                super().__init__(source, dtype)
            except MemoryError as error:
                raise MemoryError(
                    f"the matrix needs {byte_size(source.bytes_in(dtype))} on GPU {device}, which has "
                    f"{byte_size(self.free_memory())} free. Try dtype='float32', backend='numba', "
                    "or gpusde.distributed.RowBlock over several GPUs."
                ) from error

    def active(self) -> AbstractContextManager[Any]:
        return using(self.device)

    def wait(self) -> None:
        cupy.cuda.get_current_stream().synchronize()

    def free_memory(self) -> float:
        return float(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())

    def has_room(self, needed: int) -> bool:
        if super().has_room(needed):
            return True
        if cupy.cuda.get_allocator() != cupy.get_default_memory_pool().malloc:
            # Another pool, such as RMM's, may hold all the free memory. It will say if it has too little.
            return needed <= cupy.cuda.runtime.memGetInfo()[1]
        torch = sys.modules.get("torch")
        if torch is not None and torch.cuda.is_initialized():
            torch.cuda.empty_cache()
        return super().has_room(needed)

    def put(self, array: Array) -> Array:
        return to_device(array)

    def bytes_needed(self, count: int, panels: int) -> int:
        return super().bytes_needed(count, panels) + 2 * 8 * count * self._launch.most_blocks

    def panels(self, count: int, number: int) -> list[Array]:
        self.partials = cupy.empty((self._launch.most_blocks, 2, count))
        """Each block's share of the two sums."""
        return super().panels(count, number)

    def fill(self, X: Array, probes: Probes) -> None:
        shape = self.rows, X.shape[1]
        self._launch("fill", *shape, *shape, self.first, probes.kind, probes.key, probes.first, X)

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        shape = self.rows, X.shape[1]
        panels = X if Z is None else Z, X if W is None else W, X, Y
        blocks = self._launch("update", *shape, *shape, Z is not None, coefficients, *panels, self.partials)
        self.finish(blocks, sums)

    def finish(self, blocks: int, sums: Array) -> None:
        """Add up the `partials` of so many blocks."""
        width = sums.shape[1]
        self._launch("finish", 1, width, blocks, width, self.partials, sums)

"""The engine that drives the CUDA kernels."""

import os
from contextlib import AbstractContextManager
from typing import Any

import cupy
import numpy as np

from ..._common import Array, byte_size, on_device, warn
from ..._operators.accept import apply
from ..._operators.arrays import Rows, check_indices, device_of, float_type
from ..._operators.sources import Callback, Csr, Dense, Sampled, Source
from ..engine import Engine, Survey
from ..hashing import Probes
from .kernels import SPAN, THREADS, Launcher, lanes_for


class CupyEngine(Engine):
    name = "cupy"
    xp = cupy

    def __init__(self, source: Source, dtype: np.dtype[Any], device: int) -> None:
        self.device = device
        with self.active():
            super().__init__(source, dtype)
            self._panels = Launcher("panels", dtype)
            self._spans = 0
            try:
                self._upload(source)
            except MemoryError as error:
                needed = source.entries * dtype.itemsize
                if isinstance(source, Csr | Sampled):
                    needed = len(source.indices) * (dtype.itemsize + source.indices.itemsize) + source.indptr.nbytes
                raise MemoryError(
                    f"the matrix needs {byte_size(needed)} on GPU {device}, which has "
                    f"{byte_size(self.free_memory())} free. Try dtype='float32', backend='numba', "
                    "or gpusde.distributed.RowBlock over several GPUs."
                ) from error

    def _upload(self, source: Source) -> None:
        if isinstance(source, Csr):
            self._launch = Launcher("csr", self.dtype, source.indices.dtype)
            self._matrix = [_put(source.indptr), _put(source.indices), _put(source.data, self.dtype)]
            with device_of(source.indptr):
                has_hubs = self.rows and int((source.indptr[1:] - source.indptr[:-1]).max()) > SPAN
            if has_hubs:
                self._spans = -(-len(source.data) // SPAN)
                self._owners = cupy.empty(self._spans + 1, np.int64)
                self._launch("find_owners", self._spans + 1, 1, self._spans, self.rows, self._matrix[0], self._owners)
        elif isinstance(source, Dense):
            if os.environ.get("CUPY_TF32", "0") != "0" and np.finfo(self.dtype).bits == 32:
                warn("CUPY_TF32 cuts single-precision products to 10 bits; unset it, or use dtype='float64'")
            by_columns = source.array.flags.f_contiguous and self.dtype.kind != "c"
            self._matrix = [_put(source.array.T if by_columns else source.array, self.dtype)]
        elif isinstance(source, Sampled):
            self._launch = Launcher("sampling", self.dtype, source.indices.dtype)
            scale = _put(source.scale, self.dtype)
            weights = scale if source.weights is None else _put(source.weights, self.dtype)
            self._matrix = [_put(source.indptr), _put(source.indices), weights, scale]
            if source.gain is not None:
                self._gain, self._hits = _put(source.gain, self.dtype), cupy.empty(source.n, np.uint64)

    def active(self) -> AbstractContextManager[Any]:
        return cupy.cuda.Device(self.device)

    def wait(self) -> None:
        cupy.cuda.get_current_stream().synchronize()

    def widest(self) -> int:
        return 32 if isinstance(self.source, Csr) else super().widest()

    def free_memory(self) -> float:
        return float(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())

    def bytes_needed(self, count: int, panels: int) -> int:
        return super().bytes_needed(count, panels) + 16 * count * (2 * self._spans + self._panels.most_blocks)

    def panels(self, count: int, number: int) -> list[Array]:
        self._scratch = self._hub_parts = None  # let the pool reuse them
        self._partials = cupy.empty((self._panels.most_blocks, 2, count))
        self._hub_parts = cupy.empty((max(self._spans, 1), 2, 2, count))
        if isinstance(self.source, Dense | Sampled):
            self._scratch = cupy.empty((self.rows, count), self.dtype)
        return super().panels(count, number)

    def fill(self, X: Array, probes: Probes) -> None:
        shape = self.rows, X.shape[1]
        self._panels("fill", *shape, *shape, self.first, probes.kind, probes.key, probes.first, X)

    def product(self, X: Array, key: int = 0) -> Array:
        source, Z = self.source, self._scratch
        if isinstance(source, Callback):
            return _put(apply(source, X))
        if not isinstance(source, Sampled):
            return cupy.dot(self._matrix[0], X, out=Z)
        (n, width), flags = X.shape, (source.laplacian, source.weights is not None)
        if source.gain is None:
            lanes = lanes_for(width, source.entries / n)
            scalars = n, width, lanes, source.budget, key, *flags
            self._launch("neighbor_product", n * lanes, width, *scalars, *self._matrix, X, Z)
        else:
            hits, (indptr, indices, _, scale) = self._hits, self._matrix
            self._launch("start_columns", n, width, n, width, source.laplacian, scale, X, Z, hits)
            self._launch("draw_columns", source.budget, 1, source.budget, n, key, indptr, indices, hits)
            self._launch("add_columns", n, width, n, width, *flags, *self._matrix, self._gain, hits, X, Z)
        return Z

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        shape = self.rows, X.shape[1]
        panels = X if Z is None else Z, X if W is None else W, X, Y
        blocks = self._panels("update", *shape, *shape, Z is not None, coefficients, *panels, self._partials)
        self._panels("finish", 1, shape[1], blocks, shape[1], self._partials, sums)

    def step(self, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array = None, key: int = 0) -> None:
        if not isinstance(self.source, Csr):
            return super().step(X, Y, coefficients, sums, W, key)
        self.exchange(X)
        rows, width, parts = self.rows, X.shape[1], self._hub_parts
        if spans := self._spans:
            self._launch("sum_hubs", spans * THREADS, width, spans, width, self._owners, *self._matrix, X, parts)
        lanes = lanes_for(width, len(self.source.data) / max(rows, 1))
        arrays = coefficients, *self._matrix, parts, X, Y, self._partials
        blocks = self._launch("csr_step", rows * lanes, width, rows, width, lanes, *arrays)
        self._panels("finish", 1, width, blocks, width, self._partials, sums)


def _put(array: Array, dtype: Any = None) -> Array:
    """A C-ordered array on the current device: the same one, if it is there already."""
    if not on_device(array):
        return cupy.asarray(np.ascontiguousarray(array, dtype))
    with array.device:
        array = cupy.ascontiguousarray(array, dtype)
    if array.device == cupy.cuda.Device():
        return array
    array.device.synchronize()  # the copy runs on this device's stream, which does not wait for that one's
    return array.copy()


def survey(rows: Rows, with_harmonic: bool) -> Survey:
    n, dtype = len(rows.indptr) - 1, float_type(rows.data.dtype)
    found, lanes = cupy.empty((6, n)), lanes_for(1, len(rows.data) / n)
    arrays = rows.indptr, rows.indices, _put(rows.data, dtype), found
    Launcher("sampling", dtype, rows.indices.dtype)("survey", n * lanes, 1, n, lanes, with_harmonic, *arrays)
    degree, skew, harmonic, strays, lightest, heaviest = found
    if float(strays.sum()):
        check_indices(rows.indices, n)
    return Survey(degree, float(skew.sum()), float(lightest.min()), float(heaviest.max()), harmonic)

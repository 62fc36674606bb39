"""Compiling and launching the kernels in the .cu files."""

import functools
from importlib.resources import files
from typing import Any

import cupy
import numpy as np

THREADS = 256  # as in common.cu
SPAN = 1024  # as in csr.cu
OPTIONS = ("-std=c++17",)

# For each file, its kernels: their template arguments, and their leading scalar parameters as NumPy codes.
KERNELS = {
    "panels": {"fill": ("T", "qiqiQq"), "update": ("TR", "qii"), "finish": ("T", "ii")},
    "csr": {"find_owners": ("I", "qq"), "sum_hubs": ("TI", "qi"), "csr_step": ("TRI", "qii")},
    "sampling": {
        "neighbor_product": ("RI", "qiiqQii"),
        "start_columns": ("R", "qii"),
        "draw_columns": ("I", "qqQ"),
        "add_columns": ("RI", "qiii"),
        "survey": ("RI", "qii"),
    },
}
_C_TYPES = {
    "float32": "float",
    "float64": "double",
    "complex64": "complex<float>",
    "complex128": "complex<double>",
    "int32": "int",
    "int64": "long long",
}


def source_code(file: str) -> str:
    return "".join(files(__package__).joinpath(f"{name}.cu").read_text() for name in ("common", file))


def instances(file: str, dtype: str, index: str) -> dict[str, str]:
    """The C++ name of each of the file's kernels for these types."""
    types = {"T": _C_TYPES[dtype], "R": _C_TYPES[np.finfo(dtype).dtype.name], "I": _C_TYPES[index]}
    return {name: f"{name}<{', '.join(map(types.__getitem__, spec[0]))}>" for name, spec in KERNELS[file].items()}


@functools.cache
def _functions(file: str, dtype: str, index: str, device: int) -> dict[str, Any]:
    names = instances(file, dtype, index)
    module = cupy.RawModule(code=source_code(file), options=OPTIONS, name_expressions=list(names.values()))
    return {name: module.get_function(instance) for name, instance in names.items()}


def tile_width(columns: int) -> int:
    return 1 << (columns - 1).bit_length()


def lanes_for(columns: int, entries_per_row: float) -> int:
    """Threads that share one column of one row: enough for coalesced reads of the row, within one warp."""
    wanted = 1 << max(0, int(entries_per_row / 4).bit_length() - 1)
    return max(1, min(wanted if columns > 4 else 2 * wanted, 32 // tile_width(columns)))


class Launcher:
    """One file's kernels on the current device. CuPy checks nothing at a launch, so all go through here."""

    def __init__(self, file: str, dtype: Any, index: Any = np.int32) -> None:
        device = cupy.cuda.Device()
        self._specs, self._device = KERNELS[file], device.id
        self._functions = _functions(file, np.dtype(dtype).name, np.dtype(index).name, device.id)
        processors = cupy.cuda.runtime.deviceGetAttribute(cupy.cuda.runtime.cudaDevAttrMultiProcessorCount, device.id)
        self.most_blocks: int = 8 * processors

    def __call__(self, name: str, rows: int, columns: int, *arguments: Any) -> int:
        """Launch with threads for `rows` by `columns`, as far as the device has use for them.

        Returns the number of blocks.
        """
        codes = self._specs[name][1]
        scalars = [np.dtype(code).type(value) for code, value in zip(codes, arguments, strict=False)]
        arrays = arguments[len(codes) :]
        if not all(
            array.flags.c_contiguous and (not array.size or array.device.id == self._device) for array in arrays
        ):
            raise RuntimeError(f"{name} was given a strided array, or one on another device")
        tile = tile_width(columns)
        blocks = max(1, min(-(-rows // (THREADS // tile)), self.most_blocks))
        self._functions[name]((blocks,), (tile, THREADS // tile), (*scalars, *arrays))
        return blocks

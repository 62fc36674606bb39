"""Compiling and launching the kernels in the .cu files."""

import functools
from importlib.resources import files
from typing import Any

import cupy
import numpy as np

THREADS = 256  # in a block, as in common.cu
WARP = 32  # the threads in a warp
WARPS = 8  # the warps in a block
SPAN = 1024  # longer rows are hubs, which are summed in spans of so many entries, as in csr.cu
OPTIONS = ("-std=c++17",)
PACKED_WIDTHS = (1, 2, 4, 8, 16, 32)  # the widths of a panel for which the packed step can be compiled
_MAX_RESIDENT = 2048 // THREADS  # no card holds more blocks on a multiprocessor
PACK_BYTES = 16  # the widest load, which is called a pack
_PACKED_LANES = (1, 4, 16)  # the numbers of threads that may share a row; each is compiled apart, so they are few
_ENTRIES_PER_LANE = 3  # more lanes pay once each gets most of a round of four gathers

# For each file, its kernels: their template arguments, and their leading scalar parameters as NumPy codes.
# The code V stands for a record, which is given as an array of one.
KERNELS = {
    "panels": {
        "fill": ("T", "qiiqiQq"),
        "update": ("TR", "qii"),
        "finish": ("T", "iiiq"),
        "finish_lanczos": ("T", "iiid"),
    },
    "csr": {"find_owners": ("I", "qq"), "sum_hubs": ("TI", "qi"), "csr_step": ("TRI", "qii")},
    "packed": {
        "cut_rows": ("I", "qqqq"),
        "sample_reaches": ("I", "qq"),
        "cut_strips": ("I", "qqqqq"),
        "packed_step": ("TRIWL", "q"),
    },
    "lattice": {"lattice_step": ("TRICL", "VVi")},
    "places": {"fill_places": ("T", "VViiqiQq"), "move_rows": ("T", "VViii")},
    "pauli": {"pauli_step": ("TRC", "qii")},
    "checks": {"check_rows": ("I", "qq"), "disc_limits": ("TI", "qiidd")},
    "sampling": {
        "neighbor_product": ("RI", "qiiqQii"),
        "start_columns": ("R", "qii"),
        "draw_columns": ("I", "qqQ"),
        "add_columns": ("RI", "qiii"),
        "survey": ("RI", "qii"),
    },
}
_SCALARS: dict[str, Any] = {"i": np.int32, "q": np.int64, "Q": np.uint64, "d": np.float64, "V": np.asarray}
_BUILDS_ON = {"packed": ("csr", "packs"), "lattice": ("packs", "walk"), "places": ("walk",), "pauli": ("packs",)}
_C_TYPES = {
    "float32": "float",
    "float64": "double",
    "complex64": "complex<float>",
    "complex128": "complex<double>",
    "int32": "int",
    "int64": "long long",
}


def source_code(file: str) -> str:
    """Return a file's CUDA code, after that of the files that it builds on."""
    names = "common", *_BUILDS_ON.get(file, ()), file
    return "".join(files(__package__).joinpath(f"{name}.cu").read_text() for name in names)


def instances(file: str, dtype: str, index: str, shape: tuple[int, int] = (1, 1)) -> dict[str, str]:
    """Return the C++ name of each of the file's kernels, for these types.

    `shape` has a panel's width, and then the lanes of the packed step or the cells in a slot of the lattice's.
    """
    values = {"T": _C_TYPES[dtype], "R": _C_TYPES[np.finfo(dtype).dtype.name], "I": _C_TYPES[index]}
    values |= {"W": str(shape[0]), "L": str(shape[1]), "C": str(shape[0] // packs_in(shape[0], dtype))}
    return {name: f"{name}<{', '.join(map(values.__getitem__, spec[0]))}>" for name, spec in KERNELS[file].items()}


@functools.cache
def _functions(file: str, names: tuple[str, ...], device: int) -> dict[str, Any]:
    """Compile these instances of a file's kernels, once for each device."""
    module = cupy.RawModule(code=source_code(file), options=OPTIONS, name_expressions=list(names))
    return {name: module.get_function(instance) for name, instance in zip(KERNELS[file], names, strict=True)}


def packs_in(width: int, dtype: Any) -> int:
    """Return the number of packs in a panel's row."""
    return max(1, width * np.dtype(dtype).itemsize // PACK_BYTES)


def packed_lanes(packs: int, entries_per_row: float) -> int:
    """Return the number of groups of threads that share one row's entries, in the packed step."""
    wanted = max((lanes for lanes in _PACKED_LANES if _ENTRIES_PER_LANE * lanes <= entries_per_row), default=1)
    return min(wanted, WARP // packs)


def tile_width(columns: int) -> int:
    """Return the next power of two, which is the number of threads along a panel's row."""
    return 1 << (columns - 1).bit_length()


def lanes_for(columns: int, entries_per_row: float) -> int:
    """Return the number of threads that share one column of one row: enough for coalesced reads, within one warp."""
    wanted = 1 << max(0, int(entries_per_row / 4).bit_length() - 1)
    return max(1, min(wanted if columns > 4 else 2 * wanted, WARP // tile_width(columns)))


class Launcher:
    """One file's kernels on the current device. CuPy checks nothing at a launch, so all go through here."""

    def __init__(self, file: str, dtype: Any, index: Any = np.int32, shape: tuple[int, int] = (1, 1)) -> None:
        runtime = cupy.cuda.runtime
        self._specs = KERNELS[file]
        self._device = runtime.getDevice()
        names = instances(file, np.dtype(dtype).name, np.dtype(index).name, shape)
        self._functions = _functions(file, tuple(names.values()), self._device)
        self.processors: int = runtime.deviceGetAttribute(runtime.cudaDevAttrMultiProcessorCount, self._device)
        self.cache_bytes: int = runtime.deviceGetAttribute(runtime.cudaDevAttrL2CacheSize, self._device)
        self._resident: dict[str, int] = {}
        self.max_blocks = _MAX_RESIDENT * self.processors

    def resident_blocks(self, name: str) -> int:
        """Return the number of blocks of this kernel that the device runs at once."""
        if name not in self._resident:
            occupancy = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
            self._resident[name] = min(int(occupancy(self._functions[name].kernel.ptr, THREADS, 0)), _MAX_RESIDENT)
        return self._resident[name] * self.processors

    def __call__(self, name: str, rows: int, columns: int, *arguments: Any) -> int:
        """Launch with threads for `rows` by `columns`, as far as the device has use for them, and return the blocks."""
        tile = tile_width(columns)
        blocks = max(1, min(-(-rows // (THREADS // tile)), self.max_blocks))
        self.on_grid(name, blocks, (tile, THREADS // tile), *arguments)
        return blocks

    def in_warps(self, name: str, warps: int, *arguments: Any) -> None:
        """Launch with so many warps."""
        self.on_grid(name, -(-warps // WARPS), (WARP, min(warps, WARPS)), *arguments)

    def on_grid(self, name: str, blocks: int, threads: tuple[int, int], *arguments: Any) -> None:
        """Launch with exactly these blocks and threads. The arguments are the kernel's scalars, and then its arrays."""
        codes = self._specs[name][1]
        scalars = [_SCALARS[code](value) for code, value in zip(codes, arguments, strict=False)]
        arrays = arguments[len(codes) :]
        if not all(
            array.flags.c_contiguous and (not array.size or array.data.device_id == self._device) for array in arrays
        ):
            raise RuntimeError(f"{name} was given a strided array, or one on another device")
        self._functions[name]((blocks,), threads, (*scalars, *arrays))

"""Compile the kernels as RawModule would, for any architecture and with no GPU."""

import io
import itertools
import re
from typing import NamedTuple

import numpy as np

from gpusde._base.options import DTYPES

ARCHITECTURES = (75, 80, 90, 120)
INDICES = ("int32", "int64")


class Usage(NamedTuple):
    registers: int
    spilled: int
    shared: int


def variants(file, indices=INDICES):
    """The C++ names of all that can be launched from the file."""
    from gpusde._backends.cupy import kernels

    names = set()
    for dtype, index, width, entries in itertools.product(DTYPES, indices, kernels.PACKED_WIDTHS, (0, 20, 999)):
        shape = width, kernels.packed_lanes(kernels.packs_in(width, dtype), entries)
        if file == "lattice":  # a slot has 1, 2 or 4 cells, as far as those fit a pack
            shape = (
                width,
                min({0: 1, 20: 2, 999: 4}[entries], max(1, kernels.PACK_BYTES // (width * np.dtype(dtype).itemsize))),
            )
        names.update(kernels.instances(file, dtype, index, shape).values())
    return sorted(names)


def compile_kernels(file, names, architecture, *extra):
    """The binary, each kernel's mangled name, and the assembler's log."""
    from cupy._core import core
    from cupy.cuda.compiler import _NVRTCProgram

    from gpusde._backends.cupy import kernels

    options = core.assemble_cupy_compiler_options(kernels.OPTIONS)
    if hasattr(core, "add_cupy_include_dirs"):  # from CuPy 14.3 on, these are steps of their own
        options = core.add_cupy_include_dirs(core.add_runtime_include_dirs(options))
    options += ("-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{architecture}", "--ptxas-options=-v")
    program = _NVRTCProgram(kernels.source_code(file), f"{file}.cu", name_expressions=names, method="cubin")
    binary, mangled = program.compile((*options, *extra, "--no-cache"), log := io.StringIO())
    return binary, mangled, log.getvalue()


def resources(architecture, indices=INDICES):
    """What each variant of each kernel uses, by its C++ name."""
    from gpusde._backends.cupy.kernels import KERNELS

    found = {}
    for file in KERNELS:
        _, mangled, log = compile_kernels(file, variants(file, indices), architecture)
        for name in variants(file, indices):
            report = log.split(f"Compiling entry function '{mangled[name]}'")[1].split("Compiling entry")[0]
            patterns = r"Used (\d+) registers", r"(\d+) bytes spill stores", r"(\d+) bytes smem|\Z"
            found[name] = Usage(*(int(re.search(pattern, report)[1] or 0) for pattern in patterns))
    return found

"""Compile the kernels as RawModule would, for any architecture and with no GPU."""

import io
import itertools
import re
from typing import NamedTuple

from .support import DTYPES

ARCHITECTURES = (75, 80, 90, 120)


class Usage(NamedTuple):
    registers: int
    spilled: int
    shared: int


def resources(architecture):
    """What each variant of each kernel uses, by its C++ name."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda.compiler import _NVRTCProgram

    from gpusde._backends.cupy import kernels

    options = assemble_cupy_compiler_options(kernels.OPTIONS)
    options += ("-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{architecture}", "--ptxas-options=-v")
    found = {}
    for file in kernels.KERNELS:
        types = itertools.product(DTYPES, ("int32", "int64"))
        names = sorted({name for pair in types for name in kernels.instances(file, *pair).values()})
        program = _NVRTCProgram(kernels.source_code(file), f"{file}.cu", name_expressions=names, method="cubin")
        _, mangled = program.compile((*options, "--no-cache"), log := io.StringIO())
        for name in names:
            report = log.getvalue().split(f"Compiling entry function '{mangled[name]}'")[1].split("Compiling entry")[0]
            patterns = r"Used (\d+) registers", r"(\d+) bytes spill stores", r"(\d+) bytes smem|\Z"
            found[name] = Usage(*(int(re.search(pattern, report)[1] or 0) for pattern in patterns))
    return found

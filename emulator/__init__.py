"""Two CUDA devices on the CPU, under the real CuPy.

Arrays, ufuncs, the memory pools and argument packing stay real. The runtime's and the driver's entry points
are replaced, and so is NVRTC: each kernel is compiled by g++ against include/cuda_on_host.h. CUB is switched
off. Queued work runs as late as CUDA allows, so that a missing wait shows. That tells what the kernels compute
and what the host asks of a device. It tells nothing of speed, or of races within a kernel's memory model.

`install()` must run before CuPy is imported and cannot be undone, so it needs a process of its own.
"""

import os
import sys


def install(reverse=False):
    """`reverse` runs blocks and threads last to first, which exposes a missing barrier."""
    assert "cupy" not in sys.modules, "the emulator must be installed before CuPy is imported"
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB's routines are precompiled for real devices
    os.environ["CUPY_CACHE_IN_MEMORY"] = "1"  # keep our stand-ins for binaries out of the user's cache

    from . import device, libraries, patching

    device.state.reverse = reverse
    patching.replace_entry_points(device.RUNTIME, device.DRIVER)
    patching.replace_compiler()
    libraries.replace_cublas()
    libraries.replace_sparse_product()
    return device.state

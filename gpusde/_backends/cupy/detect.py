"""Whether a GPU can be used, and if not, why. This module imports CuPy only when it is asked."""

import os
from importlib import metadata
from pathlib import Path
from typing import Any

from ..._base.device import using

_EXTRAS = (
    "From the gpusde checkout, run `pip install '.[cuda13]'` (driver 580 and compute capability 7.5 "
    "or newer), or `pip install '.[cuda12]'` for an older driver or card."
)
_DEVICE_FILES = Path("/dev")
_working: set[int] = set()


def device_count() -> int:
    """Return the number of GPUs, or 0 where CuPy or the driver fails. It touches no GPU."""
    try:
        import cupy

        return int(cupy.cuda.runtime.getDeviceCount())
    except Exception:
        return 0


def current_device() -> int:
    import cupy

    return int(cupy.cuda.runtime.getDevice())


def card_is_present() -> bool:
    """Tell whether there is a GPU that the user has not hidden, even if CuPy cannot reach it."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles")
    return device_count() > 0 or (not hidden and any(_DEVICE_FILES.glob("nvidia[0-9]*")))


def problem(device: int | None = None) -> str | None:
    """Return None if a kernel runs on the device, and otherwise the cause and the remedy."""
    try:
        import cupy
    except ModuleNotFoundError:
        return f"CuPy is not installed. {_EXTRAS}"
    except OSError as error:
        return f"CuPy failed to load ({error}). If it cannot write its cache, set CUPY_CACHE_DIR."
    except ImportError as error:
        return f"CuPy failed to load ({error}). {_conflict() or _EXTRAS}"
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return "no CUDA device is visible. Check CUDA_VISIBLE_DEVICES, or the container's --gpus."
        device = current_device() if device is None else device
        if device in _working:
            return None
        with using(device):
            chosen = cupy.cuda.Device(device)
            return _too_old(cupy, chosen) or _try_kernel(cupy, chosen)
    except Exception as error:  # CuPy raises many kinds, from the runtime, the driver, NVRTC and the loader
        return _explain(cupy, error, device)


def _too_old(cupy: Any, device: Any) -> str | None:
    """Return advice if the card is older than this CuPy's CUDA supports."""
    capability = int(device.compute_capability)
    if _cuda_major(cupy) >= 13 and capability < 75:
        return (
            f"the card is too old for CUDA 13 (compute capability {capability / 10}, and 7.5 is needed). "
            "Run `pip uninstall cupy-cuda13x`, then `pip install '.[cuda12]'` from the gpusde checkout."
        )
    return None


def _try_kernel(cupy: Any, device: Any) -> str | None:
    """Run a small kernel, and return what is wrong with its result, if anything."""
    from ..hashing import Kind
    from .kernels import Launcher

    X = cupy.zeros((2, 1))
    Launcher("panels", X.dtype)("fill", 2, 1, 2, 1, 1, 0, Kind.UNIT, 0, 1, X)
    if X.get().tolist() != [[0], [1]]:
        return "a test kernel gave a wrong result. The CUDA installation or the card is faulty."
    _working.add(device.id)
    return None


def _cuda_major(cupy: Any) -> int:
    return int(cupy.cuda.driver.get_build_version()) // 1000


def _explain(cupy: Any, error: Exception, device: int | None) -> str:
    """Return the cause and the remedy for an error from CuPy."""
    status = 2 if isinstance(error, MemoryError) else getattr(error, "status", None)
    if status == 35:  # cudaErrorInsufficientDriver
        driver = "580" if _cuda_major(cupy) >= 13 else "525"
        return (
            f"there is no NVIDIA driver, or it is older than {driver}, which this CuPy needs. Install the "
            "driver; in a container, pass --gpus all (Docker) or --nv (Apptainer). Drivers from 525 work "
            "with gpusde's `cuda12` extra."
        )
    if status == 100:  # cudaErrorNoDevice
        return "the driver found no CUDA device. Check `nvidia-smi` and CUDA_VISIBLE_DEVICES."
    if status in (2, 46):  # cudaErrorMemoryAllocation, cudaErrorDevicesUnavailable
        return f"GPU {device} is busy or full. Name another with devices=[...] or CUDA_VISIBLE_DEVICES."
    if status == 3:  # cudaErrorInitializationError
        return "CUDA failed to start. A process forked after CUDA was used cannot use it: spawn it instead."
    return f"a test kernel failed ({type(error).__name__}: {error}). {_conflict() or _EXTRAS}"


def _conflict() -> str | None:
    """Return advice if several builds of CuPy are installed."""
    installed = sorted(set(metadata.packages_distributions().get("cupy", ())))
    return f"Keep only one of {' and '.join(installed)}." if len(installed) > 1 else None

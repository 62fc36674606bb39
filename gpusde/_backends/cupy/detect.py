"""Whether a GPU can be used, and if not, why. This module imports CuPy only when it is asked."""

from importlib import metadata
from typing import Any

_EXTRAS = (
    "From the gpusde checkout, run `pip install '.[cuda13]'` (driver 580 and compute capability 7.5 "
    "or newer), or `pip install '.[cuda12]'` for an older driver or card."
)
_working: set[int] = set()


def problem(device: int | None = None) -> str | None:
    """None if a kernel runs on the device, and otherwise the cause and the remedy."""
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
        with cupy.cuda.Device(device) as chosen:
            return None if chosen.id in _working else _too_old(cupy, chosen) or _try_kernel(cupy, chosen)
    except Exception as error:  # CuPy raises many kinds, from the runtime, the driver, NVRTC and the loader
        return _explain(cupy, error)


def _too_old(cupy: Any, device: Any) -> str | None:
    capability = int(device.compute_capability)
    if _cuda_major(cupy) >= 13 and capability < 75:
        return (
            f"the card is too old for CUDA 13 (compute capability {capability / 10}, and 7.5 is needed). "
            "Run `pip uninstall cupy-cuda13x`, then `pip install '.[cuda12]'` from the gpusde checkout."
        )
    return None


def _try_kernel(cupy: Any, device: Any) -> str | None:
    from ..hashing import Kind
    from .kernels import Launcher

    X = cupy.zeros((2, 1))
    Launcher("panels", X.dtype)("fill", 2, 1, 2, 1, 0, Kind.UNIT, 0, 1, X)
    if X.get().tolist() != [[0], [1]]:
        return "a test kernel gave a wrong result. The CUDA installation or the card is faulty."
    _working.add(device.id)
    return None


def _cuda_major(cupy: Any) -> int:
    return int(cupy.cuda.driver.get_build_version()) // 1000


def _explain(cupy: Any, error: Exception) -> str:
    status = getattr(error, "status", None)
    if status == 35:  # cudaErrorInsufficientDriver
        driver = "580" if _cuda_major(cupy) >= 13 else "525"
        return (
            f"there is no NVIDIA driver, or it is older than {driver}, which this CuPy needs. Install the "
            "driver; in a container, pass --gpus all (Docker) or --nv (Apptainer). Drivers from 525 work "
            "with gpusde's `cuda12` extra."
        )
    if status == 100:  # cudaErrorNoDevice
        return "the driver found no CUDA device. Check `nvidia-smi` and CUDA_VISIBLE_DEVICES."
    if status == 3:  # cudaErrorInitializationError
        return "CUDA failed to start. A process forked after CUDA was used cannot use it: spawn it instead."
    return f"a test kernel failed ({type(error).__name__}: {error}). {_conflict() or _EXTRAS}"


def _conflict() -> str | None:
    installed = sorted(set(metadata.packages_distributions().get("cupy", ())))
    return f"Keep only one of {' and '.join(installed)}." if len(installed) > 1 else None

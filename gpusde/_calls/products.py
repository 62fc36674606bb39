"""The product `A @ X`, for the matrices that have it from the backends' kernels."""

from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._backends.multiplier import Multiplier
from .._backends.select import make_engine
from .._base.common import on_device
from .._base.device import beside, device_of
from .._operators.accept import accept
from .._operators.arrays import float_type
from .._operators.source import Matrix
from .._runtime.engines import choose_hardware
from .._runtime.team import Team

if TYPE_CHECKING:
    import cupy

_LIKELY_PRODUCTS = 100  # whoever takes one product, as an iterative solver does, is likely to take many


class KernelMatrix(Matrix):
    """A `Matrix` whose product is that of a run."""

    def _multiply(self, block: Any) -> "NDArray[Any] | cupy.ndarray":
        source = accept(self)
        asked = "cupy" if on_device(block) else "auto"
        with device_of(block):
            devices = [block.device.id] if on_device(block) else None
            backend, (device,) = choose_hardware(asked, devices, source, _LIKELY_PRODUCTS * block.shape[1], Team())
        given = float_type(block.dtype)
        with closing(
            make_engine(backend, source, np.result_type(source.dtype, np.finfo(given).dtype), device)
        ) as engine:
            with engine.active():
                product = Multiplier(engine)(engine.put(block))
            with device_of(block):
                return beside(block[:0].astype(product.dtype), product)

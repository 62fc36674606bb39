"""What all work on vectors shares: the options that it refuses, and a series that checks its bounds."""

from collections.abc import Callable

from ..._backends.engine import Engine
from ..._backends.prepared import PreparedOperator, VectorPair
from ..._base.common import Array, Bounds
from ..._base.options import Options
from ..._operators.source import Source
from ..bounds import given_bounds_error
from ..resolved.common import require_exact

_MAX_GROWTH = 1.2  # within the bounds no T_k lengthens a vector, and rounding stays far below this in the square


def require_plain_run(source: Source, options: Options) -> None:
    """Refuse what work on vectors cannot do."""
    require_exact(source)
    if options.checkpoint:
        raise ValueError("this works on vectors in several stages, which a checkpoint cannot resume; leave it out")


def require_one_device(options: Options) -> None:
    """Refuse several GPUs, which can share probes but not a vector."""
    if options.devices == "all" or len(options.devices or ()) > 1:
        raise ValueError(
            "the vectors live on one GPU, so devices must name just one. To use several, split the rows with "
            "gpusde.distributed.RowBlock."
        )


class CheckedOperator(PreparedOperator):
    """A prepared operator that counts its products, and that refuses bounds which a vector's growth disproves.

    An eigenvalue outside the bounds does harm only as far as its T_k grows. So a series that passes this check keeps
    its accuracy on that vector, even if the bounds do miss an eigenvalue.
    """

    def __init__(self, engine: Engine, bounds: Bounds, options: Options) -> None:
        super().__init__(engine, bounds)
        self._options = options
        self.count_products: Callable[[int], None] = lambda products: None

    def step(self, vectors: VectorPair, sums: Array = None, W: Array = None, key: int = 0) -> None:
        super().step(vectors, sums, W, key)
        self.count_products(self._columns)

    def apply_to_panel(self, coefficients: Array, block: Array) -> Array:
        self._columns = block.shape[1]
        result = super().apply_to_panel(coefficients, block)
        if len(coefficients) > 1:
            before = self.engine.fetch((abs(block) ** 2).sum(axis=0, dtype=float))
            after = self.engine.fetch(self.last_sums)[1, : self._columns]
            if not (after <= _MAX_GROWTH * before).all():
                raise self._refusal()
        return result

    def _refusal(self) -> ValueError:
        if any(self._options.given_ends):
            return given_bounds_error(self._options.bounds, self.engine.dtype)
        return ValueError(
            "a vector has grown as it can only if an eigenvalue lies outside the estimated bounds, or if the matrix "
            "has changed since they were found. Pass bounds=(low, high)."
        )

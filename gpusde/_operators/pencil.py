"""H x = E S x, as the Hermitian matrix p(S) H p(S) with a polynomial p that is close to x^(-1/2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.common import Array, Bounds, Floats
from .source import Source

_VECTOR_WORK = 4  # the multiply-adds for each row and each term of p, beside those of the product


@dataclass(frozen=True, kw_only=True, eq=False)
class Pencil(Source):
    """The matrix p(S) H p(S), which is never formed."""

    kind = "pencil"
    product_roundings = 1000  # as it is a long computation

    H: Source
    S: Source
    """The overlap matrix. It has been scaled to a unit diagonal, if there are `roots`."""
    roots: Floats | None
    """The square roots of the diagonal that S was given with. H is yet to be divided by them."""
    bounds: Bounds
    """The bounds of S's spectrum."""
    coefficients: Floats
    """The Chebyshev series of p within those bounds."""
    error: float
    """The largest relative error of p."""

    @property
    def is_function(self) -> bool:  # type: ignore[override]
        return self.H.is_function or self.S.is_function

    @property
    def entries(self) -> int:
        return self.H.entries + 2 * len(self.coefficients) * (self.S.entries + _VECTOR_WORK * self.n)

    @property
    def stored(self) -> Array | None:
        return self.S.stored if self.S.on_device else self.H.stored

    @property
    def on_device(self) -> bool:
        return self.H.on_device or self.S.on_device

    def bytes_in(self, dtype: np.dtype[Any]) -> int:
        return self.H.bytes_in(dtype) + self.S.bytes_in(dtype)

    @property
    def inaccuracy(self) -> float:
        """Twice p's error, which by Ostrowski's theorem bounds the relative error of each eigenvalue, and rounding."""
        coarsest = max((np.finfo(part.dtype).eps for part in (self.H, self.S) if part.fixed_dtype), default=0)
        return 2 * self.error + self.rounding_gain * float(coarsest)

    @property
    def can_be_copied(self) -> bool:
        return self.H.can_be_copied and self.S.can_be_copied

"""A matrix less the outer product of a vector with itself, which is never formed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.common import Array
from .source import Source


@dataclass(frozen=True, kw_only=True, eq=False)
class RankOneUpdate(Source):
    """The matrix `base` - v v^T, for v = `vector`."""

    kind = "updated"

    base: Source
    vector: Array

    @property
    def entries(self) -> int:
        return self.base.entries + 2 * self.n

    @property
    def stored(self) -> Array | None:
        return self.base.stored

    def bytes_in(self, dtype: np.dtype[Any]) -> int:
        return self.base.bytes_in(dtype)

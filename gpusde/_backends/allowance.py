"""The limit that a user has set on the memory of our own vectors."""

import math
import weakref

from .._base.common import Array


class Allowance:
    """So many bytes on one device. The arrays that are charged to it count for as long as they live."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self._charged: list[weakref.ref[Array]] = []

    @property
    def left(self) -> float:
        """The bytes that are not yet taken."""
        alive = [array for reference in self._charged if (array := reference()) is not None]
        self._charged = [weakref.ref(array) for array in alive]
        return float(self.limit - sum(array.nbytes for array in alive))

    def charge(self, array: Array) -> Array:
        """Count an array against the limit, and return it."""
        if self.limit < math.inf:
            self._charged.append(weakref.ref(array))
        return array

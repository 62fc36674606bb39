"""The map between the matrix's units and [-1, 1]."""

import numpy as np

from .._base.common import Bounds, Floats, centre_and_radius

_EPSILON = float(np.finfo(float).eps)


class Scale:
    """The affine map that takes the bounds to -1 and 1."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds
        self.centre, self.radius = centre_and_radius(bounds)
        self.rounding = 4 * _EPSILON * (2 + abs(self.centre) / self.radius)
        """How far the way there and back can move a point of [-1, 1]."""

    def to_unit(self, x: Floats) -> Floats:
        """Map points to [-1, 1], exactly so at the bounds."""
        with np.errstate(over="ignore"):
            t = (x - self.centre) / self.radius
        low, high = self.bounds
        return np.where(x == low, -1.0, np.where(x == high, 1.0, t))

    def from_unit(self, t: Floats) -> Floats:
        """Map points of [-1, 1] back into the bounds, exactly so at the bounds and at 0."""
        low, high = self.bounds
        x = np.where(t == -self.centre / self.radius, 0.0, self.centre + self.radius * t)
        return np.where(t <= -1, low, np.where(t >= 1, high, x.clip(low, high)))

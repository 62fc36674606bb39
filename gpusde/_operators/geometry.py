"""Where a Hamiltonian's sites are, and how long its bonds are."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.common import Array, Floats, to_host
from .arrays import CSR, as_array, repeat_per_entry

AXES = "xyz"
_FLAT_CELL = 1e-9  # a cell that is thinner than this share of its longest period has no volume
_SAME_PLACE = 1e-6  # as a share of a period; positions in single precision agree to about that
_MAX_SPAN = 1.5  # in periods; atoms may stick out of their sample's cell, but by less than half of it


class Geometry:
    """The positions of the sites, with a row for each, and any periods of the sample as the rows of `cell`."""

    def __init__(self, positions: Any, cell: Any, n: int) -> None:
        given = finite_reals("positions", positions)
        self.positions = given[:, None] if given.ndim == 1 else given
        if self.positions.ndim != 2 or len(self.positions) != n or not 1 <= self.positions.shape[1] <= len(AXES):
            raise ValueError(f"positions must have the shape ({n}, d), for d of 1, 2 or 3, not {given.shape}")
        self.dimensions = self.positions.shape[1]
        self.cell = None if cell is None else np.atleast_2d(finite_reals("cell", cell))
        if self.cell is None:
            return
        if self.cell.ndim != 2 or not 1 <= len(self.cell) <= self.cell.shape[1] == self.dimensions:
            raise ValueError(
                f"cell must have a row of {self.dimensions} numbers for each periodic direction, as the positions do, "
                f"but its shape is {np.shape(cell)}"
            )
        lengths = np.linalg.svd(self.cell, compute_uv=False)
        if lengths[-1] <= _FLAT_CELL * lengths[0]:
            raise ValueError("the rows of cell must be independent periods; leave out a direction that is open")

    def check_cell(self, warn: Callable[[str], None]) -> None:
        """Refuse a cell that is a crystal's and not the whole sample's. It would fold every bond to nothing."""
        if self.cell is None:
            return
        fractions = self.positions @ np.linalg.pinv(self.cell)
        span = np.ptp(fractions, axis=0).max()
        if span < 1 - _SAME_PLACE:
            return
        folded = self.positions - np.floor(fractions + _SAME_PLACE) @ self.cell
        grid = _SAME_PLACE * np.linalg.norm(self.cell, axis=1).min()
        before, after = (len(np.unique(np.rint(places / grid), axis=0)) for places in (self.positions, folded))
        remedy = "cell must hold the whole sample's periods: each primitive vector times the number of cells along it"
        if after <= before / 2:  # a doubled edge folds away far fewer places
            raise ValueError(f"under these periods the {before} places of the sites fall onto {after}. {remedy}.")
        if span > _MAX_SPAN:
            warn(f"the positions span {span:.3g} periods of cell. Unless they are only unwrapped, {remedy}.")

    def bond_lengths(self, matrix: CSR, sites: Array, axis: int) -> Floats:
        """Return x_j - x_i along an axis, for each entry (i, j). Each bond takes its shortest periodic image.

        `sites` has the site of each of the matrix's columns, and its rows are the first of those.
        """

        def along_bonds(values: Floats) -> Floats:
            return np.asarray(values[matrix.indices] - repeat_per_entry(matrix, values[: len(matrix.indptr) - 1]))

        lengths = along_bonds(self.positions[sites, axis])
        if self.cell is not None:
            fractions = self.positions[sites] @ np.linalg.pinv(self.cell)
            for fraction, period in zip(fractions.T, self.cell, strict=True):
                lengths -= period[axis] * np.rint(along_bonds(fraction))
        return lengths

    def check_longest_bond(self, length: float, axis: int, warn: Callable[[str], None]) -> None:
        """Warn of a bond that seems to wrap round a period which was not given."""
        if length > np.ptp(self.positions[:, axis]) / 2:
            remedy = "pass its periods as cell=" if self.cell is None else "check that cell has all its periods"
            warn(f"a bond spans over half of the sample along {AXES[axis]}. If the sample is periodic, {remedy}.")


def axes_of(component: Any, coordinates: int) -> list[int]:
    """Return the numbers of the two axes that a component such as "xy" names, in a space of so many coordinates."""
    names = AXES[:coordinates]
    if not isinstance(component, str) or len(component) != 2 or not set(component) <= set(names):
        raise ValueError(f"component must be two of the positions' axes {names!r}, such as 'xx', not {component!r}")
    return [names.index(name) for name in component]


def finite_reals(name: str, values: Any) -> Floats:
    """Return an argument as an array of floats on the host, or refuse it."""
    array = to_host(as_array(values))
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers")
    return np.asarray(array, float)

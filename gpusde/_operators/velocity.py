"""The commutator K = H x - x H of a Hamiltonian with a coordinate. The velocity is i K."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.common import Floats, power_of_two_near, to_host
from .arrays import as_array, repeat_per_entry
from .source import Source

AXES = "xyz"
_FLAT = 1e-9  # of a cell's longest period, below which it has no volume
_SAME_PLACE = 1e-6  # of a period. Positions in single precision agree to about that.
_WIDEST_SPAN = 1.5  # periods. Atoms may stick out of their sample's cell, but by less than half of it.


class Commutator(NamedTuple):
    source: Source
    coordinate: Floats | None
    """If `source` is H itself, as its entries are not at hand: x on its own rows."""
    unit: float
    """In which the entries of `source` are given, or else the coordinate. Single precision may not hold them in SI."""


class Geometry:
    """Where the sites are. The rows of `cell` are the sample's periods."""

    def __init__(self, positions: Any, cell: Any, n: int) -> None:
        given = _finite("positions", positions)
        self.positions = given[:, None] if given.ndim == 1 else given
        if self.positions.ndim != 2 or len(self.positions) != n or not 1 <= self.positions.shape[1] <= len(AXES):
            raise ValueError(f"positions must have the shape ({n}, d), for d of 1, 2 or 3, not {given.shape}")
        self.dimensions = self.positions.shape[1]
        self.cell = None if cell is None else np.atleast_2d(_finite("cell", cell))
        if self.cell is None:
            return
        if self.cell.ndim != 2 or not 1 <= len(self.cell) <= self.cell.shape[1] == self.dimensions:
            raise ValueError(
                f"cell must have a row of {self.dimensions} numbers for each periodic direction, as the positions do, "
                f"but its shape is {np.shape(cell)}"
            )
        lengths = np.linalg.svd(self.cell, compute_uv=False)
        if lengths[-1] <= _FLAT * lengths[0]:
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
        if after <= before / 2:
            raise ValueError(f"under these periods the {before} places of the sites fall onto {after}. {remedy}.")
        if span > _WIDEST_SPAN:
            warn(f"the positions span {span:.3g} periods of cell. Unless they are only unwrapped, {remedy}.")

    def axes(self, component: Any) -> list[int]:
        names = AXES[: self.dimensions]
        if not isinstance(component, str) or len(component) != 2 or not set(component) <= set(names):
            raise ValueError(f"component must be two of the positions' axes {names!r}, such as 'xx', not {component!r}")
        return [names.index(name) for name in component]

    def commutator(self, H: Source, axis: int, warn: Callable[[str], None]) -> Commutator:
        coordinate, sparse = self.positions[H.partition.numbers(), axis], H.as_sparse()
        if sparse is None:
            if self.cell is not None:
                raise ValueError(
                    "a cell needs the Hamiltonian's entries, to find the bonds that wrap round; pass it stored"
                )
            unit = power_of_two_near(np.ptp(self.positions[:, axis]))
            return Commutator(H, (coordinate[: H.partition.rows] - self.positions[:, axis].mean()) / unit, unit)
        rows = sparse.rows

        def along_bonds(values: Floats) -> Floats:
            return np.asarray(values[rows.indices] - repeat_per_entry(rows, values[: H.partition.rows]))

        lengths = along_bonds(coordinate)
        if self.cell is not None:  # each bond takes its shortest image
            fractions = self.positions[H.partition.numbers()] @ np.linalg.pinv(self.cell)
            for fraction, period in zip(fractions.T, self.cell, strict=True):
                lengths -= period[axis] * np.rint(along_bonds(fraction))
        longest = max(H.partition.allgather(np.abs(lengths[rows.data != 0]).max(initial=0)))
        if longest > np.ptp(self.positions[:, axis]) / 2:
            remedy = "pass its periods as cell=" if self.cell is None else "check that cell has all its periods"
            warn(f"a bond spans over half of the sample along {AXES[axis]}. If the sample is periodic, {remedy}.")
        entries = rows.data * lengths
        unit = power_of_two_near(max(H.partition.allgather(np.abs(entries).max(initial=0))))
        data = (entries / unit).astype(sparse.dtype, copy=False)
        return Commutator(replace(sparse, rows=rows._replace(data=data)), None, unit)


def _finite(name: str, values: Any) -> Floats:
    array = to_host(as_array(values))
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers")
    return np.asarray(array, float)

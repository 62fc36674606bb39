"""Holding a reconstruction to what the moments prove.

A solver stops when the moments nearly match, so it blurs an atom over its grid and leaks mass into gaps.
The envelopes use the moments' last digits, and know better.
"""

import numpy as np

from .._base.common import Floats
from .evidence import Evidence
from .shapes import Polygon, Shape, one_sided_limits

_BLIND = 0.1  # up to this sharpness a solver cannot see a feature, and the envelopes' middle stands in
_SEEING = 0.3  # from this sharpness on, the solver's own curve is trusted
_NEAR_ATOM = 1.0  # within so many node spacings of an atom, the envelopes' middle is drawn towards it


def sharpen(shape: Shape, evidence: Evidence, *, discrete: bool = False) -> Shape:
    """Gather each atom's mass at its position. Unless the shape is `discrete`, also keep it between the envelopes."""
    markov = evidence.markov
    atoms = evidence.atoms
    confine = markov is not None and evidence.markov_is_whole and not discrete
    if not (confine or atoms):
        return shape
    corners = [shape.polyline[0], [atom.position for atom in atoms], markov.grid if markov and confine else []]
    x = np.unique(np.concatenate([*corners, [-1, 1]]))
    heights = np.column_stack(one_sided_limits(shape.polyline, x))  # just before and after each x
    if confine:
        heights = _confined(x, heights, evidence)
    heights[0, 0] = 0
    heights[-1, 1] = 1
    heights = heights.ravel()
    for atom in atoms:
        after = 2 * int(np.searchsorted(x, atom.position)) + 1
        np.minimum(heights[:after], atom.start, out=heights[:after])
        np.maximum(heights[after:], atom.end, out=heights[after:])
    return _polygon(x.repeat(2), np.maximum.accumulate(heights))


def _confined(x: Floats, heights: Floats, evidence: Evidence) -> Floats:
    """Return the heights clipped to the envelopes, which can only bring them nearer to the probes' own."""
    assert evidence.markov is not None
    grid = evidence.markov.grid
    lower, upper = (np.interp(x, grid, envelope)[:, None] for envelope in evidence.markov.on_grid)
    trust = np.interp(np.interp(x, grid, evidence.sharpness), [_BLIND, _SEEING], [0, 1])
    for atom in evidence.atoms:
        reach = min(_NEAR_ATOM * float(evidence.node_spacing(np.array(atom.position))), 30 * atom.window)
        trust[slice(*np.searchsorted(x, [atom.position - reach, atom.position + reach]))] = 1
    middle = (lower + upper) / 2
    return middle + trust[:, None] * (heights.clip(lower, upper) - middle)


def _polygon(x: Floats, heights: Floats) -> Polygon:
    """Return the polygon through these corners, without the repeated ones."""
    new = np.append(True, (np.diff(x) > 0) | (np.diff(heights) > 0))
    return Polygon(x[new], np.diff(heights[new]))

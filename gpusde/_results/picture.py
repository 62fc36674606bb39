"""What a density's picture shows beside its curve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.common import Floats
from .._plot import figures
from .._plot.figures import new_axes
from .._reconstruct.counts import doubts
from .._reconstruct.counts.cumulative import Cumulative
from .._reconstruct.curves.resolution import REPEATED, is_isolated
from .._reconstruct.evidence import Evidence
from . import text

_LEVELS = (np.arange(1000) + 0.5) / 1000
_LIGHT = 0.002  # of the mass; a heavier atom's spike needs no mark
_CRAMPED, _CRAMPED_IF_SIGNED = 0.005, 0.0005
"""The median size over the largest, below which a linear axis shows one spike. A spectrum that is as much
negative as positive needs twice the decades, and takes a linear axis for longer."""
_ONE_SIGNED = 0.95
_LINEAR_SHARE, _LINEAR_SHARE_IF_SIGNED = 0.02, 0.75
"""Of the non-zero eigenvalues, that a symmetric-log axis may put in its linear middle. A bulk round 0 belongs there."""


def marks(evidence: Evidence, start: float) -> Floats:
    """Eigenvalues that stand alone, whose spikes may be lost beside the bulk."""
    light = max(_LIGHT, REPEATED / evidence.bulk.n)
    alone = [atom.position for atom in evidence.atoms if atom.mass < light and is_isolated(atom, evidence)]
    positions = np.union1d(evidence.scale.from_unit(np.array(alone)), evidence.record.extremes)
    return positions[positions >= start]


def crowds(evidence: Evidence) -> list[tuple[float, float]]:
    """The stretches in which much of the spectrum lies unresolved."""
    if evidence.markov is None:
        return []
    t = evidence.markov.grid
    changes = np.flatnonzero(np.diff(doubts.crowds(evidence, t) > 0, prepend=False, append=False))
    ends = evidence.scale.from_unit(t.take(changes, mode="clip")).tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))


def _typical(cumulative: Cumulative, evidence: Evidence) -> Floats:
    """Evenly spaced quantiles, without those that are exactly 0."""
    values = cumulative.quantile(_LEVELS)
    return values[values != 0] if values.any() else np.array([evidence.scale.radius])


def _one_signed(values: Floats) -> bool:
    return bool(max(np.mean(values > 0), np.mean(values < 0)) > _ONE_SIGNED)


def wants_log_axis(cumulative: Cumulative, evidence: Evidence) -> bool:
    values = _typical(cumulative, evidence)
    limit = _CRAMPED if _one_signed(values) else _CRAMPED_IF_SIGNED
    return bool(np.median(np.abs(values)) < limit * np.abs(evidence.record.bounds).max())


def linear_range(cumulative: Cumulative, evidence: Evidence) -> float:
    """The power of ten below which a logarithmic axis has nothing more to show."""
    values = _typical(cumulative, evidence)
    share = _LINEAR_SHARE if _one_signed(values) else _LINEAR_SHARE_IF_SIGNED
    return float(10 ** np.floor(np.log10(np.quantile(np.abs(values), share))))


def as_html(plot: Callable[[Any], object], description: str, summary: dict[str, str]) -> str:
    """For Jupyter: what `plot` draws on new axes, over a table."""
    figure, ax = new_axes()
    plot(ax)
    return f"<div>{figures.as_html(figure, description)}{text.html_table(summary)}</div>"

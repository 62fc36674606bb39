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
from .._reconstruct.ends import ends_of
from .._reconstruct.evidence import Evidence
from . import text

_LEVELS = (np.arange(1000) + 0.5) / 1000  # the quantiles at these levels show where the eigenvalues typically lie
_LIGHT = 0.002  # the spike of an atom with more of the mass needs no mark
_CRAMPED = 0.005  # if the median size is below this share of the largest, a linear axis shows one spike
_CRAMPED_IF_SIGNED = 0.0005  # a spectrum of both signs needs twice the decades, so it keeps a linear axis for longer
_ONE_SIGNED = 0.95  # a spectrum has one sign if this share of it has
_LINEAR_SHARE = 0.02  # a symmetric-log axis may put this share of the non-zero eigenvalues in its linear middle
_LINEAR_SHARE_IF_SIGNED = 0.75  # or this share if they have both signs, since a bulk round 0 belongs there


def marks(evidence: Evidence, start: float) -> Floats:
    """Return the eigenvalues from `start` on that stand alone, whose spikes may be lost beside the bulk."""
    light = max(_LIGHT, REPEATED / evidence.bulk.n)
    alone = [atom.position for atom in evidence.atoms if atom.mass < light and is_isolated(atom, evidence)]
    if (ends := ends_of(evidence)) is not None:
        alone.extend(ends.values[ends.has_converged & ends.is_simple])
    positions = np.union1d(evidence.scale.from_unit(np.array(alone)), evidence.record.extremes)
    return positions[positions >= start]


def crowds(evidence: Evidence) -> list[tuple[float, float]]:
    """Return the stretches in which much of the spectrum lies unresolved."""
    if evidence.markov is None:
        return []
    t = evidence.markov.grid
    changes = np.flatnonzero(np.diff(doubts.crowds(evidence, t) > 0, prepend=False, append=False))
    ends = evidence.scale.from_unit(t.take(changes, mode="clip")).tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))


def _typical(cumulative: Cumulative, evidence: Evidence) -> Floats:
    """Return evenly spaced quantiles, without those that are exactly 0."""
    values = cumulative.quantile(_LEVELS)
    return values[values != 0] if values.any() else np.array([evidence.scale.radius])


def _one_signed(values: Floats) -> bool:
    return bool(max(np.mean(values > 0), np.mean(values < 0)) > _ONE_SIGNED)


def wants_log_axis(cumulative: Cumulative, evidence: Evidence) -> bool:
    """Tell whether most eigenvalues would share a few pixels of a linear axis."""
    values = _typical(cumulative, evidence)
    limit = _CRAMPED if _one_signed(values) else _CRAMPED_IF_SIGNED
    return bool(np.median(np.abs(values)) < limit * np.abs(evidence.record.bounds).max())


def linear_range(cumulative: Cumulative, evidence: Evidence) -> float:
    """Return the power of ten below which a logarithmic axis has nothing more to show."""
    values = _typical(cumulative, evidence)
    share = _LINEAR_SHARE if _one_signed(values) else _LINEAR_SHARE_IF_SIGNED
    return float(10 ** np.floor(np.log10(np.quantile(np.abs(values), share))))


def as_html(plot: Callable[[Any], object], description: str, summary: dict[str, str]) -> str:
    """Return, for Jupyter, what `plot` draws on new axes, over a table."""
    figure, ax = new_axes()
    plot(ax)
    return f"<div>{figures.as_html(figure, description)}{text.html_table(summary)}</div>"

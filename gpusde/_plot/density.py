"""The picture of one density or cumulative distribution, drawn from arrays and labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.common import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREY = "0.78"
_DECADES = 7  # a logarithmic y axis shows at most so many
_DECADES_ON_LOG_X = 14  # a density over decades of x falls by as many again
_DECADES_BELOW_A_MARK = 2  # an isolated eigenvalue's spike stands about so many decades above the axis
_FLAT = 1 / 40  # a curve below this share of its peak looks flat on a linear axis
_MOSTLY = 0.75  # such an axis fails if this share of the curve looks flat
_HEADROOM = 1.05  # a linear axis ends so far above the highest point
_DECADES_TO_ZERO = 3  # a positive spectrum that starts so far below the linear range is drawn from 0
_NO_MASS = 1e-3  # so few eigenvalues at an end are left off a logarithmic x axis
_HAIRLINE = 0.01  # a stretch below this share of the axis is hidden by its own peak
_MAX_TICKS = 7  # more labels would overlap
_MAX_STEPS = 4000  # an exact cumulative distribution is thinned to this, which is more than a print can show


@dataclass(frozen=True)
class Picture:
    """All that is drawn."""

    x: Floats
    y: Floats
    label: str
    cumulative: bool
    n: int
    """The number of eigenvalues, which tells how low a logarithmic axis need go."""
    linear_range: float
    """For a logarithmic x axis: the size below which it has nothing more to show."""
    band: tuple[Floats, Floats] | None
    marks: Floats
    """Isolated eigenvalues."""
    unresolved: Sequence[tuple[float, float]]
    truth: Floats | None
    names: tuple[str, str, str]
    """The labels of the x axis, of a density, and of a cumulative distribution."""


def draw(picture: Picture, ax: "Axes", *, log: bool | None, logx: bool | None, style: dict[str, Any]) -> None:
    """Draw the picture on the axes. `log=None` chooses the y scale, and `logx=None` leaves the x axis as it is."""
    first = not ax.has_data()
    x = picture.x
    y = picture.y
    if logx:
        x, y = _logarithmic_x(ax, picture)
    elif logx is not None:
        ax.set_xscale("linear")
    if log is None and first:
        log = not picture.cumulative and y.min() >= 0 and (ax.get_xscale() != "linear" or _spiky(x, y))
    elif log is None:
        log = ax.get_yscale() == "log"

    (line,) = ax.plot(x, y, **{"label": picture.label, "linewidth": 1.2, **style})
    color = line.get_color()
    if picture.band is not None:
        low, high = (np.interp(x, picture.x, edge) for edge in picture.band)
        ax.fill_between(x, low, high, color=color, alpha=0.3, linewidth=0)
    if picture.truth is not None:
        _draw_truth(ax, picture.truth, picture.cumulative)
    elif first and not picture.cumulative:
        ax.fill_between(x, y, color=color, alpha=0.08, linewidth=0)
    noted = _draw_notes(ax, picture, x, color, labelled=first)

    _scale_y(ax, picture, x, y, log, first)
    ax.margins(x=0.015)
    ax.set(xlabel=picture.names[0], ylabel=picture.names[2 if picture.cumulative else 1])
    ax.spines[["top", "right"]].set_visible(False)
    if noted or picture.truth is not None or "label" in style or not first:
        for text in ax.legend(edgecolor="none", fontsize="small", loc="best").get_texts():
            text.set_parse_math(False)


def _along(ax: "Axes", x: Floats) -> Floats:
    """Return positions in proportion to those on the page."""
    return np.asarray(ax.xaxis.get_transform().transform(x))


def _logarithmic_x(ax: "Axes", picture: Picture) -> tuple[Floats, Floats]:
    """Set the scale, and return the part of the curve that has any mass."""
    x, y = picture.x, picture.y
    least = _NO_MASS / picture.n
    has_mass = (y > least) & (np.append(0, y[:-1]) < 1 - least) if picture.cumulative else y != 0
    first, last = np.flatnonzero(has_mass)[[0, -1]]
    part = slice(max(first - 1, 0), last + 2)
    x, y = x[part], y[part]
    if x[0] > picture.linear_range / 10**_DECADES_TO_ZERO:
        ax.set_xscale("log")
        return x, y
    ax.set_xscale("symlog", linthresh=picture.linear_range, linscale=0.6)
    top = np.ceil(np.log10(np.abs(x).max()))
    decades = np.arange(np.round(np.log10(picture.linear_range)), top + 1)
    sides = 1 + int(min(-x[0], x[-1]) > picture.linear_range)
    sizes = 10 ** decades[:: -(-sides * len(decades) // _MAX_TICKS) or 1]
    ticks = np.concatenate([-sizes[::-1], [0], sizes])
    ax.set_xticks(ticks[(ticks >= x[0]) & (ticks <= x[-1]) | (ticks == 0)])
    return x, y


def _spiky(x: Floats, y: Floats) -> bool:
    """Tell whether one spike would flatten the rest of the curve on a linear axis."""
    return bool(np.diff(x)[y[1:] < _FLAT * y.max()].sum() > _MOSTLY * (x[-1] - x[0]))


def _scale_y(ax: "Axes", picture: Picture, x: Floats, y: Floats, log: bool, first: bool) -> None:
    """Set the vertical scale and its limits."""
    if log:
        # Down to one eigenvalue spread over the whole range.
        decades = _DECADES if ax.get_xscale() == "linear" else _DECADES_ON_LOG_X
        if len(picture.marks):  # the spike of one eigenvalue is n times lower than one of nearly all
            decades = max(decades, math.ceil(math.log10(picture.n)) + _DECADES_BELOW_A_MARK)
        floor = 0.5 / picture.n if picture.cumulative else max(1 / picture.n / np.ptp(x), y.max() / 10**decades)
        ax.set_yscale("log")
        ax.set_ylim(min(max(floor, y.min() / 2), y.max() / 10), max(2 * y.max(), 1.5 * ax.dataLim.ymax))
    elif y.min() >= 0:
        ax.set_yscale("linear")
        ax.set_ylim(0, _HEADROOM * ax.dataLim.ymax)


def _draw_notes(ax: "Axes", picture: Picture, x: Floats, color: Any, labelled: bool) -> bool:
    """Mark the isolated eigenvalues and the unresolved stretches, and return whether any has a label."""
    if len(picture.marks):
        label = "isolated eigenvalues" if labelled else None
        heights = np.zeros(len(picture.marks))
        frame = ax.get_xaxis_transform()
        marks = ax.scatter(picture.marks, heights, 22, marker=6, color=color, transform=frame, label=label, zorder=3)
        marks.set_clip_on(False)
    spans = [np.clip(span, x[0], x[-1]) for span in picture.unresolved]
    visible = [span for span in spans if np.ptp(_along(ax, span)) > _HAIRLINE * np.ptp(_along(ax, x))]
    for index, (low, high) in enumerate(visible):
        label = "not resolved" if labelled and not index else None
        ax.axvspan(low, high, color="C3", alpha=0.12, linewidth=0, label=label)
    return labelled and bool(len(picture.marks) or visible)


def _draw_truth(ax: "Axes", truth: Floats, cumulative: bool) -> None:
    """Draw the true eigenvalues, as a staircase or as a histogram."""
    if cumulative:
        shown = np.unique(np.linspace(0, len(truth) - 1, _MAX_STEPS).astype(int))
        heights = np.append(0, (shown + 1) / len(truth))
        ax.step(np.append(truth[0], truth[shown]), heights, "k--", where="post", linewidth=1, label="exact")
        return
    visible = truth[truth > 0] if ax.get_xscale() == "log" else truth
    if len(visible) and visible[-1] - visible[0] > 1e-12 * np.abs(visible).max():
        start, stop = _along(ax, visible[[0, -1]])
        even = np.linspace(start, stop, int(np.clip(2 * np.sqrt(len(truth)), 10, 120)) + 1)
        edges = np.asarray(ax.xaxis.get_transform().inverted().transform(even))
        edges[[0, -1]] = visible[[0, -1]]
        heights = np.histogram(visible, edges)[0] / len(truth) / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color=_GREY, zorder=0, label="exact")
    else:
        ax.axvline(truth[0], color=_GREY, zorder=0, label="exact")

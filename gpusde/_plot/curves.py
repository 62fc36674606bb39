"""The picture of several curves with their error bands."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.common import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 2000  # more than a picture has pixels
_POINTS_PER_COLUMN = 8  # a curve with more points in each column is thinned
_MAX_LABELS = 10  # a legend has no more entries, as Matplotlib then repeats its colors


def outline(x: Floats, curves: Any, errors: Floats) -> tuple[Floats, Any, Floats]:
    """Return curves that look the same unless zoomed: the lowest and the highest value in each pixel's width."""
    if len(x) <= _POINTS_PER_COLUMN * _COLUMNS:
        return x, curves, errors
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _COLUMNS, endpoint=False)))

    def extremes(values: Floats) -> Floats:
        pairs = [pick.reduceat(values, starts, axis=1) for pick in (np.minimum, np.maximum)]
        return np.stack(pairs, axis=2).reshape(len(values), -1)

    outlines = extremes(curves.real) + 1j * extremes(curves.imag) if np.iscomplexobj(curves) else extremes(curves)
    return x[starts].repeat(2), outlines, np.maximum.reduceat(errors, starts, axis=1).repeat(2, axis=1)


def draw_curves(
    ax: "Axes",
    x: Floats,
    curves: Any,
    errors: Floats | None,
    labels: Sequence[str],
    names: tuple[str, str],
    **style: Any,
) -> None:
    """Draw each row of `curves` with a band of half-width `errors`. Imaginary parts are dashed.

    `names` are the labels of the two axes.
    """
    for row, (curve, label) in enumerate(zip(curves, labels, strict=True)):
        (line,) = ax.plot(x, curve.real, **{"label": label, "linewidth": 1.2, **style})
        if np.iscomplexobj(curve) and curve.imag.any():
            ax.plot(x, curve.imag, "--", color=line.get_color(), linewidth=1.2, label=f"{line.get_label()}, imaginary")
        if errors is not None and np.isfinite(errors[row]).all():
            low, high = curve.real - errors[row], curve.real + errors[row]
            ax.fill_between(x, low, high, color=line.get_color(), alpha=0.3, linewidth=0)
    ax.margins(x=0.015)
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.spines[["top", "right"]].set_visible(False)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= _MAX_LABELS:
        for text in ax.legend(edgecolor="none", fontsize="small").get_texts():
            text.set_parse_math(False)

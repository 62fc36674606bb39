"""Pictures of a density. Matplotlib loads on first use."""

import base64
import io
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._density import Density

_SIZE = (6.4, 3.8)
_GREY = "0.78"


def new_axes() -> tuple["Figure", "Axes"]:
    """A figure that pyplot does not know of, so that it needs no display and is not shown twice."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=_SIZE, layout="constrained")
    return figure, figure.subplots()


def abscissae(density: "Density") -> Floats:
    """Points that are as dense as the resolution, which is finest at the edges."""
    low, high = density.bounds
    share = np.sin(np.linspace(0, np.pi / 2, min(max(2049, 16 * density.moments.degree + 1), 16385))) ** 2
    return np.clip(low * (1 - share) + high * share, low, high)


def draw(
    density: "Density", ax: "Axes | None", *, cdf: bool, log: bool | None, truth: Floats | None, style: dict[str, Any]
) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_SIZE, layout="constrained")[1]
    first = not ax.has_data()
    x = abscissae(density)
    y = density.cdf(x) if cdf else density.pdf(x)
    if log is None:
        log = not cdf and _spiky(x, y) if first else ax.get_yscale() == "log"

    named = truth is not None or "label" in style or not first
    (line,) = ax.plot(x, y, **{"label": f"estimate ({density.method})", **style})
    if truth is not None:
        _draw_truth(ax, truth, cdf)
    elif first and not cdf:
        ax.fill_between(x, y, color=line.get_color(), alpha=0.15, linewidth=0)

    if log:
        # Show down to a fraction of one eigenvalue spread over the range, but no more than seven decades.
        floor = 0.5 / density.n if cdf else max(1 / density.n / (x[-1] - x[0]), y.max() * 1e-7)
        ax.set_yscale("log")
        top = max(2 * y.max(), ax.dataLim.ymax * 1.5)
        ax.set_ylim(min(max(floor, y.min() / 2), y.max() / 10), top)
    elif y.min() >= 0:
        ax.set_yscale("linear")
        ax.set_ylim(0, 1.05 * ax.dataLim.ymax)
    ax.margins(x=0.015)
    ax.set_xlabel("eigenvalue $\\lambda$")
    ax.set_ylabel("share of eigenvalues $\\leq \\lambda$" if cdf else "spectral density $\\rho(\\lambda)$")
    ax.spines[["top", "right"]].set_visible(False)
    if named:
        for text in ax.legend(frameon=False).get_texts():
            text.set_parse_math(False)
    return ax


def _spiky(x: Floats, y: Floats) -> bool:
    """Whether on a linear axis most of the range would lie within 2.5% of the peak's height from zero."""
    return bool(y.min() >= 0 and np.diff(x)[y[1:] < y.max() / 40].sum() > 0.75 * (x[-1] - x[0]))


def _draw_truth(ax: "Axes", truth: Floats, cdf: bool) -> None:
    if cdf:
        shown = np.unique(np.linspace(0, len(truth) - 1, 4000).astype(int))
        heights = np.append(0, (shown + 1) / len(truth))
        ax.step(np.append(truth[0], truth[shown]), heights, "k--", where="post", linewidth=1, label="exact")
    elif truth[-1] - truth[0] > 1e-12 * np.abs(truth).max():
        counts, edges = np.histogram(truth, int(np.clip(2 * np.sqrt(len(truth)), 10, 120)))
        ax.stairs(counts / len(truth) / np.diff(edges), edges, fill=True, color=_GREY, zorder=0, label="exact")
    else:
        ax.axvline(truth[0], color=_GREY, zorder=0, label="exact")


def html(density: "Density", summary: dict[str, str]) -> str:
    figure, ax = new_axes()
    density.plot(ax)
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    rows = "".join(
        f'<tr><th>{escape(name)}</th><td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in summary.items()
    )
    picture = base64.b64encode(png.getvalue()).decode()
    return f'<div><img alt="spectral density" src="data:image/png;base64,{picture}"><table>{rows}</table></div>'

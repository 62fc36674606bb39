"""New figures, for pyplot or for a notebook."""

import base64
import io
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE = (6.4, 3.8)  # in inches, which fits a notebook's cell
BAND = 2  # a band shades so many standard errors on each side of a curve
EIGENVALUE_AXES = "eigenvalue $\\lambda$", "spectral density $\\rho(\\lambda)$", "share of eigenvalues $\\leq \\lambda$"


def new_axes() -> tuple["Figure", "Axes"]:
    """Return a figure that pyplot does not know of, so that it needs no display and is not shown twice."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=_SIZE, layout="constrained")
    return figure, figure.subplots()


def shown_axes() -> "Axes":
    """Return the axes of a new figure that pyplot will show."""
    from matplotlib import pyplot

    return pyplot.subplots(figsize=_SIZE, layout="constrained")[1]


def as_html(figure: "Figure", description: str) -> str:
    """Return the figure as an HTML image."""
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'

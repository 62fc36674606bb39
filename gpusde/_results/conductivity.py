"""One component of a conductivity, at any Fermi level and temperature."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _plot
from .._common import Array, PathLike, positive
from .._io import results
from .._reconstruct.bastin import BastinIntegral
from .._reconstruct.scale import Scale
from .._record import Run
from . import arguments, picture, text
from .spectra import Estimate, estimate_from

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 801  # of a picture


class Conductivity:
    """From `gpusde.physics.conductivity` or `gpusde.load`. Call it with a Fermi level.

    Attributes:
        component, bounds, n, degree, seed: Of the run.
    """

    def __init__(self, run: Run, series: Array, component: str, volume: float) -> None:
        self._run, self._series, self._volume, self._scale = run, series, volume, Scale(run.bounds)
        self.component, self.bounds, self.n, self.degree, self.seed = component, run.bounds, run.n, run.degree, run.seed

    @cached_property
    def _integral(self) -> BastinIntegral:
        return BastinIntegral(self._series / self._scale.radius / self._scale.radius / self._volume)

    def __call__(self, fermi: ArrayLike, temperature: ArrayLike = 0) -> Estimate:
        """Its `value` in e^2/h, without a spin factor, and its `stderr`. The arguments are energies, or arrays."""
        levels, heats = np.broadcast_arrays(arguments.numbers("fermi", fermi), arguments.temperatures(temperature))
        pairs = zip(self._scale.to_unit(levels).flat, (heats / self._scale.radius).flat, strict=True)
        samples = np.reshape([self._integral(*pair) for pair in pairs], (*levels.shape, len(self._series)))
        return Estimate(*map(arguments.like_input, estimate_from(np.moveaxis(samples, -1, 0), self._run)))

    def plot(self, ax: "Axes | None" = None, *, temperature: float = 0, band: bool = True, **style: Any) -> "Axes":
        """Draw it against the Fermi level, with a `band` of two standard errors, and return the axes."""
        x = np.linspace(*self.bounds, _POINTS)
        value, stderr = self(x, temperature)
        ax = _plot.shown_axes() if ax is None else ax
        errors = _plot.BAND * stderr[None] if band and self._run.is_random else None
        _plot.draw_curves(
            ax, x, value[None], errors, [f"σ{self.component}"], ("Fermi level", "conductivity / (e²/h)"), **style
        )
        return ax

    def save(self, path: PathLike) -> None:
        """Write a .npz file, atomically and to exactly this path, for `gpusde.load` or plain NumPy."""
        header = {"component": self.component, "volume": self._volume}
        results.write_resolved(path, "conductivity", self._run, header, series=self._series)

    @classmethod
    def _restored(cls, run: Run, header: dict[str, Any], arrays: dict[str, Array]) -> "Conductivity":
        series = arrays["series"]
        if series.shape[1:] != (2 * run.degree + 2,) or not series.size or not np.isfinite(series).all():
            raise ValueError("its series does not match its header, or is not finite")
        return cls(run, series, str(header["component"]), positive("its volume", header["volume"]))

    def __repr__(self) -> str:
        return f"Conductivity({self.component!r}, {text.describe_resolved(self._run)})"

    def _repr_html_(self) -> str:
        return picture.as_html(
            self.plot, "conductivity", {"component": self.component, **text.summarise_resolved(self._run)}
        )

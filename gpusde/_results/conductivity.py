"""One component of a conductivity, at any Fermi level and temperature."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import positive
from .._base.common import Array, Floats, PathLike
from .._base.docstrings import with_shared_docs
from .._base.messages import try_any_of, warn
from .._io import results
from .._plot.curves import draw_curves
from .._plot.figures import BAND, shown_axes
from .._reconstruct.bastin import KuboEstimator
from .._reconstruct.errors.budget import Budget, Estimate, Term
from .._reconstruct.errors.report import higher_degree, higher_precision, report
from .._reconstruct.scale import Scale
from .._record.resolved import KuboSeries, Run, kubo_degrees
from . import arguments, picture, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 801  # a picture has so many, which is about one for each pixel
_LONG_TAILED = ("lorentz", "none")  # these kernels carry a good part of each level to the ends of the bounds
_VAGUE = 2  # an error of fewer quanta still tells a metal from an insulator, and is left to `.error` to state
_SUFFIXES = ("", "_half", "_quarter")  # the names of each degree's arrays in a file end so


class Setting(NamedTuple):
    """What was measured. Some files lack the last two."""

    component: str
    volume: float
    kernel: str | None
    quantum: float | None
    """The conductivity e^2/h across the distance between two sites. One far below that is as good as 0."""


@with_shared_docs
class Conductivity:
    """One component of a conductivity, from `conductivity` or `gpusde.load`.

    Call it with a Fermi level and a temperature. That takes no further product with the Hamiltonian.

    Attributes
    ----------
    component : str
        The component, such as "xy".
    {run attributes}

    Examples
    --------
    >>> H = gpusde.gallery.haldane(16)
    >>> c = gpusde.physics.conductivity(H, H.positions, "xy", volume=H.volume, cell=H.cell, where=[0, 1])
    >>> c.component
    'xy'
    """

    def __init__(self, run: Run, series: list[KuboSeries], setting: Setting) -> None:
        self._run = run
        self._series = series
        self._setting = setting
        self._scale = Scale(run.bounds)
        self.component = setting.component
        self.bounds = run.bounds
        self.n = run.n
        self.degree = run.degree
        self.seed = run.seed

    @cached_property
    def _estimator(self) -> KuboEstimator:
        """The Bastin integrals, which are tabulated on first use."""
        kernel = self._setting.kernel
        radius = self._scale.radius
        return KuboEstimator(
            self._series[:1] if kernel == "none" else self._series,  # an undamped series has no limit to approach
            radius * self._setting.volume * radius,
            has_long_tails=kernel in _LONG_TAILED,
            quantum=self._setting.quantum or 0.0,
            run=self._run,
        )

    @with_shared_docs
    def __call__(self, fermi: ArrayLike, temperature: ArrayLike = 0) -> Estimate:
        """Return the conductivity in e^2/h, without a spin factor.

        It warns if blur and rounding outweigh most of the values.

        Parameters
        ----------
        fermi : array_like
            One or more Fermi levels.
        temperature : array_like, default 0
            One temperature, or one for each level, as an energy.

        Returns
        -------
        gpusde.Estimate
            The `value`, with its `stderr`, and an `error` that covers noise, blur and rounding at about 95%.

        Raises
        ------
        {bad points}

        Examples
        --------
        >>> H = gpusde.gallery.haldane(16)
        >>> c = gpusde.physics.conductivity(H, H.positions, "xy", volume=H.volume, cell=H.cell, where=[0, 1])
        >>> c([-0.1, 0.1]).value.round(1).tolist()
        [1.0, 1.0]
        """
        levels, heats = arguments.together(
            fermi=arguments.numbers("fermi", fermi), temperature=arguments.temperatures(temperature)
        )
        value, stderr, budget = self._at(levels.ravel(), heats.ravel())
        bias = budget.bias
        doubtful = np.isfinite(bias) & (bias > np.maximum(np.abs(value), _VAGUE * (self._setting.quantum or np.inf)))
        if doubtful.sum() > doubtful.size / 2:
            warn(report("the conductivity", value, replace(budget, noise=0), self._remedies(), doubtful))
        return Estimate._of(value, stderr, budget, levels.shape)

    def _at(self, levels: Floats, heats: Floats) -> tuple[Floats, Floats, Budget]:
        return self._estimator(self._scale.to_unit(levels), heats / self._scale.radius)

    def _remedies(self) -> dict[Term, str]:
        """Return the advice for each term that a warning may name."""
        return {
            Term.TRUNCATION: "it still changes with the degree. "
            + try_any_of(higher_degree(self.degree), "a temperature above the resolution"),
            Term.ROUNDING: try_any_of(higher_precision(self._run.dtype), "H with the middle of its spectrum taken off"),
            Term.BOUNDS: "the spectrum comes too near them. Widen the bounds, or leave them out.",
        }

    @with_shared_docs
    def plot(self, ax: "Axes | None" = None, *, temperature: float = 0, band: bool = True, **style: Any) -> "Axes":
        """Draw the conductivity against the Fermi level.

        Parameters
        ----------
        {ax}
        temperature : float, default 0
            The temperature, as an energy.
        band : bool, default True
            Whether to shade two standard errors on each side.
        {style}

        {returns axes}

        Raises
        ------
        ValueError
            If the temperature is negative or not finite.

        Examples
        --------
        >>> H = gpusde.gallery.haldane(4)
        >>> c = gpusde.physics.conductivity(H, H.positions, "xy", volume=H.volume, cell=H.cell, degree=32)
        >>> c.plot().get_xlabel()
        'Fermi level'
        """
        x = np.linspace(*self.bounds, _POINTS)
        value, stderr, _ = self._at(x, np.broadcast_to(arguments.temperatures(temperature), x.shape))
        ax = shown_axes() if ax is None else ax
        errors = BAND * stderr[None] if band and self._run.is_random else None
        draw_curves(
            ax, x, value[None], errors, [f"σ{self.component}"], ("Fermi level", "conductivity / (e²/h)"), **style
        )
        return ax

    @with_shared_docs
    def save(self, path: PathLike) -> None:
        """Write the conductivity, for all Fermi levels and temperatures, to a file.

        {save}

        Examples
        --------
        >>> H = gpusde.gallery.haldane(4)
        >>> c = gpusde.physics.conductivity(H, H.positions, "xy", volume=H.volume, cell=H.cell, degree=32)
        >>> c.save("hall.npz")
        >>> gpusde.load("hall.npz").component
        'xy'
        """
        header = self._setting._asdict() | {"size": self._series[0].size}
        arrays: dict[str, Any] = {}
        for suffix, series in zip(_SUFFIXES, self._series, strict=False):
            arrays |= {f"series{suffix}": series.terms, f"anchor{suffix}": series.anchor}
        results.write_resolved(path, "conductivity", self._run, header, **arrays)

    @classmethod
    def _restored(cls, run: Run, header: dict[str, Any], arrays: dict[str, Array]) -> "Conductivity":
        """Return the conductivity that a file holds."""
        suffixes = _SUFFIXES if "anchor" in arrays else _SUFFIXES[:1]
        estimates = len(arrays["series"])
        size = abs(float(header.get("size", 0)))
        series = [KuboSeries(arrays[f"series{suffix}"], arrays.get(f"anchor{suffix}"), size) for suffix in suffixes]
        for (terms, anchor, _), degree in zip(series, kubo_degrees(run.degree), strict=False):
            fits = terms.shape == (estimates, 2 * degree + 2) and (anchor is None or anchor.shape == (estimates,))
            if not (fits and estimates and all(np.isfinite(array).all() for array in arrays.values())):
                raise ValueError("its series does not match its header, or is not finite")
        quantum = header.get("quantum") and positive("its quantum", header["quantum"])
        volume = positive("its volume", header["volume"])
        return cls(run, series, Setting(str(header["component"]), volume, header.get("kernel"), quantum))

    def __repr__(self) -> str:
        return f"Conductivity({self.component!r}, {text.describe_resolved(self._run)})"

    def _repr_html_(self) -> str:
        return picture.as_html(
            self.plot, "conductivity", {"component": self.component, **text.summarise_resolved(self._run)}
        )

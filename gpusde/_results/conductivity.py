"""One component of a conductivity, at any Fermi level and temperature."""

import math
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
from .._reconstruct.optical import MIN_BROADENING, MIN_TEMPERATURE, OpticalEstimator
from .._reconstruct.scale import Scale
from .._record.resolved import MAX_TABLE_DEGREE, KuboSeries, Run, kubo_degrees
from . import arguments, picture, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 801  # a picture has so many, which is about one for each pixel
_LONG_TAILED = ("lorentz", "none")  # these kernels carry a good part of each level to the ends of the bounds
_VAGUE = 2  # an error of fewer quanta still tells a metal from an insulator, and is left to `.error` to state
_SUFFIXES = ("", "_half", "_quarter")  # the names of each degree's arrays in a file end so


class Setting(NamedTuple):
    """What was measured. Some files lack the last three."""

    component: str
    volume: float
    kernel: str | None
    quantum: float | None
    """The conductivity e^2/h across the distance between two sites. One far below that is as good as 0."""
    is_spin: bool = False
    """Whether the measured current carries an operator, in place of charge."""


@with_shared_docs
class Conductivity:
    """One component of a conductivity, from `conductivity` or `gpusde.load`.

    Call it with a Fermi level and a temperature, or ask for `optical`. Neither takes a product with the Hamiltonian.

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

    def __init__(self, run: Run, series: list[KuboSeries], setting: Setting, tables: Array | None = None) -> None:
        self._run = run
        self._series = series
        self._setting = setting
        self._tables = tables
        self._scale = Scale(run.bounds)
        self.component = setting.component
        self.bounds = run.bounds
        self.n = run.n
        self.degree = run.degree
        self.seed = run.seed

    @property
    def _unit(self) -> float:
        """What the moments are divided by, to give a conductivity from energies on [-1, 1]."""
        return self._scale.radius * self._setting.volume * self._scale.radius

    def _whole_tables(self, purpose: str) -> Array:
        """Return the tables of moments, or say why there are none."""
        if self._tables is not None:
            return self._tables
        cause = "its file or checkpoint was saved without it. Run physics.conductivity again"
        if self.degree > MAX_TABLE_DEGREE:
            cause = f"it is too large above degree {MAX_TABLE_DEGREE}. Run again with degree={MAX_TABLE_DEGREE}"
        raise ValueError(f"{purpose} needs the whole table of moments, and this result has only its sums: {cause}.")

    @cached_property
    def _optical_estimator(self) -> OpticalEstimator:
        tables = self._whole_tables("an optical conductivity")
        return OpticalEstimator(tables, self._unit, self._series[0].size, self._run)

    @cached_property
    def _estimator(self) -> KuboEstimator:
        """The Bastin integrals, which are tabulated on first use."""
        kernel = self._setting.kernel
        return KuboEstimator(
            self._series[:1] if kernel == "none" else self._series,  # an undamped series has no limit to approach
            self._unit,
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
        self._warn_if_outweighed(value, budget, "a temperature above the resolution")
        return Estimate._of(value, stderr, budget, levels.shape)

    @with_shared_docs
    def optical(self, omega: ArrayLike, fermi: ArrayLike, temperature: ArrayLike = 0, *, broadening: float) -> Estimate:
        """Return the complex conductivity at some frequencies, in e^2/h, from the moments that are at hand.

        No kernel is applied. A temperature below twice the bounds' half-width over the degree is raised to that, and
        the `error` allows for the difference. It warns if truncation and rounding outweigh most of the values.

        Parameters
        ----------
        omega : array_like
            One or more frequencies, as energies. The field goes as exp(-i omega t).
        fermi : array_like
            One Fermi level, or one for each frequency.
        temperature : array_like, default 0
            One temperature, or one for each frequency, as an energy.
        broadening : float
            The half-width of each transition's Lorentzian, which is one over the relaxation time. It must be at least
            four times the bounds' half-width over the degree.

        Returns
        -------
        gpusde.Estimate
            The complex `value`, with its `stderr`, and an `error` that covers its distance from the truth at about 95%.

        Raises
        ------
        {bad points}
            Also if the broadening is too small for the degree, or the result lacks its whole table of moments.

        Examples
        --------
        >>> H = gpusde.gallery.honeycomb(60)
        >>> c = gpusde.physics.conductivity(H, H.positions, "xx", volume=H.volume, cell=H.cell, where=[0, 1])
        >>> round(c.optical(0.6, 0, broadening=0.12).value.real, 1)  # near pi / 4
        0.8
        """
        frequencies, levels, heats = arguments.together(
            omega=arguments.numbers("omega", omega),
            fermi=arguments.numbers("fermi", fermi),
            temperature=arguments.temperatures(temperature),
        )
        if not np.isfinite(frequencies).all():
            raise ValueError("omega must be finite")
        radius = self._scale.radius
        estimator = self._optical_estimator
        least = MIN_BROADENING * radius / (self.degree + 1)
        if positive("broadening", broadening) < least:
            needed = math.ceil(min(MIN_BROADENING * radius / broadening, 1 / np.finfo(float).eps))
            again = f"running again with degree={needed}" if needed <= MAX_TABLE_DEGREE else None
            raise ValueError(
                f"broadening={broadening:g} is too small for degree {self.degree}. "
                + try_any_of(again, f"broadening={text.rounded_up(least, 2)}")
            )

        value = np.empty(frequencies.size, complex)
        stderr, *terms = np.empty((1 + len(Term), frequencies.size))
        states = np.column_stack([self._scale.to_unit(levels.ravel()), heats.ravel() / radius])
        for level, heat in np.unique(states, axis=0):
            chosen = (states == (level, heat)).all(axis=1)
            found = estimator(frequencies.ravel()[chosen] / radius, level, heat, broadening / radius)
            for array, part in zip([value, stderr, *terms], [*found[:2], *found[2].terms.values()], strict=True):
                array[chosen] = part
        budget = Budget(*terms)
        coldest = text.rounded_up(MIN_TEMPERATURE * radius / (self.degree + 1), 2)
        self._warn_if_outweighed(value, budget, f"a temperature from {coldest} on, or a larger broadening")
        return Estimate._of(value, stderr, budget, frequencies.shape)

    def _warn_if_outweighed(self, value: Array, budget: Budget, smoother: str) -> None:
        """Warn if most of the values are outweighed by their errors beside the noise. `smoother` is one remedy."""
        bias = budget.bias
        doubtful = np.isfinite(bias) & (bias > np.maximum(np.abs(value), _VAGUE * (self._setting.quantum or np.inf)))
        if doubtful.sum() > doubtful.size / 2:
            warn(report("the conductivity", value, replace(budget, noise=0), self._remedies(smoother), doubtful))

    def _at(self, levels: Floats, heats: Floats) -> tuple[Floats, Floats, Budget]:
        return self._estimator(self._scale.to_unit(levels), heats / self._scale.radius)

    def _remedies(self, smoother: str) -> dict[Term, str]:
        """Return the advice for each term that a warning may name."""
        return {
            Term.TRUNCATION: "it still changes with the degree. " + try_any_of(higher_degree(self.degree), smoother),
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
        """Write the conductivity, for all Fermi levels, temperatures and frequencies, to a file.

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
        arrays: dict[str, Any] = {"tables": self._tables}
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
        tables = arrays.get("tables")
        if tables is not None and (not tables.size or tables.shape[1:] != (run.degree + 1,) * 2):
            raise ValueError("its tables do not match its header")
        quantum = header.get("quantum") and positive("its quantum", header["quantum"])
        volume = positive("its volume", header["volume"])
        setting = Setting(str(header["component"]), volume, header.get("kernel"), quantum, bool(header.get("is_spin")))
        return cls(run, series, setting, tables)

    def __repr__(self) -> str:
        return f"Conductivity({self.component!r}, {text.describe_resolved(self._run)})"

    def _repr_html_(self) -> str:
        return picture.as_html(
            self.plot, "conductivity", {"component": self.component, **text.summarise_resolved(self._run)}
        )

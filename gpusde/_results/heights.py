"""The density's height and its standard error, in the matrix's units, with or without a broadening."""

from functools import cached_property

import numpy as np

from .._base.common import Floats
from .._base.messages import warn
from .._reconstruct.counts import doubts
from .._reconstruct.counts.cumulative import Cumulative
from .._reconstruct.curves import smoothing
from .._reconstruct.curves.curve import AdaptiveCurve, Curve, KernelCurve
from .._reconstruct.curves.spikes import Spikes
from .._reconstruct.ends import with_end_atoms
from .._reconstruct.evidence import Evidence
from .._reconstruct.shapes import Cells, Series, Shape
from .._record.bulk import DiagonalisedBulk
from .._series.damping import KERNELS

_ALL_ATOMS = 0.999  # with this share of the mass in precise atoms, any broadening is resolved
_TAILS = 4  # a broadened picture shows so many standard deviations beyond the bounds
_POINTS_PER_WIDTH = 4  # straight lines between so many follow a Gaussian
_MIN_POINTS = 2049  # more than a print has pixels
_MAX_POINTS = 2**22  # a picture with more takes too long, and is refused


class Heights:
    """The curve of a density's bulk."""

    def __init__(
        self, shape: Shape, cumulative: Cumulative, evidence: Evidence, method: str, settings: dict[str, str]
    ) -> None:
        self._shape = shape
        self._cumulative = cumulative
        self._evidence = evidence
        self._method = method
        self._settings = settings
        self._scale = evidence.scale

    @cached_property
    def curve(self) -> Curve:
        if self._method == "kpm" and isinstance(self._shape, Series | Cells):
            damping = KERNELS[self._settings.get("kernel", "jackson")](self._evidence.bulk.degree)
            return KernelCurve(self._shape, self._evidence, damping)
        return AdaptiveCurve(self._shape, with_end_atoms(self._evidence, self._shape), comb=self._method == "slq")

    def _within_bounds(self, x: Floats, values: Floats) -> Floats:
        low, high = self._scale.bounds
        return np.where((x >= low) & (x <= high), values / self._scale.radius, 0)

    def pdf(self, x: Floats, broadening: float | None) -> Floats:
        """Return the density at x, as sharp as the run supports or under a Gaussian."""
        if broadening is None:
            values = self._within_bounds(x, self.curve.pdf(self._scale.to_unit(x).clip(-1, 1)))
        elif self._method == "kpm" and self._resolves(broadening):  # the Gaussian takes the kernel's place
            moments = self._evidence.bulk.values[None]
            width = broadening / self._scale.radius
            values = smoothing.from_moments(moments, self._scale.to_unit(x), width)[..., 0] / self._scale.radius
        else:
            values = smoothing.gaussian_sum(smoothing.segments_of(self._cumulative.polyline, broadening), x, broadening)
        return values if self._settings.get("shift") == "none" else values.clip(0)

    def stderr(self, x: Floats, broadening: float | None) -> Floats:
        """Return the standard error of `pdf`."""
        t = self._scale.to_unit(x)
        radius = self._scale.radius
        if broadening is None:
            return self._within_bounds(x, self.curve.stderr(t.clip(-1, 1)))
        if self._resolves(broadening):
            return smoothing.standard_error(self._evidence.bulk, t, broadening / radius) / radius
        return smoothing.sharp_standard_error(self._evidence.bulk, t, broadening, Heights.pdf(self, x, broadening))

    def _resolves(self, broadening: float) -> bool:
        return self._evidence.bulk.degree * broadening / self._scale.radius >= smoothing.RESOLVED

    def warn_if_too_fine(self, broadening: float | None) -> None:
        """Warn of a broadening that is finer than the run resolves."""
        bulk = self._evidence.bulk
        if broadening is None or self._resolves(broadening):
            return
        diagonalised = isinstance(bulk, DiagonalisedBulk) and self._method in ("exact", "slq")
        if diagonalised or (self._method != "kpm" and self._precise_mass() >= _ALL_ATOMS):
            return
        warn(
            f"broadening={broadening:g} is finer than degree {bulk.degree} resolves, which is about "
            f"{np.pi * self._scale.radius / bulk.degree:.2g}. Run again with resolution={broadening:g}."
        )

    def _precise_mass(self) -> float:
        return sum(atom.mass for atom in self._evidence.atoms if atom.precise)

    def warn_if_unresolved(self, x: Floats) -> None:
        """Warn if much of the spectrum crowds at some x. KPM is spared, as its blur is part of its definition."""
        if self._method == "kpm" or not x.size:
            return
        shares = doubts.crowds(self._evidence, self._scale.to_unit(x))
        if shares.any():
            at = np.argmax(shares)
            bulk = self._evidence.bulk
            warn(
                f"the density at {x.flat[at]:.6g} is not resolved: up to {shares.flat[at]:.0%} of the eigenvalues "
                f"crowd there, closer than degree {bulk.degree} can tell apart, so it may be far higher or lower. "
                "Give a broadening, raise the degree, or use method='exact' if the matrix is small."
            )

    def abscissae(self, broadening: float | None) -> Floats:
        """Return points between which straight lines keep every peak's area."""
        if broadening is None:
            return np.unique(self._scale.from_unit(self.curve.abscissae))
        low, high = self._scale.bounds[0] - _TAILS * broadening, self._scale.bounds[1] + _TAILS * broadening
        count = _POINTS_PER_WIDTH * (high - low) / broadening
        if count > _MAX_POINTS:
            finest = 2 * broadening * count / _MAX_POINTS
            raise ValueError(f"broadening={broadening:g} is too fine to draw; use {finest:.1g} or more")
        return np.linspace(low, high, max(int(count), _MIN_POINTS))


class HeightsWithOutliers(Heights):
    """The bulk's curve, for its share of the eigenvalues, and a spike for each outlier."""

    @cached_property
    def _spikes(self) -> Spikes:
        outliers = self._evidence.record.outliers
        assert outliers is not None
        return Spikes(outliers, self._evidence.bulk.bounds)

    def pdf(self, x: Floats, broadening: float | None) -> Floats:
        of_bulk = self._evidence.bulk.n * super().pdf(x, broadening)
        return (of_bulk + self._spikes.heights(x, broadening)) / self._evidence.record.n

    def stderr(self, x: Floats, broadening: float | None) -> Floats:
        return self._evidence.bulk.n * super().stderr(x, broadening) / self._evidence.record.n

    def abscissae(self, broadening: float | None) -> Floats:
        rest = super().abscissae(broadening)
        spikes = self._spikes.abscissae(broadening)
        if broadening is None:
            beside = np.nextafter(rest[[0, -1]], [-np.inf, np.inf]).clip(*self._evidence.record.bounds)
        else:
            beside = rest[[0, -1]] + np.outer(np.arange(1, _TAILS + 1), [-broadening, broadening])
        return np.unique(np.concatenate([rest, beside.ravel(), spikes]))

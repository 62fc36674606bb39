"""Densities that are resolved by site, by vector or by operator."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _plot
from .._common import Array, Floats, PathLike, positive, to_host, warn
from .._io import results
from .._operators.arrays import as_array
from .._reconstruct import resolved
from .._reconstruct.chebyshev import angles
from .._reconstruct.curves.smoothing import RESOLVED
from .._reconstruct.probe_noise import scatter
from .._reconstruct.scale import Scale
from .._record import Run
from . import functions, picture, text
from .arguments import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRUNCATION = 0.01  # of a resolvent's series, from which it is warned of
_AIM = 1e-3  # for that truncation, in the warning's advice
_MISFIT = 1e-3  # of f's size, from which a series that misses f is warned of
_WEIGHTS_AT_ONCE = 2**20
_POINTS_PER_MOMENT, _LEAST_POINTS = 4, 1024  # of a picture


class Estimate(NamedTuple):
    value: Any
    stderr: Any


def estimate_from(samples: Array, run: Run) -> Estimate:
    """From independent estimates along the first axis. One alone says nothing of its noise."""
    mean = samples.mean(axis=0)
    return Estimate(
        mean, scatter(samples) if len(samples) > 1 else np.full(mean.shape, np.inf if run.is_random else 0.0)
    )


class Spectra:
    """Densities from `gpusde.local`, `gpusde.weighted`, `gpusde.average` or `gpusde.load`.

    They can be signed or complex, and are not normalised. Every result has a row for each of them.

    Attributes:
        bounds, n, degree, seed: Of the run.
    """

    def __init__(self, run: Run, samples: Array, labels: list[str]) -> None:
        self._run, self._labels, self._scale = run, labels, Scale(run.bounds)
        self._samples = samples.real.copy() if np.iscomplexobj(samples) and not samples.imag.any() else samples
        self.bounds, self.n, self.degree, self.seed = run.bounds, run.n, run.degree, run.seed

    def __len__(self) -> int:
        return len(self._labels)

    @property
    def moments(self) -> Array:
        """Undamped, for k from 0 to `degree`, with the matrix mapped from `bounds` to [-1, 1]."""
        return self._samples.mean(axis=0)

    def _at(self, points: Array, weights: Callable[[Array], Array]) -> Estimate:
        """In the matrix's units, for what falls as one over its half-width."""
        pieces = np.array_split(points.ravel(), 1 + points.size * self.degree // _WEIGHTS_AT_ONCE)
        parts = [estimate_from(self._samples @ weights(piece) / self._scale.radius, self._run) for piece in pieces]
        return Estimate(*(np.hstack(each).reshape(len(self), *points.shape) for each in zip(*parts, strict=True)))

    def density(self, x: ArrayLike, *, kernel: str | None = None, broadening: float | None = None) -> Array:
        """At the energies x, under Jackson's kernel or another of KPM's, or under a Gaussian of that `broadening`."""
        return self._density(x, kernel, broadening).value

    def stderr(self, x: ArrayLike, *, kernel: str | None = None, broadening: float | None = None) -> Array:
        """The standard error of `density`. It is 0 where no random probe was used."""
        return self._density(x, kernel, broadening).stderr

    def _density(self, x: ArrayLike, kernel: str | None, broadening: float | None) -> Estimate:
        t = self._scale.to_unit(numbers("x", x))
        if broadening is None:
            damping = functions.damping("jackson" if kernel is None else kernel, self.degree)
            return self._at(t, lambda piece: resolved.delta_weights(piece, damping))
        if kernel is not None:
            raise ValueError("broadening takes the kernel's place, so it contradicts giving one")
        width = positive("broadening", broadening) / self._scale.radius
        if self.degree * width < RESOLVED:
            warn(
                f"broadening={broadening:g} is finer than degree {self.degree} resolves, so the curve rings. "
                f"Run again with resolution={broadening:g}."
            )
        return self._at(t, lambda piece: resolved.gaussian_weights(piece, width, self.degree))

    def green(self, z: ArrayLike, *, kernel: str = "none", stderr: bool = False) -> Any:
        """The resolvent <u|(z - A)^-1|v>, or tr O (z - A)^-1. With `stderr`, a pair of it and its standard error.

        It warns if Im z is too small for the degree. Under a `kernel`, z may be real, as a limit from above.
        """
        points, damping = to_host(as_array(z)), functions.damping(kernel, self.degree)
        if points.dtype.kind not in "biufc" or not np.isfinite(points).all():
            raise ValueError("z must hold finite numbers")
        points = np.asarray(points, complex)
        t = self._scale.to_unit(points.real) + 1j * (points.imag / self._scale.radius)
        if np.isin(t, (-1, 1)).any():
            raise ValueError(
                f"the series has a pole at the bounds {text.bounds_text(self.bounds)}; give z an imaginary part"
            )
        if kernel == "none" and points.size:
            self._check_convergence(points.ravel(), t.ravel())
        result = self._at(t, lambda piece: resolved.resolvent_weights(piece, damping))
        return result if stderr else result.value

    def _check_convergence(self, z: Array, t: Array) -> None:
        decays = np.abs(resolved.decay(t))
        if len(on_axis := z[(t.imag == 0) & (np.abs(t.real) < 1)]):
            raise ValueError(
                f"z = {on_axis[0].real:.6g} is real and within the bounds, where Im z is too small for any degree. "
                f"Add {np.log(1 / _AIM) * self._scale.radius / self.degree:.2g}j or more, or pass kernel='lorentz'."
            )
        if (worst := decays.max()) ** self.degree > _TRUNCATION:
            needed = np.log(_AIM) / np.log(min(worst, 1 - np.finfo(float).eps))
            warn(
                f"Im z is too small for degree {self.degree}: at z = {z[decays.argmax()]:.4g} the series may be off by "
                f"{worst**self.degree:.0%}. Raise Im z, or run again with degree={np.ceil(needed):.0f}."
            )

    def integrate(self, f: Callable[[Any], Any], *, kernel: str = "none", stderr: bool = False) -> Any:
        """<u|f(A)|v>, or tr O f(A). With `stderr`, a pair of it and its standard error.

        f is as for `Density.trace`. It warns if the degree does not resolve f. A `kernel` smooths f first.
        """
        series, shape = functions.expand(f, self.bounds, self.degree, kernel)
        if (series.errors > _MISFIT * series.sizes).any():
            warn(
                f"degree {self.degree} does not resolve f: its series is off by up to {series.errors.max():.2g}, and "
                "the result by that times the mass. Raise the degree, or smooth f, as with kernel='jackson'."
            )
        result = estimate_from((self._samples @ series.coefficients).reshape(-1, len(self), *shape), self._run)
        return result if stderr else result.value

    def _abscissae(self) -> Floats:
        """Clear of the poles at the bounds, by the kernel's width."""
        angle = angles(max(_POINTS_PER_MOMENT * self.degree, _LEAST_POINTS))[::-1]
        return self._scale.from_unit(np.cos(angle[np.sin(angle) > min(np.pi / self.degree, 0.5)]))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        band: bool = True,
        kernel: str | None = None,
        broadening: float | None = None,
        **style: Any,
    ) -> "Axes":
        """Draw each `density`, with a `band` of two standard errors, and return the axes."""
        x = self._abscissae()
        value, stderr = self._density(x, kernel, broadening)
        ax = _plot.shown_axes() if ax is None else ax
        errors = _plot.BAND * stderr if band and self._run.is_random else None
        _plot.draw_curves(ax, x, value, errors, self._labels, (_plot.EIGENVALUE_AXES[0], "density"), **style)
        return ax

    def save(self, path: PathLike) -> None:
        """Write a .npz file, atomically and to exactly this path, for `gpusde.load` or plain NumPy."""
        header = {"labels": self._labels}
        results.write_resolved(path, "spectra", self._run, header, samples=self._samples, values=self.moments)

    @classmethod
    def _restored(cls, run: Run, header: dict[str, Any], arrays: dict[str, Array]) -> "Spectra":
        samples, labels = arrays["samples"], [str(label) for label in header["labels"]]
        if samples.shape[1:] != (len(labels), run.degree + 1) or not samples.size or not np.isfinite(samples).all():
            raise ValueError("its moments do not match its header, or are not finite")
        return cls(run, samples, labels)

    def _summary(self) -> dict[str, str]:
        resolution = f"{np.pi * self._scale.radius / self.degree:.2g}"
        return {"spectra": str(len(self)), **text.summarise_resolved(self._run), "resolution": resolution}

    def __repr__(self) -> str:
        return f"Spectra({len(self)}, {text.describe_resolved(self._run)})"

    def _repr_html_(self) -> str:
        return picture.as_html(self.plot, "resolved densities", self._summary())

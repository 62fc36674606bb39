"""Densities that are resolved by site, by vector or by operator."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import positive
from .._base.choices import Kernel
from .._base.common import Array, Floats, Numbers, PathLike, to_host
from .._base.docstrings import with_shared_docs
from .._base.messages import try_any_of, warn
from .._io import results
from .._operators.arrays import as_array
from .._plot.curves import draw_curves, outline
from .._plot.figures import BAND, EIGENVALUE_AXES, shown_axes
from .._reconstruct import resolved
from .._reconstruct.curves.smoothing import RESOLVED
from .._reconstruct.errors.budget import Estimate
from .._reconstruct.errors.report import higher_degree
from .._reconstruct.scale import Scale
from .._reconstruct.traces.trace import Trace
from .._record.resolved import Run
from .._series import cosines
from .._series.damping import kernel_weights
from .._series.grid import angles
from . import functions, picture, text
from .arguments import numbers
from .spectra_errors import Linear, linear, moment_rounding, outweighed, warn_of, with_budget

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRUNCATION = 0.01  # a resolvent's series that misses by this share is warned of
_AIM = 1e-3  # the warning's advice aims at this share
_MISFIT = 1e-3  # a series that misses f by this share of its size is warned of
_FAINT = 0.5  # a curve that is 0 to within this share of the mean density is an answer, not a doubt
_CLEAR_OF_IT = (
    "If no eigenvalue lies there, run again with an end that stays clear of it, as in bounds=(low, None), "
    "or use gpusde.diagonal, which finds such an end itself."
)
_VALUES_AT_ONCE = 2**20  # long lists of points go in pieces of so many values, which bounds the temporaries


@with_shared_docs
class Spectra:
    """Densities that are resolved by site, by vector or by operator.

    They come from `gpusde.local`, `gpusde.weighted`, `gpusde.average` or `gpusde.load`. They can be signed or complex,
    and are not normalized. `len` counts them, and every result has a row for each.

    Attributes
    ----------
    {run attributes}

    Examples
    --------
    >>> spectra = gpusde.local(gpusde.gallery.lattice((400,)), [0, 7])
    >>> len(spectra), spectra.pdf([-1, 0, 1]).shape
    (2, (2, 3))
    """

    def __init__(self, run: Run, samples: Array, majorant: Floats, labels: list[str]) -> None:
        self._run = run
        self._labels = labels
        self._scale = Scale(run.bounds)
        self._samples = samples.real.copy() if np.iscomplexobj(samples) and not samples.imag.any() else samples
        self._majorant = majorant
        self._masses = majorant[:, :1]
        self.bounds = run.bounds
        self.n = run.n
        self.degree = run.degree
        self.seed = run.seed

    def __len__(self) -> int:
        return len(self._labels)

    @property
    def moments(self) -> Numbers:
        """The undamped moments for k from 0 to `degree`, with the matrix mapped from `bounds` to [-1, 1]."""
        return self._samples.mean(axis=0)

    def _resolvents(self, t: Array, damping: Floats) -> Linear:
        """Return the resolvents in the matrix's units, at a flat list of points that are mapped as the bounds are."""
        parts = []
        radius = self._scale.radius
        for piece in np.array_split(t, 1 + t.size * self.degree // _VALUES_AT_ONCE):
            plain = resolved.resolvent_weights(piece, self.degree)
            weights = plain * damping[:, None]
            blur = np.abs(self.moments @ (weights - plain))
            truncation = resolved.resolvent_truncation(piece, plain, self._majorant) + blur
            # On the real axis there is no resolvent but the smoothed density's, whose limit is what is meant.
            truncation = np.where((piece.imag == 0) & (np.abs(piece.real) < 1), 0, truncation)
            parts.append(linear(self._run, self._samples, self._majorant, weights / radius, truncation / radius))
        return Linear.joined(parts, axis=1)

    @with_shared_docs
    def pdf(self, x: ArrayLike, *, kernel: Kernel | None = None, broadening: float | None = None) -> Numbers:
        """Return each density at some energies.

        It warns if the error outweighs a whole curve, and is not small beside the mean density.
        `density` is another name for this method.

        Parameters
        ----------
        {x}
        kernel : {"jackson", "jackson-paper", "lorentz", "none"}, optional
            The damping of the series, which is "jackson" by default.
        {broadening}

        Returns
        -------
        ndarray
            The densities, with a row for each spectrum.

        Raises
        ------
        {bad points}
            Also if both a kernel and a broadening are given.

        Examples
        --------
        >>> gpusde.local(gpusde.gallery.lattice((400,)), 0).pdf(0).round(3).tolist()  # 1 / (2 pi)
        [0.159]
        """
        energies = numbers("x", x)
        found = self._density(energies, kernel, broadening)
        errors = found.budget.error
        mean = self._masses / (2 * self._scale.radius)
        # A curve may well pass through 0, or lie in a gap, so its highest point is what counts.
        highest = np.abs(found.value).max(axis=1, keepdims=True, initial=0)
        if not self._rings(broadening):
            warn_of(self._run, "the density", found, errors > np.maximum(highest, _FAINT * mean), "")
        return found.value.reshape(len(self), *energies.shape)

    @with_shared_docs
    def pdf_stderr(self, x: ArrayLike, *, kernel: Kernel | None = None, broadening: float | None = None) -> Floats:
        """Return the standard error of `pdf`, which is 0 where no random probe was used.

        `stderr` is another name for this method.

        Parameters
        ----------
        {x}
        kernel : {"jackson", "jackson-paper", "lorentz", "none"}, optional
            The damping of the series, which is "jackson" by default.
        {broadening}

        Returns
        -------
        ndarray
            The standard errors, with a row for each spectrum.

        Raises
        ------
        {bad points}
            Also if both a kernel and a broadening are given.

        Examples
        --------
        >>> gpusde.local(gpusde.gallery.lattice((400,)), 0).pdf_stderr(0).tolist()
        [0.0]
        """
        energies = numbers("x", x)
        return self._density(energies, kernel, broadening).stderr.reshape(len(self), *energies.shape)

    density = pdf
    stderr = pdf_stderr

    def _rings(self, broadening: float | None) -> bool:
        """Tell whether a broadening is so much finer than the degree resolves that the curve oscillates."""
        return broadening is not None and self.degree * broadening / self._scale.radius < RESOLVED

    def _density(self, x: Floats, kernel: str | None, broadening: float | None) -> Linear:
        """Return each density at x with its budget, and with no warning of its error."""
        t = self._scale.to_unit(x).ravel()
        radius = self._scale.radius
        if broadening is None:
            damping = kernel_weights("jackson" if kernel is None else kernel, self.degree)
            misfit = 0.0
            curve = partial(resolved.under_kernel, t=t, damping=damping)
        else:
            width = self._width(kernel, broadening)
            damping = np.exp(-((np.arange(self.degree + 1) * min(width, 1)) ** 2) / 2)
            misfit = resolved.gaussian_misfit(width, self.degree)
            curve = partial(resolved.under_gaussian, t=t, width=width)
        # The weights are largest where their cosines are all 1, and this takes those in the middle of the bounds.
        rounding = moment_rounding(self._run, self._majorant, 2 / np.pi * damping[:, None]) / radius
        truncation = self._masses * misfit / radius
        parts = []
        size = len(self._samples) * len(self) * (t.size + self.degree)
        for rows in np.array_split(np.arange(len(self)), min(1 + size // _VALUES_AT_ONCE, len(self))):
            estimates = curve(self._samples[:, rows]) / radius
            parts.append(with_budget(self._run, estimates, truncation[rows], rounding[rows]))
        return Linear.joined(parts, axis=0)

    def _width(self, kernel: str | None, broadening: float) -> float:
        """Return the broadening as a share of the half-width."""
        if kernel is not None:
            raise ValueError("broadening takes the kernel's place, so it contradicts giving one")
        width = positive("broadening", broadening) / self._scale.radius
        if self._rings(broadening):
            warn(
                f"broadening={broadening:g} is finer than degree {self.degree} resolves, so the curve rings. "
                f"Run again with resolution={broadening:g}."
            )
        return width

    def green(self, z: ArrayLike, *, kernel: Kernel = "none", stderr: bool = False) -> Numbers | Estimate:
        """Return the resolvent <u|(z - A)^-1|v>, or tr O (z - A)^-1.

        It warns if Im z is too small for the degree.

        Parameters
        ----------
        z : array_like
            One or more complex energies.
        kernel : {"none", "jackson", "jackson-paper", "lorentz"}, default "none"
            A damping that smooths the density first, and whose blur the `error` covers. z may then be real, as a
            limit from above, where the smoothed density is the one that is meant.
        stderr : bool, default False
            Whether to return the errors as well.

        Returns
        -------
        ndarray or Estimate
            The values, with a row for each spectrum. With `stderr`, they have a `value`, `stderr` and `error`.

        Raises
        ------
        ValueError
            If z is not finite, lies on a bound, or is real and within the bounds while there is no kernel.

        Examples
        --------
        >>> gpusde.local(np.diag([0.0, 1.0]), 0).green(2j).imag.round(6).tolist()
        [-0.5]
        """
        points = to_host(as_array(z))
        damping = kernel_weights(kernel, self.degree)
        if points.dtype.kind not in "biufc" or not np.isfinite(points).all():
            raise ValueError("z must hold finite numbers")
        points = np.asarray(points, complex)
        t = self._scale.to_unit(points.real) + 1j * (points.imag / self._scale.radius)
        if np.isin(t, (-1, 1)).any():
            raise ValueError(
                f"the series has a pole at the bounds {text.bounds_text(self.bounds)}; give z an imaginary part"
            )
        is_plain = kernel == "none" and points.size > 0
        if is_plain:
            self._refuse_real(points[(t.imag == 0) & (np.abs(t.real) < 1)])
        found = self._resolvents(t.ravel(), damping)

        decays = np.abs(resolved.decay(t)).ravel()
        unresolved = is_plain & (decays**self.degree > _TRUNCATION)
        natural_sizes = self._masses / (self._scale.radius * (1 + np.abs(t.ravel())))
        unasked = found if is_plain else found.without_truncation()
        lost = outweighed(self._run, unasked.budget.error, np.abs(found.value), natural_sizes) & (not stderr)
        warn_of(self._run, "the resolvent", unasked, unresolved | lost, self._advice_on_decay(decays.max(initial=0.5)))
        return self._delivered(found, points.shape, stderr)

    def _refuse_real(self, on_axis: Array) -> None:
        if len(on_axis):
            raise ValueError(
                f"z = {on_axis[0].real:.6g} is real and within the bounds, where Im z is too small for any degree. "
                f"Add {np.log(1 / _AIM) * self._scale.radius / self.degree:.2g}j or more, or pass kernel='lorentz'."
            )

    def _advice_on_decay(self, slowest: float) -> str:
        slowest = min(slowest, 1 - np.finfo(float).eps)
        needed = max(np.ceil(np.log(_AIM) / np.log(slowest)), 2 * self.degree)
        return f"Im z is too small for degree {self.degree}. Raise Im z, or run again with degree={needed:.0f}."

    @with_shared_docs
    def trace(self, f: Callable[[Any], Any], *, kernel: Kernel = "none") -> Trace:
        """Return the integral of f over each density, which is <u|f(A)|v> or tr O f(A).

        It warns if the degree does not resolve f.

        Parameters
        ----------
        {f}
        kernel : {"none", "jackson", "jackson-paper", "lorentz"}, default "none"
            A damping with which to smooth an f that jumps. The `error` covers its blur.

        Returns
        -------
        Trace
            The `value`, `stderr` and `error`, each with a row for each spectrum.

        Raises
        ------
        TypeError
            If f is no function of numbers.
        ValueError
            If f is not finite within the bounds.

        Examples
        --------
        >>> gpusde.local(np.diag([2.0, 3.0]), [0, 1]).trace(np.square).value.round(6).tolist()
        [4.0, 9.0]
        """
        found, shape = self._integral(f, kernel, shows_error=True)
        return Trace._of(*found, (len(self), *shape))

    @with_shared_docs
    def integrate(
        self, f: Callable[[Any], Any], *, kernel: Kernel = "none", stderr: bool = False
    ) -> Numbers | Estimate:
        """Return what `trace` does, but by default only its values.

        A bare value comes with a warning if its error outweighs it.

        Parameters
        ----------
        {f}
        kernel : {"none", "jackson", "jackson-paper", "lorentz"}, default "none"
            A damping with which to smooth an f that jumps.
        stderr : bool, default False
            Whether to return the errors as well.

        Returns
        -------
        ndarray or Estimate
            The values, with a row for each spectrum. With `stderr`, they have a `value`, `stderr` and `error`.

        Raises
        ------
        TypeError
            If f is no function of numbers.
        ValueError
            If f is not finite within the bounds.

        Examples
        --------
        >>> gpusde.local(np.diag([2.0, 3.0]), [0, 1]).integrate(np.square).round(6).tolist()
        [4.0, 9.0]
        """
        return self._delivered(*self._integral(f, kernel, shows_error=stderr), stderr)

    def _integral(self, f: Callable[[Any], Any], kernel: str, shows_error: bool) -> tuple[Linear, tuple[int, ...]]:
        """Return the integrals of f and the shape of its values. Those that hide their error warn if it is large."""
        function = functions.Function(f, self.bounds)
        try:
            plain = function.expand(self.degree)
            series, blur = function.smoothed(plain, kernel)
        except functions.NotFiniteError as refusal:
            raise ValueError(f"{refusal} {_CLEAR_OF_IT}") from None
        # The smooth curve above the misfit is weighed by the majorant, unless its highest point says less.
        truncation = np.minimum(np.abs(self._majorant @ blur.coefficients), self._masses * blur.sizes)
        found = linear(self._run, self._samples, self._majorant, series.coefficients, truncation)

        is_blur_meant = kernel != "none" and not function.has_a_pole  # which no kernel tames
        unasked = found.without_truncation() if is_blur_meant else found
        doubtful = (plain.errors > _MISFIT * series.sizes) & (not is_blur_meant)
        if not shows_error:
            natural_sizes = self._masses * function.natural_size()
            doubtful = doubtful | outweighed(self._run, unasked.budget.error, np.abs(found.value), natural_sizes)
        if doubtful.any():
            warn_of(self._run, "the integral", unasked, doubtful, self._advice_on_misfit(function))
        return found, function.shape

    def _advice_on_misfit(self, function: functions.Function) -> str:
        cause = f"degree {self.degree} does not resolve f."
        if function.gains_from_degree(self.degree):
            return f"{cause} {try_any_of(higher_degree(self.degree), 'a smoother f')}"
        return f"{cause} It has a jump or a pole within the bounds. {function.advice_on_smoothing} {_CLEAR_OF_IT}"

    def _delivered(self, found: Linear, shape: tuple[int, ...], with_errors: bool) -> Any:
        estimate = Estimate._of(*found, (len(self), *shape))
        return estimate if with_errors else estimate.value

    def _abscissae(self, broadening: float | None = None) -> Floats:
        """Return points for a picture, clear of the poles at the bounds by the kernel's width.

        Broad curves need fewer.
        """
        degree = self.degree
        if broadening is not None:
            degree = int(min(degree, RESOLVED * self._scale.radius / positive("broadening", broadening)))
        angle = angles(cosines.grid_size(degree))[::-1]
        return self._scale.from_unit(np.cos(angle[np.sin(angle) > min(np.pi / self.degree, 0.5)]))

    @with_shared_docs
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        band: bool = True,
        kernel: Kernel | None = None,
        broadening: float | None = None,
        **style: Any,
    ) -> "Axes":
        """Draw each density.

        Parameters
        ----------
        {ax}
        band : bool, default True
            Whether to shade two standard errors on each side.
        kernel : {"jackson", "jackson-paper", "lorentz", "none"}, optional
            The damping of the series, which is "jackson" by default.
        {broadening}
        {style}

        {returns axes}

        Raises
        ------
        ValueError
            If the kernel is unknown, the broadening is not positive, or both are given.

        Examples
        --------
        >>> len(gpusde.local(gpusde.gallery.lattice((400,)), [0, 7]).plot().lines)
        2
        """
        x = self._abscissae(broadening)
        value, stderr, _ = self._density(x, kernel, broadening)
        return self._draw(shown_axes() if ax is None else ax, x, value, stderr, band, style)

    def _draw_outline(self, ax: "Axes") -> None:
        """Draw Jupyter's picture. It cannot be zoomed, so it needs only the extremes within each pixel."""
        x = self._abscissae()
        value, stderr, _ = self._density(x, None, None)
        self._draw(ax, *outline(x, value, stderr), True, {})

    def _draw(self, ax: "Axes", x: Floats, value: Array, stderr: Floats, band: bool, style: dict[str, Any]) -> "Axes":
        errors = BAND * stderr if band and self._run.is_random else None
        draw_curves(ax, x, value, errors, self._labels, (EIGENVALUE_AXES[0], "density"), **style)
        return ax

    @with_shared_docs
    def save(self, path: PathLike) -> None:
        """Write the spectra to a file.

        {save}

        Examples
        --------
        >>> gpusde.local(np.diag([2.0, 3.0]), [0, 1]).save("spectra.npz")
        >>> len(gpusde.load("spectra.npz"))
        2
        """
        header = {"labels": self._labels}
        results.write_resolved(
            path, "spectra", self._run, header, samples=self._samples, values=self.moments, majorant=self._majorant
        )

    @classmethod
    def _restored(cls, run: Run, header: dict[str, Any], arrays: dict[str, Array]) -> "Spectra":
        """Return the spectra that a file holds."""
        samples = arrays["samples"]
        labels = [str(label) for label in header["labels"]]
        if samples.shape[1:] != (len(labels), run.degree + 1) or not samples.size or not np.isfinite(samples).all():
            raise ValueError("its moments do not match its header, or are not finite")
        # A file without a majorant tells only that the mass is at least the largest moment.
        majorant = arrays.get("majorant", np.abs(samples).max(axis=(0, 2))[:, None] * np.ones(run.degree + 1))
        if majorant.shape != samples.shape[1:] or not np.isfinite(majorant).all():
            raise ValueError("its majorant does not match its moments, or is not finite")
        return cls(run, samples, majorant, labels)

    def _summary(self) -> dict[str, str]:
        resolution = f"{np.pi * self._scale.radius / self.degree:.2g}"
        return {"spectra": str(len(self)), **text.summarise_resolved(self._run), "resolution": resolution}

    def __repr__(self) -> str:
        return f"Spectra({len(self)}, {text.describe_resolved(self._run)})"

    def _repr_html_(self) -> str:
        return picture.as_html(self._draw_outline, "resolved densities", self._summary())

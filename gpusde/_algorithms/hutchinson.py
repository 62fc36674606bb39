"""The moments of the spectral density by Hutchinson's trace estimator, as three measurements."""

from dataclasses import dataclass, replace

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._common import Array, Bounds, Floats
from .._operators.refusals import not_finite
from .._options import Options, require_room
from .._record import Record
from . import noise
from .bounds import measure_within_bounds
from .chebyshev import Chebyshev, NoisyChebyshev
from .inspection import require_same_matrix
from .lanczos import Lanczos
from .measurement import Measurement, Runner, TightBoundsError
from .moment_test import moments_allow

_OVERFLOWING = 1e100  # a moment beyond which its square is not finite for long
_MOST_ROUNDING = 0.05  # of the degree's resolution, beyond which rounding shows in the result
_ONE_EIGENVALUE = 8  # roundings of the mean, within which the spread is no spread


def estimate_moments(runner: Runner, options: Options, lanczos: bool = False, previous: Record | None = None) -> Record:
    """The probes of `previous`, an earlier run on the same matrix, are reused where they can be."""
    source = runner.source
    if lanczos and not source.exact:
        raise ValueError("method='slq' needs exact products; with inexact ones use 'mm', 'maxent' or 'kpm'")
    kind = LanczosMoments if lanczos else ChebyshevMoments if source.exact else NoisyMoments
    probes = min(options.probes, source.n)
    require_room(options.degree, probes)
    dtype = options.dtype
    if previous is not None:
        dtype = np.result_type(previous.dtype, np.complex64 if source.dtype.kind == "c" else np.float32)
    runner.prepare(probes * options.degree / 2, dtype)
    require_same_matrix(previous, source, runner.inspection)

    def measurement(seed: int, bounds: Bounds) -> _Moments:
        degree = options.degree_for(bounds)
        is_same_run = previous is not None and (previous.bounds, previous.degree) == (bounds, degree)
        kept = previous if is_same_run and source.exact and probes < source.n else None
        numbers = range(kept.probes if kept else 0, probes)
        return kind(numbers=numbers, bounds=bounds, degree=degree, seed=seed, runner=runner, options=options, kept=kept)

    refined_from = None if previous is None else [previous.degree, previous.probes]
    settings = {"probes": probes, "slq": lanczos, "refined_from": refined_from}
    return measure_within_bounds(runner, options, settings, measurement, None if previous is None else previous.bounds)


@dataclass(frozen=True, kw_only=True)
class _Moments(Measurement[Record]):
    """The start vectors are random signs. From n probes on they are the unit vectors, and the trace is exact."""

    runner: Runner
    options: Options
    kept: Record | None
    """It has the probes before `numbers`."""

    @property
    def _exact_trace(self) -> bool:
        return self.numbers.stop == self.runner.source.n

    @property
    def _norm(self) -> int:
        """A probe's, squared."""
        return 1 if self._exact_trace else self.runner.source.n

    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        engine.fill(panel, Probes.units(numbers) if self._exact_trace else Probes.signs(self.seed, numbers))

    def _record(self, samples: Floats) -> Record:
        runner = self.runner
        return Record(
            samples=np.concatenate([self.kept.samples, samples]) if self.kept else samples,
            bounds=self.bounds,
            n=runner.source.n,
            seed=self.seed,
            backend=runner.once(lambda: runner.engine.name),
            dtype=runner.engine.dtype.name,
            bounds_given=self.options.given_ends,
            rounding=runner.inspection.rounding(self.bounds),
            degree_asked=self.degree,
            fingerprint=runner.inspection.fingerprint,
            share=runner.source.share,
        )


class ChebyshevMoments(_Moments):
    recurrence = Chebyshev

    def diverged(self, sums: Floats) -> bool:
        """Within the bounds no vector outgrows its probe, and outside them one grows step by step."""
        limit = 2 * self.runner.source.n
        if np.abs(sums).max() <= limit:
            return False
        for slot in sums.transpose(1, 0, 2):
            if not np.isfinite(slot).all():
                raise not_finite(self.runner.source)
            if slot[:, 1].max() > limit:
                return True
        return False

    def readout(self, sums: Floats) -> Record:
        with np.errstate(all="ignore"):
            return self._checked(self._record(Chebyshev.moments(sums, self._norm, self.degree)))

    def _checked(self, record: Record) -> Record:
        if not (np.abs(record.samples).max() < _OVERFLOWING and moments_allow(record.values, record.rounding)):
            raise TightBoundsError
        inspection = self.runner.inspection
        one_eigenvalue = inspection.spread < _ONE_EIGENVALUE * inspection.epsilon * abs(inspection.mean)
        if record.rounding * record.degree > _MOST_ROUNDING and not one_eigenvalue:
            self.runner.warn(
                f"rounding errors are {record.rounding:.1g} of the spectrum's half-width, too much for degree "
                f"{record.degree}. Subtract the shift from the matrix, or work in float64."
            )
        return record


class LanczosMoments(ChebyshevMoments):
    """The same moments, and each probe's Jacobi matrix as well."""

    recurrence = Lanczos  # type: ignore[assignment]

    def readout(self, sums: Floats) -> Record:
        with np.errstate(all="ignore"):
            jacobi = Lanczos.jacobi(sums)
            record = self._record(Lanczos.moments(jacobi, self.degree))
        if self.kept is not None and self.kept.jacobi is not None:
            jacobi = np.concatenate([self.kept.jacobi, jacobi])
        return self._checked(replace(record, jacobi=jacobi))


class NoisyMoments(_Moments):
    """From inexact products. The moments that their noise has drowned are dropped."""

    recurrence = NoisyChebyshev

    def room(self, first: int) -> int:
        group = noise.probes_per_product(self.runner.source, self.numbers.stop)
        return min(group - first % group, super().room(first))

    def readout(self, sums: Floats) -> Record:
        source = self.runner.source
        with np.errstate(all="ignore"):
            samples = NoisyChebyshev.moments(sums, self._norm)
        measured = noise.measure(source, samples, sums[:, :, 1] / self._norm)
        known = source.known_bounds
        bounds_are_certain = known is not None and self.bounds[0] <= known[0] and self.bounds[1] >= known[1]
        if measured.outside and not bounds_are_certain:
            raise TightBoundsError
        kept = len(measured.errors) - 1
        if kept < self.degree:
            self.runner.warn(
                f"noise in the products drowned the moments above degree {kept} of {self.degree}, so they were "
                f"dropped. {source.advice_on_noise(measured.growth, kept, self.degree)}"
            )
        return replace(self._record(samples[:, : kept + 1].copy()), noise=measured.errors)

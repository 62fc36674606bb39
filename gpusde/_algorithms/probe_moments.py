"""The measurements behind a density. Each takes its probes through one recurrence, and reads a `Record` out."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._backends.engine import Engine
from .._base.common import Array, Bounds, Floats, to_host
from .._base.options import Options
from .._operators.refusals import not_finite
from .._record.bulk import Bulk, LanczosBulk, NoisyBulk, ProbedBulk
from .._record.record import Origin, Outliers, Record
from .._series.recurrence import doubled_moments
from . import noise
from .chebyshev import Chebyshev, NoisyChebyshev
from .deflated import Deflated, DeflatedChebyshev, DeflatedLanczos
from .lanczos import Lanczos
from .measurement import Measurement, Runner, TightBoundsError
from .moment_test import moments_allow, ritz_values_are_inside
from .outliers.deflation import Deflation
from .plan import AttemptPlan
from .probes import ProbeSet
from .recurrence import Recurrence

_MAX_MOMENT = 1e100  # a larger one could overflow when squared
_MAX_ROUNDING = 0.05  # rounding shows in the result once it is this share of the degree's resolution
_POINT_ROUNDINGS = 8  # a spectrum whose deviation is within so many roundings of its mean is one eigenvalue


@dataclass(frozen=True, kw_only=True)
class ProbeMoments(Measurement[Record]):
    """What these measurements share: the probes, and the making of a record."""

    runner: Runner
    options: Options
    kept: Bulk | None
    """The bulk of an earlier run, which has the probes before `numbers`."""
    deflation: Deflation | None
    limits: Bounds | None
    probes: ProbeSet

    @classmethod
    def of(
        cls, runner: Runner, options: Options, planned: AttemptPlan, colors: int, previous: Bulk | None, **own: Any
    ) -> Self:
        """Return the measurement that carries out an attempt's plan. `own` has its other fields."""
        return cls(
            numbers=range(planned.reused_probes, planned.probes),
            degree=planned.degree,
            seed=planned.seed,
            runner=runner,
            options=options,
            kept=previous if planned.reused_probes else None,
            probes=ProbeSet(runner.source, planned.probes, colors, planned.seed),
            **own,
        )

    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        self.probes.fill(engine, numbers, panel)

    def _bulk(self, kind: type[Bulk], samples: Floats, **own: Any) -> Bulk:
        """Return a bulk of this kind, with these samples after any that were kept."""
        inspection = self.runner.inspection
        return kind(
            samples=np.concatenate([self.kept.samples, samples]) if self.kept else samples,
            bounds=self.bounds,
            n=self.runner.source.n,
            rounding=inspection.rounding(self.bounds),
            has_coarse_products=bool(inspection.matvec_relative_error),
            colors=self.probes.colors,
            limits=None if self.limits == self.bounds else self.limits,
            **own,
        )

    def _record(self, bulk: Bulk, outliers: Outliers | None = None) -> Record:
        runner = self.runner
        origin = Origin(
            seed=self.seed,
            backend=runner.broadcast(lambda: runner.engine.name),
            dtype=runner.engine.dtype.name,
            fingerprint=runner.inspection.fingerprint,
            degree_asked=self.degree,
            bounds_given=self.options.given_ends,
            outliers_asked=self.options.outliers,
            colored=self.options.colored,
        )
        return Record(origin, bulk, outliers)


class ChebyshevMoments(ProbeMoments):
    """The moments from exact products, by the Chebyshev recurrence."""

    recurrence: ClassVar[type[Recurrence]] = Chebyshev

    def diverged(self, sums: Floats) -> bool:
        """Tell whether a vector has outgrown its probe, which happens only outside the bounds."""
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
            bulk = self._read(sums, self.probes.norm)
            self._check(bulk)
        return self._record(bulk)

    def _read(self, sums: Floats, norms: Floats | float) -> Bulk:
        """Return the bulk, from the sums and the probes' squared norms."""
        return self._bulk(ProbedBulk, doubled_moments(sums, norms, self.degree))

    def _check(self, bulk: Bulk) -> None:
        """Raise if the moments show that the bounds are too tight, and warn if rounding shows in them."""
        self._require_inside(bulk)
        self._warn_of_rounding(bulk)

    def _require_inside(self, bulk: Bulk) -> None:
        if not (np.abs(bulk.samples).max() < _MAX_MOMENT and moments_allow(bulk.values, bulk.rounding)):
            raise TightBoundsError

    def _warn_of_rounding(self, bulk: Bulk) -> None:
        inspection = self.runner.inspection
        is_one_eigenvalue = inspection.std < _POINT_ROUNDINGS * inspection.epsilon * abs(inspection.mean)
        if bulk.rounding * bulk.degree > _MAX_ROUNDING and not (is_one_eigenvalue or bulk.has_coarse_products):
            self.runner.warn(
                f"rounding errors are {bulk.rounding:.1g} of the spectrum's half-width, too much for degree "
                f"{bulk.degree}. Subtract the shift from the matrix, or work in float64."
            )


class LanczosMoments(ChebyshevMoments):
    """The same moments, and each probe's Jacobi matrix as well."""

    recurrence = Lanczos

    def _read(self, sums: Floats, norms: Floats | float) -> Bulk:
        jacobi = Lanczos.jacobi(sums)
        samples = Lanczos.moments(jacobi, self.degree)
        if isinstance(self.kept, LanczosBulk):
            jacobi = np.concatenate([self.kept.jacobi, jacobi])
        return self._bulk(LanczosBulk, samples, jacobi=jacobi)

    def _require_inside(self, bulk: Bulk) -> None:
        assert isinstance(bulk, LanczosBulk)
        if not ritz_values_are_inside(bulk.jacobi, bulk.rounding):
            raise TightBoundsError
        super()._require_inside(bulk)


class DeflatedMoments(ChebyshevMoments):
    """The moments of the bulk, from what is left of each probe without the outliers' eigenvectors."""

    recurrence: ClassVar[type[Recurrence]] = DeflatedChebyshev
    deflation: Deflation

    @property
    def variant(self) -> list[float]:
        return [len(self.deflation.outliers.values), *self.bounds]

    def start(self, block: Recurrence, numbers: range) -> None:
        assert isinstance(block, Deflated)
        block.avoid(self.deflation.vectors)
        super().start(block, numbers)

    def readout(self, sums: Floats) -> Record:
        outliers = self.deflation.outliers
        sums, norms = Deflated.split_norms(sums)
        bulk_size = self.runner.source.n - len(outliers.values)
        weights = norms / bulk_size
        if self.kept is not None and self.kept.weights is not None:
            weights = np.append(self.kept.weights, weights)
        with np.errstate(all="ignore"):
            bulk = self._read(sums, np.where(norms > 0, norms, 1))
            bulk = replace(bulk, n=bulk_size, weights=weights, rounding=self.deflation.rounding)
            self._check(bulk)
        return self._record(bulk, outliers._replace(overlaps=self._overlaps()))

    def _overlaps(self) -> Floats | None:
        """Return the squared entries of the outliers' eigenvectors, if the probes are the unit vectors."""
        if not self.probes.is_exact:
            return None
        engine = self.runner.engine
        vectors = self.deflation.vectors
        entries = np.vstack(engine.partition.allgather(to_host(engine.read(vectors.T, len(vectors)))))
        return self.runner.broadcast(lambda: np.abs(entries).astype(float) ** 2)


class DeflatedLanczosMoments(DeflatedMoments, LanczosMoments):
    """The moments and the Jacobi matrices of the bulk."""

    recurrence = DeflatedLanczos


class NoisyMoments(ProbeMoments):
    """The moments from inexact products. Those that the noise has drowned are dropped."""

    recurrence = NoisyChebyshev

    def max_block_width(self, first: int) -> int:
        group = noise.probes_per_product(self.runner.source, self.numbers.stop)
        return min(group - first % group, super().max_block_width(first))

    def readout(self, sums: Floats) -> Record:
        source = self.runner.source
        with np.errstate(all="ignore"):
            samples = NoisyChebyshev.moments(sums, self.probes.norm)
        measured = noise.measure(source, samples, sums[:, :, 1] / self.probes.norm)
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
        return self._record(
            self._bulk(NoisyBulk, samples[:, : kept + 1].copy(), noise=measured.errors, share=source.share)
        )


MEASUREMENTS: dict[str, type[ProbeMoments]] = {
    "chebyshev": ChebyshevMoments,
    "lanczos": LanczosMoments,
    "deflated chebyshev": DeflatedMoments,
    "deflated lanczos": DeflatedLanczosMoments,
    "noisy chebyshev": NoisyMoments,
}
"""The measurement for each `AttemptPlan.recurrence`."""

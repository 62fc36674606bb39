"""The moments of the spectral density by Hutchinson's trace estimator."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import derive_key
from .._base.common import Array, Bounds, Floats, to_host
from .._base.options import Options, require_memory_for_moments
from .._operators.refusals import not_finite
from .._operators.source import Source
from .._record.bulk import Bulk, LanczosBulk, NoisyBulk, ProbedBulk
from .._record.record import Origin, Outliers, Record
from .._series.recurrence import doubled_moments
from . import noise
from .bounds import measure_attempts, missed, outer_limits
from .chebyshev import Chebyshev, NoisyChebyshev
from .coloring import colors_and_probes, rounds_for
from .deflated import Deflated, DeflatedChebyshev, DeflatedLanczos
from .inspection import require_same_matrix
from .lanczos import Lanczos
from .measurement import Attempt, Measurement, Runner, TightBoundsError
from .moment_test import moments_allow, ritz_values_are_inside
from .outliers.deflation import Deflation, Deflator
from .probes import ProbeSet
from .recurrence import Recurrence
from .small_rows import has_a_heavy_point, small_row_norm

_PILOT = 5  # the branch of the seed that a pilot run takes
_OVERFLOWING = 1e100  # a moment beyond which its square is not finite for long
_MOST_ROUNDING = 0.05  # of the degree's resolution, beyond which rounding shows in the result
_MOST_COARSE_DEGREE = 2048  # beyond which the Jacobi matrices take long to read out
_TWIN_ROUNDINGS = 4  # of a quotient of two weights
_MOST_ROWS_FOR_THE_MEAN = 2**17  # beyond which the probes alone place a gap to 0.1%, and a pass over A is spared
_ONE_EIGENVALUE = 8  # roundings of the mean, within which the spread is no spread


def estimate_moments(
    runner: Runner,
    options: Options,
    lanczos: bool = False,
    previous: Record | None = None,
    deflator: Deflator | None = None,
) -> Record:
    """The probes of `previous`, an earlier run on the same matrix, are reused where they can be.

    Several jobs in one call pass the same `deflator`, so that the bounds and the outliers are found once.
    """
    source = runner.source
    if lanczos and not source.exact:
        raise ValueError("method='slq' needs exact products; with inexact ones use 'mm', 'maxent' or 'kpm'")
    deflator = deflator or Deflator(runner, options.outliers)
    colors, probes = colors_and_probes(source, options, rounds_for)
    require_memory_for_moments(options.degree, probes)
    dtype = options.dtype
    if previous is not None:
        dtype = np.result_type(previous.origin.dtype, np.complex64 if source.dtype.kind == "c" else np.float32)
    mean = runner.broadcast(lambda: _mean_eigenvalue(source))  # before the engine takes its memory
    runner.prepare(probes * options.degree / 2, dtype)
    require_same_matrix(previous, source, runner.inspection)
    saved_job = runner.saved_job()
    # Coarse products leave Chebyshev moments that no distribution has, while those of Lanczos always belong to one.
    is_free = previous is None and saved_job.get("slq", True) and options.degree <= _MOST_COARSE_DEGREE
    lanczos = lanczos or bool(runner.inspection.matvec_relative_error and is_free)
    may_deflate = not saved_job or saved_job.get("variant") is not None

    def measurement(attempt: Attempt) -> _Moments:
        deflation = deflator.within(attempt.bounds, attempt.number, options) if may_deflate else None
        bounds, rest = attempt.bounds, source.n
        if deflation is not None:
            bounds, rest = deflation.bounds, source.n - len(deflation.outliers.values)
        degree, is_exact = options.degree_for(bounds), probes >= rest
        run = bounds, degree, rest, colors
        old = None if previous is None else previous.bulk
        is_same_run = old is not None and (old.bounds, old.degree, old.n, old.colors) == run
        kept = old if is_same_run and source.exact and not is_exact else None
        if old is not None and old.bounds == bounds:
            limits = old.limits
        else:
            limits = outer_limits(deflator.runs, options, attempt.number, attempt.bounds, bounds)
        kind = _KINDS[lanczos, deflation is not None] if source.exact else NoisyMoments
        seed = derive_key(attempt.seed, _PILOT) if options.is_pilot else attempt.seed
        return kind(
            numbers=range(kept.probes if kept else 0, source.n if is_exact else probes),
            bounds=bounds,
            degree=degree,
            seed=seed,
            runner=runner,
            options=options,
            kept=kept,
            deflation=deflation,
            limits=runner.allgather(limits)[0],
            probes=ProbeSet(source, source.n if is_exact else probes, colors, seed),
        )

    refined_from = None if previous is None else [previous.bulk.degree, previous.bulk.probes]
    settings: dict[str, Any] = {"goal": options.goal, "pilot": options.is_pilot or None}
    settings |= {"probes": probes, "slq": lanczos, "refined_from": refined_from}
    settings |= {"outliers": options.outliers, "probing": "colored" if options.colored else None}
    if previous is not None and not options.outliers:  # checkpoints of format versions 1 and 2 have no such setting
        settings["outliers"] = None
    first_guess = None if previous is None or previous.twins is not None else previous.bounds
    record = measure_attempts(runner, options, settings, measurement, deflator.runs, first_guess)
    if source.exact and runner.broadcast(lambda: has_a_heavy_point(record.bulk.values, record.bulk.n)):
        record = replace(
            record, small_row_norm=runner.allgather(small_row_norm(runner.engine, runner.inspection.precision))[0]
        )
    record = replace(record, mean=mean)
    return record if source.twins is None else _add_twins(record, source.twins, options)


def _mean_eigenvalue(source: Source) -> float | None:
    diagonal = source.diagonal() if source.n <= _MOST_ROWS_FOR_THE_MEAN and not source.on_device else None
    if diagonal is None:
        return None
    with np.errstate(all="ignore"):  # the run itself refuses entries that are not finite
        mean = float(np.mean(diagonal if source.twins is None else np.append(diagonal, source.twins)))
    return mean if np.isfinite(mean) else None


def remove_twins(runner: Runner) -> None:
    """Before `estimate_moments`, which puts their eigenvalues back."""
    if runner.source.reduced is not None:
        runner.replace_source(runner.source.reduced)


def _add_twins(record: Record, twins: Floats, options: Options) -> Record:
    (low, high), found = record.bounds, record.outliers or Outliers(np.empty(0), 0.0, record.bounds)
    if (options.given_ends[0] and twins[0] < low) or (options.given_ends[1] and twins[-1] > high):
        raise missed(options.bounds, np.dtype(record.origin.dtype))
    bounds = min(low, float(twins[0])), max(high, float(twins[-1]))
    error = max(found.error, _TWIN_ROUNDINGS * float(np.finfo(float).eps * np.abs(bounds).max()))
    outliers = Outliers(np.sort(np.append(found.values, twins)), error, bounds, twins)
    bulk = record.bulk if record.bulk.weights is not None else replace(record.bulk, weights=np.ones(record.bulk.probes))
    return replace(record, bulk=bulk, outliers=outliers)


@dataclass(frozen=True, kw_only=True)
class _Moments(Measurement[Record]):
    runner: Runner
    options: Options
    kept: Bulk | None
    """It has the probes before `numbers`."""
    deflation: Deflation | None
    limits: Bounds | None
    probes: ProbeSet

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


class ChebyshevMoments(_Moments):
    recurrence: ClassVar[type[Recurrence]] = Chebyshev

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
            bulk = self._read(sums, self.probes.norm)
            self._check(bulk)
        return self._record(bulk)

    def _read(self, sums: Floats, norms: Floats | float) -> Bulk:
        return self._bulk(ProbedBulk, doubled_moments(sums, norms, self.degree))

    def _check(self, bulk: Bulk) -> None:
        """Raise if the moments show that the bounds are too tight, and warn if rounding shows in them."""
        if not (np.abs(bulk.samples).max() < _OVERFLOWING and moments_allow(bulk.values, bulk.rounding)):
            raise TightBoundsError
        inspection = self.runner.inspection
        is_one_eigenvalue = inspection.std < _ONE_EIGENVALUE * inspection.epsilon * abs(inspection.mean)
        if bulk.rounding * bulk.degree > _MOST_ROUNDING and not (is_one_eigenvalue or bulk.has_coarse_products):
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

    def _check(self, bulk: Bulk) -> None:
        assert isinstance(bulk, LanczosBulk)
        if not ritz_values_are_inside(bulk.jacobi, bulk.rounding):
            raise TightBoundsError
        super()._check(bulk)


class DeflatedMoments(ChebyshevMoments):
    """Those of the rest of the spectrum, from what is left of each probe without the outliers' vectors."""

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
        outliers, (sums, norms) = self.deflation.outliers, Deflated.split_norms(sums)
        rest = self.runner.source.n - len(outliers.values)
        weights = norms / rest
        if self.kept is not None and self.kept.weights is not None:
            weights = np.append(self.kept.weights, weights)
        with np.errstate(all="ignore"):
            bulk = self._read(sums, np.where(norms > 0, norms, 1))
            bulk = replace(bulk, n=rest, weights=weights, rounding=self.deflation.rounding)
            self._check(bulk)
        return self._record(bulk, outliers._replace(overlaps=self._overlaps()))

    def _overlaps(self) -> Floats | None:
        if not self.probes.is_exact:
            return None
        engine, vectors = self.runner.engine, self.deflation.vectors
        entries = np.vstack(engine.partition.allgather(to_host(engine.read(vectors.T, len(vectors)))))
        return self.runner.broadcast(lambda: np.abs(entries).astype(float) ** 2)


class DeflatedLanczosMoments(DeflatedMoments, LanczosMoments):
    recurrence = DeflatedLanczos


_KINDS = {
    (False, False): ChebyshevMoments,
    (True, False): LanczosMoments,
    (False, True): DeflatedMoments,
    (True, True): DeflatedLanczosMoments,
}
"""By whether Lanczos runs, and whether outliers are taken out."""


class NoisyMoments(_Moments):
    """From inexact products. The moments that their noise has drowned are dropped."""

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

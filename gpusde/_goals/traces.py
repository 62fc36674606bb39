"""A trace to a relative error, by runs that grow until they reach it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._algorithms import diagonalisation
from .._algorithms.hutchinson import estimate_moments
from .._algorithms.measurement import Runner
from .._algorithms.outliers.choice import MAX_OUTLIERS, simple_ends
from .._algorithms.outliers.deflation import Deflator
from .._base.messages import try_any_of
from .._base.options import Options
from .._reconstruct.errors.budget import Term
from .._reconstruct.errors.report import Remedies, higher_precision, report
from .._reconstruct.evidence import MAX_ORDER, Evidence
from .._reconstruct.traces.domain import MayBeSingularError
from .._reconstruct.traces.integrand import Integrand
from .._reconstruct.traces.polynomial import assess_polynomial, polynomial_degree
from .._reconstruct.traces.trace import Trace, TraceAssessment, assess
from .._record.bulk import LanczosBulk
from .._record.record import Record

FIRST_DEGREE = 32  # enough for a smooth f, so that an easy trace ends with its first run
FIRST_PROBES = 8  # enough for their scatter to forecast how many are needed
LIKELY_PRODUCTS = 256  # a guess at the whole call's work, by which the backend is chosen
_MAX_DEGREE = 2 * MAX_ORDER  # a Gauss rule of a higher degree would pass the largest Jacobi matrix
_MAX_PROBES = 4096  # a trace that needs more ends with a warning; a polynomial may take more, as they cost less
_MAX_DEGREE_AT_A_POLE = 256  # up to this, a run tries to show that a pole of f lies in a gap
_BIAS_SHARE = 1 / 3  # the bias may take this share of the error, as steps cost in proportion and probes as the square
_SPARE = 1.2  # so many times the forecast number of probes are taken, as it is noisy
_MAX_GROWTH = 16  # the probes grow by at most this factor from one run to the next
_MANY_PROBES = 64  # from four rounds of 16 colors on, colors or outliers are worth trying
_LARGE_ROWS = 50_000  # from so many rows, the vectors' traffic is most of a step's time
_SHORT_ROW = 100  # unless a row has more entries than this
_MAX_CHEBYSHEV_DEGREE = 256  # a matrix that needs more is ill-conditioned, and Lanczos keeps more of its digits
_POLYNOMIAL_GROWTH = 1.1, 2  # a polynomial's probes grow in small steps, as a new run repeats no product
_PRODUCTS_WORTH_A_SEARCH = 2000  # from so many, a search for dominant eigenvalues adds a quarter at most if it fails
_DOMINANT = 0.5  # a few eigenvalues are worth finding if they carry this share of f's variance


class Stage(NamedTuple):
    """The settings of one run, among the growing runs for a trace."""

    degree: int
    probes: int
    outliers: int | None
    colored: bool
    lanczos: bool
    """Chebyshev moments give the same Gauss rules but for rounding, with one pass over the vectors for two."""

    @property
    def is_single_pass(self) -> bool:
        """Whether it does without outliers, and so without bounds, as only a polynomial can."""
        return self.outliers == 0

    def deeper(self) -> "Stage":
        """Return the stage of twice the degree."""
        degree = 2 * self.degree
        return self._replace(degree=degree, lanczos=self.lanczos or degree > _MAX_CHEBYSHEV_DEGREE)


class AdaptiveTrace:
    """The runs that bring a trace's error within `rtol` of its value.

    `offset` is a part of the sum that is known. `inspect` sees each run's evidence first, and may refuse it.
    """

    def __init__(
        self,
        runner: Runner,
        options: Options,
        f: Callable[[Any], Any],
        rtol: float,
        *,
        offset: float = 0.0,
        inspect: Callable[[Evidence], None] = lambda evidence: None,
    ) -> None:
        self._runner = runner
        self._f = f
        self._rtol = rtol
        self._offset = offset
        self._inspect = inspect
        self._polynomial_degree = polynomial_degree(f)
        self._max_probes = _MAX_PROBES * (FIRST_DEGREE // max(self._polynomial_degree or FIRST_DEGREE, 2))
        self._options = replace(options, degree=FIRST_DEGREE, probes=FIRST_PROBES, goal="trace")
        self.diagonalises = not options.asks_for_probes and runner.broadcast(
            lambda: diagonalisation.is_faster(runner.source, options)
        )
        self.deflator = Deflator(runner, None)

    def run(self) -> Trace:
        """Run one stage after another, until one is good enough or no further one would help."""
        runner = self._runner
        if self.diagonalises:
            return self._delivered(self._diagonalised())
        runner.prepare(LIKELY_PRODUCTS, self._options.dtype)
        stage = self._first_stage()
        previous: Record | None = None
        while True:
            if stage.outliers != self.deflator.number:
                self.deflator = Deflator(runner, stage.outliers, insists=False)
            options = replace(self._options, degree=stage.degree, probes=stage.probes, colored=stage.colored)
            options = replace(options, outliers=stage.outliers, single_pass=stage.is_single_pass)
            record = estimate_moments(runner, options, stage.lanczos, previous, self.deflator)
            outcome = runner.broadcast(partial(self._review, record, stage))
            if isinstance(outcome, TraceAssessment):
                return self._delivered(outcome, record)
            # A checkpoint holds one job's probes, so it would lose any that are carried over.
            is_alike = (outcome.lanczos, outcome.is_single_pass) == (stage.lanczos, stage.is_single_pass)
            previous = record if is_alike and not options.checkpoint else None
            stage = outcome

    def _first_stage(self) -> Stage:
        """Return the stage that a checkpoint holds, or else the cheapest one."""
        options = self._options
        saved = self._runner.saved_job()
        if saved.get("goal") == options.goal:
            return Stage(
                saved["degree"], saved["probes"], saved["outliers"], saved["probing"] is not None, saved["slq"]
            )
        if self._polynomial_degree is not None:
            return Stage(2 * math.ceil(self._polynomial_degree / 2), options.probes, 0, options.colored, True)
        source = self._runner.source
        lanczos = source.is_function or source.n < _LARGE_ROWS or source.entries > _SHORT_ROW * source.n
        return Stage(options.degree, options.probes, options.outliers, options.colored, lanczos)

    def _diagonalised(self) -> TraceAssessment:
        evidence = Evidence(diagonalisation.diagonalise(self._runner, self._options))
        return self._runner.broadcast(lambda: self._assessed(evidence))

    def _assessed(self, evidence: Evidence) -> TraceAssessment:
        self._inspect(evidence)
        if self._polynomial_degree is None or evidence.eigenvalues is not None:
            result = assess(evidence, self._f)
        else:
            result = assess_polynomial(evidence, self._f, self._polynomial_degree, self._runner.inspection.precision)
        return result._replace(value=result.value + self._offset)

    def _review(self, record: Record, stage: Stage) -> TraceAssessment | Stage:
        """Return the run's result if it is final, and otherwise the stage to run next."""
        evidence = Evidence(record)
        bulk = record.bulk
        has_jacobi = isinstance(bulk, LanczosBulk)
        try:
            result = self._assessed(evidence)
        except MayBeSingularError:
            if not has_jacobi:
                return stage._replace(lanczos=True)
            if stage.degree >= _MAX_DEGREE_AT_A_POLE:
                raise
            return stage.deeper()
        budget = result.budget
        allowed = self._rtol * np.abs(result.value)
        missed = ~(budget.error <= allowed)
        if not missed.any():
            return result
        # A value that its noise outweighs is no yardstick for the bias.
        is_biased = missed & ~(budget.bias <= _BIAS_SHARE * np.maximum(allowed, self._rtol * budget.noise))
        is_rounding = (budget.bias <= result.min_bias)[is_biased].all()
        if is_biased.any() and not is_rounding and stage.degree < _MAX_DEGREE:
            return stage.deeper()
        if is_biased.any() and not has_jacobi:
            return stage._replace(lanczos=True)
        allowed_noise = (allowed - budget.bias)[missed]
        if bulk.exact_trace or (not (allowed_noise > 0).all() and bulk.probes >= _MANY_PROBES):
            return result
        with np.errstate(all="ignore"):
            growth = np.where(allowed_noise > 0, (budget.noise[missed] / allowed_noise) ** 2, np.inf).max()
        if self._polynomial_degree is not None:
            return self._less_noisy_polynomial(record, stage, float(growth) * bulk.probes) or result
        return self._less_noisy(evidence, stage, _SPARE * float(growth) * bulk.probes) or result

    def _less_noisy_polynomial(self, record: Record, stage: Stage, needed: float) -> Stage | None:
        """Do what `_less_noisy` does, for probes that are so cheap that checks and searches must be earned."""
        probes = record.bulk.probes
        steps = stage.degree // 2
        if probes < _MANY_PROBES < min(needed, record.n) and self._runner.source.can_be_colored:
            return stage._replace(probes=_MANY_PROBES, colored=True)
        needed = min(needed, record.n)
        if probes >= _MANY_PROBES and stage.is_single_pass and needed * steps > _PRODUCTS_WORTH_A_SEARCH:
            return stage._replace(outliers=min(MAX_OUTLIERS, record.n - 1))
        if probes >= _MANY_PROBES and needed > self._max_probes:
            return None
        least, most = (growth * probes for growth in _POLYNOMIAL_GROWTH)
        if self._options.checkpoint:  # which makes each run start anew
            least, most = 2 * probes, _MAX_GROWTH * probes
        return stage._replace(probes=math.ceil(min(max(needed, least), most, record.n)))

    def _less_noisy(self, evidence: Evidence, stage: Stage, needed: float) -> Stage | None:
        """Return a stage with the noise of about `needed` probes, or None if that would take too many.

        It takes out dominant eigenvalues first, then tries colors, and only then adds probes.
        """
        probes = evidence.bulk.probes
        n = evidence.record.n
        if needed > _MANY_PROBES and stage.outliers is None and self._is_dominated(evidence):
            return stage._replace(outliers=min(MAX_OUTLIERS, n - 1))
        if probes < _MANY_PROBES < min(2 * needed, n):
            return stage._replace(probes=_MANY_PROBES, colored=self._runner.source.can_be_colored)
        if min(needed, n) > self._max_probes:
            return None
        return stage._replace(probes=math.ceil(min(max(needed, 2 * probes), _MAX_GROWTH * probes, n)))

    def _is_dominated(self, evidence: Evidence) -> bool:
        """Tell whether the Gauss nodes that each stand for one eigenvalue at an end carry most of f's variance."""
        nodes, weights = evidence.outline.points, evidence.outline.masses
        integrand = Integrand(self._f, evidence.bulk.bounds, evidence.tolerance * evidence.scale.radius)
        values = np.nan_to_num(integrand(evidence.scale.from_unit(nodes)), posinf=0, neginf=0)
        values = values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        variances = weights[:, None] * np.abs(values - weights @ values) ** 2
        at_ends = simple_ends(weights * evidence.bulk.n, MAX_OUTLIERS)
        return bool((variances[at_ends].sum(axis=0) > _DOMINANT * variances.sum(axis=0)).any())

    def _delivered(self, result: TraceAssessment, record: Record | None = None) -> Trace:
        """Return the trace. If it falls short, diagonalise the matrix, or warn if that is too large."""
        runner = self._runner
        missed = ~(result.budget.error <= self._rtol * np.abs(result.value))
        if not missed.any():
            return result.trace
        if record is not None and not self._options.asks_for_probes and diagonalisation.is_feasible(runner):
            return self._delivered(self._diagonalised())
        work = "diagonalising" if record is None else f"{record.bulk.degree // 2} steps on {record.bulk.probes} probes"
        details = report("the trace", result.value, result.budget, self._remedies(result, missed), missed)
        runner.warn(f"the run did not converge to rtol={self._rtol:g} after {work}: {details}")
        return result.trace

    def _remedies(self, result: TraceAssessment, missed: Any) -> Remedies:
        """Return the advice for each term that may keep the error too large."""
        if (np.abs(result.value) < self._rtol * result.size)[missed].all():
            return dict.fromkeys(Term, "the values of f cancel to nearly 0, so judge the trace by its error.")
        precision = higher_precision(
            self._runner.engine.dtype.name, bool(self._runner.inspection.matvec_relative_error)
        )
        shift = "a shift of the matrix away from any pole"
        return {
            Term.NOISE: f"it would take over {self._max_probes} probes. Judge the trace by its error, or raise rtol.",
            Term.TRUNCATION: "f changes too fast at the eigenvalues. " + try_any_of("a smoother f", shift),
            Term.ROUNDING: "f changes much within the eigenvalues' rounding errors. "
            + try_any_of(precision, "a smoother f", shift),
            Term.BOUNDS: "an eigenvalue may lie right beside a pole of f. "
            + try_any_of("a known end of the spectrum as in bounds=(low, None)", precision, shift),
        }

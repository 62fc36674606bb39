"""A trace to a relative error, by runs that grow until they reach it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._algorithms import diagonalisation
from .._algorithms.coloring import can_color
from .._algorithms.hutchinson import estimate_moments
from .._algorithms.measurement import Runner
from .._algorithms.outliers.choice import MOST, simple_ends
from .._algorithms.outliers.deflation import Deflator
from .._base.messages import try_any_of
from .._base.options import Options
from .._reconstruct.errors.budget import Term
from .._reconstruct.errors.report import Remedies, higher_precision, report
from .._reconstruct.evidence import LARGEST_ORDER, Evidence
from .._reconstruct.traces.domain import MayBeSingularError
from .._reconstruct.traces.integrand import Integrand
from .._reconstruct.traces.trace import Trace, TraceAssessment, assess
from .._record.bulk import LanczosBulk
from .._record.record import Record

FIRST_DEGREE, FIRST_PROBES = 32, 8
LIKELY_PRODUCTS = 256
_MOST_DEGREE, _MOST_PROBES = 2 * LARGEST_ORDER, 4096
_MOST_DEGREE_AT_A_POLE = 256  # up to which a run tries to show that a pole of f lies in a gap
_BIAS_SHARE = 1 / 3  # of the error allowed; steps cost in proportion, and probes as the square
_SPARE, _MOST_GROWTH = 1.2, 16  # of the probes, beyond the forecast and in one go
_MANY_PROBES = 64  # from which colors or outliers are worth trying; four rounds of 16 colors
_LARGE, _CHEAP = 50_000, 100  # rows, and entries in each, for which the vectors' traffic is most of a step's time
_MOST_CHEBYSHEV_DEGREE = 256  # a matrix that needs more is ill-conditioned, and Lanczos keeps more of its digits
_DOMINANT = 0.5  # of f's variance, that a few eigenvalues must carry to be worth finding


class AdaptiveTrace:
    """`offset` is a part of the sum that is known. `inspect` sees each record first, and may refuse it."""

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
        self._runner, self._f, self._rtol, self._offset, self._inspect = runner, f, rtol, offset, inspect
        self._options = replace(options, degree=FIRST_DEGREE, probes=FIRST_PROBES, goal="trace")
        self.diagonalises = not options.asks_for_probes and runner.broadcast(
            lambda: diagonalisation.is_faster(runner.source)
        )
        self.deflator, source = Deflator(runner, None), runner.source
        self._lanczos = source.is_function or source.n < _LARGE or source.entries > _CHEAP * source.n
        """Chebyshev moments give the same Gauss rules but for rounding, with one pass over the vectors for two."""

    def run(self) -> Trace:
        runner, options = self._runner, self._options
        if self.diagonalises:
            return self._delivered(self._diagonalised())
        runner.prepare(LIKELY_PRODUCTS, options.dtype)
        if (saved := runner.saved_job()).get("goal") == options.goal:
            stage = {name: saved[name] for name in ("degree", "probes", "outliers")}
            options = replace(options, **stage, colored=saved["probing"] is not None)
            self._lanczos = saved["slq"]
        previous: Record | None = None
        while True:
            if options.outliers != self.deflator.number:
                self.deflator = Deflator(runner, options.outliers, insists=False)
            # A checkpoint holds one job's probes, so it would lose those that are carried over.
            record = estimate_moments(
                runner, options, self._lanczos, None if options.checkpoint else previous, self.deflator
            )
            result, following = runner.broadcast(lambda: self._review(record, options))  # noqa: B023
            if following is None:
                assert result is not None
                return self._delivered(result, record)
            options, previous = replace(options, **following), record
            if not self._lanczos and (not following or options.degree > _MOST_CHEBYSHEV_DEGREE):
                self._lanczos, previous = True, None

    def _diagonalised(self) -> TraceAssessment:
        evidence = Evidence(diagonalisation.diagonalise(self._runner, self._options))
        return self._runner.broadcast(lambda: self._assessed(evidence))

    def _assessed(self, evidence: Evidence) -> TraceAssessment:
        self._inspect(evidence)
        result = assess(evidence, self._f)
        return result._replace(value=result.value + self._offset)

    def _review(self, record: Record, options: Options) -> tuple[TraceAssessment | None, dict[str, Any] | None]:
        """The run's result, and how the next run is to differ, if there is to be one. No change asks for Lanczos."""
        evidence, deeper = Evidence(record), {"degree": 2 * options.degree}
        try:
            result = self._assessed(evidence)
        except MayBeSingularError:
            if not isinstance(record.bulk, LanczosBulk):
                return None, {}
            if options.degree >= _MOST_DEGREE_AT_A_POLE:
                raise
            return None, deeper
        allowed, budget = self._rtol * np.abs(result.value), result.budget
        missed = ~(budget.error <= allowed)
        if not missed.any():
            return result, None
        # A value that its noise outweighs is no yardstick for the bias.
        is_biased = missed & ~(budget.bias <= _BIAS_SHARE * np.maximum(allowed, self._rtol * budget.noise))
        is_rounding = (budget.bias <= result.min_bias)[is_biased].all()
        if is_biased.any() and not is_rounding and options.degree < _MOST_DEGREE:
            return result, deeper
        if is_biased.any() and not isinstance(record.bulk, LanczosBulk):
            return result, {}
        room = (allowed - budget.bias)[missed]
        if record.bulk.exact_trace or (not (room > 0).all() and record.bulk.probes >= _MANY_PROBES):
            return result, None
        with np.errstate(all="ignore"):
            factor = np.where(room > 0, (budget.noise[missed] / room) ** 2, np.inf).max()
        return result, self._wider(evidence, options, _SPARE * float(factor) * record.bulk.probes)

    def _wider(self, evidence: Evidence, options: Options, needed: float) -> dict[str, Any] | None:
        """Less noise: without the dominant eigenvalues, with colors, or from more probes."""
        record, n = evidence.record, evidence.record.n
        if needed > _MANY_PROBES and options.outliers is None and self._is_dominated(evidence):
            return {"outliers": min(MOST, n - 1)}
        if record.bulk.probes < _MANY_PROBES < min(2 * needed, n):
            return {"probes": _MANY_PROBES, "colored": can_color(self._runner.source)}
        if min(needed, n) > _MOST_PROBES:
            return None
        return {"probes": math.ceil(min(max(needed, 2 * record.bulk.probes), _MOST_GROWTH * record.bulk.probes, n))}

    def _is_dominated(self, evidence: Evidence) -> bool:
        """Whether the Gauss nodes that each stand for one eigenvalue at an end carry most of f's variance."""
        nodes, weights = evidence.outline.points, evidence.outline.masses
        integrand = Integrand(self._f, evidence.bulk.bounds, evidence.tolerance * evidence.scale.radius)
        values = np.nan_to_num(integrand(evidence.scale.from_unit(nodes)), posinf=0, neginf=0)
        values = values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        variances = weights[:, None] * np.abs(values - weights @ values) ** 2
        at_ends = simple_ends(weights * evidence.bulk.n, MOST)
        return bool((variances[at_ends].sum(axis=0) > _DOMINANT * variances.sum(axis=0)).any())

    def _delivered(self, result: TraceAssessment, record: Record | None = None) -> Trace:
        """With a warning, if it falls short and the matrix is too large to diagonalise."""
        runner, missed = self._runner, ~(result.budget.error <= self._rtol * np.abs(result.value))
        if not missed.any():
            return result.trace
        if record is not None and not self._options.asks_for_probes and diagonalisation.is_feasible(runner):
            return self._delivered(self._diagonalised())
        work = "diagonalising" if record is None else f"{record.bulk.degree // 2} steps on {record.bulk.probes} probes"
        details = report("the trace", result.value, result.budget, self._remedies(result, missed), missed)
        runner.warn(f"the run did not converge to rtol={self._rtol:g} after {work}: {details}")
        return result.trace

    def _remedies(self, result: TraceAssessment, missed: Any) -> Remedies:
        if (np.abs(result.value) < self._rtol * result.size)[missed].all():
            return dict.fromkeys(Term, "the values of f cancel to nearly 0, so judge the trace by its error.")
        precision = higher_precision(
            self._runner.engine.dtype.name, bool(self._runner.inspection.matvec_relative_error)
        )
        shift = "a shift of the matrix away from any pole"
        return {
            Term.NOISE: f"it would take over {_MOST_PROBES} probes. Judge the trace by its error, or raise rtol.",
            Term.TRUNCATION: "f changes too fast at the eigenvalues. " + try_any_of("a smoother f", shift),
            Term.ROUNDING: "f changes much within the eigenvalues' rounding errors. "
            + try_any_of(precision, "a smoother f", shift),
            Term.BOUNDS: "an eigenvalue may lie right beside a pole of f. "
            + try_any_of("a known end of the spectrum as in bounds=(low, None)", precision, shift),
        }

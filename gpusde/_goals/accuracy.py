"""A density whose error bound meets a request. docs/accuracy.md says why the chance of failure stays delta."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._algorithms.coloring import rounds_for
from .._algorithms.measurement import Runner
from .._base.common import centre_and_radius
from .._base.messages import quietly
from .._base.options import Options
from .._reconstruct import bound, plan
from .._reconstruct.evidence import Evidence
from .._reconstruct.methods import reconstruct
from .._record.record import Record
from .._results.density import Density

_VECTOR_WORK = 4  # the multiply-adds for each row of a step, beside those of the product
_PILOT_DEGREE = 64  # a pilot is a short run, whose spectrum shows how much less than the worst case will do
_PILOT_PROBES = 4  # it only has to show the spectrum's outline
_WORTH_A_PILOT = 3 * _PILOT_DEGREE // 2 * _PILOT_PROBES
"""A pilot pays if the worst-case plan has three times its products."""
_FIRST_SHARE = 0.9  # the pilot's plan gets this share of delta, and the worst-case plan the rest, should it be needed
_MAX_NOISE = 0.85  # if noise takes more than this share of the allowed error, no degree is likely to help
_MIN_ROUNDINGS = 2  # no degree is sure to meet a request of fewer times the rounding error
_GROWTH = 1.5  # the degree grows by this factor after a miss


class AdaptiveDensity:
    """The runs that bring a density's error bound within `eps`. `run` makes a record from options."""

    def __init__(
        self, runner: Runner, options: Options, eps: float, delta: float, run: Callable[[Options], Record]
    ) -> None:
        if not runner.source.exact:
            raise ValueError("eps needs exact products, as inexact ones give only an estimate of the error; set degree")
        self._runner = runner
        self._eps = eps
        self._delta = delta
        self._run = run
        self._options = replace(options, goal=f"eps={eps!r}")

    def meet(self, method: str, density: Callable[[Record], Density]) -> Density:
        """Return a density that meets the request, by a pilot's plan if that pays, or else by the worst case."""
        runner = self._runner
        options = self._options
        source = runner.source
        worst = plan.worst_case(self._eps, self._delta, source.n)
        degree, probes = worst
        products = float(degree) * probes / 2
        work = source.entries + _VECTOR_WORK * source.n
        plan.refuse_absurd(self._eps, degree, probes, work, runner.capacity(products))
        self._require_method_allows(degree, probes)  # as that plan is what the others fall back on
        saved = runner.saved_job()
        if saved and saved.get("goal") is None:  # format versions 1 and 2 had only the worst-case plan
            return self._by_worst_case(replace(options, goal=None), worst, self._delta, density)
        if products <= _WORTH_A_PILOT and not options.colored:
            return self._by_worst_case(options, worst, self._delta, density)

        runner.prepare(products, options.dtype)
        rest_of_delta = (1 - _FIRST_SHARE) * self._delta
        fallback = f"{options.goal}, at worst"
        if saved.get("goal") == fallback:
            return self._by_worst_case(
                replace(options, goal=fallback), (saved["degree"], saved["probes"]), rest_of_delta, density
            )
        is_planned = saved.get("goal") == options.goal and not saved["pilot"]
        degree, probes = (saved["degree"], saved["probes"]) if is_planned else self._after_pilot(method)
        while True:
            result = self._density(options, degree, probes, density)
            shares = partial(self._shares_of_allowed, result, _FIRST_SHARE * self._delta)
            bound_share, noise_share = runner.broadcast(shares)
            if bound_share <= 1:
                return result
            if noise_share > _MAX_NOISE or degree * probes > 2 * products:
                worst = plan.worst_case(self._eps, rest_of_delta, source.n)
                return self._by_worst_case(replace(options, goal=fallback), worst, rest_of_delta, density)
            degree = 2 * int(_GROWTH * degree / 2 + 1)

    def _by_worst_case(
        self, options: Options, worst: tuple[int, int], delta: float, density: Callable[[Record], Density]
    ) -> Density:
        """Return the density of the worst-case plan, which is for independent probes."""
        degree, probes = worst
        while True:
            result = self._density(replace(options, colored=False), degree, probes, density)
            if self._runner.broadcast(lambda: self._shares_of_allowed(result, delta)[0]) <= 1:  # noqa: B023
                return result
            degree *= 2  # a solver fell short of the plan; the probes stay the same, so the chance of failure does too

    def _density(self, options: Options, degree: int, probes: int, density: Callable[[Record], Density]) -> Density:
        self._require_method_allows(degree, probes)
        return density(self._run(replace(options, degree=degree, probes=probes)))

    def _require_method_allows(self, degree: int, probes: int) -> None:
        """Refuse a degree that the chosen method cannot take, and say that eps called for it."""
        try:
            self._options.check_degree(degree)
        except ValueError as error:
            raise ValueError(f"eps={self._eps:g} needs degree {degree:,} and {probes:,} probes: {error}") from None

    def _allowed(self, evidence: Evidence) -> float:
        """Return the allowed error, as a distance on the bulk's [-1, 1]."""
        wanted = self._eps * centre_and_radius(evidence.record.bounds)[1]
        fixed = evidence.for_whole(0)
        if wanted <= evidence.for_whole(_MIN_ROUNDINGS * evidence.bulk.rounding):
            raise ValueError(
                f"eps={self._eps:g} is below the rounding errors; raise it, or multiply in a higher precision"
            )
        return (wanted - fixed) / (evidence.for_whole(1) - fixed)

    def _shares_of_allowed(self, result: Density, delta: float) -> tuple[float, float]:
        """Return the bound, and what it would be with no truncation, each as a share of the allowed error."""
        evidence = result._evidence
        shape = result._shape
        noise = bound.ProbeError.of(evidence.bulk, delta).added_to(0, shape.polyline)
        return bound.error_bound(evidence, shape, delta) / self._allowed(evidence), noise / self._allowed(evidence)

    def _after_pilot(self, method: str) -> tuple[int, int]:
        """Run the pilot, and return the degree and the probes that it calls for."""
        options = replace(self._options, degree=_PILOT_DEGREE, probes=_PILOT_PROBES, is_pilot=True)

        def planned() -> tuple[int, int]:
            shape = reconstruct(evidence, method if method in ("kpm", "slq") else "maxent", {})
            rounds = rounds_for if options.colored else lambda probes: (1, probes)
            return plan.after_pilot(evidence, shape, self._allowed(evidence), _FIRST_SHARE * self._delta, rounds)

        with quietly():  # the pilot's warnings are about a density that nobody sees
            evidence = Evidence(self._run(options))
            return self._runner.broadcast(planned)

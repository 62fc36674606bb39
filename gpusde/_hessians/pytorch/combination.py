"""How the batches' losses combine into the loss of all the data, as if that were one batch.

A loss is taken to be a mean or a sum over the samples, plus a term that they share, such as weight decay. To tell
which, and what a mean is over, batches are cut and joined. Only the true rule predicts a whole's loss from its parts'.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.messages import warn
from .batches import Batch
from .indices import IndexGuard
from .loss import BatchLoss
from .parameters import normal_like, standing_in

_DISPLACEMENT = 0.05  # the rules are tried this share away from the parameters, as at an exact fit all losses are 0
_MIN_DISPLACED_SIZE = 0.01  # a parameter of 0 is displaced as if it had this size
_ROUNDINGS = 8  # in half precision, a loss may be off by so many roundings
_MAX_ROUNDINGS = 1000  # in any other, by so many
_MIN_TOLERANCE = 1e-7  # a divisor often has 1e-8 added, to keep it from 0
_MIN_ROWS = 2  # no part has a single row, whose axis a `squeeze` in the loss would remove
_SUM_RATIO = 1.5  # a batch taken twice has 1 times its loss if that is a mean, and 2 times if it is a sum
FAILURES = RuntimeError, ValueError, TypeError, AttributeError, IndexError, KeyError, AssertionError
"""What a loss raises that is tied to the size of its batches."""
_ADVICE = (
    "If it is a mean, pass weight=, a function that gives what each batch's mean is over. If it is a sum, pass "
    "reduction='sum'. Or pass all the data as one batch."
)


class Sample(NamedTuple):
    """What is known of a batch once its loss has been computed."""

    value: float
    rows: int
    divisors: Sequence[float]
    given_weight: float | None = None


@dataclass(frozen=True)
class Combination:
    """A rule for the loss of all the data."""

    is_sum: bool = False
    divisor: int | None = None
    """Which of a batch's divisors is its weight in a mean. With None, the weight is the given one, or the rows."""
    shared_term: Sequence[tuple[float, Batch]] = ()
    """Batches with factors, whose losses add up to the term that a sum must count only once."""

    def weight(self, sample: Sample) -> float:
        """Return the factor of one batch's loss. A mean then divides by the sum of all factors."""
        if self.is_sum:
            return 1.0
        if sample.given_weight is not None:
            return sample.given_weight
        if self.divisor is None:
            return sample.rows
        if self.divisor >= len(sample.divisors):
            raise ValueError(f"the loss no longer takes the mean by which its batches were weighted. {_ADVICE}")
        return sample.divisors[self.divisor]

    def total(self, samples: Sequence[Sample]) -> float:
        """Return the loss of all these batches together, with any shared term of a sum counted in each."""
        weights = [self.weight(sample) for sample in samples]
        total = sum(weight * sample.value for weight, sample in zip(weights, samples, strict=True) if weight)
        return total if self.is_sum else total / (sum(weights) or math.nan)


class _Trial(NamedTuple):
    """A batch, and two parts that make it up."""

    whole: Sample
    parts: tuple[Sample, Sample]


def given_weight(weight: Callable[[Any], Any] | None, given: Any) -> float | None:
    """Return what the user's `weight` says of a batch, or None if there is no such function."""
    if weight is None:
        return None
    result = weight(given)
    with suppress(TypeError, ValueError, RuntimeError):
        if 0 <= float(result) < math.inf:
            return float(result)
    raise ValueError(f"weight(batch) must give one number, finite and not negative, not {result!r}")


def find_combination(loss: BatchLoss, weight: Callable[[Any], Any] | None, reduction: str | None) -> Combination:
    """Return the rule that the user gave, or else the one that the data bears out, or else warn of a guess."""
    noise = normal_like(loss.parameters)
    displaced = (
        each.detach() + _DISPLACEMENT * normal * each.detach().abs().clamp(min=_MIN_DISPLACED_SIZE)
        for each, normal in zip(loss.parameters, noise, strict=True)
    )
    with standing_in(loss.parameters, displaced):
        survey = _Survey(loss, weight)
        if not survey.batches:
            raise ValueError("data holds no sample")
        if weight is not None or reduction == "sum" or len(survey.batches) == 1:
            combination = Combination(is_sum=reduction == "sum")
        else:
            combination = _Trials(survey).best_rule(is_mean=reduction == "mean")
        _require_same_samples(survey, combination)
    return combination


class _Survey:
    """The loss of each batch of the data."""

    def __init__(self, loss: BatchLoss, weight: Callable[[Any], Any] | None) -> None:
        self.loss = loss
        self._weight = weight
        self.epsilon = 0.0
        self.batches = self.all_batches(draw=0)

    @property
    def tolerance(self) -> float:
        """The share by which rounding may set two ways of computing a loss apart."""
        of_sums = min(_MAX_ROUNDINGS * self.epsilon, _MAX_ROUNDINGS * float(np.finfo(np.float32).eps))
        return max(_ROUNDINGS * self.epsilon, of_sums, _MIN_TOLERANCE)

    def agree(self, first: float, second: float, *others: float) -> bool:
        """Tell whether two losses are equal but for rounding. The second may have been made from the `others`."""
        return abs(first - second) <= self.tolerance * max(abs(each) for each in (first, second, *others))

    def sample(self, batch: Batch, weight: float | None = None) -> Sample:
        with self.loss.forward(batch) as forward:
            self.epsilon = max(self.epsilon, forward.epsilon)
            return Sample(float(forward.value.detach()), batch.rows, forward.divisors, weight)

    def all_batches(self, draw: int) -> list[Sample]:
        with self.loss.fixed_draws(draw):
            return [self.sample(batch, given_weight(self._weight, given)) for given, batch in self.loss.batches()]


class _Trials:
    """The trials of one pass over the data, and the rules that they allow."""

    def __init__(self, survey: _Survey) -> None:
        self._survey = survey
        self._trials: list[_Trial] = []
        self._doubled: tuple[Batch, _Trial] | None = None
        """A small batch, and the trial in which it is taken twice."""
        self._joins_all = True
        """Whether each batch was joined to the next, so that the trials compare all batches' weights."""
        self._failure: Exception | None = None
        try:
            with survey.loss.fixed_draws(), IndexGuard():
                self._run()
        except FAILURES as error:
            self._failure = error

    def _run(self) -> None:
        sample = self._survey.sample
        last: tuple[Batch, Sample] | None = None
        for _, batch in self._survey.loss.batches():
            cut = max(_MIN_ROWS, batch.rows // 3) if batch.rows >= 2 * _MIN_ROWS else batch.rows
            head = batch.part(slice(cut))
            of_head = sample(head)
            if cut < batch.rows:
                self._trials.append(_Trial(sample(batch), (of_head, sample(batch.part(slice(cut, None))))))
            if self._doubled is None and math.isfinite(of_head.value):
                self._doubled = head, _Trial(sample(head.join(head)), (of_head, of_head))
                self._trials.append(self._doubled[1])
            if last is not None and last[0].can_join(head):
                self._trials.append(_Trial(sample(last[0].join(head)), (last[1], of_head)))
            elif last is not None:
                self._joins_all = False
            last = head, of_head

    def best_rule(self, is_mean: bool) -> Combination:
        """Return the one rule that all trials allow, or else warn and return the likeliest."""
        seen = list(self._means_that_were_seen())
        by_rows = Combination()
        cause = "it is neither a mean nor a sum over the samples, as a contrastive loss or two different means are not"
        if self._failure is not None:
            cause = f"it cannot be tried on batches of another size ({type(self._failure).__name__}: {self._failure})"
        else:
            means = [rule for rule in seen if self._allows_mean(rule)]
            if means and all(self._weigh_alike(means[0], other) for other in means):
                return means[0]
            as_sum = None if is_mean else self._allowed_sum()
            allows_rows = self._allows_mean(by_rows)
            if as_sum is not None and not allows_rows:
                return as_sum
            if allows_rows and self._joins_all and as_sum is None and not means:
                return by_rows
            if means or allows_rows:
                cause = "several ways of combining them fit the trials that were possible"
        guess = seen[0] if seen else Combination(is_sum=not is_mean and self._looks_like_a_sum())
        weights = [guess.weight(batch) for batch in self._survey.batches]
        if not (is_mean and len(set(weights)) == 1):
            warn(
                f"how the batches' losses combine could not be verified: {cause}. {_describe(guess, weights)} {_ADVICE}"
            )
        return guess

    def _means_that_were_seen(self) -> Iterator[Combination]:
        """Yield a rule for each divisor in the loss that changes with the batch, and so may count its samples."""
        samples = [*self._survey.batches, *(each for trial in self._trials for each in (trial.whole, *trial.parts))]
        for number in range(min(len(sample.divisors) for sample in samples)):
            divisors = {sample.divisors[number] for sample in samples}
            if len(divisors) > 1 and all(0 <= divisor < math.inf for divisor in divisors):
                yield Combination(divisor=number)

    def _allows_mean(self, rule: Combination) -> bool:
        counted = [trial for trial in self._trials if any(map(rule.weight, trial.parts))]
        return all(
            self._survey.agree(whole.value, rule.total(parts), *(part.value for part in parts if rule.weight(part)))
            for whole, parts in counted
        )

    def _weigh_alike(self, rule: Combination, other: Combination) -> bool:
        weights = np.array([[each.weight(batch) for batch in self._survey.batches] for each in (rule, other)], float)
        return bool(np.allclose(weights[0] * weights[1].sum(), weights[1] * weights[0].sum(), self._survey.tolerance))

    def _allowed_sum(self) -> Combination | None:
        """Return the rule for a sum, if the trials allow it. A batch taken twice has the shared term only once."""
        if self._doubled is None:
            return None
        batch, (twice, (once, _)) = self._doubled
        shared = 2 * once.value - twice.value
        for whole, (first, second) in self._trials:
            if not self._survey.agree(whole.value, first.value + second.value - shared, first.value, twice.value):
                return None
        if abs(shared) <= self._survey.epsilon * abs(twice.value):
            return Combination(is_sum=True)
        return Combination(is_sum=True, shared_term=[(2.0, batch), (-1.0, batch.join(batch))])

    def _looks_like_a_sum(self) -> bool:
        if self._doubled is None:
            return getattr(self._survey.loss.function, "reduction", None) == "sum"
        twice, (once, _) = self._doubled[1]
        return abs(twice.value) > _SUM_RATIO * abs(once.value)


def _describe(guess: Combination, weights: Sequence[float]) -> str:
    if guess.is_sum:
        return "They are added up."
    listed = ", ".join(f"{weight:g}" for weight in weights[:3]) + (", ..." if len(weights) > 3 else "")
    over = "its rows" if guess.divisor is None else "the divisor of a mean in it"
    return f"They are averaged, with each batch weighted by {over} ({listed})."


def _require_same_samples(survey: _Survey, combination: Combination) -> None:
    """Refuse data that changes from pass to pass, and warn if only PyTorch's fixed random numbers keep it the same."""
    total = combination.total(survey.batches)

    def repeats(draw: int) -> bool:
        return survey.agree(total, combination.total(survey.all_batches(draw)))

    if not math.isfinite(total) or repeats(draw=1):
        return
    if not repeats(draw=0):
        raise ValueError(
            "the loss changes from one pass over the data to the next, so it has no one Hessian. Turn random "
            "augmentation, masking and noise off, or fix one draw of the data with list(data)."
        )
    warn(
        "the loss is random, as with augmentation, masking, sampling or noise in the model, so this is the Hessian "
        "for one fixed draw. To choose the data's draw yourself, pass list(data)."
    )

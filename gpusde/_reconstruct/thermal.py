"""Boltzmann sums over some known levels and the probes' quadrature rules for all others. Energies are on [-1, 1].

Every array of results has a row for each of log Z, the energy, the heat capacity and the entropy, and a column for each
inverse temperature. Exponents are counted from the lowest level, so that nothing overflows.
"""

from typing import NamedTuple

import numpy as np

from .._base.common import Floats
from .._series.tridiagonal import before_breakdown, eigenpairs
from .errors.budget import Budget
from .errors.noise import student_factor

_MAX_EXPONENT = 2000.0  # the Boltzmann factor is exactly 0 long before this, and so a larger exponent changes nothing
_SAME_LEVEL = 3  # levels within so many of their errors above the lowest are taken to be copies of it
_TRUNCATION_SAFETY = 2  # the two rules enclose Z itself, but its derivatives only nearly


class Levels(NamedTuple):
    """Energies with their weights. Both have a row for each probe."""

    energies: Floats
    weights: Floats


def quadrature_rules(jacobi: Floats, low: float, error: float) -> tuple[Levels, Levels]:
    """Return each probe's Gauss rule, and its Gauss-Radau rule with a node at or below `low`.

    If no level lies below `low`, the first underrates every Boltzmann sum and the second overrates it.
    """
    probes, _, steps = jacobi.shape
    gauss, radau = (Levels(np.ones((probes, steps + 1)), np.zeros((probes, steps + 1))) for _ in range(2))
    for probe, (alphas, betas) in enumerate(jacobi):
        diagonal, beside = before_breakdown(alphas, betas)
        nodes, vectors = eigenpairs(diagonal, beside)
        _set_rule(gauss, probe, nodes, vectors)
        if len(diagonal) == steps and betas[-1]:
            fixed = min(low, nodes[0] - error)
            last = fixed + betas[-1] ** 2 * np.sum(vectors[-1] ** 2 / (nodes - fixed))
            # A last entry that is huge only decouples its row, and would drown the others in its rounding.
            last = min(last, 1 / np.sqrt(np.finfo(float).eps) * betas[-1] ** 2 + 1)
            nodes, vectors = eigenpairs(np.append(diagonal, last), betas)
        _set_rule(radau, probe, nodes, vectors)
    return gauss, radau


def _set_rule(rules: Levels, probe: int, nodes: Floats, vectors: Floats) -> None:
    rules.energies[probe, : len(nodes)] = nodes
    rules.weights[probe, : len(nodes)] = vectors[0] ** 2


class Ensemble:
    """The canonical ensemble of n levels, of which the lowest may be known."""

    def __init__(self, n: int, known: Floats, rules: tuple[Levels, Levels], norms: Floats, error: float) -> None:
        """Take the rules for the rest, the probes' squared norms on it, and how far any level may be off."""
        self._rest = n - len(known)
        self._known = known
        self._gauss, self._radau = rules
        self._norms = norms
        self._error = error
        self._is_random = self._rest > 0 and len(norms) < n

    def estimate(self, betas: Floats) -> tuple[Floats, Floats, Budget]:
        """Return the values, their standard errors by the jackknife, and their budget."""
        all_probes = np.ones((1, len(self._norms)))
        probes = len(self._norms)
        choices = np.vstack([all_probes, 1 - np.eye(probes)]) if self._is_random and probes > 1 else all_probes
        counted, ground = self._from_ground(self._gauss, betas, choices)
        # The term of log Z that can be infinite has no noise and no truncation of its own.
        found, stderr = counted[0], np.full_like(counted[0], np.inf if self._is_random else 0.0)
        if len(counted) > 1:
            stderr = np.sqrt(probes - 1) * counted[1:].std(axis=0)

        other, other_ground = self._from_ground(self._radau, betas, all_probes)
        gap = ground - other_ground
        truncation = np.abs(other[0] + _of_a_shift(betas, -gap if gap > _SAME_LEVEL * self._error else 0.0) - found)
        apart = self._from_ground(self._gauss, betas, all_probes, 2 * self._error)[0][0]
        rounding = np.abs(apart - found) + np.abs(_of_a_shift(betas, self._error))
        budget = Budget(
            noise=student_factor(probes, skewed=True) * stderr,
            truncation=_TRUNCATION_SAFETY * truncation,
            rounding=rounding + (self._error + probes * np.finfo(float).eps) * (1 + np.abs(found)),
            bounds=0,
        )
        return found + _of_a_shift(betas, ground), stderr, budget

    def states_in_play(self, beta: float) -> float:
        """Return Z(beta)^2 / Z(2 beta), which is about how many levels share the weight."""
        all_probes = np.ones((1, len(self._norms)))
        once, twice = self._from_ground(self._gauss, np.array([beta, 2 * beta]), all_probes)[0][0, 0]
        return float(np.exp(2 * once - twice))

    def _from_ground(self, rule: Levels, betas: Floats, choices: Floats, lift: float = 0) -> tuple[Floats, float]:
        """Return the results for each choice of probes with energies counted from the lowest level, and that level.

        A `lift` raises all levels but the lowest, to show what their errors can do.
        """
        weights = rule.weights * self._norms[:, None]
        ground = float(min(self._known.min(initial=np.inf), rule.energies[weights > 0].min(initial=np.inf)))
        known, rest = (
            np.where(each - ground > _SAME_LEVEL * self._error, each - ground, 0) + lift
            for each in (self._known, rule.energies)
        )
        if len(known):
            known[0] = 0
        else:
            rest[rest == lift] = 0
        # The probes' weights add up to the number of the other levels, so that log Z = log n at infinite temperature.
        shares = choices * self._rest / np.maximum(choices @ self._norms, np.finfo(float).tiny)[:, None]
        results = np.empty((len(choices), 4, len(betas)))
        for at, beta in enumerate(betas):
            sums = _terms(known, beta).sum(axis=1)[:, None] + (_terms(rest, beta) * weights).sum(axis=2) @ shares.T
            with np.errstate(divide="ignore", invalid="ignore"):  # leaving out a probe may leave no weight
                energy, exponent, square = sums[1:] / sums[0]
                log_z = np.log(sums[0])
            results[:, :, at] = np.transpose([log_z, energy, np.maximum(square - exponent**2, 0), log_z + exponent])
        return results, ground


def _terms(energies: Floats, beta: float) -> Floats:
    """Return the Boltzmann factors, and those times the energy, the exponent and the exponent's square."""
    with np.errstate(over="ignore", invalid="ignore"):
        exponents = np.where(energies > 0, np.minimum(beta * energies, _MAX_EXPONENT), 0)
    return np.asarray(np.exp(-exponents) * np.array([np.ones_like(energies), energies, exponents, exponents**2]))


def _of_a_shift(betas: Floats, shift: float) -> Floats:
    """Return what a shift of all levels adds to the results."""
    change = np.zeros((4, len(betas)))
    if shift:
        with np.errstate(over="ignore"):
            change[0] = -betas * shift
        change[1] = shift
    return change

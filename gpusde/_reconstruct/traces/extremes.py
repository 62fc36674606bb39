"""How far the mean of a function can vary among the distributions that have the run's moments.

For log, 1/x, exp or a step, the extremes are Markov's canonical rules: those of Radau and Lobatto, and the
ones in between. So their range is the truncation error there, and a close estimate of it for other functions.
"""

import numpy as np

from ..._base.common import Array, Bounds, Floats
from ..bound import ProbeError
from ..envelopes import MarkovEnvelopes
from ..errors.budget import Budget
from ..evidence import Evidence
from ..jacobi import Rule
from .domain import Domain

_TURNS = 6  # so many rules of each kind are taken between the two of Radau
_BETWEEN_TURNS = 1 + 1 / _TURNS  # their range is widened by this, as a step's extremes fall between them
_DELTA = 0.05  # the chance that the probes hide more mass than is allowed for, to match the error's 95%


def errors_of_rules(evidence: Evidence, domain: Domain, t: Floats, y: Array, mean: Array) -> Budget:
    """Return how far from `mean` the probes' own mean of f can be.

    `y` holds f at the points t, and need not be finite.
    """
    markov = evidence.markov
    n = evidence.bulk.n
    assert markov is not None
    ends = domain.likely_ends()
    truncation = _of_rules(evidence, markov, domain, ends, t, y, mean)

    # A pole that the nodes stand clear of may still have one eigenvalue beside it that they have not found.
    strays = np.array([end for end, likely in zip(domain.ends, ends, strict=True) if end != likely])
    stray = np.abs(domain.values(strays) - mean).max(axis=0) / n if len(strays) else 0
    on_pole = domain.may_be_singular & ~np.isfinite(y).all(axis=0)

    # The floor adds weight of its own, and hides eigenvalues that are lighter than itself.
    hides = evidence.floor_mass >= evidence.min_eigenvalue_mass
    reached = np.where(np.isfinite(y), y, 0) if hides else domain.values(domain.nodes(markov.gauss)[0])
    return Budget(
        noise=0,
        truncation=truncation,
        rounding=2 * markov.jacobi.floor * np.abs(reached).max(axis=0),
        bounds=np.where(on_pole, np.inf, np.maximum(stray - truncation, 0)),
    )


def _of_rules(
    evidence: Evidence, markov: MarkovEnvelopes, domain: Domain, ends: Bounds, t: Floats, y: Array, mean: Array
) -> Floats:
    """Return the most by which a canonical rule, or a feature of f between their nodes, moves the mean."""
    rules = [
        domain.nodes(rule, guess=False) for rule in _canonical_rules(markov, evidence.scale.to_unit(np.array(ends)))
    ]
    nodes = [x.clip(*ends) for x, _ in rules]
    values = [domain.values(x) for x in nodes]
    spread = np.max([np.abs(weights @ part - mean) for (_, weights), part in zip(rules, values, strict=True)], axis=0)

    x = evidence.scale.from_unit(t)
    most = markov.max_mass_at(t)
    possible = (most >= evidence.min_eigenvalue_mass) & (x >= ends[0]) & (x <= ends[1])
    most = most + ProbeError.of(evidence.bulk, _DELTA).factor * np.sqrt(most)
    missed = _between_nodes(np.concatenate(nodes), np.concatenate(values), x[possible], y[possible])
    spikes = (most[possible, None] * missed).max(axis=0, initial=0)
    return np.asarray(np.maximum(_BETWEEN_TURNS * spread, spikes))


def _canonical_rules(markov: MarkovEnvelopes, ends: Floats) -> list[Rule]:
    """Return the Radau rules with a node at each end, and rules of both kinds between them."""
    jacobi = markov.jacobi
    rules = []
    for end in ends.tolist():
        rule = jacobi.rule(jacobi.corner_through(end))
        rule.nodes[np.abs(rule.nodes - end).argmin()] = end  # to the last digit, as a pole may be right beside it
        rules.append(rule)
    low = float(min(ends[0], markov.gauss.nodes[0] - markov.tolerance))
    high = float(max(ends[1], markov.gauss.nodes[-1] + markov.tolerance))
    alpha, beta = jacobi.alphas[-1], jacobi.betas[-1]
    first, last = (np.arctan2(jacobi.corner_through(end) - alpha, beta) for end in (low, high))
    if last > first:
        for corner in alpha + beta * np.tan(first + (last - first) * (np.arange(_TURNS) + 0.5) / _TURNS):
            rules += [jacobi.rule(corner), jacobi.lobatto(corner, low, high)]
    return rules


def _between_nodes(nodes: Floats, values: Array, x: Floats, y: Array) -> Floats:
    """Return how far each y lies outside the values at the nodes on both sides, which is what those miss."""
    order = np.argsort(nodes)
    at = np.searchsorted(nodes[order], x)
    left, right = (values[order.take(side, mode="clip")] for side in (at - 1, at))
    return np.asarray(np.abs(y - left) + np.abs(y - right) - np.abs(left - right)) / 2

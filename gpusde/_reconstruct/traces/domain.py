"""Where eigenvalues can be and f is finite. f is never needed in the bounds' margin, or in a clear gap.

A *pole* here is any point at which f is not finite.
"""

import numpy as np

from ..._base.common import Array, Bounds, Floats
from ..atoms import Atom
from ..evidence import MIN_TOLERANCE, Evidence
from ..jacobi import Rule
from .integrand import Integrand

_HALVINGS = 60  # so many halvings of the way to a pole reach rounding
_ON_POLE = 1e-7  # rounding in the moments can move a node across a pole by this share of the half-width
_DRIFTS = 2 / 3  # the outermost node may yet move by this share of its last move: twice what 1 / order^2 gives
_CLEAR = 0.5  # a node stands clear of a pole that can hold at most this share of its weight
_FLANKS = np.array([-0.5, 0, 0.5])  # an atom's position and a point on each side of it, in windows


class MayBeSingularError(ValueError):
    """f is not finite at a point that a longer run may yet show to be free of eigenvalues."""

    def __init__(self, finding: str, remedy: str = "pass tighter bounds=(low, high)") -> None:
        super().__init__(finding, remedy)
        self.finding = finding
        self._remedy = remedy

    def __str__(self) -> str:
        return (
            f"{self.finding}, and the run cannot rule out an eigenvalue there. If there is none, {self._remedy}; "
            "otherwise shift the matrix, or change f there."
        )


def landmarks(evidence: Evidence) -> Floats:
    """Return points of [-1, 1] that a grid misses, but where poles, spikes and eigenvalues often are."""
    zero = evidence.scale.to_unit(np.array([0.0])).clip(-1, 1)
    return np.concatenate([[-1, 1], zero, [atom.position for atom in evidence.atoms]])


def finite_values(integrand: Integrand, x: Floats, *, are_eigenvalues: bool = False) -> Array:
    """Return f at these points, or raise the error that says why it is not finite at one."""
    if not len(x):
        return x
    y = integrand(x)
    points, results = np.nonzero(~np.isfinite(y))
    if not len(points):
        return y
    integrand.refuse_overflow(x[points])
    start = f"f is not finite on the spectrum: f({x[points[0]]:.6g}) is {y[points[0], results[0]]}"
    if are_eigenvalues:
        raise ValueError(f"{start}, and that is an eigenvalue, to rounding. Shift the matrix, or change f there.")
    raise MayBeSingularError(start)


class Domain:
    """The interval, between `ends`, on which a trace evaluates f. An f with a pole among the eigenvalues is refused."""

    def __init__(self, evidence: Evidence, integrand: Integrand, t: Floats, y: Array) -> None:
        """Find the ends. `y` holds f at the points t of [-1, 1], which include the `landmarks`."""
        assert evidence.markov is not None
        self._evidence = evidence
        self._markov = evidence.markov
        self._integrand = integrand
        self._step = MIN_TOLERANCE * evidence.scale.radius
        finite = np.isfinite(y).all(axis=1)
        round_atoms = [atom for atom in evidence.atoms if atom.is_round]
        on_poles = [atom for atom in round_atoms if atom.position in t[~finite]]
        self._pinned = [a for a in round_atoms if a not in on_poles and (a.precise or self._singles_out(a))]
        self._refuse_atoms_on_discs(on_poles)

        self.ends: Bounds = evidence.bulk.bounds
        outermost = self.nodes(self._markov.gauss)[0][[0, -1]]
        poles = evidence.scale.from_unit(t[~finite & (self._markov.max_mass_at(t) >= evidence.min_eigenvalue_mass)])
        self.may_be_singular = bool(on_poles or ((poles >= outermost[0]) & (poles <= outermost[1])).any())
        """Whether the run finds eigenvalues that it cannot tell from a pole."""

        margin = max(_ON_POLE, evidence.tolerance) * evidence.scale.radius
        below, above = self._sides(np.append(poles, outermost[~np.isfinite(integrand(outermost)).all(axis=1)]), margin)
        low, high = self._reach()
        outer = below.max(initial=low), above.min(initial=high)
        inner = outermost.copy()
        if (below >= inner[0]).any():
            inner = np.maximum(inner, outer[0] + margin)
        if (above <= inner[1]).any():
            inner = np.minimum(inner, outer[1] - margin)
        finite_values(integrand, inner)
        self.ends = self._last_finite(inner[0], outer[0]), self._last_finite(inner[1], outer[1])
        self._cut_by_pole = self.ends[0] != outer[0], self.ends[1] != outer[1]

    def _sides(self, poles: Floats, margin: float) -> tuple[Floats, Floats]:
        """Return the poles below the spectrum and those above it. One with eigenvalues on both sides is refused."""
        to_unit = self._evidence.scale.to_unit
        slack = self._markov.slack
        is_below = self._markov.at(to_unit(poles - margin))[0] <= slack
        is_above = (self._markov.at(to_unit(poles + margin))[1] >= 1 - slack) & ~is_below
        finite_values(self._integrand, poles[~is_below & ~is_above])
        return poles[is_below], poles[is_above]

    def _refuse_atoms_on_discs(self, atoms: list[Atom]) -> None:
        """Refuse an atom on a pole at Gershgorin's limit. Like a Laplacian's at 0, that is no accident."""
        bulk = self._evidence.bulk
        for end, bound, given in zip((-1, 1), bulk.bounds, self._evidence.record.origin.bounds_given, strict=True):
            if not given and any(atom.position == end for atom in atoms):
                finite_values(self._integrand, np.array([bound]))

    def _singles_out(self, atom: Atom) -> bool:
        """Tell whether f, like the indicator of one eigenvalue, is level round the atom's position but not at it."""
        scale = self._evidence.scale
        left, middle, right = self._integrand(scale.centre + scale.radius * (atom.position + atom.window * _FLANKS))
        return bool((left == right).all() and (left != middle).any())

    def _reach(self) -> list[float]:
        """Return the points beyond which no eigenvalue can be."""
        grid = self._markov.grid
        possible = np.flatnonzero(self._markov.max_mass_on_grid >= self._evidence.min_eigenvalue_mass)
        ends = grid.take(np.array([possible[0] - 1, possible[-1] + 1]), mode="clip")
        return list(self._evidence.scale.from_unit(ends))

    def _last_finite(self, inside: float, outside: float) -> float:
        """Return the last point on the way out at which f is finite, short of a pole by one step of rounding."""

        def finite(x: float) -> bool:
            return bool(np.isfinite(self._integrand(np.array([x]))).all())

        if finite(outside):
            return outside
        good = inside
        for _ in range(_HALVINGS):
            middle = good / 2 + outside / 2
            good, outside = (middle, outside) if finite(middle) else (good, middle)
        return good + float(np.clip(inside - good, -self._step, self._step))

    def likely_ends(self) -> Bounds:
        """Return the `ends`, or the spectrum's own where the outermost node has settled clear of a pole."""
        jacobi = self._markov.jacobi
        nodes, weights = self.nodes(self._markov.gauss)
        earlier = self.nodes(jacobi.truncated(jacobi.order // 2).gauss())[0]
        at_poles = self._markov.max_mass_at(self._evidence.scale.to_unit(np.array(self.ends)))
        likely = list(self.ends)
        for at, side in (0, -1), (-1, 1):
            move = _DRIFTS * abs(nodes[at] - earlier[at])
            stands_clear = at_poles[at] < _CLEAR * weights[at] and 2 * move < abs(self.ends[at] - nodes[at])
            if self._cut_by_pole[at] and stands_clear:
                likely[at] = nodes[at] + side * move
        return likely[0], likely[1]

    def nodes(self, rule: Rule, *, guess: bool = True) -> tuple[Floats, Floats]:
        """Return a rule's nodes where an eigenvalue can be, in the matrix's units, and their weights.

        A precise atom's node goes to its round position. With `guess`, so does that of an atom that f singles out.
        """
        t, weights = rule
        real = weights >= self._evidence.min_eigenvalue_mass
        real[~real] = self._markov.max_mass_at(t[~real]) >= self._evidence.min_eigenvalue_mass
        for atom in self._pinned:
            if guess or atom.precise:
                t = np.where(np.abs(t - atom.position) <= atom.window, atom.position, t)
        return self._evidence.scale.from_unit(t[real]).clip(*self.ends), weights[real] / weights[real].sum()

    def values(self, x: Floats) -> Array:
        """Return f at these points, where it must be finite."""
        return finite_values(self._integrand, x)

    def mean(self, rule: Rule) -> Array:
        """Return the mean of f under a rule."""
        x, weights = self.nodes(rule)
        return weights @ self.values(x)

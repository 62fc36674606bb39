"""What a run proves about the spectrum, whichever method then draws it. Each part is made on first use."""

from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from .._base.common import Bounds, Floats
from .._record.record import Record
from . import atoms, jacobi, quadrature
from .atoms import Atom
from .envelopes import Envelopes, MarkovEnvelopes, VaalerEnvelopes
from .jacobi import Jacobi, Rule
from .probe_noise import cumulative_errors
from .scale import Scale
from .shapes import Atoms, span_of

LARGEST_ORDER = 1024
"""Of a Jacobi matrix. Its rules take time in proportion to the square, which comes to seconds at this order."""
_LEAST_ORDER = 2
_ROUNDINGS = 8  # of single steps, by which a whole run is taken to move an eigenvalue
_COARSE_ROUNDINGS = 2  # the same for a measured error, which is that of the largest eigenvalue
_TYPICAL_COARSE = 0.01  # of that worst case. The intervals allow for all of it, but a bulk that narrow is no atom.
LEAST_TOLERANCE = 1e-13  # what Lanczos in double precision smears an eigenvalue over
_UNLUCKY = 1e-3  # the chance that the probes give an eigenvalue less weight than `min_eigenvalue_mass`
_FLOOR_NODE = 10  # times the floor's mean share of a node, up to which a node is put down to the floor
_HIDING_MASS = 0.05  # half of the share of rows that are at most `Record.row_size`
_AT_ROUNDING = 3  # tolerances, up to which a peak is as narrow as rounding lets it be
_POINTS_BEYOND = 48  # at which the margin beyond each bound is searched, in geometric steps
_MOST_OVERLOOKED = 8  # eigenvalues beyond a bound; the Lanczos run that set it would have found a larger cluster


class Evidence:
    def __init__(self, record: Record) -> None:
        self.record, self.scale = record, Scale(record.bounds)
        self.order = min(record.degree // 2, LARGEST_ORDER)
        self.tolerance = max((_COARSE_ROUNDINGS if record.is_coarse else _ROUNDINGS) * record.rounding, LEAST_TOLERANCE)
        """How far rounding may have moved an eigenvalue, on [-1, 1]."""
        is_worst_case = record.is_coarse or (record.outliers is not None and np.finfo(record.dtype).bits == 32)
        self.min_floor = min(record.rounding * (1 / record.n if is_worst_case else 2 * self.order / 4), 0.01)
        """The moments' rounding errors, if they add up without growing.

        A coarse product's, or a single-precision outlier's, is that of the largest eigenvalue, and mostly cancels.
        """

    def for_whole(self, error: float) -> float:
        """From a W1 distance on [-1, 1], that of the whole spectrum in the matrix's units."""
        record, distance = self.record, error * self.scale.radius
        return distance if record.outliers is None else distance * record.n / record.whole_n + record.outliers.error

    @cached_property
    def eigenvalues(self) -> Floats | None:
        """On [-1, 1], if the matrix was diagonalised."""
        values = self.record.eigenvalues
        return None if values is None else self.scale.to_unit(values).clip(-1, 1)

    @cached_property
    def markov(self) -> MarkovEnvelopes | None:
        """From the moments up to twice the order. None if they are too few, noisy, or outdone by eigenvalues."""
        if self.record.noise is not None or self.eigenvalues is not None or self.order < _LEAST_ORDER:
            return None
        return MarkovEnvelopes(self._jacobi(), self.tolerance * (_TYPICAL_COARSE if self.record.is_coarse else 1))

    def _jacobi(self) -> Jacobi:
        if self.record.jacobi is not None:  # which knows far more digits than its Chebyshev moments keep
            rule = quadrature.pooled_rule(self.record.jacobi[..., : self.order], self.record.weights)
            return jacobi.from_points(rule, self.order)
        return jacobi.from_moments(self.record.values[: 2 * self.order + 1], self.min_floor)

    @property
    def markov_is_whole(self) -> bool:
        """Whether Markov's envelopes use all the moments."""
        return self.markov is not None and self.record.degree // 2 == self.order

    @cached_property
    def envelopes(self) -> list[Envelopes]:
        """All hold at once. The first uses every moment."""
        record = self.record
        linear: list[Envelopes] = []
        if not self.markov_is_whole:
            linear = [VaalerEnvelopes(record.values, record.noise, min(record.degree * self.tolerance, 1))]
        if record.realisations > 1:  # whose moments err together, unlike those of noisy products
            linear[0].noise = max(linear[0].noise, float(cumulative_errors(record).max()))
        return [*linear, *filter(None, [self.markov])]

    @cached_property
    def overlooked(self) -> Rule:
        """Points beyond the bounds where an eigenvalue may have escaped the run, and the most mass that each can have.

        An estimated bound is no proof. But beyond it the Christoffel function falls fast, and from where it is below
        the weight that the probes give any eigenvalue, there is none.
        """
        record = self.record
        if record.limits is None or self.markov is None:
            return Rule(np.empty(0), np.empty(0))
        shares = np.geomspace(1e-6, 1, _POINTS_BEYOND)
        low, high = self.scale.to_unit(np.array(record.limits))
        points = np.append(-1 + (low + 1) * shares[::-1], 1 + (high - 1) * shares)
        masses = self.markov.max_mass_at(points)
        least = (
            1
            if record.exact_trace
            else gammaincinv(record.effective_probes / 2, _UNLUCKY) / (record.effective_probes / 2)
        )
        possible = masses >= least / record.n
        # The true edge of the possible lies before the next point outwards.
        possible[: _POINTS_BEYOND - 1] |= possible[1:_POINTS_BEYOND]
        possible[_POINTS_BEYOND + 1 :] |= possible[_POINTS_BEYOND:-1]
        possible &= np.abs(points) > 1
        return Rule(points[possible], masses[possible].clip(1 / record.n, _MOST_OVERLOOKED / record.n))

    @cached_property
    def reach(self) -> Bounds:
        """The bounds in the matrix's units, widened to the points where an eigenvalue may have been `overlooked`."""
        points = np.append(self.record.bounds, self.scale.centre + self.scale.radius * self.overlooked.nodes)
        return float(points.min()), float(points.max())

    @cached_property
    def grid(self) -> Floats:
        """Points that follow all the envelopes."""
        return np.unique(np.concatenate([envelopes.grid for envelopes in self.envelopes]))

    @cached_property
    def min_eigenvalue_mass(self) -> float:
        """Where the probes can have less mass than this, there is no eigenvalue that the run could see."""
        probes = self.record.effective_probes
        share = min(0.01, _UNLUCKY ** (2 / probes))  # its weight is a mean of `probes` squares
        return max(share / self.record.n, self.floor_mass)

    @property
    def floor_mass(self) -> float:
        return 0.0 if self.markov is None else _FLOOR_NODE * self.markov.jacobi.floor / self.order

    @cached_property
    def _peaks(self) -> list[Atom]:
        return [] if self.markov is None else atoms.locate(self.markov, self.scale, self.min_eigenvalue_mass)

    @cached_property
    def atoms(self) -> list[Atom]:
        if self.eigenvalues is not None:
            return atoms.among(self.eigenvalues, self.node_spacing(self.eigenvalues), self.tolerance)
        found = [atom._replace(precise=False) if self.may_hide_small_rows(atom) else atom for atom in self._peaks]
        # The moments that Markov's envelopes leave out may well resolve a peak that is not precise.
        return [atom for atom in found if atom.precise or self.markov_is_whole or self.may_hide_small_rows(atom)]

    def may_hide_small_rows(self, atom: Atom) -> bool:
        """Tell whether this peak may be the whole spectrum of the matrix's smaller rows."""
        return atom.mass > _HIDING_MASS and self.record.is_graded_within(atom.window * self.scale.radius)

    @cached_property
    def is_graded(self) -> bool:
        """Whether a few huge rows have left the eigenvalues of the others without any digits, at any degree."""
        if self.eigenvalues is not None:
            return self.record.is_graded_within(self.record.rounding * self.scale.radius)
        # Beside outliers, or in single precision, rounding alone gives a peak its width.
        least = _AT_ROUNDING * self.tolerance
        return any((peak.precise or peak.window <= least) and self.may_hide_small_rows(peak) for peak in self._peaks)

    @cached_property
    def outline(self) -> Atoms:
        """The eigenvalues if they are known, or else the Gauss rule, whose nodes never stray into the margins."""
        if self.eigenvalues is not None:
            return Atoms(self.eigenvalues, np.full(self.record.n, 1 / self.record.n))
        assert self.markov is not None
        return Atoms(*self.markov.gauss)

    def node_spacing(self, x: Floats) -> Floats:
        """The distance between Gauss nodes if the spectrum fills its bounds: twice the width of Jackson's kernel."""
        angle = 2 * np.pi / (self.record.degree + 2)
        return angle * np.sqrt((1 - x * x).clip(0) + (angle / 2) ** 2)

    @cached_property
    def sharpness(self) -> Floats:
        """On Markov's grid, the true distance between nodes over `node_spacing`, up to 1.

        Nodes crowd where a band is narrow or ends. A node stands for the Christoffel function's mass, so
        their distance is that over the density, which is taken on the denser side.
        """
        assert self.markov is not None
        x, (lower, upper) = self.markov.grid, self.markov.on_grid
        middle, quarter = (lower + upper) / 2, self.markov.max_mass_on_grid / 4
        sharpness = (4 * span_of(quarter, x, middle) / self.node_spacing(x)).clip(0, 1)
        return np.where(4 * quarter < self.min_eigenvalue_mass, 1, sharpness)

"""What a run proves about the spectrum, whichever method then draws it. Each part is made on first use."""

from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from .._base.common import Bounds, Floats
from .._record.bulk import AveragedBulk, DiagonalisedBulk, LanczosBulk, ProbedBulk, UnprovedBulk
from .._record.record import Record
from . import atoms, jacobi, quadrature
from .atoms import Atom
from .envelopes import Envelopes, MarkovEnvelopes, VaalerEnvelopes
from .jacobi import Jacobi, Rule
from .probe_noise import cumulative_errors
from .scale import Scale
from .shapes import Atoms, span_of

MAX_ORDER = 1024
"""The most rows of a Jacobi matrix. Its rules take a time in their square, which comes to seconds here."""
_MIN_ORDER = 2  # a Jacobi matrix of fewer rows proves nothing of use
_ROUNDINGS = 8  # a whole run is taken to move an eigenvalue by the rounding of so many single steps
_COARSE_ROUNDINGS = 2  # or by so many measured errors, each of which is that of the largest eigenvalue
_TYPICAL_COARSE = 0.01  # this share of that worst case is typical; a bulk as narrow as the worst case is no atom
MIN_TOLERANCE = 1e-13  # in double precision, Lanczos smears an eigenvalue over this much of [-1, 1]
_UNLUCKY = 1e-3  # the chance that the probes give an eigenvalue less weight than `min_eigenvalue_mass`
_FLOOR_NODE = 10  # a node with up to so many times the floor's mean share is put down to the floor
_HIDING_MASS = 0.05  # half of the share of the rows that are no larger than `Record.small_row_norm`
_GRADED_WIDTHS = 10  # more than 1, so that a spectrum which is only just resolved is not taken for a point either
_AT_ROUNDING = 3  # a peak within so many tolerances is as narrow as rounding lets it be
_POINTS_BEYOND = 48  # the margin beyond each bound is searched at so many points, in geometric steps
_MAX_OVERLOOKED = 8  # the Lanczos run that set a bound would have found a larger cluster beyond it


class Evidence:
    """What follows from a record's bulk, on [-1, 1]: envelopes of its distribution, its atoms, and its resolution."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.bulk = bulk = record.bulk
        self.scale = Scale(bulk.bounds)
        self.order = min(bulk.degree // 2, MAX_ORDER)
        """The number of rows in the Jacobi matrix, which stands for twice as many moments."""
        self.tolerance = max(
            (_COARSE_ROUNDINGS if bulk.has_coarse_products else _ROUNDINGS) * bulk.rounding, MIN_TOLERANCE
        )
        """How far rounding may have moved an eigenvalue, on [-1, 1]."""
        is_worst_case = bulk.has_coarse_products or (
            record.outliers is not None and np.finfo(record.origin.dtype).bits == 32
        )
        self.min_floor = min(bulk.rounding * (1 / bulk.n if is_worst_case else 2 * self.order / 4), 0.01)
        """The least share of the arcsine law that must be mixed in, to drown the moments' rounding errors.

        Those are taken to add up without growing. The error of a coarse product, or of an outlier in single precision,
        is that of the largest eigenvalue, and mostly cancels.
        """

    def for_whole(self, error: float) -> float:
        """Turn a W1 distance of the bulk on [-1, 1] into that of the whole spectrum, in the matrix's units."""
        distance = error * self.scale.radius
        outliers = self.record.outliers
        return distance if outliers is None else distance * self.bulk.n / self.record.n + outliers.error

    @cached_property
    def eigenvalues(self) -> Floats | None:
        """All eigenvalues on [-1, 1], if the matrix was diagonalised."""
        if not isinstance(self.bulk, DiagonalisedBulk):
            return None
        return self.scale.to_unit(self.bulk.eigenvalues).clip(-1, 1)

    @cached_property
    def markov(self) -> MarkovEnvelopes | None:
        """Markov's envelopes, from the moments up to twice the order.

        They are None if the moments are too few, are noisy, or are outdone by the eigenvalues.
        """
        if not isinstance(self.bulk, ProbedBulk) or self.order < _MIN_ORDER:
            return None
        return MarkovEnvelopes(
            self._jacobi(), self.tolerance * (_TYPICAL_COARSE if self.bulk.has_coarse_products else 1)
        )

    def _jacobi(self) -> Jacobi:
        if isinstance(self.bulk, LanczosBulk):  # which knows far more digits than its Chebyshev moments keep
            rule = quadrature.pooled_rule(self.bulk.jacobi[..., : self.order], self.bulk.weights)
            return jacobi.from_points(rule, self.order)
        return jacobi.from_moments(self.bulk.values[: 2 * self.order + 1], self.min_floor)

    @property
    def markov_is_whole(self) -> bool:
        """Whether Markov's envelopes use all the moments."""
        return self.markov is not None and self.bulk.degree // 2 == self.order

    @cached_property
    def envelopes(self) -> list[Envelopes]:
        """All envelopes, which hold at once. The first uses every moment."""
        bulk = self.bulk
        linear: list[Envelopes] = []
        if not self.markov_is_whole:
            noise = bulk.noise if isinstance(bulk, UnprovedBulk) else None
            linear = [VaalerEnvelopes(bulk.values, noise, min(bulk.degree * self.tolerance, 1))]
        if isinstance(bulk, AveragedBulk):  # whose moments err together, unlike those of noisy products
            linear[0].noise = max(linear[0].noise, float(cumulative_errors(bulk).max()))
        return [*linear, *filter(None, [self.markov])]

    @cached_property
    def overlooked(self) -> Rule:
        """Points beyond the bounds where an eigenvalue may have escaped the run, and the most mass that each can have.

        An estimated bound is no proof. But beyond it the Christoffel function falls fast, and from where it is below
        the weight that the probes give any eigenvalue, there is none.
        """
        bulk = self.bulk
        if bulk.limits is None or self.markov is None:
            return Rule(np.empty(0), np.empty(0))
        shares = np.geomspace(1e-6, 1, _POINTS_BEYOND)
        low, high = self.scale.to_unit(np.array(bulk.limits))
        points = np.append(-1 + (low + 1) * shares[::-1], 1 + (high - 1) * shares)
        masses = self.markov.max_mass_at(points)
        least = (
            1 if bulk.exact_trace else gammaincinv(bulk.effective_probes / 2, _UNLUCKY) / (bulk.effective_probes / 2)
        )
        possible = masses >= least / bulk.n
        # The true edge of the possible lies before the next point outwards.
        possible[: _POINTS_BEYOND - 1] |= possible[1:_POINTS_BEYOND]
        possible[_POINTS_BEYOND + 1 :] |= possible[_POINTS_BEYOND:-1]
        possible &= np.abs(points) > 1
        return Rule(points[possible], masses[possible].clip(1 / bulk.n, _MAX_OVERLOOKED / bulk.n))

    @cached_property
    def reach(self) -> Bounds:
        """The bounds in the matrix's units, widened to the points where an eigenvalue may have been `overlooked`."""
        points = np.append(self.bulk.bounds, self.scale.centre + self.scale.radius * self.overlooked.nodes)
        return float(points.min()), float(points.max())

    @cached_property
    def grid(self) -> Floats:
        """Points that follow all the envelopes."""
        return np.unique(np.concatenate([envelopes.grid for envelopes in self.envelopes]))

    @cached_property
    def min_eigenvalue_mass(self) -> float:
        """The least weight that the probes are likely to give one eigenvalue. With less, a point has none."""
        probes = self.bulk.effective_probes
        share = min(0.01, _UNLUCKY ** (2 / probes))  # its weight is a mean of `probes` squares
        return max(share / self.bulk.n, self.floor_mass)

    @property
    def floor_mass(self) -> float:
        """The weight up to which a node may come from the floor alone."""
        return 0.0 if self.markov is None else _FLOOR_NODE * self.markov.jacobi.floor / self.order

    @cached_property
    def _peaks(self) -> list[Atom]:
        return [] if self.markov is None else atoms.locate(self.markov, self.scale, self.min_eigenvalue_mass)

    @cached_property
    def atoms(self) -> list[Atom]:
        """The repeated or isolated eigenvalues that stand out, in rising order."""
        if self.eigenvalues is not None:
            return atoms.in_spectrum(self.eigenvalues, self.node_spacing(self.eigenvalues), self.tolerance)
        found = [atom._replace(precise=False) if self.may_hide_small_rows(atom) else atom for atom in self._peaks]
        # The moments that Markov's envelopes leave out may well resolve a peak that is not precise.
        return [atom for atom in found if atom.precise or self.markov_is_whole or self.may_hide_small_rows(atom)]

    def _has_rows_within(self, width: float) -> bool:
        """Tell whether many rows are so small that their eigenvalues may all lie within this width, and yet differ."""
        norm = self.record.small_row_norm
        return norm is not None and norm < _GRADED_WIDTHS * width

    def may_hide_small_rows(self, atom: Atom) -> bool:
        """Tell whether this peak may be the whole spectrum of the matrix's smaller rows."""
        return atom.mass > _HIDING_MASS and self._has_rows_within(atom.window * self.scale.radius)

    @cached_property
    def is_graded(self) -> bool:
        """Whether a few huge rows have left the eigenvalues of the others without any digits, at any degree."""
        if self.eigenvalues is not None:
            return self._has_rows_within(self.bulk.rounding * self.scale.radius)
        # Beside outliers, or in single precision, rounding alone gives a peak its width.
        least = _AT_ROUNDING * self.tolerance
        return any((peak.precise or peak.window <= least) and self.may_hide_small_rows(peak) for peak in self._peaks)

    @cached_property
    def outline(self) -> Atoms:
        """The eigenvalues if they are known, or else the Gauss rule, whose nodes never stray into the margins."""
        if self.eigenvalues is not None:
            return Atoms(self.eigenvalues, np.full(self.bulk.n, 1 / self.bulk.n))
        assert self.markov is not None
        return Atoms(*self.markov.gauss)

    def node_spacing(self, x: Floats) -> Floats:
        """Return the distance between Gauss nodes at x, for a spectrum that fills its bounds.

        That is twice the width of Jackson's kernel.
        """
        angle = 2 * np.pi / (self.bulk.degree + 2)
        return angle * np.sqrt((1 - x * x).clip(0) + (angle / 2) ** 2)

    @cached_property
    def sharpness(self) -> Floats:
        """The true distance between nodes over `node_spacing`, up to 1, at the points of Markov's grid.

        Nodes crowd where a band is narrow or ends. A node stands for the Christoffel function's mass, so their distance
        is that mass over the density, which is taken on the denser side.
        """
        assert self.markov is not None
        x = self.markov.grid
        lower, upper = self.markov.on_grid
        middle = (lower + upper) / 2
        quarter = self.markov.max_mass_on_grid / 4
        sharpness = (4 * span_of(quarter, x, middle) / self.node_spacing(x)).clip(0, 1)
        return np.where(4 * quarter < self.min_eigenvalue_mass, 1, sharpness)

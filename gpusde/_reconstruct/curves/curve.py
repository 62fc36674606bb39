"""The density as a curve on [-1, 1]: as sharp as the run supports, and no sharper.

Atoms become narrow Gaussians. The rest of the mass diffuses, in each place as far as its position is open.
Diffusion keeps the mass, adds no peak, and stops at a gap, which a kernel of varying width does not.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import solve_banded

from ..._base.common import Floats
from ..._record.bulk import DiagonalisedBulk
from ..._series.grid import cell_edges
from ..atoms import Atom
from ..evidence import Evidence
from ..probe_noise import KernelNoise
from ..shapes import Cells, Series, Shape
from .resolution import FINEST, Resolution, clearance, resolution_of, spikes_of, without_jumps
from .smoothing import Segments, gaussian_sum

_WIDTH_SLOPE = 0.4  # the smoothing's width changes no faster along x, so that the grid is evenly graded
_POINTS_PER_WIDTH = 5  # a straight line between so many is within half a percent of a Gaussian's height
_DIFFUSION_STEPS = 32  # so many implicit steps have a kernel within 2% of a Gaussian's height
_SPIKE_WIDTH = 1 / 16  # in node spacings at the centre, which is about a pixel at the default degree
SPIKE_CLEARANCE = 5  # a spike keeps so many widths from the next eigenvalue, and twice that from 0 for a log axis
SPIKE_GRID = np.linspace(-7, 7, 14 * _POINTS_PER_WIDTH + 1)
"""Offsets from a spike, in widths. Beyond them it has under 1e-11 of its mass."""
_EDGE_OFFSETS = (np.arange(16) + 0.5) / 16 - 0.5
"""The offsets, in cells, over which the cumulative distribution is averaged at each edge."""
_ROUNDED_MASS = 8 * np.finfo(float).eps  # equal heights of a cumulative distribution may differ by this
_MAX_HALVINGS = 4  # after so many, what is left of the smoothing changes a curve by under 1%
_LOW_DEGREE = 48  # up to it, smoothing bends a smooth band by more than the ripples that it hides
_MIN_POINTS = 2049  # more than a print has pixels


class Curve(ABC):
    """A density on [-1, 1], with its noise."""

    support: tuple[float, float] = (-1.0, 1.0)

    @abstractmethod
    def pdf(self, x: Floats) -> Floats:
        """Return the density at x."""

    @abstractmethod
    def stderr(self, x: Floats) -> Floats:
        """Return the density's standard error at x."""

    @property
    @abstractmethod
    def abscissae(self) -> Floats:
        """Points between which straight lines keep every peak's area."""


class KernelCurve(Curve):
    """The curve of the kernel polynomial method, whose kernel has smoothed it already."""

    def __init__(self, shape: Series | Cells, evidence: Evidence, damping: Floats) -> None:
        self._shape = shape
        self._evidence = evidence
        self._damping = damping

    def pdf(self, x: Floats) -> Floats:
        return self._shape.pdf(x)

    @cached_property
    def _noise(self) -> KernelNoise:
        return KernelNoise(self._evidence.bulk, self._damping)

    def stderr(self, x: Floats) -> Floats:
        return self._noise.of_density(x)

    @property
    def abscissae(self) -> Floats:
        return cell_edges(max(_MIN_POINTS - 1, 4 * self._evidence.bulk.degree))


class AdaptiveCurve(Curve):
    """The curve of any other method: spikes for its atoms, and a continuum that is smoothed as far as it must be."""

    def __init__(self, shape: Shape, evidence: Evidence, *, comb: bool) -> None:
        """Smooth the shape. A `comb` is a Gauss rule, whose nodes must be smoothed over even without noise."""
        self._evidence = evidence
        self._atoms = spikes_of(evidence)
        resolution = resolution_of(shape, self._atoms, evidence, comb)
        self.support = self._support(resolution)
        self._x, self._continuum, self._widths = self._least_smoothed(shape, resolution, comb)
        self._spike_widths = self._widths_of_spikes()

    def _least_smoothed(self, shape: Shape, resolution: Resolution, comb: bool) -> tuple[Floats, Floats, Floats]:
        """Return what `_smoothed` does, with the widths halved for as long as no new peak shows.

        That is done only at a low degree, where smoothing also bends a true curve.
        """
        chosen = self._smoothed(shape, resolution)
        peaks = _count_peaks(chosen[1])
        widths = chosen[0], chosen[2]  # finer ones add no noise, as the moments hold no finer detail
        bulk = self._evidence.bulk
        can_be_sharper = bulk.degree <= _LOW_DEGREE and not comb and not isinstance(bulk, DiagonalisedBulk)
        for _ in range(_MAX_HALVINGS if can_be_sharper else 0):
            resolution = resolution._replace(widths=np.maximum(resolution.widths / 2, self._evidence.tolerance))
            finer = self._smoothed(shape, resolution)
            if _count_peaks(finer[1]) > peaks:
                break
            chosen = finer
        return chosen[0], chosen[1], np.interp(chosen[0], *widths)

    def _smoothed(self, shape: Shape, resolution: Resolution) -> tuple[Floats, Floats, Floats]:
        """Return points, the density there of all but the spikes, and the smoothing's widths there."""
        edges, widths = _graded_grid(resolution, self.support)
        masses = np.diff(without_jumps(self._atoms, np.concatenate([[0], _mean_heights(shape, edges), [1]])))
        masses[np.abs(masses) < _ROUNDED_MASS] = 0
        barriers = np.interp(edges, resolution.x, resolution.possible) < 1
        density = np.pad(_diffuse(edges, masses, np.where(barriers, 0, widths.clip(0, np.ptp(edges)))), 1, "edge")
        density[1:-1][barriers[1:] & barriers[:-1]] = 0  # less than an eigenvalue's worth, by the envelopes
        x = np.concatenate([edges[:1], edges[1:] / 2 + edges[:-1] / 2, edges[-1:]])
        if density.any():
            density *= masses.sum() / np.trapezoid(density, x)
        return x, density, np.interp(x, edges, widths)

    def _support(self, resolution: Resolution) -> tuple[float, float]:
        """Return the interval from the first eigenvalue to the last. A spike on an end is folded back into it."""
        evidence = self._evidence
        low, high = resolution.reach
        if evidence.atoms and evidence.atoms[0].start < evidence.min_eigenvalue_mass:
            low = max(low, self._outer_limit(evidence.atoms[0], -1))
        if evidence.atoms and evidence.atoms[-1].end > 1 - evidence.min_eigenvalue_mass:
            high = min(high, self._outer_limit(evidence.atoms[-1], 1))
        return (low, high) if high - low > 4 * evidence.tolerance else (-1.0, 1.0)

    def _outer_limit(self, atom: Atom, side: int) -> float:
        """Return how far an outermost atom reaches. An unresolved one passes its middle, but never crosses 0."""
        if atom.is_round or atom.precise:
            return atom.position
        to_zero = side * (float(self._evidence.scale.to_unit(np.array(0.0))) - atom.position)
        return atom.position + side * min(2 * atom.window, to_zero if to_zero >= 0 else np.inf)

    def _widths_of_spikes(self) -> Floats:
        evidence = self._evidence
        zero = float(evidence.scale.to_unit(np.array(0.0)))
        widest = _SPIKE_WIDTH * float(evidence.node_spacing(np.array(0.0)))

        def width(atom: Atom) -> float:
            size = abs(atom.position - zero)
            clear_width = min(clearance(atom, evidence), size / 2 or 2.0) / SPIKE_CLEARANCE
            return max(min(widest, max(clear_width, FINEST * size)), atom.window / 2, evidence.tolerance)

        return np.array([width(atom) for atom in self._atoms])

    def _spikes(self, x: Floats, weights: Floats) -> Floats:
        """Return the sum of the atoms' Gaussians at x, with these weights and with their images in the ends."""
        total = np.zeros(x.size)
        low, high = self.support
        order = np.argsort(x, axis=None)
        points = x.ravel()[order]
        for atom, width, weight in zip(self._atoms, self._spike_widths, weights, strict=True):
            near = slice(*np.searchsorted(points, atom.position + width * SPIKE_GRID[[0, -1]]))
            images = np.array([2 * low - atom.position, atom.position, 2 * high - atom.position])
            total[order[near]] += gaussian_sum(Segments(images, images, np.full(3, weight)), points[near], width)
        return total.reshape(x.shape)

    def _within(self, x: Floats, values: Floats) -> Floats:
        spare = self._evidence.scale.rounding
        return np.where((x >= self.support[0] - spare) & (x <= self.support[1] + spare), values, 0)

    def pdf(self, x: Floats) -> Floats:
        spikes = self._spikes(x, np.array([atom.mass for atom in self._atoms]))
        return self._within(x, np.interp(x, self._x, self._continuum) + spikes)

    @cached_property
    def _noise(self) -> KernelNoise:
        return KernelNoise(self._evidence.bulk)

    def stderr(self, x: Floats) -> Floats:
        """Return the noise. Its variance for each unit of mass is known at Jackson's resolution, and holds below."""
        if not self._evidence.bulk.is_proved:  # which is everywhere, whatever the mass
            return self._noise.of_density(x)
        density, widths = (np.interp(x, self._x, values) for values in (self._continuum, self._widths))
        continuum = np.sqrt(self._noise.per_mass(x) * density / (2 * np.sqrt(np.pi) * widths))
        positions, masses = np.reshape([(atom.position, atom.mass) for atom in self._atoms], (-1, 2)).T
        spikes = self._spikes(x, np.sqrt(self._noise.per_mass(positions, atom=True) * masses))
        return self._within(x, np.hypot(continuum, spikes))

    @property
    def abscissae(self) -> Floats:
        pairs = zip(self._atoms, self._spike_widths, strict=True)
        flanks = [atom.position + width * SPIKE_GRID for atom, width in pairs]
        inside = np.concatenate([self._x, *flanks, np.linspace(-1, 1, _MIN_POINTS)]).clip(*self.support)
        beside = np.array(self.support) + np.array([-4, 4]) * self._evidence.scale.rounding
        return np.unique(np.concatenate([inside, beside, [-1, 1]]).clip(-1, 1))


def _mean_heights(shape: Shape, edges: Floats) -> Floats:
    """Return the cumulative distribution averaged round each inner edge.

    Its value right there would move a node by up to half a cell.
    """
    sizes = np.diff(edges)
    return np.asarray(shape.cdf(edges[1:-1] + np.outer(_EDGE_OFFSETS, np.minimum(sizes[1:], sizes[:-1]))).mean(axis=0))


def _count_peaks(density: Floats) -> int:
    rises = np.diff(density, prepend=0, append=0)
    return int((np.diff(np.sign(rises[rises != 0])) < 0).sum())


def _graded_grid(resolution: Resolution, support: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return the edges of cells, of which each width of the smoothing has a few, and the widths there."""
    x = resolution.x
    widths = resolution.widths
    ramp = _WIDTH_SLOPE * x
    widths = np.minimum(np.minimum.accumulate(widths - ramp) + ramp, widths)
    widths = np.minimum(np.minimum.accumulate((widths + ramp)[::-1])[::-1] - ramp, widths)
    widths = np.maximum(widths, resolution.widths.min())  # whatever the ramp's rounding took
    # The width is linear between the points, so the edges there are geometric.
    growth = np.log(widths[1:] / widths[:-1])
    growth = np.where(np.abs(growth) < 1e-9, 1e-9, growth)
    steps = np.diff(x) / widths[:-1] * growth / np.expm1(growth)
    covered = np.append(0, np.cumsum(steps))
    first, last = np.interp(support, x, covered)
    wanted = np.linspace(first, last, int(_POINTS_PER_WIDTH * (last - first)) + 3)[1:-1]
    at = (np.searchsorted(covered, wanted, "right") - 1).clip(0, len(steps) - 1)
    inner = x[at] + np.diff(x)[at] * np.expm1(growth[at] * (wanted - covered[at]) / steps[at]) / np.expm1(growth[at])
    edges = np.unique(np.append(inner.clip(*support), support))
    return edges, np.interp(edges, x, widths)


def _diffuse(edges: Floats, masses: Floats, widths: Floats) -> Floats:
    """Return the density in each cell, after a diffusion that spreads a point over the local width."""
    sizes = np.diff(edges)
    flow = widths[1:-1] ** 2 / (2 * _DIFFUSION_STEPS) / (sizes[1:] / 2 + sizes[:-1] / 2)
    right, left = np.append(flow, 0), np.append(0, flow)
    system = np.stack([-left, sizes + left + right, -right])
    density = masses / sizes
    for _ in range(_DIFFUSION_STEPS):
        density = solve_banded((1, 1), system, density * sizes, check_finite=False)
    return density

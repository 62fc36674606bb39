"""A reconstruction's cumulative distribution and its inverse, in the matrix's units."""

from abc import ABC, abstractmethod

import numpy as np

from ..._base.common import Floats
from ..._record.bulk import DiagonalisedBulk
from ..evidence import Evidence
from ..shapes import Polyline, Shape, staircase

_TIE_TOLERANCE = 1e-6  # an eigenvalue ties with x only if it agrees to this relative error, as well as within rounding


class Cumulative(ABC):
    """A cumulative distribution of eigenvalues."""

    @abstractmethod
    def below(self, x: Floats, *, inclusive: bool) -> Floats:
        """Return the share of the eigenvalues below x. An atom at x counts if `inclusive`, whatever x's rounding."""

    @abstractmethod
    def quantile(self, p: Floats) -> Floats:
        """Return the least x that has the share p at or below it."""

    @property
    @abstractmethod
    def polyline(self) -> Polyline:
        """The distribution's corners."""


class ShapeCumulative(Cumulative):
    """The distribution that was reconstructed from moments. A `signed` one may fall, and may leave [0, 1]."""

    def __init__(self, shape: Shape, evidence: Evidence, *, signed: bool, has_atoms: bool) -> None:
        self._shape = shape
        self._evidence = evidence
        self._signed = signed
        self._has_atoms = has_atoms

    def below(self, x: Floats, *, inclusive: bool) -> Floats:
        scale = self._evidence.scale
        t = scale.to_unit(x)
        if self._has_atoms:
            t = self._onto_atoms(x, t) + (scale.rounding if inclusive else -scale.rounding)
        shares = np.where(t < -1, 0, np.where(t >= 1, 1, self._shape.cdf(t.clip(-1, 1))))
        return shares if self._signed else shares.clip(0, 1)

    def _onto_atoms(self, x: Floats, t: Floats) -> Floats:
        """Move each point onto any precise atom that the run cannot tell it from. Only 0 itself ties with 0."""
        scale = self._evidence.scale
        for atom in self._evidence.atoms:
            if atom.precise and not atom.is_round:
                error = max(atom.position_error, self._evidence.tolerance)
                t = np.where(np.abs(t - atom.position) <= error, atom.position, t)
        zero = scale.to_unit(np.array(0.0))
        apart = 2 * scale.rounding
        return np.where(np.abs(t - zero) < apart, zero + np.sign(x) * apart, t)

    def quantile(self, p: Floats) -> Floats:
        return self._evidence.scale.from_unit(self._shape.quantile(p))

    @property
    def polyline(self) -> Polyline:
        t, heights = self._shape.polyline
        return self._evidence.scale.from_unit(t), heights


class ExactCumulative(Cumulative):
    """The distribution of known eigenvalues, which are not mapped to [-1, 1], as small ones would lose digits."""

    def __init__(self, eigenvalues: Floats, error: float) -> None:
        self.eigenvalues = eigenvalues
        self.error = error

    def tie(self, x: Floats) -> Floats:
        """Return how near x an eigenvalue is taken to equal it."""
        return np.minimum(self.error, _TIE_TOLERANCE * np.abs(x))

    def below(self, x: Floats, *, inclusive: bool) -> Floats:
        if inclusive:
            return np.searchsorted(self.eigenvalues, x + self.tie(x), "right") / len(self.eigenvalues)
        return np.searchsorted(self.eigenvalues, x - self.tie(x)) / len(self.eigenvalues)

    def quantile(self, p: Floats) -> Floats:
        return self.eigenvalues[(ceil_count(p * len(self.eigenvalues)).astype(int) - 1).clip(0)]

    @property
    def polyline(self) -> Polyline:
        return staircase(self.eigenvalues, np.ones(len(self.eigenvalues)))


def ceil_count(count: Floats) -> Floats:
    """Return the ceiling of a count that came from a share, and so may be a few roundings off."""
    return np.ceil(count * (1 - 8 * np.finfo(float).eps)) + 0.0


def floor_count(count: Floats) -> Floats:
    """Return the floor of such a count."""
    return np.floor(count * (1 + 8 * np.finfo(float).eps))


def exact_cumulative(evidence: Evidence) -> ExactCumulative | None:
    """Return the eigenvalues' own distribution, or None if the matrix was not diagonalised."""
    bulk = evidence.bulk
    if not isinstance(bulk, DiagonalisedBulk):
        return None
    return ExactCumulative(bulk.eigenvalues, bulk.rounding * evidence.scale.radius)


def cumulative_of(shape: Shape, evidence: Evidence, method: str, settings: dict[str, str]) -> Cumulative:
    """Return the cumulative distribution of a method's result."""
    if method in ("exact", "slq") and (exact := exact_cumulative(evidence)):
        return exact
    return ShapeCumulative(shape, evidence, signed=settings.get("shift") == "none", has_atoms=method != "kpm")

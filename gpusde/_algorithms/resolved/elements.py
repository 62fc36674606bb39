"""The moments <u|T_k|v>, for chosen vectors or for probes under an operator.

By the polarisation identity, 4 Re <u|T|v> = <v + u|T|v + u> - <v - u|T|v - u>. So they come from the same fused steps
as a density does, with two moments for each product.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._backends.engine import Engine
from ..._backends.hashing import SIGNS_PER_WORD, Probes
from ..._backends.multiplier import Multiplier
from ..._base.common import Array, Bounds, Floats, to_host
from ..._base.options import Options, require_memory_for_moments
from ..._operators.source import Source
from ..._operators.starts import StartVectors
from ..._record.resolved import Run
from ..._series.recurrence import doubled_moments
from ..bounds import measure_within_bounds
from ..chebyshev import Chebyshev
from ..coloring import colors_and_probes, several_rounds_for
from ..measurement import Runner
from ..probes import ProbeSet
from ..recurrence import Recurrence, WithNorms
from .common import Resolved, padded_bounds, require_exact

_ASYMMETRY_ROUNDINGS = 1000  # an operator whose asymmetry is within so many roundings is Hermitian
_SPARSE_BLOCK_WIDTH = 16  # sparse start vectors go in blocks this wide, which an engine may divide further
_FINGERPRINT_DIGITS = {
    32: 3,
    64: 9,
}  # by the precision's bits, the digits of an operator's size on which all backends agree


class Polarization(NamedTuple):
    """The polarization identity: <u|T|v> is the sum of weights <w|T|w>, over w = right v + left u.

    On a real engine, the real part of each w is taken.
    """

    right: Array
    left: Array
    weights: Array

    @classmethod
    def of(cls, *, has_left: bool, imaginary: bool, in_parts: bool) -> "Polarization":
        """Return the identity for <u|T|v> if it `has_left`, and else for <v|T|v>.

        It gives the `imaginary` part too if asked. `in_parts` is for complex vectors on a real engine.
        """
        phases = [1, 1j] if imaginary else [1]
        whole = (
            [(1, sign * phase, sign * phase / 4) for phase in phases for sign in (1, -1)] if has_left else [(1, 0, 1)]
        )
        turns = [1, -1j] if in_parts else [1]
        terms = [(turn * right, turn * left, weight) for right, left, weight in whole for turn in turns]
        return cls(*(np.array(column) * 1.0 for column in zip(*terms, strict=True)))

    def pairs(self, numbers: range) -> tuple[Array, Array]:
        """Return the number of each start vector's pair (u, v), and its own number within that pair."""
        return np.divmod(np.arange(numbers.start, numbers.stop), len(self.weights))


class Elements(NamedTuple):
    """The moments of some pairs (u, v)."""

    run: Run
    samples: Array
    """The moments, with shape (independent estimates, pairs, degree + 1)."""
    majorant: Floats
    """For each pair, the moments of a positive density that is at least as large in size as the pair's own."""


class SparseStartChebyshev(WithNorms, Chebyshev):
    """The Chebyshev recurrence, which lets the engine skip the rows that sparse vectors have not reached."""

    starts: Any = None
    """The start vectors once more, if they are sparse."""

    def advance(self) -> None:
        if not self.taken and self.starts is not None:
            steps = self.operator.step_coefficients
            if self.engine.product.run_from_sparse_starts(
                self.engine, self.starts, steps, self.sums[:-1], self.should_stop
            ):
                self.vectors.order = self.steps
                return
        super().advance()


@dataclass(frozen=True, kw_only=True)
class _Elements(Resolved[Elements]):
    """What the measurements for chosen vectors and for operators share."""

    recurrence = SparseStartChebyshev
    terms: Polarization

    def diverged(self, sums: Floats) -> bool:
        return self.outside_bounds(*WithNorms.split_norms(sums))

    def elements(self, sums: Floats) -> tuple[Array, Floats]:
        """Return a row of moments for each pair, and one for the mean of the densities of u and of v.

        That mean is a majorant, since |conj(u_k) v_k| <= (|u_k|^2 + |v_k|^2) / 2 for each eigenvector k.
        """
        sums, norms = WithNorms.split_norms(sums)
        forms = doubled_moments(sums, np.where(norms > 0, norms, 1), self.degree) * norms[:, None]
        forms = forms.reshape(-1, len(self.terms.weights), self.degree + 1)
        return self.terms.weights @ forms, np.abs(self.terms.weights.real) @ forms


def _in_precision(values: Any, engine: Engine) -> Any:
    """Return the values in the engine's type, which for a real engine is their real part."""
    return (values if engine.dtype.kind == "c" else values.real).astype(engine.dtype)


def local_moments(runner: Runner, options: Options, right: StartVectors, left: StartVectors | None) -> Elements:
    """Measure <u|T_k|v>. A single vector on either side goes with each on the other."""
    require_exact(source := runner.source)
    sizes = len(right.norms), len((left or right).norms)
    if sizes[0] != sizes[1] and min(sizes) > 1:
        raise ValueError(
            f"left must have one site or vector, or one for each of the {sizes[0]} in where, not {sizes[1]}"
        )
    are_complex = any(np.iscomplexobj(side.columns) for side in (right, left or right))
    is_real = source.dtype.kind != "c"
    terms = Polarization.of(
        has_left=left is not None, imaginary=are_complex or not is_real, in_parts=are_complex and is_real
    )
    count = max(sizes) * len(terms.weights)
    require_memory_for_moments(options.degree, count)
    runner.prepare(count * options.degree / 2, options.dtype, count)

    def measurement(seed: int, bounds: Bounds) -> _Local:
        bounds = padded_bounds(bounds, options)
        job: dict[str, Any] = {"bounds": bounds, "degree": options.degree_for(bounds), "seed": seed, "runner": runner}
        return _Local(numbers=range(count), terms=terms, right=right, left=left or right, **job)

    return measure_within_bounds(runner, options, {"where": right.digest, "left": left and left.digest}, measurement)


@dataclass(frozen=True, kw_only=True)
class _Local(_Elements):
    """The measurement for vectors that the user has chosen."""

    right: StartVectors
    left: StartVectors

    @property
    def _is_sparse(self) -> bool:
        return bool(sp.issparse(self.right.columns) and sp.issparse(self.left.columns))

    @property
    def min_block_width(self) -> int:
        return _SPARSE_BLOCK_WIDTH if self._is_sparse else 1

    def _columns(self, engine: Engine, numbers: range) -> Any:
        """Return these start vectors w, on the host."""
        pairs, terms = self.terms.pairs(numbers)
        sides = (self.right.columns, self.terms.right), (self.left.columns, self.terms.left)
        right, left = (columns[:, pairs % columns.shape[1]] * factors[terms] for columns, factors in sides)
        columns = _in_precision(right + left, engine)
        return columns.tocsc() if sp.issparse(columns) else columns

    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        engine.write_columns(panel, self._columns(engine, numbers))

    def start(self, block: Recurrence, numbers: range) -> None:
        assert isinstance(block, SparseStartChebyshev)
        super().start(block, numbers)
        if self._is_sparse:
            block.starts = self._columns(block.engine, numbers)

    def readout(self, sums: Floats) -> Elements:
        moments, majorant = self.elements(sums)
        norms = (self.right.norms * self.left.norms)[:, None]
        return Elements(self.run(0), (moments * norms)[None], majorant * norms)


class OperatorInfo(NamedTuple):
    """What two products tell of an operator O."""

    size: float
    """The factor by which it stretches a random vector. O r is divided by it, or r or O r would drown."""
    is_hermitian: bool
    fingerprint: str


def inspect_operator(runner: Runner, source: Source, name: str, multiply: Callable[[Array], Array]) -> OperatorInfo:
    """Measure an operator's size and symmetry, and refuse it if it is not finite."""
    engine = runner.engine
    vectors = []
    for number in range(2):
        engine.fill(panel := engine.zeros(1), Probes.generic(number))
        vector = engine.read(panel, 1)
        vectors += [np.array(to_host(each), complex)[:, 0] for each in (vector, multiply(vector))]
    x, Ox, y, Oy = vectors
    largest = np.max(engine.partition.allgather(np.abs([Ox, Oy]).max(initial=0)))
    unit = float(largest) or 1.0  # in which the squares are in range
    if not np.isfinite(unit):
        raise ValueError(f"{name} has NaN or inf entries, or its products overflow")
    Ox = Ox / unit
    Oy = Oy / unit
    xx, energy, yOx, Oyx = engine.fetch(np.array([np.vdot(*pair) for pair in [(x, x), (Ox, Ox), (y, Ox), (Oy, x)]]))
    coarser = max(np.finfo(engine.dtype), np.finfo(source.dtype), key=lambda kind: float(kind.eps))
    is_hermitian = abs(yOx - Oyx) <= _ASYMMETRY_ROUNDINGS * coarser.eps * np.sqrt(energy.real)
    size = unit * float(np.sqrt(energy.real / xx.real)) or 1.0
    return OperatorInfo(
        size,
        bool(is_hermitian),
        f"{size:.{_FINGERPRINT_DIGITS[coarser.bits]}e} {abs(yOx):.{_FINGERPRINT_DIGITS[coarser.bits]}e}",
    )


def weighted_moments(runner: Runner, options: Options, operators: dict[str, Source]) -> Elements:
    """Measure tr O T_k, with an estimate from each round of probes."""
    require_exact(source := runner.source)
    colors, probes = colors_and_probes(source, options, several_rounds_for)
    require_memory_for_moments(options.degree, 2 * probes * len(operators))
    runner.prepare(probes * len(operators) * options.degree, options.dtype, 2 * probes * len(operators))
    multipliers = cache(lambda engine: [Multiplier(engine.sibling(each)) for each in operators.values()])
    inspected = zip(operators.items(), multipliers(runner.engine), strict=True)
    weights = runner.allgather(
        [inspect_operator(runner, each, name, multiply) for (name, each), multiply in inspected]
    )[0]
    are_complex = any(each.dtype.kind == "c" for each in operators.values())
    is_real = source.dtype.kind != "c"
    imaginary = (are_complex or not is_real) and not all(weight.is_hermitian for weight in weights)
    terms = Polarization.of(has_left=True, imaginary=imaginary, in_parts=are_complex and is_real)

    def measurement(seed: int, bounds: Bounds) -> _Weighted:
        bounds = padded_bounds(bounds, options)
        count = probes * len(weights) * len(terms.weights)
        job: dict[str, Any] = {"bounds": bounds, "degree": options.degree_for(bounds), "seed": seed, "runner": runner}
        own = ProbeSet(source, probes, colors, seed)
        return _Weighted(numbers=range(count), terms=terms, probes=own, weights=weights, multipliers=multipliers, **job)

    settings = {"operators": [weight.fingerprint for weight in weights], "probes": probes, "colours": colors}
    return measure_within_bounds(runner, options, settings, measurement)


@dataclass(frozen=True, kw_only=True)
class _Weighted(_Elements):
    """The measurement under operators. A pair is u = r and v = O r, for each probe r and within that for each O."""

    probes: ProbeSet
    weights: list[OperatorInfo]
    multipliers: Callable[[Engine], list[Multiplier]]

    @property
    def panels(self) -> int:
        return super().panels + 4 + 2 * len(self.weights)  # for the probes, their mixing, and the multipliers

    def max_block_width(self, first: int) -> int:
        in_a_word = SIGNS_PER_WORD * len(self.weights) * len(self.terms.weights)
        return min(SIGNS_PER_WORD, in_a_word - first % in_a_word)

    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        pairs, terms = self.terms.pairs(numbers)
        probes, operators = np.divmod(pairs, len(self.weights))
        R = self.probes.values(engine, range(probes[0], probes[-1] + 1))

        def mixed(block: Array, factors: Array) -> Array:
            mixture = (probes - probes[0] == np.arange(block.shape[1])[:, None]) * factors
            dtype = np.result_type(block.dtype, np.complex64) if np.iscomplexobj(mixture) else block.dtype
            return _in_precision(engine.xp.dot(block.astype(dtype), engine.put(mixture.astype(dtype))), engine)

        values = mixed(R, self.terms.left[terms])
        for at in np.unique(operators):
            factors = self.terms.right[terms] * (operators == at) / self.weights[at].size
            values += mixed(self.multipliers(engine)[at](R), factors)
        engine.write(panel, values)

    def readout(self, sums: Floats) -> Elements:
        shape = -1, self.probes.round, len(self.weights), self.degree + 1
        sizes = np.array([[weight.size] for weight in self.weights]) * (self.runner.source.n / self.probes.norm)
        samples, majorants = (part.reshape(shape).mean(axis=1) * sizes for part in self.elements(sums))
        for at, weight in enumerate(self.weights):
            if weight.is_hermitian:  # its imaginary part is only noise
                samples[:, at] = samples[:, at].real
        return Elements(self.run(self.probes.count), samples, majorants.mean(axis=0))

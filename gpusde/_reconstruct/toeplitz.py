"""Positive definite Toeplitz systems, in time n log^2 n where Levinson's recursion takes n^2.

Each step of that recursion changes the predictor A and its shifted reverse C to A + k C and z (k A + C). So m steps
give P A + Q C, for two polynomials that depend on only m terms of the residuals. They are found for each half of the
steps in turn, and multiplied by FFT. The predictor then gives the inverse by the Gohberg-Semencul formula.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.linalg
from numpy.fft import irfft, rfft
from scipy.fft import next_fast_len

from .._base.common import Array, Floats

_MAX_PLAIN = 2100  # up to about so many unknowns, Levinson's recursion is faster
_LEAF = 160  # so many steps are taken in one piece
_TOLERANCE = 1e-6  # the solution's relative error, in the matrix's own norm
_REFINEMENTS = 20  # one or two steps of conjugate gradients do, unless rounding has spoilt the predictor


def solve(column: Floats, right: Floats) -> Floats:
    """Return x with T x = right, where T is the symmetric Toeplitz matrix with this first column."""
    if len(column) > _MAX_PLAIN:
        with np.errstate(all="ignore"):
            try:
                if (solution := _refined(column, right)) is not None:
                    return solution
            except np.linalg.LinAlgError:  # rounding has left it indefinite
                pass
    return np.asarray(scipy.linalg.solve_toeplitz(column, right))


def _refined(column: Floats, right: Floats) -> Floats | None:
    """Return the solution by conjugate gradients with the fast inverse, or None if they do not converge."""
    n = len(column)
    size = next_fast_len(2 * n, real=True)
    symbol = 2 * rfft(column, size).real - column[0]
    inverse = _inverse(column, size)
    solution = np.zeros(n)
    residual = right
    direction = inverse(residual)
    first = energy = residual @ direction
    for _ in range(_REFINEMENTS):
        image = irfft(symbol * rfft(direction, size), size)[:n]
        length = energy / (direction @ image)
        solution = solution + length * direction
        residual = residual - length * image
        corrected = inverse(residual)
        energy, before = residual @ corrected, energy
        if length > 0 and abs(energy) <= _TOLERANCE**2 * first:
            return solution
        direction = corrected + energy / before * direction
    return None


def _inverse(column: Floats, size: int) -> Callable[[Floats], Floats]:
    """Return the product with the inverse, by the Gohberg-Semencul formula and FFTs of this size."""
    n = len(column)
    P, Q = _steps(np.stack([column[1:], column[:-1]]))
    predictor = np.append(P, 0) + np.append(0, Q)
    factors = rfft([predictor, np.append(0, predictor[:0:-1])], size)
    power = column @ predictor

    def apply(vector: Floats) -> Floats:
        halves = irfft(factors.conj() * rfft(vector, size), size)[:, :n]
        first, second = factors * rfft(halves, size)
        return np.asarray(irfft(first - second, size)[:n] / power)

    return apply


def _steps(residuals: Floats) -> Floats:
    """Return P and Q as rows, for as many steps as the forward and the backward residual have terms."""
    count = residuals.shape[1]
    if count <= _LEAF:
        return _few_steps(*residuals)
    half = count // 2
    size = next_fast_len(count + 1, real=True)
    P, Q = rfft(_steps(residuals[:, :half]), size)
    reverse_P, reverse_Q = _delay(half, size) * np.conj([P, Q])
    forward, backward = rfft(residuals, size)
    # What wraps round lands in the first half, which is not needed.
    later = irfft([P * forward + Q * backward, reverse_Q * forward + reverse_P * backward], size)[:, half:count]
    later_P, later_Q = rfft(_steps(later), size)
    return np.asarray(irfft([later_P * P + later_Q * reverse_Q, later_P * Q + later_Q * reverse_P], size)[:, :count])


@lru_cache(maxsize=64)  # the halving meets at most two lengths on each level
def _delay(steps: int, size: int) -> Array:
    """Return the transform of z^steps."""
    return np.exp(-2j * np.pi * (steps * np.arange(size // 2 + 1) % size) / size)


def _few_steps(forward: Floats, backward: Floats) -> Floats:
    """Return P and Q directly. The same steps solve a small Toeplitz system.

    Its column is 1, and then the series of forward / (backward - z forward).
    """
    count = len(forward)
    divisor = scipy.linalg.toeplitz(backward - np.append(0, forward[:-1]), np.zeros(count))
    rest = scipy.linalg.blas.dtrsv(divisor.T, forward, trans=1)  # LAPACK's solver would wake threads for so little
    predictor = np.append(1, scipy.linalg.solve_toeplitz(np.append(1, rest[:-1]), -rest, check_finite=False))
    Q = -np.convolve(predictor, rest)[:count]
    return np.stack([predictor[:count] - np.append(0, Q[:-1]), Q])

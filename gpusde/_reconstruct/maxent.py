"""Moment matching that picks the distribution of largest entropy.

The solution is a prior times exp(sum of lambda_k T_k), where lambda minimises the convex dual

    log Z(lambda) - lambda . mu + alpha / 2 * |lambda|^2.

Newton's method follows the minimiser as alpha falls by decades. No such density has the moments of an
atom, so the target is first blurred to about one cell of the grid, far below the degree's resolution.
"""

import numpy as np
from scipy.fft import next_fast_len

from .._base.common import Floats
from .._series.grid import angles, evaluate, grid_moments, weighted_norm
from . import toeplitz

_NEWTON_STEPS = 30  # each value of alpha gets at most so many
_BLUR = 0.8  # the target is blurred by a Gaussian of so many cells


def _log_prior(moments: Floats, size: int) -> Floats:
    """Return the logarithm of a prior that is flat, except at atoms, which a flat prior would smear out.

    It comes from Burg's all-pole spectrum. That has the mean 1, and passes the degree only in peaks narrower than the
    resolution.
    """
    predictor = toeplitz.solve(np.append(1.001, moments), np.eye(1, len(moments) + 1)[0])
    burg = abs(predictor[0]) / (np.abs(np.fft.rfft(predictor, 4 * size)[1::2]) ** 2 + 1e-100)
    return 0.75 * np.log1p(burg / len(moments))


class _Dual:
    """The convex function of the multipliers that is minimised."""

    def __init__(self, moments: Floats, noisy: bool) -> None:
        degree = len(moments) - 1
        self._size = size = next_fast_len(max(8192, 16 * degree), real=True)
        self.target = moments[1:] * np.exp(-((np.arange(1, degree + 1) * _BLUR * np.pi / size) ** 2) / 2)
        self._log_weights = np.log(np.sin(angles(size))) + (0 if noisy else _log_prior(self.target, size))

    def at(self, multipliers: Floats, alpha: float) -> tuple[float, Floats]:
        """Return the dual's value, and the mass of each cell."""
        exponent = self._log_weights + evaluate(np.append(0, multipliers), self._size)
        top = exponent.max()
        masses = np.exp(np.maximum(exponent - top, -200))
        total = masses.sum()
        return top + np.log(total) + multipliers @ (alpha * multipliers / 2 - self.target), masses / total


def _newton_direction(moments: Floats, alpha: float, gradient: Floats) -> Floats:
    """Solve with the Hessian, the covariance of the T_k, in nearly linear time.

    Since T_j T_k = (T_{j+k} + T_{|j-k|}) / 2, it acts as the Toeplitz matrix of the moments does on
    vectors that are symmetric about their middle. The middle entry, for T_0, takes out the means,
    up to a term in alpha that slows the first stage a little and leaves the minimiser alone.
    """
    column = np.append(moments[0] + 2 * alpha, moments[1:])
    solution = toeplitz.solve(column, np.concatenate([gradient[::-1], [0], gradient]))
    return -solution[len(gradient) + 1 :] - solution[len(gradient) - 1 :: -1]


def _minimise(dual: _Dual, multipliers: Floats, alpha: float, tolerance: float) -> tuple[Floats, Floats]:
    """Take damped Newton steps from these multipliers, and return the new ones and their masses."""
    degree = len(multipliers)
    value, masses = dual.at(multipliers, alpha)
    for _ in range(_NEWTON_STEPS):
        reached = grid_moments(masses, 2 * degree)
        gradient = reached[1 : degree + 1] - dual.target + alpha * multipliers
        step = _newton_direction(reached, alpha, gradient)
        gain = -gradient @ step
        for length in 0.5 ** np.arange(30):
            trial = dual.at(multipliers + length * step, alpha)
            if trial[0] < value - 1e-4 * length * max(gain, 0):
                multipliers = multipliers + length * step
                value, masses = trial
                break
        else:
            break  # rounding has the last word
        if gain < tolerance:
            break
    return multipliers, masses


def maximum_entropy(moments: Floats, errors: Floats | None = None) -> Floats:
    """Return the mass of each cell of a Chebyshev grid, from -1 up. `errors` are those of inexact moments."""
    noise = 0.0
    if errors is not None:
        # Such moments may belong to no distribution, so the penalty must stay as large as their variance.
        # It is the same for all of them, so the noisiest are left out.
        good = np.maximum.accumulate(errors) <= max(0.1, 2 * errors[1])
        moments = moments[good]
        noise = float(errors[good].max())
    dual = _Dual(moments, noise > 0)
    degree = len(moments) - 1
    multipliers = np.zeros(degree)
    best = (np.inf, np.empty(0))
    penalties = np.geomspace(30 / degree, max(3e-5 / degree, noise**2), 7)
    for alpha in penalties:
        multipliers, masses = _minimise(dual, multipliers, alpha, 1e-6 if alpha == penalties[-1] else 1e-3)
        residual = weighted_norm(grid_moments(masses, degree)[1:] - dual.target)
        if not residual < 1.5 * best[0]:
            break  # rounding has left the moments just short of any distribution's, and the path runs away
        best = residual, masses
    return best[1][::-1]

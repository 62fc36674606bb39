"""The three-term recurrence T_0 = 1, T_1 = x, T_{k+1} = 2 x T_k - T_{k-1}.

`step_factors` is its only statement in the package. Arrays on the host go through it in `chebyshev_terms`, and a
backend's panels in `PreparedOperator`. Section 4.1 of the paper applies it to a matrix.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._base.common import Array, Bounds, Floats, centre_and_radius


def step_factors(order: int) -> tuple[int, int]:
    """Return the p and q of T_{k+1} = p x T_k + q T_{k-1}, for k = `order`."""
    return (2, -1) if order else (1, 0)


def chebyshev_terms(multiply: Callable[[Array], Array], start: Array, degree: int) -> Iterator[Array]:
    """Yield T_k(M) `start` for k from 0 to the degree, where `multiply` applies M."""
    previous = current = start
    yield current
    for order in range(degree):
        p, q = step_factors(order)
        previous, current = current, p * multiply(current) + q * previous
        yield current


def doubled_moments(sums: Floats, norms: Floats | float, degree: int) -> Floats:
    """Return each start vector's moments up to the degree, from half as many steps.

    With v_k = T_k g, `sums[vector, k]` holds <v_k, v_{k+1}> and <v_{k+1}, v_{k+1}>, and `norms` holds <g, g>. The
    moments follow from T_{2k+1} = 2 T_k T_{k+1} - T_1 and T_{2k} = 2 T_k^2 - T_0.
    """
    sums = sums / np.reshape(norms, (-1, 1, 1))
    doubled = 2 * sums
    doubled[:, :, 0] -= sums[:, :1, 0]
    doubled[:, :, 1] -= 1
    from_first = doubled.reshape(len(sums), 2 * sums.shape[1])[:, :degree]
    return np.insert(from_first, 0, 1, axis=1)


def step_rounding(epsilon: float, bounds: Bounds) -> float:
    """Return the error of one step as a share of the half-width: four roundings, at the size of the entries."""
    centre, radius = centre_and_radius(bounds)
    return 4 * epsilon * (1 + abs(centre) / radius)

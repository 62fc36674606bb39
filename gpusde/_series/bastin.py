"""From a table of Kubo moments to the Fourier series of the Bastin integrand in the angle."""

import numpy as np

from .._base.common import Array, Floats


def summed_table(rows: Array, first: int, damping: Floats) -> tuple[Array, float]:
    """Return what a table's rows from the `first` on add to the series, and to its anchor, under this kernel.

    A kernel of a lower degree takes only a corner of the table.
    """
    weights = np.append(damping[0] / 2, damping[1:])
    own = weights[first : first + len(rows)]
    damped = rows[: len(own), : len(weights)] * own[:, None] * weights
    return _diagonal_sums(damped, first), _at_centre(damped, first)


def _at_centre(h: Array, first: int) -> float:
    """Return Re sum h_mn T_m(0) T_n(0), for some rows from the `first` on."""
    at_zero = np.resize([1, 0, -1, 0], first + sum(h.shape))
    with np.errstate(all="ignore"):
        return float((at_zero[first : first + len(h)] @ h @ at_zero[: h.shape[1]]).real)


def _diagonal_sums(h: Array, first: int) -> Array:
    """Return the c_q for which Re sum c_q e^(iqt) is Re sum (h + h^H)_mn (cos t - i m sin t) e^(imt) cos nt.

    `h` has some rows from the `first` on. The first two factors are ((1 - m) e^(i(m+1)t) + (1 + m) e^(i(m-1)t)) / 2.
    """
    size = h.shape[1]
    m, n = np.arange(first, first + len(h))[:, None], np.arange(size)
    series = np.zeros(4 * size + 1, complex)  # from q = -2 size on
    with np.errstate(all="ignore"):
        for values, own, other in (h, m, n), (h.conj(), n, m):
            for shift in 1, -1:
                weighted = (values * ((1 - shift * own) / 4)).ravel()
                for sign in 1, -1:
                    places = (own + sign * other + (shift + 2 * size)).ravel()
                    series.real += np.bincount(places, weighted.real, len(series))
                    series.imag += np.bincount(places, weighted.imag, len(series))
        series[2 * size + 1 :] += series[2 * size - 1 :: -1].conj()
    return series[2 * size : 4 * size]

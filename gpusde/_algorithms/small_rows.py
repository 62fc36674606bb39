"""How large a matrix's ordinary rows are, beside a few that a penalty or a change of units has made huge.

Moments cannot tell a repeated eigenvalue from a whole spectrum that is a million times narrower than the bounds.
The rows can: beside a repeated eigenvalue, those that are not empty are as large as ever.
"""

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._base.common import Floats
from .._operators.refusals import not_finite

_SAMPLED_ROWS = 512  # about so many of each process are looked at, which bounds what is copied to the host
_LOW_QUANTILE = 0.1  # the small rows are those at this quantile, so up to nine in ten may be huge
_SHIFTS = 0.1, 0.5, 0.9  # one of these quantiles of the diagonal lies among the small rows
_ROUNDINGS = 16  # a row within so many roundings of a multiple of the identity's is empty
_HEAVY = 0.05  # the highest moments have this mean size if one point holds a tenth of the mass
_GRAIN = 4  # those of n scattered eigenvalues stay below this over sqrt(n)
_MIN_DEGREE = 16  # up to this degree, a smooth spectrum's moments may be large too


def has_a_heavy_point(moments: Floats, n: int) -> bool:
    """Tell whether much of the mass seems to sit at one point, since the highest moments do not decay."""
    highest = np.abs(moments[3 * len(moments) // 4 :])
    return bool(len(moments) > _MIN_DEGREE and highest.mean() > max(_HEAVY, _GRAIN / np.sqrt(n)))


def small_row_norm(engine: Engine, precision: float) -> float | None:
    """Return the norm of a small row of A - c I, for the c that makes it least. Empty rows do not count."""
    X, Y = engine.panels(1, 2)
    sums = engine.xp.zeros((2, 1))
    engine.fill(X, Probes.generic(0))
    engine.step(X, Y, engine.coefficients(X, 1, 0, 0), sums)
    engine.products_taken += 1
    rows = np.arange(0, engine.rows, 1 + engine.rows // _SAMPLED_ROWS)
    own = [engine.read_rows(panel, rows).astype(complex) for panel in (X, Y)]
    x, product = np.hstack(engine.partition.allgather(own))
    if not np.isfinite(product).all():
        raise not_finite(engine.source)
    found = []
    for shift in np.quantile((product[x != 0] / x[x != 0]).real, _SHIFTS, method="nearest"):
        sizes = np.abs(product - shift * x)
        sizes = sizes[sizes > _ROUNDINGS * precision * np.abs(shift * x)]
        if len(sizes):
            found.append(float(np.quantile(sizes, _LOW_QUANTILE)))
    return min(found, default=None)

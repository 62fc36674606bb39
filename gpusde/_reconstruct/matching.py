"""The paper's Algorithm 1, Chebyshev moment matching, as a linear program through cvxpy."""

import warnings

import numpy as np

from .._common import Floats, one_of
from .chebyshev import cell_edges
from .shapes import Atoms

GRIDS = ("chebyshev", "paper")
LARGEST_DEGREE = {"chebyshev": 1024, "paper": 64}
_GAP, _INFEASIBILITY = 1e-2, 1e-3  # over the degree, whose inverse is about the resolution


def check_size(degree: int, grid: str) -> None:
    if degree > LARGEST_DEGREE[one_of("grid", grid, GRIDS)]:
        raise ValueError(
            f"method='mm' at degree {degree} is a dense linear program of {degree} by {_size(degree, grid):,}; "
            f"the limit on the {grid} grid is degree {LARGEST_DEGREE[grid]}. Use method='maxent'."
        )


def _size(degree: int, grid: str) -> int:
    return -(-(degree**3) // 2) + 1 if grid == "paper" else max(1024, 8 * degree) + 1


def match_moments(moments: Floats, grid: str = "chebyshev") -> Atoms:
    """Minimise the sum of |moment k of q - moments[k]| / k over distributions q on the grid."""
    import cvxpy as cp

    degree = len(moments) - 1
    check_size(degree, grid)
    size = _size(degree, grid)
    points = np.linspace(-1, 1, size) if grid == "paper" else cell_edges(size - 1)

    # Even polynomials see only q(x) + q(-x), and odd ones only the difference. That halves the dense
    # matrix and splits it in two, so each of the solver's factorisations takes a quarter of the work.
    half = points[size // 2 :]
    right, left, both, difference = (cp.Variable(len(half), nonneg=i < 2) for i in range(4))
    k, residual = np.arange(1, degree + 1), cp.Variable(degree)
    table = np.cos(np.outer(k, np.arccos(half)))
    constraints = [both == right + left, difference == right - left, cp.sum(both) == 1]
    constraints.append(table[::2] @ difference - moments[1::2] == residual[::2])
    if degree > 1:
        constraints.append(table[1::2] @ both - moments[2::2] == residual[1::2])
    problem = cp.Problem(cp.Minimize(cp.norm1(cp.multiply(1 / k, residual))), constraints)

    # Many distributions are optimal. An interior-point solver ends amid them, a simplex solver at a
    # spiky corner that is up to ten times further from the truth. Chasing the last digits of a residual
    # that only reflects the grid leads to such a corner too, so stop far below the resolution, not at zero.
    settings = {"tol_gap_abs": _GAP / degree, "tol_feas": _INFEASIBILITY / degree, "max_threads": 1}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the caller measures the residual
        try:
            problem.solve(cp.CLARABEL, direct_solve_method="qdldl" if degree <= 256 else "faer", **settings)
        except cp.SolverError as error:
            raise RuntimeError(f"the linear program failed ({error}); use method='maxent'") from error
    if right.value is None:
        raise RuntimeError(f"the linear program ended as {problem.status}; use method='maxent'")
    masses = np.zeros(size)
    masses[size // 2 :] += right.value.clip(0)
    masses[: len(half)] += left.value.clip(0)[::-1]
    return Atoms(points, masses / masses.sum())

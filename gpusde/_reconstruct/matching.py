"""The paper's Algorithm 1, Chebyshev moment matching, as a linear program through cvxpy."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import get_args

import numpy as np

from .._base.checks import one_of
from .._base.choices import Grid
from .._base.common import Floats
from .._series.grid import cell_edges
from . import transform
from .shapes import Atoms

GRIDS = get_args(Grid)
MAX_DEGREE = {"chebyshev": 1024, "paper": 64}
"""The highest degree on each grid, beyond which the dense linear program takes too long."""
_DUALITY_GAP = 1e-2  # the solver stops at this over the degree, whose inverse is about the resolution
_INFEASIBILITY = 1e-3  # and the constraints must hold to this over the degree
_MAX_FOR_QDLDL = 256  # above this degree, faer's blocked factorisation is the faster
_MAX_KEPT = 2**12  # a program with more grid points holds tens of megabytes, and is not kept

_idle: dict[tuple[int, str], "_Program"] = {}


def check_size(degree: int, grid: str) -> None:
    """Refuse a degree at which the linear program is too large."""
    if degree > MAX_DEGREE[one_of("grid", grid, GRIDS)]:
        raise ValueError(
            f"method='mm' at degree {degree} is a dense linear program of {degree} by {_size(degree, grid):,}; "
            f"the limit on the {grid} grid is degree {MAX_DEGREE[grid]}. Use method='maxent'."
        )


def _size(degree: int, grid: str) -> int:
    """Return the number of points in the grid."""
    return -(-(degree**3) // 2) + 1 if grid == "paper" else max(1024, 8 * degree) + 1


def match_moments(moments: Floats, grid: str = "chebyshev") -> Atoms:
    """Minimise the sum of |moment k of q - moments[k]| / k over distributions q on the grid.

    Lemma 3.4 of the paper bounds the result's Wasserstein-1 error.
    """
    with _program(len(moments) - 1, grid) as program:
        return program.solve(moments)


def prepare(degree: int, grid: str = "chebyshev") -> None:
    """Do all of `match_moments` that needs no moments. Most of that is importing cvxpy."""
    import_module("cvxpy")
    if _size(degree, grid) <= _MAX_KEPT:
        with _program(degree, grid):
            pass


@contextmanager
def _program(degree: int, grid: str) -> Iterator["_Program"]:
    """Lend the program for this size. The last one is kept, and is taken out while in use, so it needs no lock."""
    check_size(degree, grid)
    program = _idle.pop((degree, grid), None) or _Program(degree, grid)
    yield program
    _idle.clear()
    if len(program.points) <= _MAX_KEPT:
        _idle[degree, grid] = program


class _Program:
    """The linear program of one degree and grid, with the moments as its parameter."""

    def __init__(self, degree: int, grid: str) -> None:
        import cvxpy as cp

        size = _size(degree, grid)
        self.points = np.linspace(-1, 1, size) if grid == "paper" else cell_edges(size - 1)
        self._masses = cp.Variable(size, nonneg=True)
        self._moments = cp.Parameter(degree)

        # The solver's time goes with the dense entries, of which these factors have a sixth. Even polynomials
        # see only the sum of two mirror nodes, and odd ones only the difference, which halves them again.
        cosines, spreading = transform.factors(self.points, degree)
        half = cosines.shape[1] // 2
        right, left = spreading[:half], spreading[: half - 1 : -1]
        residual = cp.Variable(degree)
        constraints = [cp.sum(self._masses) == 1]
        for first, sign in [(0, -1), (1, 1)][:degree]:
            folded = cp.Variable(half)
            rows = slice(first, None, 2)
            constraints.append(folded == (right + sign * left) @ self._masses)
            constraints.append(cosines[rows, :half] @ folded - self._moments[rows] == residual[rows])
        weighted = cp.multiply(1 / np.arange(1, degree + 1), residual)
        self._problem = cp.Problem(cp.Minimize(cp.norm1(weighted)), constraints)

        # Many distributions are optimal. An interior-point solver ends amid them, a simplex solver at a
        # spiky corner that is up to ten times further from the truth. Chasing the last digits of a residual
        # that only reflects the grid leads to such a corner too, so stop far below the resolution, not at zero.
        self._settings = {
            "tol_gap_abs": _DUALITY_GAP / degree,
            "tol_feas": _INFEASIBILITY / degree,
            "iterative_refinement_enable": False,  # those tolerances are far above a solve's rounding
            "presolve_enable": False,  # lets cvxpy keep the solver's ordering for the next moments
            "equilibrate_enable": False,  # a kept solver would rescale with other roundings than a new one
            "direct_solve_method": "qdldl" if degree <= _MAX_FOR_QDLDL else "faer",
            "max_threads": 1,
        }
        self._moments.value = np.zeros(degree)
        self._problem.get_problem_data(cp.CLARABEL, solver_opts=self._settings)

    def solve(self, moments: Floats) -> Atoms:
        """Return the masses on the grid that match these moments best."""
        import cvxpy as cp

        self._moments.value = moments[1:]
        # These are the steps of `Problem.solve`, without its warning of an inaccurate end: the caller measures that.
        data, chain, inverse = self._problem.get_problem_data(cp.CLARABEL, solver_opts=self._settings)
        try:
            solution = chain.invert(
                chain.solve_via_data(self._problem, data, True, False, dict(self._settings)), inverse
            )
        except cp.SolverError as error:
            raise RuntimeError(f"the linear program failed ({error}); use method='maxent'") from error
        if solution.status not in cp.settings.SOLUTION_PRESENT:
            raise RuntimeError(f"the linear program ended as {solution.status}; use method='maxent'")
        self._problem.unpack(solution)
        masses = self._masses.value.clip(0)
        return Atoms(self.points.copy(), masses / masses.sum())

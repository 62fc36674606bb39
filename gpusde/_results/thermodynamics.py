"""A Hamiltonian's canonical ensemble at some temperatures."""

import numpy as np

from .._base.common import Floats
from .._reconstruct.errors.budget import Budget, Estimate
from . import arguments, text

_SHOWN_ROWS = 12  # a notebook shows at most so many temperatures


class Thermodynamics:
    """The canonical ensemble from `thermodynamics`, with Boltzmann's constant 1.

    Each quantity is a `gpusde.Estimate` for the whole system, whose arrays have the temperatures' shape.

    Attributes
    ----------
    temperatures : float or ndarray
        The temperatures that were asked for.
    log_z : Estimate
        The logarithm of the partition function. It is infinite at temperature 0, unless the lowest level is 0.
    energy, heat_capacity, entropy : Estimate
        The mean energy, its derivative by the temperature, and the entropy.
    seed : int
        The seed that repeats the run.

    Examples
    --------
    >>> found = gpusde.physics.thermodynamics(np.diag([0.0, 1.0]), np.inf)
    >>> round(found.energy.value, 9), round(found.entropy.value, 3)
    (0.5, 0.693)
    """

    def __init__(self, temperatures: Floats, values: Floats, stderr: Floats, budget: Budget, seed: int) -> None:
        self.temperatures = arguments.like_input(temperatures)
        rows = (
            Estimate._of(
                values[row], stderr[row], budget.map(lambda term, row=row: _row(term, row)), temperatures.shape
            )
            for row in range(len(values))
        )
        self.log_z: Estimate = next(rows)
        self.energy: Estimate = next(rows)
        self.heat_capacity: Estimate = next(rows)
        self.entropy: Estimate = next(rows)
        self.seed = seed

    def __repr__(self) -> str:
        heats = np.ravel(self.temperatures)
        return f"Thermodynamics(temperatures={len(heats)}, lowest={heats.min():.4g}, highest={heats.max():.4g})"

    def _repr_html_(self) -> str:
        heats = np.ravel(self.temperatures)
        quantities = {"log Z": self.log_z, "E": self.energy, "C": self.heat_capacity, "S": self.entropy}
        shown = np.unique(np.linspace(0, len(heats) - 1, _SHOWN_ROWS).astype(int))
        lines = {
            f"T = {heats[at]:.4g}": ", ".join(
                f"{name} = {np.ravel(each.value)[at]:.6g} ± {np.ravel(each.error)[at]:.2g}"
                for name, each in quantities.items()
            )
            for at in shown
        }
        return text.html_table(lines)


def _row(term: Floats, row: int) -> Floats:
    return term[row] if np.ndim(term) == 2 else term

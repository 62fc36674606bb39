"""The check of one Hessian-vector product against finite differences of the gradient.

A difference can miss the product for three harmless reasons: rounding, the size of its step, and a kink such as
ReLU's within that step. Each of them changes with the step's size or sign. A missing second derivative does not.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from .._base.common import Floats

SAMPLED_ENTRIES = 2**12  # about so many entries of each parameter are compared, so that the check needs little memory
_STEP_EXPONENT = 0.4  # a step of epsilon to this power balances rounding against the errors of the step's size
_SHRINKS = 1, 4, 16  # a smaller step passes fewer kinks
_TOLERANCES = 1e-4, 0.02  # a difference agrees if it is off by three relative steps, within these limits
_STEPS_OFF = 3
_STEADY_IF_SUSPECT = 3  # a miss is real if it is so many times its change between two steps
_STEADY_OTHERWISE = 20  # with no suspect operation it must be steadier, as very many kinks can mimic it


class Verdict(NamedTuple):
    """The outcome of a check. If a product neither agrees nor misses, the differences were too rough to tell."""

    agrees: bool
    miss: float = 0.0
    """The share by which the product is surely off."""


def compare(claimed: Floats, gradient_at: Callable[[float], Floats], epsilon: float, has_suspect: bool) -> Verdict:
    """Compare a product with the differences of the gradients that lie some steps along its vector.

    That vector has the size of the parameters, so the steps are relative ones.
    """
    first_step = epsilon**_STEP_EXPONENT
    tolerance = float(np.clip(_STEPS_OFF * first_step, *_TOLERANCES))
    here = gradient_at(0.0)
    size = float(np.linalg.norm(claimed))
    forward, backward = {}, {}
    for shrink in _SHRINKS:
        step = first_step / shrink
        forward[shrink] = (gradient_at(step) - here) / step - claimed
        backward[shrink] = (here - gradient_at(-step)) / step - claimed
        misses = forward[shrink], backward[shrink], (forward[shrink] + backward[shrink]) / 2
        if any(np.linalg.norm(miss) <= tolerance * size for miss in misses):
            return Verdict(agrees=True)
    steady = _STEADY_IF_SUSPECT if has_suspect else _STEADY_OTHERWISE
    for one, other in product(_SHRINKS, repeat=2):
        miss = (forward[one] + backward[other]) / 2
        if one != other and np.linalg.norm(miss) > steady * np.linalg.norm(forward[one] - miss):
            return Verdict(False, float(np.linalg.norm(miss) / max(size, float(np.linalg.norm(claimed + miss)))))
    return Verdict(agrees=False)


def describe_miss(verdict: Verdict) -> str:
    """Return the first half of a message about a product that has missed."""
    return f"a product with this Hessian is {100 * verdict.miss:.3g}% off the finite difference of two gradients"

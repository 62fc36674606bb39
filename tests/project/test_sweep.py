"""A slice of the sweep against dense diagonalisation. `python -m benchmarks.sweep` runs the whole of it."""

import numpy as np
import pytest

import gpusde
from benchmarks.sweep.judge import FAR_OFF, outcomes, shortfalls
from benchmarks.sweep.questions import COVERED, QUESTIONS

NO_QUANTITIES = {
    "a way to give a matrix": ["Operator", "read_graph", "read_matrix", "distributed", "gallery", "graphs", "ml"],
    "a way to give a model": ["tight_binding", "pauli_sum", "read_wannier90"],
    "it keeps or shows a result": ["load", "save", "plot"],
    "it says what ran": ["__version__", "degree", "probes", "bounds", "n", "seed", "backend", "dtype", "share"],
    "a class, whose members are listed": ["Density", "Moments", "Spectra", "physics"],
    "what a listed call returns": ["Conductivity", "Diagonal", "Estimate", "Interval", "Matrix", "Trace"],
    "what a call on vectors returns": ["Eigenpairs", "MatrixFunction", "Thermodynamics"],
    "what a way to give a model returns": ["Hoppings", "PauliSum", "TightBinding"],
    "it describes an error, and promises none": ["error_estimate", "bound_is_estimate", "noise"],
}


def test_every_public_quantity_is_in_the_sweep():
    names = [*gpusde.__all__, *(f"physics.{name}" for name in gpusde.physics.__all__)]
    for kind in gpusde.Density, gpusde.Moments, gpusde.Spectra, gpusde.physics.Conductivity:
        names += [f"{kind.__name__}.{name}" for name in vars(kind) if not name.startswith("_")]
    exempt = {name for group in NO_QUANTITIES.values() for name in group}
    assert [name for name in names if name not in COVERED and name.rpartition(".")[2] not in exempt] == []
    assert set(names) >= COVERED


@pytest.mark.parametrize("first", range(2))
def test_answers_hold_or_warn_with_advice_that_helps(first):
    found = [outcome for seed in range(first, 16, 2) for outcome in outcomes(seed)]
    assert len({outcome.quantity for outcome in found}) >= len(QUESTIONS) - 1
    assert np.mean([outcome.held for outcome in found if not outcome.doubt]) > 0.93
    # One quantity has too few answers here for its own share to mean anything.
    assert [line for line in shortfalls(found) if "held in only" not in line] == []


def test_the_sweep_catches_an_error_that_is_too_small(monkeypatch):
    monkeypatch.setattr("gpusde._reconstruct.traces.trace._noise", lambda *_: 0)
    found = [outcome for seed in range(3) for outcome in outcomes(seed, ["Density.trace"])]
    assert max(outcome.worst for outcome in found if not outcome.doubt) > FAR_OFF
    assert any("silently off" in line for line in shortfalls(found))

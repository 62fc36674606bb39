"""Time evolution against dense diagonalisation and closed forms."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import jv

from gpusde import gallery, physics
from gpusde.physics import evolve

from ..support import DTYPES, hermitian, hidden, on_device, tolerance
from ..support.models import heisenberg_terms

TIMES = [0.7, -1.5, 0, 0.7, 2.25, -0.01]


def evolved(H, state, times):
    values, vectors = np.linalg.eigh(H.toarray().astype(complex))
    return np.array([vectors * np.exp(-1j * values * time) @ vectors.conj().T @ state for time in times])


@pytest.mark.parametrize("dtype", DTYPES)
def test_states_at_times_in_any_order(backend, dtype):
    H = hermitian(30, dtype) + np.float32(2) * hermitian(30, dtype, seed=1)
    state = np.random.default_rng(0).standard_normal((30, 2)) @ [1, 1j]
    assert evolve(H, state, TIMES, backend=backend) == pytest.approx(evolved(H, state, TIMES), abs=tolerance(dtype))


def test_expectation_values_of_a_block_under_a_model(backend):
    H = physics.pauli_sum(heisenberg_terms(5))
    Z = physics.pauli_sum([("Z", (0,), 1)], 5)
    raising = np.eye(32, k=1) * 1j
    states = np.eye(32)[:, [5, 6, 9]] + 0.5
    truth = evolved(H.tosparse(), states, TIMES)
    dense = [Z.tosparse().toarray(), raising, np.diag(np.arange(32))]
    found = evolve(H, states, TIMES, observe=[Z, raising, np.arange(32)], backend=backend)
    assert found == pytest.approx(np.einsum("tic,oij,tjc->otc", truth.conj(), dense, truth), abs=1e-10)
    alone = evolve(H, states[:, 0], TIMES, observe=Z, backend=backend)
    assert alone.dtype == float
    assert alone == pytest.approx(found[0, :, 0].real, abs=1e-10)


def test_a_particle_on_a_chain_spreads_as_bessel_functions():
    sites = np.arange(-500, 501)
    state = evolve(hidden(gallery.lattice((1001,)).matrix), sites == 0, 200)
    assert np.abs(state) == pytest.approx(np.abs(jv(sites, 400)), abs=1e-12)


def test_a_long_time_in_other_units_and_with_a_shift():
    H = (hermitian(12) + 30 * np.eye(12)) * 1e-19
    values, vectors = np.linalg.eigh(H)
    truth = vectors * np.exp(-1j * values * 3e22) @ vectors[0]
    assert evolve(H, np.eye(12)[0], 3e22) == pytest.approx(truth, abs=1e-9)


def test_memory_does_not_grow_with_the_times_of_expectation_values():
    H, state = gallery.lattice((20_000,)).matrix, np.ones(20_000)
    peaks = []
    for count in 3, 3, 100:
        tracemalloc.start()
        evolve(H, state, np.linspace(0, 1, count), observe=[state], backend="numpy")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.cuda
def test_a_state_on_the_device_stays_there(cupy):
    H = hermitian(20)
    found = evolve(on_device(H), cupy.ones(20), [0.5])
    assert isinstance(found, cupy.ndarray)
    assert found.get() == pytest.approx(evolved(H, np.ones(20), [0.5]), abs=1e-11)


def test_it_warns_when_rounding_adds_up_and_shows_progress(capsys):
    H = np.diag([-1, 1]).astype("float32")
    with pytest.warns(UserWarning, match="rounding.*float64"):
        evolve(H, [1, 1], 3e4, progress=True)
    assert "evolution: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"state": np.ones(9)}, "state must be a vector of length 10"),
        ({"times": []}, "one finite time"),
        ({"times": [np.inf]}, "one finite time"),
        ({"times": [1j]}, "real numbers"),
        ({"times": 1e20}, "units of 1 / energy"),
        ({"observe": []}, "empty"),
        ({"observe": [np.ones(3)]}, "observe 0 must have the shape"),
        ({"bounds": (-1, 1)}, "do not hold"),
    ],
)
def test_it_refuses(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        evolve(**{"H": hermitian(10), "state": np.ones(10), "times": [1]} | changes)

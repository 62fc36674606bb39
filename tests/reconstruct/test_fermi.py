"""The Fermi level of a doped insulator, against the exact levels."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.sweep.advice import options_in
from gpusde.physics import fermi_level

from ..support import hidden
from ..support.transport import GAPPED, true_fermi_level

N = 4000
HOPS = sp.csr_array((np.tile([1.5, 0.5], N // 2), (np.arange(N), (np.arange(N) + 1) % N)))
BAND = abs(1.5 + 0.5 * np.exp(2j * np.pi * np.arange(N // 2) / (N // 2)))
RING, RING_LEVELS = HOPS + HOPS.T, np.sort(np.append(-BAND, BAND))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("H", "levels"), [(RING, RING_LEVELS), (GAPPED.matrix, GAPPED.eigenvalues)], ids=["ring", "sheet"]
)
def test_three_states_in_a_thousand_move_the_level_to_a_bands_edge(H, levels, seed):
    rho = gpusde.estimate(H, method="kpm", seed=seed)
    for filling in 0.497, 0.503, 0.504, 0.52:
        assert fermi_level(rho, filling) == pytest.approx(levels[int(filling * len(levels))], abs=0.06)
        for heat in 0.003, 0.025, 0.2:
            assert fermi_level(rho, filling, heat) == pytest.approx(true_fermi_level(levels, filling, heat), abs=0.04)
    assert fermi_level(rho, 0.5, 0.025) == pytest.approx(0, abs=0.01)


def test_a_doping_within_the_noise_states_its_assumption_and_more_probes_settle_it():
    truth = true_fermi_level(RING_LEVELS, 0.503, 0.025)
    with pytest.warns(UserWarning, match=r"probes' noise.*taken to be 0\.5\.") as caught:
        assert fermi_level(gpusde.estimate(hidden(RING), method="kpm", seed=0), 0.503, 0.025) == pytest.approx(
            truth, abs=0.01
        )
    rho = gpusde.estimate(hidden(RING), method="kpm", seed=0, **options_in(caught[0].message))
    assert fermi_level(rho, 0.503, 0.025) == pytest.approx(truth, abs=0.01)


def test_a_gap_at_no_simple_fraction_is_not_guessed_in_silence():
    H = sp.diags_array(np.append(np.linspace(-2, -1, 877), np.linspace(1, 2, 1126))) + 0.01 * RING[:2003, :2003]
    with pytest.warns(UserWarning, match=r"taken to be 0.4378"):
        assert fermi_level(gpusde.estimate(H, method="kpm", seed=0), 877 / 2003) == pytest.approx(0, abs=0.02)
    exact = gpusde.estimate(H, method="kpm", probes=2003)
    assert [fermi_level(exact, states / 2003) for states in (876, 877, 878)] == pytest.approx([-1, 0, 1], abs=0.03)

"""Averages over several matrices."""

import numpy as np
import pytest

import gpusde
from gpusde import gallery
from gpusde.physics import fermi_level

from ..support import jackson_delta


def chains(count, disorder=3.0):
    return [gallery.lattice((100,), disorder=disorder, seed=seed) for seed in range(count)]


def test_an_average_has_the_scatter_of_its_members(tmp_path):
    members = [gpusde.estimate(model, method="kpm", degree=60, probes=100) for model in chains(12)]
    rho, x = gpusde.average(members), np.linspace(-2, 2, 9)
    curves = np.array([jackson_delta(x, model.eigenvalues, rho.bounds, 60).mean(axis=0) for model in chains(12)])
    assert rho.pdf(x) == pytest.approx(curves.mean(axis=0), abs=1e-9)
    assert rho.pdf_stderr(x) == pytest.approx(curves.std(axis=0, ddof=1) / np.sqrt(12), rel=0.02)
    ensemble = np.concatenate([model.eigenvalues for model in chains(300)])
    assert gpusde.wasserstein(rho, ensemble) < rho.error_bound
    low, high = rho.count_interval(-np.inf, x)
    truth = (ensemble[:, None] < x).sum(axis=0) / 300
    assert ((low < truth) & (truth < high)).all()
    energy = rho.trace(np.square)
    assert energy.stderr == pytest.approx(
        np.std([each.trace(np.square).value for each in members], ddof=1) / np.sqrt(12)
    )
    rho.save(tmp_path / "a")
    assert "scatter of 12 realisations" in gpusde.load(tmp_path / "a")._repr_html_()
    with pytest.raises(ValueError, match="refine its members"):
        rho.moments.refine(chains(1)[0])


def test_an_average_allows_for_probes_that_its_members_share():
    members = [gpusde.estimate(model, method="maxent", degree=30, seed=0) for model in chains(5, 1e-6)]
    assert gpusde.average(members).trace(np.exp).stderr == pytest.approx(members[0].trace(np.exp).stderr, rel=1e-3)


def test_averages_of_spectra_and_of_diagonalised_matrices():
    members = [gpusde.local(model, [0], left=[1], degree=40 + at) for at, model in enumerate(chains(6))]
    values = [member.integrate(np.cos) for member in members]
    mean, stderr = gpusde.average(members).integrate(np.cos, stderr=True)
    assert [*mean, *stderr] == pytest.approx([np.mean(values), np.std(values, ddof=1) / np.sqrt(6)])
    gapped = [gallery.haldane(8, t2=0, mass=1, disorder=0.5, seed=seed) for seed in range(4)]
    assert fermi_level(gpusde.average(map(gpusde.estimate, gapped)), 0.5) == pytest.approx(0, abs=0.1)
    for given, cause in (members[:1], "at least two"), ([members[0], 3], "must all be"), (members[0], "a list"):
        with pytest.raises((ValueError, TypeError), match=cause):
            gpusde.average(given)


def test_the_error_of_a_step_on_an_average_falls_with_the_degree():
    def step(x):
        return x < 0.5

    errors = []
    for degree in 64, 512:
        with pytest.warns(UserWarning, match="largest term is truncation"):
            found = (
                gpusde.average([gpusde.moments(chains(1)[0], degree=degree, probes=100)] * 2).density("kpm").trace(step)
            )
        assert abs(found.value - step(chains(1)[0].eigenvalues).sum()) <= found.error
        errors.append(found.error)
    assert errors[1] < errors[0] / 3 < 3

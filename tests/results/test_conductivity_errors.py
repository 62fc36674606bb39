"""A conductivity's error holds against Chern numbers and dense sums, in any units and under every kernel."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.sweep.advice import options_in
from gpusde import gallery
from gpusde.physics import conductivity

from ..support import hidden
from ..support.transport import in_eigenbasis, of_model


def graphene_in_a_field(side, cells_per_flux_quantum):
    """An open flake, and the two sites in its middle."""
    model = gallery.honeycomb(side)
    bonds = sp.coo_array(model.matrix)
    start, end = model.positions[bonds.row], model.positions[bonds.col]
    field = 2 * np.pi / cells_per_flux_quantum / (np.sqrt(3) / 2)
    phases = np.exp(0.5j * field * (start[:, 0] + end[:, 0]) * (end[:, 1] - start[:, 1]))
    H = sp.csr_array((bonds.data * phases * (np.linalg.norm(end - start, axis=1) < 1), bonds.coords))
    return model, H, 2 * (side // 2 * side + side // 2) + np.arange(2)


@pytest.mark.parametrize(("degree", "widest"), [(400, [0.2, 2.5, 3.2, 4]), (800, [0.01, 1.3, 1.6, 2.4])])
def test_the_plateaus_of_graphene_are_odd_numbers_within_their_errors(degree, widest):
    model, H, middle = graphene_in_a_field(60, 50)
    c = of_model(model, "xy", H, cell=None, where=middle, degree=degree, seed=0)
    for temperature in 0, 0.005:
        found = c([0.23, 0.55, 0.70, 0.825], temperature)
        assert (np.abs(found.value - [1, 3, 5, 7]) <= found.error).all()
        assert (found.error < widest).all()


@pytest.mark.parametrize("kernel", ["jackson", "jackson-paper", "lorentz"])
@pytest.mark.parametrize(("component", "truth"), [("xy", [1, 0]), ("xx", [0, 0])])
def test_in_a_gap_and_above_the_band_under_every_kernel(kernel, component, truth, tmp_path):
    for degree, widest in (64, 0.3), (256, 0.02):
        of_model(gallery.haldane(30), component, where=[0, 1], degree=degree, kernel=kernel).save(tmp_path / "c")
        found = gpusde.load(tmp_path / "c")([0, 5])
        assert (np.abs(found.value - truth) <= found.error).all()
        assert found.error.max() < widest


def test_no_kernel_warns_with_advice_that_works():
    with pytest.warns(UserWarning, match="does not converge") as caught:
        assert of_model(gallery.haldane(16), "xy", where=[0, 1], kernel="none")(0).error == np.inf
    found = of_model(gallery.haldane(16), "xy", where=[0, 1], **options_in(caught[0].message))(0)
    assert abs(found.value - 1) <= found.error < 0.02


def test_under_a_lorentzian_the_longitudinal_one_is_the_kubo_greenwood_sum():
    model, fermi, k = gallery.haldane(5, disorder=1.5, seed=1), np.array([-3.3, -2, 0, 0.7, 3.3]), np.arange(65)
    levels, velocities = in_eigenbasis(model)
    damping = np.where(k, 2, 1) * np.sinh(4 * (1 - k / 65)) / np.sinh(4)
    at_fermi, at_levels = (np.cos(np.outer(np.arccos(x / 3.6), k)) for x in (fermi, levels))
    peaks = at_fermi * damping @ at_levels.T / (np.pi * np.sqrt(3.6**2 - fermi[:, None] ** 2))
    truth = 2 * np.pi**2 / model.volume * np.einsum("xi,ij,xj->x", peaks, abs(velocities["x"]) ** 2, peaks)
    c = of_model(model, "xx", degree=64, probes=50, kernel="lorentz", bounds=(-3.6, 3.6))
    assert c(fermi).value == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize(("energy", "length"), [(1.602e-19, 1.42e-10), (1e15, 1e9)])
def test_the_units_do_not_matter(backend, dtype, energy, length):
    model = gallery.haldane(3)
    H, options = (model.matrix * energy).astype(dtype), {"where": [0, 1], "degree": 12, "seed": 0}
    sample = {"volume": model.volume * length**2, "cell": model.cell * length, "bounds": (-4 * energy, 4 * energy)}
    c = conductivity(H, model.positions * length, "xy", backend=backend, **sample, **options)
    assert c(0).value == pytest.approx(
        of_model(model, "xy", backend="numpy", bounds=(-4, 4), **options)(0).value, rel=1e-5
    )


def test_the_units_of_a_matrix_without_entries_do_not_matter():
    model, options = gallery.lattice((6, 6), periodic=False, disorder=1), {"probes": 4, "degree": 12, "seed": 0}
    H = hidden((1e-19 * model.matrix).astype("float32"))
    c = conductivity(H, 1e-10 * model.positions, "xx", volume=1e-20 * model.volume, **options)
    assert c(1e-19).value == pytest.approx(of_model(model, "xx", **options)(1).value, rel=1e-2)
    with pytest.raises(ValueError, match="leave the range of double precision"):
        conductivity(1e-100 * model.matrix, 1e-100 * model.positions, "xx", volume=1, **options)


def test_single_precision_keeps_its_digits_at_a_high_degree():
    model, fermi = gallery.haldane(12), np.linspace(-3, 3, 13)
    single, double = (
        of_model(model, "xy", where=[0, 1], degree=800, dtype=dtype, bounds=(-3.3, 3.3))(fermi)
        for dtype in ("complex64", "complex128")
    )
    assert single.value == pytest.approx(double.value, abs=5e-4)
    assert single.error[6] < 0.005


def test_a_degree_that_resolves_nothing_warns_with_advice_that_works():
    model, H, middle = graphene_in_a_field(40, 25)
    with pytest.warns(UserWarning, match="largest term is truncation") as caught:
        of_model(model, "xx", H, cell=None, where=middle, degree=160)(0.75)
    found = of_model(model, "xx", H, cell=None, where=middle, **options_in(caught[0].message))(0.75)
    assert abs(found.value) <= found.error < 0.5


def test_the_primitive_cell_is_not_taken_for_the_samples():
    model = gallery.haldane(8)
    with pytest.raises(ValueError, match=r"128 places of the sites fall onto 2.*whole sample's periods"):
        of_model(model, "xy", cell=model.cell / 8)
    shaken = model.positions + np.random.default_rng(0).normal(0, 0.01, model.positions.shape)
    with pytest.raises(UserWarning, match="whole sample's periods"):
        conductivity(model, shaken, "xy", volume=model.volume, cell=model.cell / 8)


def test_arguments_of_unequal_length_are_named():
    c = of_model(gallery.haldane(8), "xy", where=[0, 1])
    fermi = np.array([-0.1, 0, 0.1])
    with pytest.raises(ValueError, match=r"fermi and temperature must be equally long.*fermi\[:, None\]"):
        c(fermi, [0, 0.1])
    assert c(fermi[:, None], [0, 0.1]).error.shape == (3, 2)
    with pytest.raises(ValueError, match="a and b must be equally long"):
        gpusde.estimate(np.eye(3)).count([0, 1, 2], [3, 4])


def test_the_landau_levels_that_the_notebook_draws_sit_on_their_peaks():
    _, H, middle = graphene_in_a_field(60, 50)
    field, numbers, shifts = 2 * np.pi / 50 / (np.sqrt(3) / 2), np.arange(4), np.linspace(-0.02, 0.02, 41)
    levels = np.sqrt(1.5 * field * numbers) * (1 - field * numbers / 8)
    (heights,) = gpusde.local(H, middle[0], resolution=0.015).density(levels[:, None] + shifts)
    assert shifts[heights.argmax(axis=1)] == pytest.approx([0] * 4, abs=0.0035)


@pytest.mark.filterwarnings("ignore:the conductivity")
@pytest.mark.parametrize("t2", [0.01, 0.03, 0.15])
def test_a_gap_that_the_degree_has_not_resolved_shows_in_the_error(t2):
    model = gallery.haldane(100, t2=t2)
    for degree in 1, 3, 8, 16, 24, 32, 48, 64, 96, 128:
        found = of_model(model, "xy", where=[0, 1], degree=degree)(0)
        assert abs(found.value - 1) <= found.error, degree

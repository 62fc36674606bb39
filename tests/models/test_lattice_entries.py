"""A lattice's matrix, geometry and bands, against constructions and closed forms of their own."""

import re

import numpy as np
import pytest
import scipy.stats

import gpusde
from gpusde._backends.numba import lattice_rows
from gpusde._operators.models import occupancy
from gpusde._operators.models.sites import Sites
from gpusde.physics import tight_binding

from ..support import spectrum
from ..support.models import CUBIC, GRAPHENE, HONEYCOMB, SQUARE, clean_matrix, random_arguments


def present_sites(model, **given):
    """Return the number of each row's site, from its position."""
    everywhere = tight_binding(**given | {"vacancies": 0}).positions
    return np.abs(model.positions[:, None] - everywhere).sum(axis=2).argmin(axis=1)


@pytest.mark.parametrize("seed", range(60))
def test_the_stored_matrix_is_the_one_built_entry_by_entry(seed):
    given = random_arguments(seed, seed % 2, long_sides=[13]) | {"field": 0}
    model = tight_binding(**given)
    sites = present_sites(model, **given)
    assert (np.diff(sites) > 0).all()
    difference = model.tosparse().toarray() - clean_matrix(**given)[np.ix_(sites, sites)]
    energies = difference.diagonal()
    assert np.abs(difference - np.diag(energies)).max() < 1e-13
    assert np.abs(energies).max() <= given["disorder"] / 2 + 1e-13
    assert (np.abs(energies) > 1e-9).all() == bool(given["disorder"])


@pytest.mark.parametrize("seed", [seed for seed in range(24) if seed % 3])
def test_an_open_sample_in_a_field_has_the_spectrum_of_another_gauge(seed):
    given = random_arguments(seed, True, long_sides=[11]) | {"periodic": False, "disorder": 0, "vacancies": 0}
    given["field"] = 0.137
    assert spectrum(tight_binding(**given).tosparse()) == pytest.approx(spectrum(clean_matrix(**given)), abs=1e-11)


@pytest.mark.parametrize("seed", [seed for seed in range(45) if seed % 3])
def test_any_sample_in_a_field_is_hermitian(seed):
    H = tight_binding(**random_arguments(seed, True)).tosparse()
    assert abs(H - H.conj().T).max() < 1e-11


@pytest.mark.parametrize(("periodic", "field"), [(True, 4 / 35), ([True, False], 0.123), ([False, True], -0.321)])
def test_every_plaquette_holds_the_flux_even_across_the_seams(periodic, field):
    H = tight_binding(SQUARE, (5, 7), periodic=periodic, field=field, orbitals=[0.3, 0.1]).tosparse().toarray()
    corners = [np.roll(np.arange(35).reshape(5, 7), shift, (0, 1)) for shift in [(0, 0), (-1, 0), (-1, -1), (0, -1)]]
    loops = np.prod([H[corners[(at + 1) % 4], corners[at]] for at in range(4)], axis=0)
    assert np.count_nonzero(loops) >= 28
    assert loops[loops != 0] == pytest.approx(np.exp(2j * np.pi * field))


@pytest.mark.parametrize("cells", [(24, 25), (25, 24), (20, 30)])
def test_landau_levels_sit_where_they_should(cells):
    quanta, flux = 3, 3 / 600
    square = spectrum(tight_binding(SQUARE, cells, field=flux).tosparse())[: 3 * quanta]
    n = np.arange(3).repeat(quanta)
    harper = -4 + 2 * np.pi * flux * (2 * n + 1) - (2 * np.pi * flux) ** 2 * ((2 * n + 1) ** 2 + 1) / 16
    assert square == pytest.approx(harper, abs=5e-5)
    graphene = np.sort(np.abs(spectrum(tight_binding(GRAPHENE, cells, field=flux, **HONEYCOMB).tosparse())))
    dirac = np.sqrt(2 * np.sqrt(3) * np.pi * flux * np.repeat([0, 1, 2], [2 * quanta, 4 * quanta, 4 * quanta]))
    assert graphene[: len(dirac)] == pytest.approx(dirac, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_bands_on_a_torus_are_its_spectrum(seed):
    given = random_arguments(seed, True, long_sides=[5])
    model = tight_binding(given["hoppings"], given["cells"])
    k = np.array(list(np.ndindex(*given["cells"]))) / given["cells"]
    assert np.sort(model.bands(k), axis=None) == pytest.approx(
        spectrum(clean_matrix(given["hoppings"], given["cells"]))
    )


def test_the_bands_take_the_sign_of_k_from_blochs_theorem():
    model = tight_binding({1: 1j}, 8)
    wave = np.exp(2j * np.pi * np.arange(8) / 8)
    assert model @ wave == pytest.approx(model.bands(1 / 8) * wave)
    assert model.bands([0, 0.25, 0.5]).shape == (3, 1)


def test_the_geometry_is_that_of_the_gallery():
    ours = tight_binding(GRAPHENE, (6, 6), **HONEYCOMB)
    theirs = gpusde.gallery.honeycomb(6)
    assert (ours.volume, ours.positions.shape) == (pytest.approx(theirs.volume), theirs.positions.shape)
    assert ours.cell == pytest.approx(theirs.cell)
    ribbon = tight_binding(GRAPHENE, (6, 4), periodic=[False, True], **HONEYCOMB)
    assert ribbon.cell == pytest.approx(4 * np.array(HONEYCOMB["lattice"][1:]))
    flake = tight_binding(GRAPHENE, (6, 4), periodic=False, vacancies=0.2, **HONEYCOMB)
    rows, columns = flake.tosparse().nonzero()
    assert np.linalg.norm(flake.positions[rows] - flake.positions[columns], axis=1) == pytest.approx(3**-0.5)
    assert flake.cell is None


def test_energies_are_uniform_and_unrelated_to_neighbors_vacancies_and_other_seeds():
    first, second = (Sites((64, 64, 64), (True,) * 3, 2, 4.0, 0.3, seed) for seed in (0, 1))
    coordinates = np.ix_(*map(np.arange, (64, 64, 64, 2)))
    energies = first.energies(*coordinates)
    assert scipy.stats.kstest(energies.ravel(), "uniform", (-2, 4)).pvalue > 1e-3
    assert first.are_present(*coordinates).mean() == pytest.approx(0.7, abs=0.003)
    others = [np.roll(energies, shift, axis) for axis in range(3) for shift in (1, 2, 3, 16)]
    others += [energies[..., ::-1], second.energies(*coordinates), first.are_present(*coordinates)]
    correlations = np.corrcoef([each.ravel() for each in (energies, *others)])[0, 1:]
    assert np.abs(correlations).max() < 5 / np.sqrt(energies.size)
    power = np.abs(np.fft.rfftn(energies[..., 0])) ** 2 / (64**3 * 16 / 12)
    assert power.max() < 20  # the largest of so many exponential numbers is near 12


@pytest.mark.parametrize(
    ("cells", "far"), [((2**34, 1, 1), 2**31), ((2**34, 1, 1), 2**32), ((2**17, 2**17, 1), 2**32), ((2048,) * 3, 2**32)]
)
def test_disorder_does_not_repeat_where_site_numbers_pass_32_bits(cells, far):
    sites = Sites(cells, (True,) * 3, 1, 1.0, 0.5, 0)
    near = np.arange(10**5)
    for values in sites.energies, sites.are_present:
        assert abs(np.corrcoef([values(*sites.coordinates(near + shift)) for shift in (0, far)])[0, 1]) < 0.015


@pytest.mark.parametrize(
    ("cells", "orbitals", "numbers"),
    [
        ((7, 11, 13), 3, range(429, 3003)),
        ((999, 1, 1), 2, range(2, 1998)),
        ((300, 900, 1), 3, range(810000)),
        ((2**34, 1, 1), 3, range(3 * 2**32 - 999, 3 * 2**32 + 999)),
    ],
)
def test_the_compiled_search_finds_the_same_vacancies(cells, orbitals, numbers):
    sites = Sites(cells, (True,) * 3, orbitals, 0.0, 0.4, 5)
    plain, compiled = np.zeros((2, len(numbers) // 64 + 8), np.uint64)
    occupancy.mark_present(sites, numbers, plain)
    lattice_rows.mark_present(sites, numbers, compiled)
    assert plain.any()
    assert np.array_equal(plain, compiled)


TWO = np.eye(2)


@pytest.mark.parametrize(
    ("arguments", "kind", "cause"),
    [
        ({"hoppings": {(1, 0): 1, (-1, 0): 2}}, ValueError, r"not Hermitian: hoppings\[\(1, 0\)\]"),
        ({"hoppings": {(1, 0): 1j, (-1, 0): 1j}}, ValueError, "not Hermitian"),
        ({"hoppings": {(0, 0): [[1e7, 1], [0, 0]]}}, ValueError, "not Hermitian.*both triangles"),
        ({"hoppings": {(0, 0): 1j}}, ValueError, "not Hermitian"),
        ({"hoppings": {(1, 0): TWO, (0, 1): 1}}, ValueError, r"shape \(1, 1\).*\(2, 2\)"),
        ({"hoppings": {(1, 0): np.ones((2, 3))}}, ValueError, "square matrix"),
        ({"hoppings": {(1, 0): [1, 2]}}, ValueError, "square matrix"),
        ({"hoppings": {(1, 0): [[1, 2], [3]]}}, ValueError, "rows differ"),
        ({"hoppings": {(1, 0): np.nan}}, ValueError, "NaN"),
        ({"hoppings": {(1, 0): "1"}}, TypeError, "matrix of numbers"),
        ({"hoppings": {(1, 0): 1, (1,): 1}}, ValueError, "differ in their dimensions"),
        ({"hoppings": {(0.5, 0): 1}}, TypeError, "tuple of integers"),
        ({"hoppings": {(1, 0, 0, 0): 1}}, ValueError, "one to three"),
        ({"hoppings": {}}, ValueError, "empty"),
        ({"hoppings": "silicon_hr.dat"}, TypeError, "read_wannier90"),
        ({"cells": (4, 4, 4)}, ValueError, "cells must have 2 numbers"),
        ({"cells": (4, 0)}, ValueError, "at least 1"),
        ({"cells": (4, 1e3)}, TypeError, "integer"),
        ({"cells": (10**10, 10**10)}, ValueError, "no memory holds"),
        ({"lattice": np.eye(3)}, ValueError, "lattice must have"),
        ({"lattice": [[1, 1], [2, 2]]}, ValueError, "independent"),
        ({"orbitals": TWO}, ValueError, r"orbitals must have the shape \(1, 2\)"),
        ({"periodic": [True]}, ValueError, "each of the 2 axes"),
        ({"periodic": "no"}, TypeError, "True or False"),
        ({"disorder": -1}, ValueError, "at least 0"),
        ({"vacancies": 5}, ValueError, r"\[0, 1\)"),
        ({"field": np.inf}, ValueError, "finite"),
        ({"field": (0, 0, 1)}, TypeError, "real number"),
        ({"field": 0.1}, ValueError, "does not fit the torus.*1/16 = 0.0625 and 2/16 = 0.125"),
        ({"hoppings": {(1,): 1}, "cells": (4,), "field": 0.25}, ValueError, "two dimensions"),
        ({"field": 0.25, "dtype": "float32"}, ValueError, "complex64"),
        ({"dtype": int}, ValueError, "dtype must be one of"),
        ({"hoppings": {(1, 0): 1e-40}, "dtype": "f4"}, ValueError, "do not fit float32"),
    ],
)
def test_bad_input_gets_its_cause(arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        tight_binding(**{"hoppings": SQUARE, "cells": (4, 4)} | arguments)


def test_hoppings_alone_are_no_matrix():
    with pytest.raises(TypeError, match=r"tight_binding\(A, cells\)"):
        gpusde.estimate(SQUARE)


def test_the_nearest_fields_do_fit():
    with pytest.raises(ValueError, match="nearest") as refusal:
        tight_binding(CUBIC, (30011, 70001, 3), field=0.1234)
    for field in re.findall(r"= ([\d.]+\d)", str(refusal.value)):
        assert tight_binding(CUBIC, (30011, 70001, 3), field=float(field)).dtype == complex


def test_a_sample_with_no_site_left_is_refused():
    with pytest.raises(ValueError, match="all 2 sites are vacant"):
        gpusde.moments(tight_binding({(1,): 1}, (2,), vacancies=0.9999))


def test_the_model_keeps_its_own_arrays():
    hop, lattice = np.array([[1.0]]), np.array([[2.0]])
    model = tight_binding({(1,): hop}, (5,), lattice=lattice)
    hop[:], lattice[:] = 7, 7
    assert (model.tosparse().max(), model.volume) == (1, 10)

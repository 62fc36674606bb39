"""The launch shapes follow the cache and the multiprocessors that a device reports, and any of them is right."""

import numpy as np
import pytest

import gpusde
from gpusde._backends.select import make_engine
from gpusde._cli.workloads import anderson, anderson_model, power_law
from gpusde._operators.accept import accept
from gpusde.physics import tight_binding

from ...support.models import CUBIC, GRAPHENE, SQUARE, moments_gap

pytestmark = pytest.mark.cuda
MIB = 2**20
CARDS = {"GTX 1650": (14, MIB), "V100": (80, 6 * MIB), "A100": (108, 40 * MIB), "RTX 4090": (128, 72 * MIB)}
"""Multiprocessors, and bytes of level 2 cache."""


@pytest.fixture
def report_card(emulator):
    from emulator.device import CACHE_BYTES, PROCESSORS

    return lambda processors, cache: emulator.attributes.update({PROCESSORS: processors, CACHE_BYTES: cache})


def packed_schedule(A, probes):
    from gpusde._backends.cupy.products import checked_matrix
    from gpusde._backends.cupy.steps import PackedStep

    schedule = PackedStep(*checked_matrix(accept(A), A.dtype)).schedule(probes)
    return schedule.blocks, schedule.cuts.get()


def lattice_walk(model, probes):
    engine = make_engine("cupy", accept(model), model.dtype)
    engine.product.prepare(engine, probes)
    walk = engine.product.steps[probes].walk(engine.product.grid.own_layers)
    return walk.blocks, walk.record[0]


@pytest.mark.parametrize(("cache", "blocks_on_each"), [(20_000, 2), (80_000, 3), (300_000, 4)])
def test_a_stored_lattices_rows_are_read_again_while_they_are_in_the_cache(report_card, cache, blocks_on_each):
    """Each of five multiprocessors has this much cache."""
    report_card(5, 5 * cache)
    side, row_bytes, chunk_rows = 48, 7 * 8 + 4 + 2 * 64, 8
    blocks, cuts = packed_schedule(anderson(side).astype("f4"), 16)
    assert blocks == 5 * blocks_on_each
    visits = np.concatenate([np.arange(*chunk) for chunk in cuts])
    assert np.array_equal(np.sort(visits), np.arange(side**3))
    times = np.argsort(visits)
    reuse = np.median(times[2 * side**2 :] - times[: -2 * side**2])  # from a row's first reader to its last
    in_flight = blocks * 8 * chunk_rows
    if cache > 20_000:
        assert (reuse + in_flight) * row_bytes <= 5 * cache
    else:  # no strip of any use fits, so the narrowest is taken
        assert reuse == pytest.approx(2 * 4 * side, rel=0.1)
    assert (reuse == 2 * side**2) == (cache == 300_000), "only a cache that holds whole planes gets no strips"


def test_a_scattered_matrix_gets_all_the_blocks_whatever_the_cache(report_card):
    order = np.random.default_rng(0).permutation(20**3)
    report_card(5, 50_000)
    for A in power_law(8000, 64_000), anderson(20)[order][:, order]:
        blocks, cuts = packed_schedule(A, 16)
        assert blocks == 20
        assert np.array_equal(cuts[1:, 0], cuts[:-1, 1])


@pytest.mark.parametrize("card", CARDS)
@pytest.mark.parametrize("probes", [1, 16])
def test_an_unstored_lattices_strips_fill_a_real_cards_cache_and_no_more(report_card, card, probes):
    processors, cache = CARDS[card]
    report_card(processors, cache)
    for model in anderson_model(1000, "f4"), tight_binding(GRAPHENE, (1000, 4 * 10**6), dtype="f4"):
        blocks, walk = lattice_walk(model, probes)
        assert blocks == 4 * processors
        strip_bytes = 2 * 16 * walk["piece"][0] * walk["radices"][:3].prod()  # of X and Y, in one plane
        plane_bytes = 2 * 4 * probes * model.shape[0] / 1000
        assert 2 * strip_bytes + blocks * 256 * 32 <= cache
        assert strip_bytes >= min(plane_bytes, cache / 16)


def test_a_tiny_cache_keeps_fewer_blocks_of_an_unstored_lattice_in_flight(report_card):
    report_card(10, 500_000)
    assert lattice_walk(anderson_model(200, "f8"), 16)[0] == 30


@pytest.mark.kernels
@pytest.mark.parametrize("probes", [1, 2, 5])
def test_strips_change_no_moment_and_one_device_repeats_itself(report_card, emulator, probes):
    report_card(3, 2000)
    models = [
        tight_binding(CUBIC, (3, 19, 36), disorder=1, periodic=[True, False, True], dtype="f4"),
        tight_binding(GRAPHENE | {(2, -7): np.eye(2) / 3}, (5, 404), vacancies=0.1, periodic=[True, False], dtype="f4"),
        tight_binding(SQUARE, (4, 302), field=3 / 1208, dtype="c8"),
    ]
    for model in models:
        walk = lattice_walk(model, 1)[1]
        assert walk["radices"][0] * walk["piece"][0] * walk["radices"][2] < walk["sides"][1:].prod()
        assert moments_gap(model, "cupy", degree=4, probes=probes) < 2e-5
    A = tight_binding(CUBIC, (11, 9, 13), disorder=1).tosparse()
    options = {"degree": 4, "probes": probes, "seed": 0, "bounds": (-7, 7)}
    first, second, truth = (gpusde.moments(A, backend=name, **options).samples for name in ("cupy", "cupy", "numpy"))
    assert any(event.name.startswith("cut_strips") for event in emulator.log)
    assert np.array_equal(first, second)
    assert first == pytest.approx(truth, abs=1e-13)


@pytest.mark.kernels
@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64"])
def test_slots_of_several_cells_take_any_hop_along_the_line(dtype):
    rng = np.random.default_rng(0)
    for length, periodic in (4, True), (4, False), (6, True), (44, True), (44, False):
        hoppings = {
            (across, along): rng.standard_normal((2, 2)) for across in (1, 2) for along in (-45, -3, 0, 1, 2, 9)
        }
        options = {"field": 5 / (3 * length) * (dtype == "complex64"), "periodic": [True, periodic], "dtype": dtype}
        for own in hoppings, dict(list(hoppings.items())[:3]):  # the second are few enough for shared memory
            model = tight_binding(own, (3, length), disorder=1, vacancies=0.1, **options)
            for probes in 1, 2:
                assert moments_gap(model, "cupy", degree=4, probes=probes) < (1e-12 if dtype == "float64" else 2e-5)

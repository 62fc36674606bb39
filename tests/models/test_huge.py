"""What a model of billions of rows needs: no array beside its panels, and row numbers of over 32 bits."""

import mmap
import re
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

import gpusde
from gpusde._backends import engine as engines
from gpusde._backends.hashing import Probes, word
from gpusde._backends.select import make_engine
from gpusde._base.common import to_host
from gpusde._operators.accept import accept
from gpusde._operators.models.lattice import Slab
from gpusde.physics import pauli_sum, tight_binding

from ..support.models import CUBIC, GRAPHENE, SQUARE, heisenberg_terms

RUN = {"degree": 16, "backend": "numba", "seed": 0}
CALLS = {
    "density": lambda A: gpusde.estimate(A, method="kpm", probes=1, **RUN),
    "Lanczos": lambda A: gpusde.estimate(A, method="slq", probes=1, **RUN),
    "site": lambda A: gpusde.local(A, [A.shape[0] - 1], **RUN),
}
MODELS = {
    "cubic": lambda: tight_binding(CUBIC, (256, 256, 256), disorder=3, dtype="f4"),
    "vacancies": lambda: tight_binding(GRAPHENE, (2900, 2900), vacancies=0.01, dtype="f4"),
    "spins": lambda: pauli_sum(heisenberg_terms(24), dtype="f4"),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_run_takes_little_more_than_its_two_panels(name):
    CALLS["density"](MODELS[name]())  # compiling has arrays of its own
    for call in CALLS.values():
        tracemalloc.start()
        try:
            call(model := MODELS[name]())
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert 2 <= peak / (4 * model.shape[0]) < 2.2


def test_the_size_that_a_refusal_names_does_fit(monkeypatch):
    monkeypatch.setattr(engines, "free_memory", lambda: 3e6)
    options = {"degree": 4, "backend": "numba"}
    with pytest.raises(MemoryError, match="which would fit") as refusal:
        gpusde.moments(tight_binding(CUBIC, (2000, 1000, 500)), **options)
    cells = tuple(map(int, re.search(r"cells=\((.*?)\)", str(refusal.value))[1].split(",")))
    assert gpusde.moments(tight_binding(CUBIC, cells), **options).n > 3e6 / 16 / 2
    with pytest.raises(MemoryError, match="17 qubits, which would fit"):
        gpusde.moments(pauli_sum(heisenberg_terms(40)), **options)
    assert gpusde.moments(pauli_sum(heisenberg_terms(17)), **options).n == 2**17


@pytest.mark.parametrize("first", [2**31 - 100, 2**32 - 100])
def test_a_slabs_probes_go_by_the_whole_row_number(backend, first):
    model = tight_binding(SQUARE, (2**31, 4), dtype="f4")
    slab = Slab(200)
    slab.first, slab.reach = first, 1
    source = model._part(model._occupancy(range(first // 4, first // 4 + 50)), 2**33, slab)
    probes = Probes.signs(0, range(1))
    with closing(make_engine(backend, source, model.dtype)) as engine:
        engine.fill(panel := engine.zeros(1), probes)
        signs = to_host(engine.read(panel, 1))[:, 0]
    rows = np.arange(first, first + 200, dtype=np.uint64)
    assert np.array_equal(signs < 0, word(np.uint64(probes.key), rows) & 1)
    assert not np.array_equal(signs[100:] < 0, word(np.uint64(probes.key), np.arange(100, dtype=np.uint64)) & 1)


def untouched_panel(rows):
    """Return a panel of zeros that takes memory only where it is used."""
    no_reserve = 0x4000  # Linux's MAP_NORESERVE
    pages = mmap.mmap(-1, 4 * rows, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | no_reserve)
    return np.frombuffer(pages, np.float32)[:, None]


@pytest.mark.parametrize("backend", ["numba", pytest.param("cupy", marks=pytest.mark.cuda)])
@pytest.mark.parametrize("cells", [(2**33,), (2**24, 301)])
def test_a_step_where_the_places_in_a_panel_pass_32_bits(backend, cells, request, monkeypatch):
    model = tight_binding({(1,): -1} if len(cells) == 1 else SQUARE, cells, disorder=2, dtype="f4")
    source, width = accept(model), np.prod(cells[1:], dtype=int)
    X, Y = on_host = [untouched_panel(source.n) for _ in range(2)]
    if backend == "cupy":
        emulator, cupy = request.getfixturevalue("emulator"), request.getfixturevalue("cupy")
        for panel in on_host:  # the emulated device's memory is the host's
            monkeypatch.setitem(emulator.allocations, panel.ctypes.data, (panel.nbytes, 0))
        emulator.capacity = 2**40
        memory = (cupy.cuda.UnownedMemory(panel.ctypes.data, panel.nbytes, panel, 0) for panel in on_host)
        X, Y = (cupy.ndarray(X.shape, X.dtype, cupy.cuda.MemoryPointer(each, 0)) for each in list(memory))
    old, new = (panel.reshape(-1, width) for panel in on_host)
    with closing(make_engine(backend, source, model.dtype)) as engine:
        engine.panels(1, 0)
        for limit in 2**31, 2**32:
            reach = 2 if width > 1 else 300
            layers = range(limit // width - reach, limit // width + reach)
            x = old[layers.start - 1 : layers.stop + 1]
            x[:] = np.random.default_rng(0).standard_normal(x.shape)
            sums = engine.xp.zeros((2, 1))
            engine.product.step_layers(engine, X, Y, engine.coefficients(X, 1, 0, 0), sums, layers)
            sites = source.sites.coordinates(np.arange(layers.start * width, layers.stop * width))
            truth = source.sites.energies(*sites).reshape(-1, width) * x[1:-1] - x[2:] - x[:-2]
            truth -= (np.roll(x, 1, 1) + np.roll(x, -1, 1))[1:-1] * (width > 1)
            assert to_host(sums)[1] == pytest.approx((truth**2).sum(), rel=1e-5)
            assert new[layers.start : layers.stop] == pytest.approx(truth, abs=1e-5)

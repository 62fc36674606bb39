"""The kernels compile for real cards within their budgets, and the sanitiser sees an overrun."""

import pytest

from emulator import nvrtc, sass
from gpusde._base.options import CUDA_STEPS

from ...support import python, require
from ...support.devices import sanitiser_environment

REGISTERS, SPILLED_BYTES = 64, 32
SPILLED_BY_A_HUGE_LATTICE = 128  # its 64-bit places and hops take twice the registers


def may_spill(name):
    return SPILLED_BY_A_HUGE_LATTICE if name.startswith("lattice_step") and "long long" in name else SPILLED_BYTES


@pytest.mark.parametrize(
    "architecture", [pytest.param(card, marks=[pytest.mark.thorough] * (card != 80)) for card in nvrtc.ARCHITECTURES]
)
def test_nvrtc_compiles_every_variant_within_budget(architecture):
    require("cupy")
    is_whole = architecture == 90  # to save time, the others get only the usual indices
    found = nvrtc.resources(architecture, nvrtc.INDICES if is_whole else ["int32"])
    assert {
        f"csr_step<complex<double>, double, {'long long' if is_whole else 'int'}>",
        "packed_step<float, float, int, 16, 1>",
        "neighbor_product<float, int>",
    } <= set(found)
    over = {name: used for name, used in found.items() if used.registers > REGISTERS or used.spilled > may_spill(name)}
    assert not over


@pytest.mark.parametrize("architecture", [80, 90])
def test_the_packed_step_has_few_instructions_and_many_bytes_in_flight(architecture):
    require("cupy")
    (packed, packed_rows), (plain, plain_rows) = (
        sass.lattice_row(step, "float32", architecture) for step in CUDA_STEPS
    )
    assert packed.instructions / packed_rows <= plain.instructions / plain_rows / 2
    assert plain.bytes_in_flight < 64 <= packed.bytes_in_flight
    assert (packed.widest_load, plain.widest_load) == (16, 4)


OVERRUN = """
import emulator
emulator.install()
import cupy, numpy
cupy.cuda.set_allocator(None)
code = "__global__ void overrun(int* x) { int own[2] = {}; int* volatile at = %s; __syncthreads(); x[0] = at[2]; }"
kernel = cupy.RawModule(code=code, name_expressions=["overrun"]).get_function("overrun")
kernel((1,), (32,), (x := cupy.asarray(numpy.zeros(2, "i4")),))
x.get()
"""


@pytest.mark.thorough
@pytest.mark.parametrize(("array", "place"), [("x", "heap"), ("own", "stack")])
def test_the_sanitiser_notices_an_overrun_after_a_barrier(array, place):
    assert f"{place}-buffer-overflow" in python("-c", OVERRUN % array, **sanitiser_environment()).stderr

"""Runs the tests marked `cuda`, each time in a process of its own, and compiles for real cards."""

import re
import subprocess
import sysconfig

import pytest

from gpusde._base.options import CUDA_STEPS

from . import nvrtc, sass
from .support import ROOT, python, require, succeeds, tool

REGISTERS, SPILLED_BYTES = 64, 32


def run_marked(marker, device, **changes):
    arguments = (
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        "-m",
        marker,
        "-p",
        "no:cacheprovider",
        "-p",
        "no:xdist",
        "--capture=sys",
    )
    summary = succeeds(python(*arguments, cwd=ROOT, timeout=1500, GPUSDE_TEST_DEVICE=device, **changes))
    closing = summary.splitlines()[-1]
    assert int(re.search(r"(\d+) passed", closing)[1]) > 30
    assert device == "real" or "skipped" not in closing, summary


def test_on_the_emulated_device():
    require("cupy", "g++")
    run_marked("cuda", "emulated")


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
    over = {name: used for name, used in found.items() if used.registers > REGISTERS or used.spilled > SPILLED_BYTES}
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
    assert (packed.loads_own_row_first, plain.loads_own_row_first) == (True, False)


def test_kernels_in_reverse_thread_order():
    require("cupy", "g++")
    run_marked("kernels", "reversed")


def sanitised():
    """The environment that turns AddressSanitizer on."""
    require("cupy", "g++")
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    # ASan intercepts dlopen, so NVIDIA's libraries no longer find each other through their own paths.
    nvidia = f"{sysconfig.get_path('purelib')}/nvidia/cu13/lib"
    return {"LD_PRELOAD": " ".join(libraries), "LD_LIBRARY_PATH": nvidia, "ASAN_OPTIONS": "detect_leaks=0"}


@pytest.mark.thorough
def test_kernels_under_address_sanitiser():
    run_marked("kernels", "emulated", **sanitised())


OVERRUN = """
from tests import emulator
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
    assert f"{place}-buffer-overflow" in python("-c", OVERRUN % array, **sanitised()).stderr


if tool("nvidia-smi"):

    def test_on_the_real_device():
        run_marked("cuda", "real")

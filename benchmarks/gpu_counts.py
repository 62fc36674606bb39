"""What can be counted of the CUDA path with no GPU: launches, instructions, balance, registers and occupancy."""

import sys
from contextlib import closing

import numpy as np

import emulator
from emulator import nvrtc, sass
from gpusde._base.options import CUDA_STEPS

from .common import print_table

# Threads, blocks and bytes of shared memory that one multiprocessor holds. All have 65,536 registers.
LIMITS = {75: (1024, 16, 65536), 80: (2048, 32, 167936), 90: (2048, 32, 233472), 120: (1536, 24, 102400)}
PROCESSORS = {"A100": 108, "H100": 132}
SIDE, PROBES = 8, 16
_MULTIPROCESSOR_COUNT = 16  # cudaDevAttr
_GATHERS, _SHORT_ROUNDS = 4, 4  # as in packed.cu


def occupancy(architecture, used):
    threads, blocks, shared = LIMITS[architecture]
    registers = -(-used.registers // 8) * 8  # they are granted in eights
    return 256 * min(blocks, threads // 256, 65536 // (256 * registers), shared // (used.shared + 1024)) / threads


def compiled():
    for architecture in nvrtc.ARCHITECTURES:
        found = nvrtc.resources(architecture)
        names = (f"{t}, {t}, int" for t in ("float", "double"))
        steps = [found[name] for types in names for name in (f"packed_step<{types}, 16, 1>", f"csr_step<{types}>")]
        yield (
            f"sm_{architecture}",
            *(f"{used.registers}, {occupancy(architecture, used):.0%}" for used in steps),
            f"{max(used.registers for used in found.values())}, {max(used.spilled for used in found.values())} bytes",
        )
    print(f"({len(found)} kernel variants)", file=sys.stderr)


def machine_code():
    for architecture in 80, 90:
        for dtype in "float32", "float64":
            turns = [sass.lattice_row(variant, dtype, architecture) for variant in CUDA_STEPS]
            per_row = (f"{turn.instructions / rows:.0f}" for turn, rows in turns)
            yield f"sm_{architecture}", dtype, *per_row, *(turn.bytes_in_flight for turn, _ in turns)


def warp_work(state, A, probes, processors):
    """For each warp of the packed step: its rounds of gathers, and one more for each turn and each long row.

    The chunks are those that the real kernel cuts. A turn lasts as long as the slowest of its rows.
    """
    from gpusde._backends.cupy.kernels import SPAN, WARP, WARPS, packs_in
    from gpusde._backends.cupy.products import checked_matrix
    from gpusde._backends.cupy.steps import PackedStep
    from gpusde._operators.accept import accept

    state.attributes[_MULTIPROCESSOR_COUNT] = processors
    schedule = PackedStep(*checked_matrix(accept(A), A.dtype)).schedule(probes)
    cuts = np.append(schedule.cuts.get()[:, 0], A.shape[0])  # a graph's chunks are in the order of its rows
    lanes, lengths = schedule.lanes, np.diff(A.indptr)
    sets = WARP // packs_in(probes, A.dtype)
    is_hub = lengths > SPAN
    is_long = (lengths > _SHORT_ROUNDS * _GATHERS * lanes) & ~is_hub & (sets > lanes)
    together = np.where(is_long, 1 + np.ceil(lengths / (_GATHERS * sets)), 0)
    together += np.where(is_hub, 1 + np.ceil((lengths / SPAN + 1) / lanes), 0)
    alone = np.where(is_long | is_hub, 0, np.ceil(lengths / (_GATHERS * lanes)))

    chunk = np.arange(len(cuts) - 1).repeat(np.diff(cuts))
    firsts = np.flatnonzero((np.arange(len(lengths)) - cuts[chunk]) % (sets // lanes) == 0)
    turns = 1 + np.maximum.reduceat(alone, firsts) + np.add.reduceat(together, firsts)
    warps = schedule.blocks * WARPS
    return np.bincount(chunk[firsts] % warps, turns, warps)


def balance(state):
    from .workloads import power_law

    A = power_law()
    for dtype, probes in ("float32", 16), ("float64", 16), ("float32", 1):
        work = [warp_work(state, A.astype(dtype), probes, processors) for processors in PROCESSORS.values()]
        yield dtype, probes, *(f"{each.max() / each.mean():.2f}" for each in work)
    state.attributes[_MULTIPROCESSOR_COUNT] = 1


def launches_for_bounds(log, A):
    from gpusde._algorithms.bounds import estimate_bounds
    from gpusde._algorithms.inspection import inspect
    from gpusde._algorithms.ritz import RitzRuns
    from gpusde._backends.select import make_engine
    from gpusde._operators.accept import accept

    with closing(make_engine("cupy", accept(A), A.dtype)) as engine:
        inspection = inspect(engine, False)
        log.clear()
        estimate_bounds(RitzRuns(engine, inspection), 0)
    return sum(event.kind == "launch" for event in log)


def per_step(log):
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    import gpusde
    from gpusde._cli.workloads import plain_loop

    from .workloads import LATTICE_RADIUS as RADIUS
    from .workloads import anderson

    A, X = csr_matrix(anderson(SIDE)), cupy.asarray(np.ones((SIDE**3, PROBES)))
    runs = {
        "gpusde": lambda degree: gpusde.moments(A, degree=degree, bounds=(-RADIUS, RADIUS)),
        "plain CuPy loop": lambda degree: plain_loop(A, X, RADIUS, degree),
    }
    pool = cupy.get_default_memory_pool()
    for name, run in runs.items():
        counts = []
        for degree in 50, 50, 82:
            log.clear()
            sizes = []
            with cupy.cuda.using_allocator(lambda size, sizes=sizes: sizes.append(size) or pool.malloc(size)):
                run(degree)
            # Gathering the loop's scalars at its end takes a small copy for each; those are left out.
            launches = sum(event.kind == "launch" and "copy" not in event.name for event in log)
            counts.append(np.array([launches, sizes.count(X.nbytes)]))
        yield name, *(f"{count:g}" for count in (counts[2] - counts[1]) / 16)


def main():
    from .workloads import anderson

    state = emulator.install()
    print_table(("a step of", "launches", "panels allocated"), per_step(state.log))
    print(f"launches for the bounds: {launches_for_bounds(state.log, anderson(13))}\n")
    header = "card", "precision", "instructions a row: packed", "plain", "bytes in flight: packed", "plain"
    print_table(header, machine_code())
    print_table(
        ("precision", "probes", *(f"slowest warp over the mean: {card}" for card in PROCESSORS)), balance(state)
    )
    header = "card", "float32: packed", "plain", "float64: packed", "plain", "most registers and spills of any kernel"
    print_table(header, list(compiled()))


if __name__ == "__main__":
    main()

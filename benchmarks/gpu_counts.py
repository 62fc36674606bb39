"""What can be counted of the CUDA path with no GPU: launches, bytes, registers and occupancy."""

import sys

from tests import emulator, nvrtc

from .common import print_table

# Threads, blocks and bytes of shared memory that one multiprocessor holds. All have 65,536 registers.
LIMITS = {75: (1024, 16, 65536), 80: (2048, 32, 167936), 90: (2048, 32, 233472), 120: (1536, 24, 102400)}
SIDE, PROBES = 8, 16


def occupancy(architecture, used):
    threads, blocks, shared = LIMITS[architecture]
    registers = -(-used.registers // 8) * 8  # they are granted in eights
    return 256 * min(blocks, threads // 256, 65536 // (256 * registers), shared // (used.shared + 1024)) / threads


def compiled():
    for architecture in nvrtc.ARCHITECTURES:
        found = nvrtc.resources(architecture)
        steps = [
            found[f"csr_step<{t}, {r}, int>"]
            for t, r in (("float",) * 2, ("double",) * 2, ("complex<double>", "double"))
        ]
        yield (
            f"sm_{architecture}",
            *(f"{used.registers}, {occupancy(architecture, used):.0%}" for used in steps),
            f"{max(used.registers for used in found.values())}, {max(used.spilled for used in found.values())} bytes",
        )
    print(f"({len(found)} kernel variants)", file=sys.stderr)


def per_step(log):
    import cupy
    import numpy as np
    from cupyx.scipy.sparse import csr_matrix

    import gpusde
    from gpusde._cli.bench import plain_loop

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
        for degree in 40, 40, 60:
            log.clear()
            sizes = []
            with cupy.cuda.using_allocator(lambda size, sizes=sizes: sizes.append(size) or pool.malloc(size)):
                run(degree)
            # Gathering the loop's scalars at its end takes a small copy for each; those are left out.
            launches = sum(event.kind == "launch" and "copy" not in event.name for event in log)
            counts.append(np.array([launches, sizes.count(X.nbytes)]))
        yield name, *(f"{count:g}" for count in (counts[2] - counts[1]) / 10)


def main():
    log = emulator.install().log
    print_table(("a step of", "launches", "panels allocated"), per_step(log))
    header = "card", "float32", "float64", "complex128", "most registers and spills of any kernel"
    print_table(header, list(compiled()))


if __name__ == "__main__":
    main()

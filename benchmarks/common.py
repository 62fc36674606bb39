"""Timing and printing."""

import os
import platform
import statistics
import time
from importlib import metadata
from pathlib import Path

from gpusde._base.resources import thread_count


def side_by_side(calls, repeats=5):
    """Each call's median time and last result. They take turns, so that a busy spell slows all alike."""
    times, results = [[] for _ in calls], [None] * len(calls)
    for _ in range(repeats):
        for at, call in enumerate(calls):
            start = time.perf_counter()
            results[at] = call()
            times[at].append(time.perf_counter() - start)
    return [statistics.median(each) for each in times], results


def print_table(header, rows):
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def describe_machine(*packages):
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba", *packages))
    print(f"{cpu}, {thread_count()} of {os.cpu_count()} cores; {versions}\n")

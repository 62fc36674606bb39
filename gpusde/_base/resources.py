"""The cores and memory that this process has been granted."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from .messages import byte_size

_CGROUP = Path("/sys/fs/cgroup")
_PROC = Path("/proc")
_CACHES = Path("/sys/devices/system/cpu/cpu0/cache")
_DEFAULT_CACHE_BYTES = 2**20  # a typical level 2 cache, for systems that do not tell
ALWAYS_FITS = 2**24  # in bytes; asking for the free memory would take longer than filling so few


def _words(path: Path) -> list[str]:
    """Return the words in a system file, or none if it cannot be read."""
    try:
        return path.read_text().split()
    except OSError:
        return []


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield this process's cgroup folders, of version 1 or 2, with their parents, whose limits apply too."""
    yield from (_CGROUP, _CGROUP / controller)
    for line in _words(_PROC / "self/cgroup"):
        names, _, path = line.partition(":")[2].partition(":")
        if not names or controller in names.split(","):
            relative = Path(path.lstrip("/"))
            yield from (_CGROUP / names / part for part in (relative, *relative.parents))


def _cpu_quotas() -> Iterator[int]:
    """Yield the number of cores that each of those groups allows."""
    for group in _control_groups("cpu"):
        words = _words(group / "cpu.max") or [*_words(group / "cpu.cfs_quota_us"), *_words(group / "cpu.cfs_period_us")]
        if len(words) == 2 and words[0].isdigit():
            yield math.ceil(int(words[0]) / int(words[1]))


def _setting(name: str) -> int | None:
    """Return the positive integer in an environment variable, if there is one."""
    first = os.environ.get(name, "").split(",")[0].strip()
    return int(first) if first.isdigit() and int(first) > 0 else None


def thread_count(ranks_per_node: int = 1) -> int:
    """Return the number of threads to use.

    The affinity mask, the CPU quota and Slurm's grant limit it. Within those it is the user's setting, or else this
    rank's share of the machine.
    """
    machine = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else machine
    granted = min(allowed, _setting("SLURM_CPUS_PER_TASK") or allowed, *_cpu_quotas())
    asked = _setting("NUMBA_NUM_THREADS") or _setting("OMP_NUM_THREADS") or machine // ranks_per_node
    return max(1, min(granted, asked))


def _field(words: list[str], *names: str) -> int | None:
    """Return the number that follows the first of these names to occur."""
    return next((int(words[words.index(name) + 1]) for name in names if name in words), None)


def free_memory() -> float:
    """Return the bytes of host memory that can still be taken, within any container's limit."""
    limits = [math.inf]
    if (available := _field(_words(_PROC / "meminfo"), "MemAvailable:")) is not None:
        limits.append(1024 * available)
    elif hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for group in _control_groups("memory"):
        limit = _words(group / "memory.max") or _words(group / "memory.limit_in_bytes")
        if limit and limit[0].isdigit():
            # The page cache is charged to the group as well, but gives way.
            limits.append(int(limit[0]) - (_field(_words(group / "memory.stat"), "anon", "total_rss") or 0))
    return min(limits)


def require_memory(needed: float, what: str) -> None:
    """Refuse a request before the operating system kills the process for it."""
    if needed > ALWAYS_FITS and needed > (free := free_memory()):
        raise ValueError(f"{what} needs {byte_size(needed)} of memory, and {byte_size(free)} is free")


@cache
def cache_size(level: int = 2) -> int:
    """Return the bytes of one core's level 2 cache, or its share of level 3 if that is asked for and is more."""
    folder = _CACHES / f"index{level}"
    size = _words(folder / "size")
    sharers = _words(folder / "shared_cpu_map")
    known = 1024 * int(size[0][:-1]) if size and size[0].endswith("K") else _DEFAULT_CACHE_BYTES
    if level == 2:
        return known
    return max(known // max(1, int("".join(sharers).replace(",", "") or "1", 16).bit_count()), cache_size(2))

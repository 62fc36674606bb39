"""The cores, memory and caches that a process has been granted."""

import os

import pytest

from gpusde._base import resources


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sixteen cores and 8 GiB, under limits that each test writes."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(12), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(resources, "_CGROUP", tmp_path)
    monkeypatch.setattr(resources, "_PROC", tmp_path)
    for name in "OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK":
        monkeypatch.delenv(name, raising=False)

    def write(name, content):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)

    write("meminfo", "MemTotal: 9 kB\nMemAvailable: 8388608 kB\n")
    write("self/cgroup", "0::/job/step\n3:cpu,cpuacct:/old\n")
    return write


def test_granted_cores(machine, monkeypatch):
    assert (resources.thread_count(), resources.thread_count(ranks_per_node=4)) == (12, 4)
    machine("job/step/cpu.max", "max 100000")
    machine("job/cpu.max", "850000 100000")
    assert resources.thread_count() == 9
    machine("cpu,cpuacct/old/cpu.cfs_quota_us", "800000")
    machine("cpu,cpuacct/old/cpu.cfs_period_us", "100000")
    assert resources.thread_count() == 8
    for name, value, expected in (
        ("OMP_NUM_THREADS", "99", 8),
        ("SLURM_CPUS_PER_TASK", "6", 6),
        ("OMP_NUM_THREADS", "3,2", 3),
        ("NUMBA_NUM_THREADS", "5", 5),
    ):
        monkeypatch.setenv(name, value)
        assert resources.thread_count() == expected


def test_granted_memory(machine):
    assert resources.free_memory() == 2**33
    machine("job/memory.max", "5000")
    machine("job/memory.stat", "anon 1000\nfile 3000\n")
    assert resources.free_memory() == 4000


def test_a_processors_share_of_the_caches(machine, monkeypatch, tmp_path):
    monkeypatch.setattr(resources, "_CACHES", tmp_path)
    size = resources.cache_size.__wrapped__
    assert size() == 2**20
    machine("index2/size", "512K")
    machine("index3/size", "1048576K")
    machine("index3/shared_cpu_map", "000000ff,000000ff")
    assert (size(), size(3)) == (2**19, 2**26)

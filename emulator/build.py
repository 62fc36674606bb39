"""Shared libraries from C++ source, cached by content."""

import functools
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

INCLUDE = Path(__file__).parent / "include"
SANITISED = "asan" in os.environ.get("LD_PRELOAD", "")
_CACHE = Path(os.environ.get("GPUSDE_TEST_CACHE") or Path(__file__).parents[1] / ".emulator_cache")
_HEADERS = [path.read_text() for path in sorted(INCLUDE.rglob("*.h"))]


def shared_library(source, flags):
    return str(_compiled(source, ["-shared", *flags, "-xc++"], ".so"))


def kernel_library(source, flags, options):
    """`options` are the module's own -I and -D. The header is precompiled, as parsing it is half of the time."""
    header = _compiled('#include "cuda_on_host.h"', [*flags, f"-I{INCLUDE}", "-xc++-header"], ".h.gch")
    return shared_library(source, [*flags, f"-I{INCLUDE}", *options, f"-include{header.with_suffix('')}"])


def _compiled(source, flags, suffix):
    stable = [flag for flag in flags if not flag.startswith(("-I", "-include"))]
    key = repr((source, stable, _HEADERS, _compiler_version()))
    target = _CACHE / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}{suffix}"
    if not target.exists():
        _CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
            path, output = Path(folder, "source"), Path(folder, "output")
            path.write_text(source)
            result = _compiler("-std=c++17", "-w", "-fPIC", *flags, path, "-o", output)
            if result.returncode:
                raise RuntimeError("\n".join(line for line in result.stderr.splitlines() if "error" in line))
            output.replace(target)  # atomically, as other test processes share the cache
    return target


@functools.cache
def _compiler_version():
    return _compiler("--version").stdout


def _compiler(*arguments):
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    return subprocess.run(["g++", *arguments], text=True, capture_output=True, env=environment)

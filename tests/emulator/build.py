"""Shared libraries from C++ source, cached by content."""

import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

INCLUDE = Path(__file__).parent / "include"
SANITISED = "asan" in os.environ.get("LD_PRELOAD", "")
_CACHE = Path(os.environ.get("GPUSDE_TEST_CACHE") or Path(__file__).parents[2] / ".emulator_cache")
_HEADERS = [path.read_text() for path in sorted(INCLUDE.rglob("*.h"))]


def shared_library(source, flags):
    stable = [flag for flag in flags if not flag.startswith("-I")]
    target = _CACHE / f"{hashlib.sha256(repr((source, stable, _HEADERS)).encode()).hexdigest()[:32]}.so"
    if not target.exists():
        _CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
            output = Path(folder, "library.so")
            command = ["g++", "-std=c++17", "-w", "-shared", "-fPIC", *flags, "-xc++", "-", "-o", output]
            environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
            result = subprocess.run(command, input=source, text=True, capture_output=True, env=environment)
            if result.returncode:
                raise RuntimeError("\n".join(line for line in result.stderr.splitlines() if "error" in line))
            output.replace(target)  # atomically, as other test processes share the cache
    return str(target)

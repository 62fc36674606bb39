"""Running the tests marked `cuda`, each as a case of its own on each device.

The emulator must be installed before CuPy is imported, and cannot be removed. So for each device the session starts one
more pytest process, which runs the tests that it is sent, and answers with their outcomes.
"""

import multiprocessing
import os
import subprocess
import sys
import sysconfig
import tempfile
from multiprocessing.connection import Connection

import pytest

from . import ROOT, environment, require, tool

_PIPE = "GPUSDE_TEST_PIPE"  # the variable that gives such a process its end of the pipe
_TIMEOUT = 900  # seconds for one test, with the compiling of its kernels


def devices_for(item):
    """Yield the devices on which a test runs. "reversed" and "sanitised" are settings of the emulator."""
    yield "emulated"
    if item.get_closest_marker("kernels"):
        yield from ("reversed", "sanitised")
    if tool("nvidia-smi"):
        yield "real"


def sanitiser_environment():
    """Return the environment variables that turn AddressSanitizer on."""
    require("cupy", "g++")
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    # ASan intercepts dlopen, so NVIDIA's libraries no longer find each other through their own paths.
    nvidia = f"{sysconfig.get_path('purelib')}/nvidia/cu13/lib"
    return {"LD_PRELOAD": " ".join(libraries), "LD_LIBRARY_PATH": nvidia, "ASAN_OPTIONS": "detect_leaks=0"}


class DeviceProcess:
    """A pytest process that has one device, and runs the tests that it is sent."""

    running = {}  # noqa: RUF012 (one for each device, in the whole session)

    def __init__(self, device, files):
        self._connection, theirs = multiprocessing.Pipe()
        variables = {"GPUSDE_TEST_DEVICE": device, _PIPE: str(theirs.fileno())}
        if device == "sanitised":
            variables |= sanitiser_environment() | {"GPUSDE_TEST_DEVICE": "emulated"}
        options = ["-q", "--tb=short", "-m", "cuda", "-p", "no:cacheprovider", "-p", "no:xdist", "--capture=sys"]
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115 (it lives as long as the process)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "pytest", *options, *files],
                cwd=ROOT,
                env=environment(**variables),
                pass_fds=[theirs.fileno()],
                stdout=self._log,
                stderr=subprocess.STDOUT,
            )

    def run(self, test):
        """Return the test's outcome, which is "passed", "failed", "skipped" or "died", and its report."""
        try:
            self._connection.send(test)
            if self._connection.poll(_TIMEOUT):
                return self._connection.recv()
        except (EOFError, OSError):
            self._process.wait()
        self._log.seek(0)
        return "died", f"the device's process died or hung:\n{self._log.read()[-6000:]}"

    def close(self):
        self._connection.close()
        self._process.kill()
        self._process.wait()
        self._log.close()


class OnDevice(pytest.Item):
    """One test on one device."""

    def __init__(self, *, test, device, files, **arguments):
        super().__init__(**arguments)
        self._test, self._device, self._files = test, device, files
        for mark in test.own_markers:
            if mark.name in ("cuda", "kernels", "thorough"):
                self.add_marker(mark.name)
        if device == "sanitised":
            self.add_marker("thorough")

    def runtest(self):
        require("cupy", *([] if self._device == "real" else ["g++"]))
        if self._device not in DeviceProcess.running:
            DeviceProcess.running[self._device] = DeviceProcess(self._device, self._files)
        outcome, report = DeviceProcess.running[self._device].run(self._test.nodeid)
        if outcome == "died":
            DeviceProcess.running.pop(self._device).close()
        # In CI nothing is missing, so only a real device has a reason to skip.
        if outcome == "skipped" and (self._device == "real" or not os.environ.get("CI")):
            pytest.skip(report)
        if outcome != "passed":
            pytest.fail(report, pytrace=False)

    def reportinfo(self):
        return self.path, self._test.reportinfo()[1], self.name


def on_each_device(tests):
    """Return a case for each of these tests on each of its devices."""
    files = sorted({str(test.path) for test in tests})
    return [
        OnDevice.from_parent(test.parent, name=f"{test.name}@{device}", test=test, device=device, files=files)
        for test in tests
        for device in devices_for(test)
    ]


class Server:
    """The plugin with which a `DeviceProcess` runs the tests that it is sent, in place of all that it has collected."""

    def __init__(self):
        self._reports = []

    @staticmethod
    def is_wanted():
        return _PIPE in os.environ

    def pytest_runtest_logreport(self, report):
        self._reports.append(report)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session):
        tests = {test.nodeid: test for test in session.items}
        with Connection(int(os.environ.pop(_PIPE))) as connection:
            while True:
                try:
                    name = connection.recv()
                except EOFError:
                    return True
                self._reports.clear()
                session.config.hook.pytest_runtest_protocol(item=tests[name], nextitem=None)
                # Set-up, call and tear-down each have a report, and the worst one counts.
                worst = max(self._reports, key=lambda report: (report.failed, report.skipped))
                connection.send((worst.outcome, worst.longreprtext))

"""Runs inside the image: a job whose answer is known, then the same job terminated and resumed."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

N, DEGREE = 100_000, 4000  # some seconds of products, so that the signal finds the job running
PATIENCE = 300  # seconds

scipy.io.mmwrite("path.mtx", sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(N, N)))
eigenvalues = 2 * np.cos(np.pi * np.arange(1, N + 1) / (N + 1))
job = [sys.argv[1], "estimate", "path.mtx", "--method", "kpm", "--degree", str(DEGREE), "--json"]


def finish(*flags):
    return json.loads(subprocess.run([*job, *flags], stdout=subprocess.PIPE, check=True, timeout=PATIENCE).stdout)


checkpoint = Path("run.ckpt")
with subprocess.Popen([*job, "--seed", "7", "--checkpoint", checkpoint]) as process:
    while not checkpoint.exists() and process.poll() is None:
        time.sleep(0.02)
    process.terminate()
assert process.returncode == -signal.SIGTERM, process.returncode
with np.load(checkpoint) as saved:
    header = json.loads(str(saved["header"]))
assert header["taken"] or header["finished"] < header["probes"], "the job had ended before the signal"

resumed = finish("--checkpoint", checkpoint, "--count", "0.5", "1", "--plot", "density.png")
whole = finish("--seed", "7")
assert resumed["seed"] == 7
np.testing.assert_allclose(resumed["moments"], whole["moments"], rtol=0, atol=1e-12)

low, high = resumed["counts"][0]["interval"]
truth = np.count_nonzero((eigenvalues >= 0.5) & (eigenvalues <= 1))
assert low <= truth <= high < low + 0.05 * N, (low, truth, high)
assert Path("density.png").read_bytes().startswith(b"\x89PNG")
print(f"Terminated after {header['taken']} steps and resumed. {truth} eigenvalues; counted {low:.0f} to {high:.0f}.")

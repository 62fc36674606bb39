"""One seed gives the moments that the release of format version 1 gave, however they are computed."""

import shutil

import pytest

from ..support.recorded import CASES, FIXTURES, check, run


@pytest.mark.parametrize("name", CASES)
def test_moments(backend, name):
    check(name, run(name, backend=backend))


@pytest.mark.cuda
@pytest.mark.parametrize("name", ["sparse, many probes", "sparse, Lanczos", "neighbour sampler"])
def test_several_devices(emulator, name):
    check(name, run(name, devices="all"))


@pytest.mark.parametrize(("file", "name"), [("lanczos", "sparse, Lanczos"), ("sampled", "neighbour sampler")])
def test_version_1_checkpoints_resume_inside_a_block(backend, tmp_path, file, name):
    path = shutil.copy(FIXTURES / f"v1-checkpoint-{file}.npz", tmp_path)
    check(name, run(name, seed=None, checkpoint=path, backend=backend))  # the seed can only come from the file

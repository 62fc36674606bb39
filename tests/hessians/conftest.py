"""PyTorch and JAX, which are the real ones, and are skipped where they are not installed."""

import pytest

from ..support import imported


@pytest.fixture(scope="package")
def torch():
    torch = imported("torch")
    torch.set_num_threads(1)
    return torch


@pytest.fixture(scope="package")
def models(torch):
    from benchmarks import models

    return models


@pytest.fixture(scope="package")
def jax():
    return imported("jax")

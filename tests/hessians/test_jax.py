"""JAX's losses and arrays."""

import os
import subprocess
import sys

import numpy as np
import pytest

from gpusde import ml

from .truth import assert_equal

POINT = np.linspace(-1, 1, 8)


def test_a_custom_vjp_and_a_boolean_mask(jax):
    @jax.custom_vjp
    def cubes(x):
        return (x**3).sum()

    cubes.defvjp(lambda x: (cubes(x), x), lambda x, slope: (3 * x**2 * slope,))
    assert_equal(ml.jax_hessian(cubes, POINT), np.diag(6 * POINT), 1e-6)
    for total in cubes, lambda x: (x**3).sum():
        H = ml.jax_hessian(lambda x, total=total: total(x[x > 0]), POINT)
        assert_equal(H, np.diag(6 * POINT * (POINT > 0)), 1e-6)


def test_a_missing_second_derivative_is_warned_of(jax):
    with pytest.warns(UserWarning, match=r"% off the finite difference.*stop_gradient"):
        ml.jax_hessian(lambda x: (x**2 * jax.lax.stop_gradient(x)).sum(), POINT)
    assert_equal(ml.jax_hessian(lambda x: (jax.nn.relu(x) ** 2 + abs(x)).sum(), POINT), np.diag(2.0 * (POINT > 0)))


def test_the_precision_is_the_one_it_was_made_in(jax):
    def loss(x):
        return jax.numpy.exp(x).sum()

    with jax.enable_x64(True):
        double = ml.jax_hessian(loss, POINT)
    assert_equal(double, np.diag(np.exp(POINT)), 1e-15)
    assert (double.dtype, ml.jax_hessian(loss, POINT).dtype) == ("float64", "float32")


SHARDED = """
import jax, numpy as np, gpusde
from jax.sharding import Mesh, NamedSharding, PartitionSpec
def spread(array, *axes):
    return jax.device_put(array, NamedSharding(Mesh(jax.devices(), ("x",)), PartitionSpec(*axes)))
D = np.diag(np.arange(8.0)) + 1
replicated = spread(D)
H = gpusde.ml.jax_hessian(lambda p: p @ replicated @ p / 2, spread(np.ones(8), "x"))
for A in spread(D, "x"), gpusde.Operator(lambda X: replicated @ X, 8, dtype="float32"), H:
    assert np.allclose(gpusde.estimate(A, method="exact").eigenvalues(), np.linalg.eigvalsh(D), atol=1e-4)
print(len(replicated.devices()))
"""


def test_arrays_on_several_devices(jax):
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", SHARDED], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "2", done.stderr

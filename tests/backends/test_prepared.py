"""The prepared operator gives f(A) V, against diagonalisation."""

from contextlib import closing

import numpy as np
import pytest

from gpusde._backends.prepared import PreparedOperator
from gpusde._backends.select import make_engine
from gpusde._base.common import to_host
from gpusde._operators.accept import accept
from gpusde._series.expansion import expand

from ..support import DTYPES, hermitian, tolerance

BOUNDS = (-9.0, 11.0)
FUNCTIONS = {"real": np.cos, "complex": lambda x: np.exp(-0.5j * x)}


def series_of(f):
    return expand(lambda x: f(x)[:, None], BOUNDS, 40).coefficients[:, 0]


def truth(A, f, V):
    values, U = np.linalg.eigh(A.toarray().astype(complex))
    return (U * f(values)) @ U.conj().T @ V


@pytest.mark.parametrize("dtype", DTYPES)
def test_real_and_complex_series_on_real_and_complex_blocks(backend, dtype):
    A, rng = hermitian(50, dtype), np.random.default_rng(0)
    with closing(make_engine(backend, accept(A), A.dtype)) as engine:
        operator = PreparedOperator(engine, BOUNDS)
        for count in 1, 3, engine.product.max_width + 1:
            real = rng.standard_normal((50, count))
            for V in real, real + 1j * rng.standard_normal((50, count)):
                for f in FUNCTIONS.values():
                    result = operator.apply(series_of(f), engine.put(V))
                    assert isinstance(result, engine.xp.ndarray)
                    assert to_host(result) == pytest.approx(truth(A, f, V), abs=tolerance(dtype))


def test_a_real_problem_stays_real_and_in_its_precision(backend):
    A = hermitian(50, "float32")
    with closing(make_engine(backend, accept(A), A.dtype)) as engine:
        operator, V = PreparedOperator(engine, BOUNDS), engine.put(np.ones((50, 2)))
        assert operator.apply(series_of(np.cos), V).dtype == np.float32
        assert operator.apply(series_of(FUNCTIONS["complex"]), V).dtype == np.complex64


def test_a_second_application_repeats_no_set_up(backend, monkeypatch):
    A, series, V = hermitian(50), series_of(np.cos), np.eye(50, 4)
    with closing(make_engine(backend, accept(A), A.dtype)) as engine:
        operator = PreparedOperator(engine, BOUNDS)
        operator.apply(series, engine.put(2 * V))
        for name in "panels", "zeros", "coefficients":
            monkeypatch.setattr(engine, name, None)
        assert to_host(operator.apply(series, engine.put(V))) == pytest.approx(truth(A, np.cos, V), abs=1e-11)

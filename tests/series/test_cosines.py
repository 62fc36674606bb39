"""Fast cosine sums give what the plain sums give."""

import numpy as np
import pytest

from gpusde._series import cosines


@pytest.mark.parametrize("dtype", [float, complex])
def test_cosine_sums_at_any_angles(dtype):
    random = np.random.default_rng(0)
    angles = np.append([0, np.pi], random.uniform(0, np.pi, 598))
    table = np.cos(np.outer(np.arange(701), angles))
    coefficients, masses = (random.standard_normal((2, 3, size, 2)).view(dtype)[..., 0] for size in (701, 600))
    assert cosines.series_at(coefficients, angles) == pytest.approx(coefficients @ table, abs=1e-10)
    assert cosines.moments_of(masses, angles, 700) == pytest.approx(masses @ table.T, abs=1e-10)

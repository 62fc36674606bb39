"""The examples of CONTRIBUTING.md, made ready to run."""

import numpy as np
import pytest

from . import ROOT, blocks, hermitian

A = hermitian(60)
EXAMPLES = {"__name__": __name__}
for code in blocks(ROOT / "CONTRIBUTING.md", "python"):
    exec(code, EXAMPLES)


def check_row_moments(matrix=A, **options):
    values, vectors = np.linalg.eigh(A.toarray())
    truth = vectors[:37] ** 2 @ np.cos(np.outer(np.arccos(values / 9), np.arange(41)))
    assert EXAMPLES["row_moments"](matrix, 37, degree=40, bounds=(-9, 9), **options) == pytest.approx(truth, abs=1e-11)

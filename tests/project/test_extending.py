"""The examples of CONTRIBUTING.md get all that it promises."""

import numpy as np
import pytest

import gpusde
from gpusde._backends.engine import Engine
from gpusde._backends.select import make_engine
from gpusde._operators.accept import accept
from gpusde._operators.source import Matrix

from ..support import true_moments, until_done
from ..support.extensions import EXAMPLES, A, check_row_moments


def test_a_new_measurement_resumes_within_little_memory(backend, tmp_path, dying, monkeypatch):
    monkeypatch.setattr(Engine, "bytes_needed", lambda self, count, panels: 0 if count <= 16 else np.inf)
    until_done(lambda: check_row_moments(backend=backend, checkpoint=tmp_path / "c"))
    assert {done for done, _ in dying} >= {0, 16, 32}
    with pytest.raises(ValueError, match="other options"):
        gpusde.moments(A, degree=40, probes=37, bounds=(-9, 9), checkpoint=tmp_path / "c")


def test_a_new_measurement_shows_progress(capsys):
    check_row_moments(progress=True)
    assert "740/740" in capsys.readouterr().err


@pytest.mark.cuda
def test_a_new_measurement_runs_on_several_devices(emulator):
    check_row_moments(devices="all")
    assert {event.device for event in emulator.log if event.name.startswith("packed_step")} == {0, 1}


def test_a_new_kind_of_matrix(backend, monkeypatch):
    engine = make_engine(backend, accept(A), A.dtype)
    engine.close()
    monkeypatch.setitem(engine.products, "diagonal", EXAMPLES["DiagonalProduct"])
    matrix, levels = Matrix(), np.linspace(1, 5, 70)
    matrix._source = EXAMPLES["Diagonal"](n=70, dtype=levels.dtype, levels=levels)
    m = gpusde.moments(matrix, degree=9, probes=3, backend=backend)
    assert m.values == pytest.approx(true_moments(levels, m.bounds, 9), abs=1e-12)

"""Saved results and checkpoints."""

import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import graphs
from gpusde._io import archive

from ..support import ROOT, environment, hermitian, python, random_graph, succeeds, thorough, true_moments, until_done

A = hermitian(200)
FIXTURES = ROOT / "tests" / "fixtures"
CHAIN = gpusde.gallery.lattice((12,), periodic=False)
"""The matrix of the fixtures."""


@pytest.mark.parametrize(
    "options", [{"method": m} for m in ("mm", "maxent", "kpm", "slq", "exact")] + [{"kernel": "none"}]
)
def test_a_density_comes_back_whole(tmp_path, options):
    density, x = gpusde.estimate(A, degree=20, seed=2**70, delta=0.2, **options), np.linspace(-7, 7, 99)
    density.save(tmp_path / "no suffix")
    loaded = gpusde.load(tmp_path / "no suffix")
    assert (repr(loaded), loaded._summary(), loaded.error_bound) == (
        repr(density),
        density._summary(),
        density.error_bound,
    )
    assert np.array_equal([loaded.pdf(x), loaded.cdf(x)], [density.pdf(x), density.cdf(x)])
    assert loaded.trace(np.square) == density.trace(np.square)
    assert np.array_equal(loaded.cdf_interval(x), density.cdf_interval(x))
    again = loaded.moments.refine(A, probes=20).samples
    assert again[: density.moments.probes] == pytest.approx(density.moments.samples, abs=1e-14)


def test_moments_come_back_whole_and_open_in_plain_numpy(tmp_path):
    m = gpusde.moments(graphs.normalized_adjacency(random_graph(90, 0.8), sample=0.5), degree=6, seed=7)
    m.save(tmp_path / "m.npz")
    loaded = gpusde.load(tmp_path / "m.npz")
    assert (type(loaded), repr(loaded), loaded.share) == (gpusde.Moments, repr(m), m.share)
    assert loaded.density().error_bound == m.density().error_bound
    with np.load(tmp_path / "m.npz") as plain:
        header = json.loads(str(plain["header"]))
        assert (plain["format_version"], header["seed"], header["library_version"]) == (3, 7, gpusde.__version__)
        assert np.array_equal(plain["values"], m.values)


@pytest.mark.parametrize("file", ["v1-moments", "v1-slq", "v1-maxent", "v1-kpm", "v2-mm", "v2-exact"])
def test_results_of_each_version_still_open(file):
    result, name = gpusde.load(FIXTURES / f"{file}.npz"), file[3:]
    moments = result if name == "moments" else result.moments
    assert (moments.seed, moments.bounds) == (1, (-2, 2))
    assert moments.values == pytest.approx(true_moments(CHAIN.eigenvalues, (-2, 2), 24), abs=1e-12)
    assert moments.refine(CHAIN, degree=26).degree == 26
    if name != "moments":
        assert result.method == name
        assert gpusde.wasserstein(result, CHAIN.eigenvalues) < result.error_bound < 0.25
        assert result.error_estimate <= result.error_bound
        assert result.count_interval(0, 3) == (6, 6)
        assert result.trace(np.exp).value == pytest.approx(np.exp(CHAIN.eigenvalues).sum())
        assert "<img" in result._repr_html_()


def test_a_version_3_result_with_outliers_still_opens():
    result, levels = gpusde.load(FIXTURES / "v3-outliers.npz"), np.append(np.linspace(0, 1, 49), 30)
    assert result.outliers == pytest.approx([30])
    assert result.moments.values == pytest.approx(true_moments(levels, result.bounds, 24), abs=1e-10)
    assert gpusde.wasserstein(result, levels) < result.error_bound < 0.3


def test_a_version_1_checkpoint_still_resumes(tmp_path):
    shutil.copy(FIXTURES / "v1-checkpoint.npz", tmp_path / "c.npz")
    widths = []
    operator = gpusde.Operator(lambda X: widths.append(X.shape[1]) or CHAIN.matrix @ X, 12)
    m = gpusde.moments(operator, degree=24, probes=4, bounds=(-2, 2), checkpoint=tmp_path / "c.npz")
    assert widths.count(4) == 3
    assert m.samples == pytest.approx(gpusde.moments(CHAIN, degree=24, probes=4, bounds=(-2, 2), seed=1).samples)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    m, path = gpusde.moments(A, degree=4), tmp_path / "m.npz"
    m.save(path)

    def disk_full(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="No space"):
        gpusde.moments(A, degree=9).save(path)
    assert gpusde.load(path).degree == 4
    assert list(tmp_path.iterdir()) == [path]


def test_bad_result_files(tmp_path):
    path = tmp_path / "m.npz"
    gpusde.estimate(A, degree=4).save(path)
    whole = path.read_bytes()
    with np.load(path) as file:
        arrays = dict(file)
    changes = {
        "upgrade gpusde": {"format_version": 4},
        "NaN": {"samples": arrays["samples"] * np.nan},
        "match": {"samples": np.ones(3)},
    }
    for cause, change in changes.items():
        np.savez(path, **arrays | change)
        with pytest.raises(ValueError, match=cause):
            gpusde.load(path)
    np.savez(path, **{name: array for name, array in arrays.items() if name != "shape_masses"})
    with pytest.raises(ValueError, match="damaged"):
        gpusde.load(path)
    path.write_bytes(whole[:-50])
    with pytest.raises(ValueError, match="cut short"):
        gpusde.load(path)


@pytest.mark.parametrize("kind", ["chebyshev", "lanczos", "sampled"])
def test_a_run_that_keeps_dying_ends_with_the_same_moments(backend, tmp_path, dying, kind):
    M = (
        graphs.normalized_adjacency(random_graph(80, 0.8), sample=0.8)
        if kind == "sampled"
        else hermitian(80, "complex128")
    )
    options = {"method": "slq" if kind == "lanczos" else "kpm", "degree": 40 if kind == "chebyshev" else 7}
    options |= {"probes": 35, "backend": backend}
    resumed = until_done(lambda: gpusde.estimate(M, checkpoint=tmp_path / "c", **options)).moments
    assert any(done for done, _ in dying), "it also died with some blocks finished"
    assert np.array_equal(resumed.samples, gpusde.estimate(M, seed=resumed.seed, **options).moments.samples)


@pytest.mark.cuda
def test_several_devices_resume(emulator, tmp_path, dying):
    options = {"degree": 40, "probes": 6, "seed": 0}
    resumed = until_done(lambda: gpusde.moments(A, devices="all", checkpoint=tmp_path / "c", **options))
    assert resumed.samples == pytest.approx(gpusde.moments(A, **options).samples, abs=1e-11)


def test_a_checkpoint_from_other_work_is_refused_and_kept(tmp_path):
    path, options = tmp_path / "c.npz", {"degree": 8, "probes": 3, "seed": 1}
    first = gpusde.moments(A, checkpoint=path, **options)
    before = path.read_bytes()
    for other in hermitian(200, seed=1), hermitian(201):
        with pytest.raises(ValueError, match="different matrix"):
            gpusde.moments(other, checkpoint=path, **options)
    for change in {"degree": 9}, {"probes": 4}, {"seed": 2}, {"bounds": (-9, 9)}, {"dtype": "float32"}:
        with pytest.raises(ValueError, match=f"other options: {next(iter(change))}"):
            gpusde.moments(A, checkpoint=path, **options | change)
    with pytest.raises(ValueError, match="other options: refined_from"):
        gpusde.moments(A, **options | {"probes": 1}).refine(A, probes=3, checkpoint=path)
    with pytest.raises(ValueError, match="is a checkpoint"):
        gpusde.load(path)
    assert path.read_bytes() == before
    assert np.array_equal(gpusde.moments(A, checkpoint=path, **options).samples, first.samples)
    first.save(path)
    with pytest.raises(ValueError, match="not a checkpoint"):
        gpusde.moments(A, checkpoint=path, **options)
    path.write_text("my thesis")
    with pytest.raises(ValueError, match="cannot be read"):
        gpusde.moments(A, checkpoint=path, **options)
    assert path.read_text() == "my thesis"


# A shell's background job ignores SIGINT, and so would its child.
HEEDS_INTERRUPTS = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("gpusde", run_name="__main__")
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, *thorough(signal.SIGKILL, signal.SIGINT)])
def test_the_command_resumes_after_a_signal(tmp_path, number):
    matrix = hermitian(20_000)
    sp.save_npz(tmp_path / "A.npz", matrix)
    command = "estimate A.npz --method kpm --degree 3000 --probes 8 --backend numpy --checkpoint c -o out"
    arguments = ["-c", HEEDS_INTERRUPTS, *command.split()]
    with subprocess.Popen([sys.executable, *arguments], cwd=tmp_path, env=environment(), stderr=subprocess.PIPE) as job:
        while not (tmp_path / "c").exists() or (
            number == signal.SIGKILL and not archive.read(tmp_path / "c")[0]["taken"]
        ):
            assert job.poll() is None
            time.sleep(0.01)
        job.send_signal(number)
        assert b"Traceback" not in job.communicate(timeout=60)[1]
    assert job.returncode == (130 if number == signal.SIGINT else -number)
    header = archive.read(tmp_path / "c")[0]
    assert 0 < header["taken"] < 1500, "it stopped inside the one block"
    succeeds(python(*arguments, "--backend", "numba", cwd=tmp_path))
    direct = gpusde.moments(matrix, degree=3000, probes=8, seed=header["seed"], backend="numba")
    assert gpusde.load(tmp_path / "out").moments.samples == pytest.approx(direct.samples, abs=1e-10)


def test_resolved_results_of_version_3_still_open():
    """The values are those that the release which wrote the files gave."""
    model = gpusde.gallery.haldane(4, disorder=1)
    value, stderr = gpusde.load(FIXTURES / "v3-conductivity.npz")([0, 1])
    assert [*value, *stderr] == pytest.approx([1.24365949, 0.45608458, 0.2684281, 0.25810636])
    value, stderr = gpusde.load(FIXTURES / "v3-spectra.npz").integrate(np.cos, stderr=True)
    assert [*value, *stderr] == pytest.approx([1.07241181, 3.67629305])
    again = gpusde.diagonal(model, np.cos, probes=3, seed=0)
    assert gpusde.load(FIXTURES / "v3-diagonal.npz").value == pytest.approx(again.value)


def test_a_version_3_checkpoint_of_a_conductivity_resumes_inside_a_probe(tmp_path):
    model, path = (
        gpusde.gallery.haldane(4, disorder=1),
        shutil.copy(FIXTURES / "v3-checkpoint-conductivity.npz", tmp_path),
    )
    options = {"volume": model.volume, "cell": model.cell, "degree": 14, "probes": 3, "checkpoint": path}
    resumed = gpusde.physics.conductivity(model, model.positions, "xy", **options)  # the seed is only in the file
    assert resumed([0, 1]).value == pytest.approx([1.24365949, 0.45608458])
    assert (resumed([0, 1]).error == np.inf).all(), "it lacks the lower degrees that measure the blur"


def test_the_names_in_a_file_do_not_follow_those_in_the_code(tmp_path):
    gpusde.estimate(A + sp.diags_array(50 * np.eye(1, 200)[0]), degree=16, seed=0).save(tmp_path / "new.npz")
    with np.load(FIXTURES / "v3-outliers.npz") as released, np.load(tmp_path / "new.npz") as new:
        headers = [set(json.loads(str(file["header"]))) for file in (released, new)]
        assert {name for name in released if not name.startswith("shape_")} <= set(new)
    optional = {"folded", "is_coarse", "limits", "mean", "products", "realisations", "row_size", "single_pass"}
    assert headers[1] - headers[0] <= optional
    assert headers[1] >= headers[0] - {"outliers_below"} | {"is_coarse", "limits", "mean", "row_size"}

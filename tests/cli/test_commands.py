"""The command line."""

import json
import os
import re

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp

import gpusde
from gpusde._cli import inputs
from gpusde._cli.workloads import plain_loop

from ..support import (
    broadened,
    hermitian,
    jackson_delta,
    python,
    random_graph,
    rotated,
    spectrum,
    succeeds,
    true_moments,
)

A = hermitian(40)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", A)
    return tmp_path


def test_estimate_writes_everything(run, folder):
    status, out, err = run("estimate A.mtx --degree 30 --probes 40 --bounds -1e1 9 -o r.npz --csv r.csv --plot r.png")
    result = gpusde.load("r.npz")
    assert (status, err) == (0, "")
    assert result.error_bound <= float(re.search(r"error bound +(\S+)", out)[1]) <= 1.01 * result.error_bound
    assert re.search(rf"error estimate +{result.error_estimate:.2g} ", out)
    assert result.moments.values == pytest.approx(true_moments(spectrum(A), (-10, 9), 30), abs=1e-12)
    table = np.genfromtxt("r.csv", delimiter=",", names=True)
    assert table["pdf"] == pytest.approx(result.pdf(table["x"]))
    assert table["pdf_stderr"] == pytest.approx(result.pdf_stderr(table["x"]))
    assert table["cdf"][-1] == 1
    truth = np.searchsorted(spectrum(A), table["x"], "right") / 40
    assert ((table["cdf_low"] <= truth) & (truth <= table["cdf_high"])).all()
    assert (folder / "r.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_alone_on_stdout(folder):
    (folder / "g.txt").write_text("# Directed graph\n1 2\n2 3\n3 1\n")
    result = python(
        "-m", "gpusde", "estimate", "g.txt", "--graph", "laplacian", "--json", "--progress", "--method", "slq"
    )
    found = json.loads(succeeds(result))
    assert found["quantiles"] == pytest.approx({"0.01": 0, "0.25": 0, "0.5": 3, "0.75": 3, "0.99": 3}, abs=1e-9)
    assert "directed" in found["warnings"][0]
    assert "gpusde: warning: the graph is directed" in result.stderr
    assert "products" in result.stderr


def test_a_saved_result_needs_no_matrix(run, folder):
    run("estimate A.mtx --degree 20 --seed 3 -o r.npz")
    os.remove("A.mtx")
    status, out, _ = run("estimate r.npz --method kpm --kernel lorentz --plot r.svg --cdf --json")
    assert status == 0
    assert json.loads(out)["error_bound"] == gpusde.load("r.npz").moments.density(kernel="lorentz").error_bound
    assert b"<svg" in (folder / "r.svg").read_bytes()
    assert json.loads(run("estimate r.npz --json")[1])["method"] == "mm"
    assert run("estimate r.npz --degree 40")[::2] == (
        2,
        "gpusde: error: r.npz is a saved result, and --degree needs the matrix\n",
    )


def test_counts_come_with_their_intervals(run):
    values = spectrum(A)
    found = json.loads(run("estimate A.mtx --degree 30 --seed 0 --count -inf 0.5 --count -1 2 --json")[1])
    for entry, (a, b) in zip(found["counts"], [(-np.inf, 0.5), (-1, 2)], strict=True):
        assert entry["interval"][0] <= ((values >= a) & (values <= b)).sum() <= entry["interval"][1]
    assert (found["counts"][0]["a"], found["counts"][0]["b"]) == (None, 0.5)
    assert found["quantile_intervals"]["0.5"][0] <= values[19] <= found["quantile_intervals"]["0.5"][1]
    assert 0 < found["error_estimate"] < found["error_bound"]
    below = (values <= 0.5).sum()
    assert re.search(
        rf"count in \[-inf, 0.5\] +{below} \(from {below} to {below}; certain\)",
        run("estimate A.mtx --count -inf 0.5")[1],
    )


def test_resolution_broadening_and_axes(run, folder):
    words = "--resolution 0.3 --broadening 0.3 --probes 40 --bounds -9 none --csv r.csv --plot r.svg --logx --no-band"
    words += " --outliers 0"
    status, out, err = run(f"estimate A.mtx {words} --json")
    found, table = json.loads(out), np.genfromtxt("r.csv", delimiter=",", names=True)
    assert (status, err, found["bounds"][0]) == (0, "", -9)
    assert found["degree"] == np.ceil(np.pi * np.ptp(found["bounds"]) / 2 / 0.3)
    assert table["pdf"] == pytest.approx(broadened(spectrum(A), table["x"], 0.3), abs=2e-3)
    assert b"10^{" in (folder / "r.svg").read_bytes()


def test_outliers_and_colors(run):
    scipy.io.mmwrite("B.mtx", rotated(np.append(np.linspace(0, 1, 98), [-20, 50])))
    found = json.loads(run("estimate B.mtx --probing colored --probes 8 --json")[1])
    assert found["outliers"] == pytest.approx([-20, 50])
    assert re.search("outliers +1 found exactly", run("estimate B.mtx --degree 20 --outliers 1")[1])


def test_products_and_memory(run):
    status, _, err = run("estimate A.mtx --products 60 --memory 2e3 --seed 0 -o r.npz")
    result = gpusde.load("r.npz")
    assert (status, err) == (0, "")
    assert 50 < result.moments.products <= 60
    assert gpusde.wasserstein(result, spectrum(A)) <= result.error_bound
    assert run("estimate A.mtx --products 60 --memory 100")[0] == 3
    assert "contradicts" in run("estimate A.mtx --products 60 --trace abs --rtol 0.1")[2]


def test_traces(run):
    scipy.io.mmwrite("B.mtx", rotated(levels := np.linspace(1, 3, 100)))
    truths = {"log": np.log(levels), "inverse": 1 / levels, "heat:0.5": np.exp(-levels / 2)}
    words = " ".join(f"--trace {name}" for name in truths)
    for source in "B.mtx", "B.mtx --backend numpy --rtol 0.005 --seed 0 -o r.npz", "r.npz":
        found = json.loads(run(f"estimate {source} {words} --json")[1])["traces"]
        for name, terms in truths.items():
            assert abs(found[name]["value"] - terms.sum()) <= 2 * found[name]["error"] < 0.2 * terms.sum()
            assert source == "r.npz" or found[name]["error"] <= 0.005 * terms.sum()
    assert f"{np.log(levels).sum():.8g}" in run("estimate B.mtx --trace log")[1]
    mistakes = {
        "--trace log": "not positive definite",
        "--trace heat:x": "must be one of",
        "--rtol 0.1": "needs --trace",
    }
    for flags, cause in mistakes.items():
        status, _, err = run(f"estimate A.mtx {flags}")
        assert (status, cause in err) == (2, True)


def test_an_overlap_and_sites(run, folder):
    scipy.io.mmwrite("S.mtx", S := hermitian(40, seed=1) + 8 * sp.eye_array(40))
    assert run("estimate A.mtx --overlap S.mtx -o r.npz")[0] == 0
    assert gpusde.load("r.npz").eigenvalues() == pytest.approx(scipy.linalg.eigvalsh(A.toarray(), S.toarray()))
    status, out, _ = run("estimate A.mtx --sites 3,7 9 --bounds -9 9 --degree 30 -o s.npz --json --plot s.png")
    assert (status, json.loads(out)["spectra"]) == (0, ["site 3", "site 7", "site 9"])
    assert run("estimate s.npz --csv s.csv")[0] == 0
    table, (values, vectors) = np.genfromtxt("s.csv", delimiter=",", names=True), np.linalg.eigh(A.toarray())
    assert table["site_7"] == pytest.approx(vectors[7] ** 2 @ jackson_delta(table["x"], values, (-9, 9), 30))
    gpusde.diagonal(A, np.exp).save("d.npz")
    mistakes = {
        "A.mtx --sites 40": "out of range",
        "A.mtx --sites 1 --probes 4": "--probes is for the total",
        "A.mtx --overlap A.mtx": "S is not positive definite",
        "A.mtx --overlap S.mtx -o S.mtx": "named twice",
        "r.npz --sites 1": "needs the matrix",
        "d.npz": "gpusde.load",
    }
    for words, cause in mistakes.items():
        status, _, err = run(f"estimate {words}")
        assert (status, cause in err) == (2, True), err


def test_singular_values_motifs_and_modularity(run, folder):
    np.save("B.npy", B := np.random.default_rng(0).standard_normal((30, 8)))
    scipy.io.mmwrite("B.mtx", sp.coo_array(B))
    for source in "B.npy", "B.mtx --degree 64 --csv b.csv --plot b.png":
        found = json.loads(run(f"estimate {source} --singular-values --trace abs --json")[1])
        assert (found["n"], found["bounds"][0]) == (8, 0)
        assert abs(found["traces"]["abs"]["value"] - scipy.linalg.svdvals(B).sum()) <= found["traces"]["abs"]["error"]
    assert "contradicts" in run("estimate B.npy --singular-values --eps 0.1")[2]
    (folder / "star.txt").write_text("".join(f"0 {leaf}\n" for leaf in range(1, 10)))
    assert re.search("twins +8 ", run("estimate star.txt --graph normalized-laplacian --motifs --degree 8")[1])
    found = json.loads(run("estimate star.txt --graph modularity --method exact --json")[1])
    assert found["bounds"][0] == pytest.approx(-5)


def test_sampling_reports_its_share(run):
    scipy.io.mmwrite("g.mtx", random_graph(200, 0.9))
    _, out, _ = run("estimate g.mtx --graph normalized-laplacian --sample 0.5 --sampler columns --degree 6")
    assert re.search("entries read +50% a product", out)
    assert "an estimate" in out


def test_a_files_name_stays_text(run, folder):
    os.rename("A.mtx", name := "$\\frac{<b>$.mtx")
    assert run("estimate --degree 4 --plot r.svg", name)[0] == 0
    assert "<b>" not in (folder / "r.svg").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing.mtx", "missing.mtx: No such file"),
        (".", "Is a directory"),
        ("A.mtx --bounds 0 1", "do not hold"),
        ("A.mtx --eps 0.1 --degree 4", "contradicts"),
        ("A.mtx --graph laplacian", "negative weights"),
        ("A.mtx --sample 0.1", "needs --graph"),
        ("A.mtx --format xls", "format must be one of"),
    ],
)
def test_mistakes(run, words, cause):
    status, out, err = run(f"estimate {words} --json")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-o nowhere/r.npz", "folder does not exist"),
        ("--csv .", "it is a folder"),
        ("--checkpoint A.mtx/c", "cannot write"),
        ("--plot r.docx", "suffix"),
        ("-o A.mtx", "named twice"),
        ("-o r --csv r", "named twice"),
        ("--degree 0", "at least 1"),
        ("--method fast", "method must be"),
        ("--count 2 1", "wrong order"),
        ("--count nan 1", "NaN"),
        ("--broadening 0 --csv r.csv", "must be positive"),
        ("--broadening 1 --cdf --plot r.png", "needs --csv"),
        ("--resolution 1 --degree 9", "contradicts"),
    ],
)
def test_mistakes_are_found_before_the_work(run, words, cause, monkeypatch, folder):
    monkeypatch.setattr(inputs, "read", lambda *_: pytest.fail("the file was read"))
    status, _, err = run(f"estimate A.mtx {words}")
    assert status == 2
    assert cause in err
    assert os.listdir(folder) == ["A.mtx"]


def test_running_out_of_memory_has_its_own_exit_code(run, monkeypatch):
    from gpusde._backends.engine import Engine

    monkeypatch.setattr(Engine, "free_memory", lambda self: 0)
    assert run("estimate A.mtx --degree 8")[0] == 3


def test_demo(run, folder):
    status, out, _ = run("demo --json")
    found = json.loads(out)
    assert status == 0
    assert 0 < found["true_error"] < found["error_bound"] < 0.05
    assert (folder / "gpusde-demo.png").stat().st_size > 10_000


def test_doctor_without_a_gpu():
    found = json.loads(succeeds(python("-m", "gpusde", "doctor", "--json", CUDA_VISIBLE_DEVICES="")))["backends"]
    assert any(word in found["cupy"]["cause"] for word in ("driver", "not installed", "no CUDA device"))
    assert (found["numba"]["passed"], found["numba"]["failures"]) == (28, [])


def test_bench_and_its_plain_loop(run):
    assert "times as fast as a plain loop" in run("bench --side 8 --backend numba")[1]
    assert 40 * plain_loop(A, np.eye(40), 9, 10) == pytest.approx(true_moments(spectrum(A), (-9, 9), 10))

"""The command line."""

import json
import os

import numpy as np
import pytest
import scipy.io

import gpusde
from gpusde._cli import estimate as command
from gpusde._cli.bench import plain_loop
from gpusde._cli.main import main

from .support import hermitian, python, random_graph, spectrum, succeeds, true_moments

A = hermitian(40)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", A)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(*words):
        status = main(words[0].split() + list(words[1:]))
        return status, *capsys.readouterr()

    return run


def test_estimate_writes_everything(run, folder):
    status, out, err = run("estimate A.mtx --degree 30 --probes 40 --bounds -1e1 9 -o r.npz --csv r.csv --plot r.png")
    result = gpusde.load("r.npz")
    assert (status, err) == (0, "")
    assert f"error bound  {result.error_bound:.3g}" in out
    assert result.moments.values == pytest.approx(true_moments(spectrum(A), (-10, 9), 30), abs=1e-12)
    table = np.genfromtxt("r.csv", delimiter=",", names=True)
    assert table["pdf"] == pytest.approx(result.pdf(table["x"]))
    assert table["cdf"][-1] == 1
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


def test_sampling_reports_its_share(run):
    scipy.io.mmwrite("g.mtx", random_graph(200, 0.9))
    _, out, _ = run("estimate g.mtx --graph normalized-laplacian --sample 0.5 --sampler columns --degree 6")
    assert "entries read  50% a product" in out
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
    ],
)
def test_mistakes_are_found_before_the_work(run, words, cause, monkeypatch, folder):
    monkeypatch.setattr(command, "read_matrix", lambda *_: pytest.fail("the file was read"))
    status, _, err = run(f"estimate A.mtx {words}")
    assert status == 2
    assert cause in err
    assert os.listdir(folder) == ["A.mtx"]


def test_running_out_of_memory_has_its_own_exit_code(run, monkeypatch):
    from gpusde._backends.engine import Engine

    monkeypatch.setattr(Engine, "free_memory", lambda self: 0)
    assert run("estimate A.mtx")[0] == 3


def test_demo(run, folder):
    status, out, _ = run("demo --json")
    found = json.loads(out)
    assert status == 0
    assert 0 < found["true_error"] < found["error_bound"] < 0.05
    assert (folder / "gpusde-demo.png").stat().st_size > 10_000


def test_doctor_without_a_gpu():
    found = json.loads(succeeds(python("-m", "gpusde", "doctor", "--json", CUDA_VISIBLE_DEVICES="")))["backends"]
    assert any(word in found["cupy"]["cause"] for word in ("driver", "not installed", "no CUDA device"))
    assert (found["numba"]["passed"], found["numba"]["failures"]) == (12, [])


def test_bench_and_its_plain_loop(run):
    assert "times as fast as a plain loop" in run("bench --side 8 --backend numba")[1]
    assert 40 * plain_loop(A, np.eye(40), 9, 10) == pytest.approx(true_moments(spectrum(A), (-9, 9), 10))

"""The command line among pipes, odd paths and odd names."""

import gzip
import io
import json
import re
import sys

import numpy as np
import pytest
import scipy.io

from .support import CASES, hermitian

A = hermitian(40)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", A)
    return tmp_path


@pytest.fixture
def pipe(monkeypatch):
    return lambda content: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))


def test_the_summary_says_how_the_file_was_read(run, write):
    assert re.search("read as +Matrix Market: coordinate real symmetric\n", run("estimate A.mtx")[1])
    status, out, err = run("estimate --graph adjacency", str(CASES / "id_column.csv"))
    assert (status, err) == (0, "")
    assert "commas, header on line 1, ends from columns 'node_a' and 'node_b', weights from column 'weight'" in out
    np.save("S.npy", np.eye(40))
    found = json.loads(run("estimate A.mtx --overlap S.npy --sites 0 --degree 4 -o r.npz --json")[1])
    assert (found["read_as"][:6], found["overlap_read_as"]) == ("Matrix", "NumPy's .npy")
    assert json.loads(run("estimate r.npz --json")[1])["read_as"] == "a saved result"


@pytest.mark.parametrize(
    ("content", "flags", "n"),
    [
        ("0,1\n5,6\n6,7\n7,5\n", "--header", 3),
        ("0,1\n5,6\n6,7\n", "--no-header", 5),
        ("0,11,12\n1,12,13\n2,14,13\n", "--source 1 --target 2", 4),
        ("id,x,y\n3,11,12\n5,12,13\n", "--source x --target y", 3),
        ("a:b\nb:c\n", "--delimiter :", 3),
        ("a,b\n#b,c\nb,a\n", "--comments=", 4),
    ],
)
def test_flags_settle_a_table(run, write, content, flags, n):
    write("a.txt", content)
    status, out, err = run(f"estimate a.txt --graph laplacian --json {flags}")
    assert (status, json.loads(out)["n"], err) == (0, n, "")


def test_the_expansion_limit(run, write, folder):
    write("A.gz", gzip.compress((folder / "A.mtx").read_bytes()))
    assert "--expansion-limit" in run("estimate A.gz --expansion-limit 100")[2]
    assert run("estimate A.gz --expansion-limit inf")[0] == 0


def test_standard_input(run, pipe, folder):
    np.save("A.npy", A.toarray())
    expected = json.loads(run("estimate A.mtx -o r.npz --json")[1])["quantiles"]
    for name, pack in ("A.mtx", gzip.compress), ("A.npy", bytes), ("r.npz", bytes):
        pipe(pack((folder / name).read_bytes()))
        assert json.loads(run("estimate - --json")[1])["quantiles"] == pytest.approx(expected)
    pipe(b"")
    assert run("estimate -") == (2, "", "gpusde: error: standard input: the file is empty\n")
    assert "not both" in run("estimate - --overlap -")[2]

"""The command line among pipes, odd paths and odd names."""

import gzip
import io
import json
import os
import re
import stat
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.io

import gpusde
from gpusde._base.atomic import atomic_write

from ..support import CASES, environment, hermitian, python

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


@pytest.mark.parametrize("flags", ["", "--sites 0 --degree 8"])
def test_the_table_on_standard_output(run, folder, flags):
    status, out, err = run(f"estimate A.mtx --csv - {flags}")
    assert (status, os.listdir(), "read as" in err) == (0, ["A.mtx"], True)
    run(f"estimate A.mtx --csv a.csv {flags}")
    assert out.partition("\n")[0] == (folder / "a.csv").read_text().partition("\n")[0]
    assert np.isfinite(np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)).all()
    assert run("estimate A.mtx --csv - --json")[:2] == (2, "")


def test_other_results_cannot_go_there(run):
    assert "say ./-" in run("estimate A.mtx -o -")[2]
    assert run("estimate ./- --csv a.csv")[::2] == run("estimate A.mtx -o ./-")[::2] == (0, "")


@pytest.mark.parametrize(
    ("redirection", "status"), [("2>&-", 0), ("2>/dev/full", 0), (">&- <&-", 0), (">/dev/full", 3)]
)
def test_closed_and_broken_streams(write, redirection, status):
    if "/dev/full" in redirection and not os.path.exists("/dev/full"):
        pytest.skip("there is no device that is always full")
    write("a.csv", "0,1\n1,2\n2,3\n")  # which draws a warning
    words = "-m gpusde estimate a.csv --graph laplacian --method exact --progress --json -o r.npz"
    shell = ["sh", "-c", f'"$0" {words} {redirection}', sys.executable]
    done = subprocess.run(shell, capture_output=True, text=True, env=environment(), timeout=100)
    assert (done.returncode, gpusde.load("r.npz").n) == (status, 4)
    assert not re.search("Traceback|Exception", done.stderr)
    if redirection.startswith("2"):
        assert len(json.loads(done.stdout)["warnings"]) == 1


def test_control_characters_in_a_name(run):
    os.rename("A.mtx", name := os.fsdecode(b"a\x01\x1b[2J\n\xff.mtx"))
    status, out, err = run("estimate --plot r.svg", name)
    assert (status, err) == (0, "")
    assert r"a\x01\x1b[2J\n\udcff.mtx" in out
    assert ElementTree.parse("r.svg").getroot().tag.endswith("svg")
    assert "\x1b" not in run("estimate", f"{name}x")[2]


@pytest.mark.parametrize("flag", ["FILE", "--overlap", "-o", "--csv", "--plot", "--checkpoint"])
@pytest.mark.parametrize(
    "path",
    ["loop", "loop/a", "n" * 300, "d/" * 3000 + "a", "new/", "new/.", "A.mtx/", "", "plug"],
    ids=lambda path: path[:8],
)
def test_every_path_mistake_exits_2(run, flag, path):
    os.symlink("loop", "loop")
    os.mknod("plug", stat.S_IFSOCK)
    status, out, err = run("estimate", *([path] if flag == "FILE" else ["A.mtx", flag, path]))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert sorted(os.listdir()) == ["A.mtx", "loop", "plug"]


@pytest.mark.parametrize("name", ["r[1]", "語" * 80])
def test_resuming_removes_what_a_kill_left_behind(run, name):
    words = f"estimate A.mtx --degree 8 --checkpoint {name}.ckpt -o {name}.npz"
    assert run(words)[0] == 0
    finished = set(os.listdir())
    killed = [atomic_write(f"{name}{suffix}") for suffix in (".ckpt", ".npz", ".other")]
    for write in killed:
        write.__enter__()
    assert len(set(os.listdir()) - finished) == 3
    assert run(words)[0] == 0
    assert len(set(os.listdir()) - finished) == 1
    killed[-1].__exit__(None, None, None)
    assert set(os.listdir()) == finished | {f"{name}.other"}


def test_a_librarys_deprecations_are_not_the_users_warnings(run, monkeypatch):
    class RenamedWarning(UserWarning, DeprecationWarning):  # as pyparsing's is
        pass

    def estimate(*arguments, **options):
        warnings.warn("renamed", RenamedWarning, stacklevel=1)
        return gpusde.estimate(*arguments, **options)

    monkeypatch.setattr("gpusde._cli.estimate.estimate", estimate)
    status, out, err = run("estimate A.mtx --json")
    assert (status, json.loads(out)["warnings"], err) == (0, [], "")


@pytest.mark.parametrize("question", [["--method", "kpm"], ["--sites", "0", "--degree", "600"]])
@pytest.mark.parametrize("flags", [["-o", "r.npz"], ["--csv", "r.csv"], ["--plot", "r.png", "-o", "r.npz"]])
def test_a_result_that_cannot_be_written_is_still_printed(tmp_path, question, flags):
    scipy.io.mmwrite(tmp_path / "A.mtx", gpusde.gallery.lattice((20, 20)).matrix)
    full_disk = "import resource, matplotlib.font_manager; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))\n"
    words = ["estimate", "A.mtx", "--json", *question, *flags]
    code = f"import os, sys; os.chdir({str(tmp_path)!r}); from gpusde._cli.main import main; sys.exit(main({words}))"
    ended = python("-c", full_disk + code)
    printed = json.loads(ended.stdout)
    assert (ended.returncode, printed["n"]) == (3, 400)
    assert not {"output", "csv", "plot"} & set(printed)
    assert all(f"cannot write {name}: File too large" in ended.stderr for name in flags[1::2])
    assert [path.name for path in tmp_path.iterdir()] == ["A.mtx"]

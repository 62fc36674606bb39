"""The examples in the docstrings, the docs and the notebooks all run, and show what they give."""

import doctest
import re
import shlex

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
import scipy.io
from nbclient import NotebookClient

import gpusde
from docs.remake import drawings, examples
from docs.remake.examples import PAGES
from gpusde._cli.main import main
from gpusde._cli.parser import build_parser

from ..models.test_wannier90 import HR
from ..support import ROOT, blocks, environment, hermitian, python, random_graph, require, succeeds, thorough
from ..support.mpi import mpiexec
from ..support.tiny_gpt import save_tiny_gpt
from .public import public_objects


def test_import_loads_nothing_heavy():
    heavy = "{'cupy', 'numba', 'cvxpy', 'matplotlib', 'mpi4py', 'tqdm', 'torch', 'jax'}"
    code = f"import sys, gpusde; print('numpy' in sys.modules); from gpusde import *; print({heavy} & set(sys.modules))"
    assert succeeds(python("-c", code)).split() == ["False", "set()"]


MODULES = {module.__name__: module for module in (gpusde, gpusde.gallery, gpusde.graphs)}
WITH_EXAMPLES = MODULES | {name: thing for name, thing in public_objects() if ">>>" in thing.__doc__}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples(name, tmp_path, monkeypatch):
    text = WITH_EXAMPLES[name].__doc__
    require(*re.findall("(?:import|from) (torch|jax|mpi4py)", text))
    monkeypatch.chdir(tmp_path)
    if "from mpi4py" in text:  # a process that has started MPI can start no MPI job of its own
        succeeds(mpiexec(2, "-c", "import gpusde\n" + doctest.script_from_examples(text)))
        return
    example = doctest.DocTestParser().get_doctest(text, {"gpusde": gpusde, "np": np}, name, None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed


NUMBER = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d+)?")


def assert_alike(printed, shown):
    """The words must be equal. A number may differ a little, as training depends on the processor's rounding."""
    assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
    for found, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        assert float(found) == pytest.approx(float(expected), rel=0.02, abs=1.01 * last_digit), printed


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.cuda] * (page.name == "gpu.md"))
        for page in PAGES
        if blocks(page, "python") and page.name != "clusters.md"
    ],
)
def test_python_examples(page, tmp_path, monkeypatch):
    needs = re.findall("import (torch|jax|transformers)", page.read_text())
    require(*needs)
    monkeypatch.chdir(tmp_path)
    if "transformers" in needs:
        save_tiny_gpt(tmp_path)
    if page.name == "files.md":  # every other page must bring its own data
        scipy.io.mmwrite("matrix.mtx", hermitian(300))
        (tmp_path / "edges.csv").write_text("source,target,cost\na,b,2\nb,c,3\n")
    names = {"__name__": __name__}
    outcomes = list(examples.run(page, names))
    assert len(outcomes) == len(blocks(page, "python"))
    for example, printed, figure in outcomes:
        assert_alike(printed, example["shown"] or "")
        assert not example["picture"] or figure.axes[0].has_data()
    if page.name == "vectors.md":
        check_the_recipes(**names)


@pytest.mark.parametrize("name", thorough(*drawings.DRAWINGS))
def test_drawings(name):
    require("torch")
    assert all(ax.has_data() for ax in drawings.DRAWINGS[name]().axes)
    plt.close("all")


def test_each_picture_is_shown_and_has_a_maker():
    shown = {name for page in PAGES for name in re.findall(r"figures/([\w-]+\.png)", page.read_text())}
    of_examples = {name for page in PAGES for name in re.findall(r"```\n\n!\[.*?figures/(.+)\)", page.read_text())}
    of_the_paper = set(re.findall(r"[\w-]+\.png", (ROOT / "benchmarks" / "paper.py").read_text()))
    assert shown == {path.name for path in (ROOT / "docs" / "figures").iterdir()}
    assert shown == of_examples | of_the_paper | set(drawings.DRAWINGS)


def check_the_recipes(clusters, landscape, top, spread, times, structure_factor, omega, **names):
    assert sorted(map(set, clusters.reshape(3, 100).tolist()), key=min) == [{0}, {1}, {2}]
    curvatures = [np.diff(line, 2)[4] / 0.1**2 for line in (landscape[:, 5], landscape[5])]
    assert curvatures == pytest.approx(top.values, rel=0.05)
    assert spread == pytest.approx(2 * times**2, abs=1e-6)
    levels, states = np.linalg.eigh(names["ring"].tosparse().toarray())
    weights = (states.T @ (names["staggered"] @ states[:, 0])) ** 2
    assert structure_factor.sum() * 0.01 == pytest.approx(weights.sum(), rel=0.01)
    assert omega[structure_factor.argmax()] == pytest.approx(levels[1] - levels[0], abs=0.01)
    means = names["spectral_function"] @ names["energies"] * 0.025
    assert means == pytest.approx(-2 * np.cos(names["k"]), abs=0.1)


def test_the_cluster_example():
    (code,) = blocks(ROOT / "docs" / "clusters.md", "python")
    assert succeeds(mpiexec(2, "-c", code)).count("Density(") == 1


def test_command_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("matrix.mtx", hermitian(300))
    with open("edges.txt", "w") as file:
        file.writelines(f"{a} {b}\n" for a, b in zip(*random_graph(200, 0.9).nonzero(), strict=True))
    (tmp_path / "silicon_hr.dat").write_text(HR)
    lines = [line for page in PAGES for code in blocks(page, "sh") for line in code.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("gpusde estimate")]
    assert len(commands) > 4
    for words in commands:
        assert main(words) == 0, words


def test_every_flag_is_described():
    page, flags = (ROOT / "docs" / "cli.md").read_text(), vars(build_parser().parse_args(["estimate", "x"]))
    assert [flag for flag in flags if f"--{flag.replace('_', '-')}" not in page] == ["command", "file"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # Jupyter's own
@pytest.mark.parametrize(
    "name", ["quick-start", *thorough("tight-binding", "large-models", "local-and-transport", "network", "hessian")]
)
def test_notebook(name, tmp_path, request):
    def pictures(notebook):
        return sum("image/png" in str(output) for cell in notebook.cells for output in cell.get("outputs", ()))

    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4)
    require(*re.findall("import (torch|jax|transformers)", str(notebook)))
    if "transformers" in str(notebook):
        save_tiny_gpt(tmp_path)
    if "silicon_hr.dat" in str(notebook):
        for file in (request.getfixturevalue("data") / "wannier90").glob("silicon*"):
            (tmp_path / file.name).symlink_to(file)
    stored = pictures(notebook)
    NotebookClient(notebook, timeout=300).execute(
        cwd=tmp_path, env=environment(MPLBACKEND="inline", OMP_NUM_THREADS="1")
    )
    assert pictures(notebook) == stored > 0
    assert "Warning" not in str([output.get("text") for cell in notebook.cells for output in cell.get("outputs", ())])

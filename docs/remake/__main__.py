"""Remake every picture of the manual, and the results that its pages and notebooks show."""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import nbformat
from nbclient import NotebookClient

from . import drawings, examples
from .examples import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PARTS = ["drawings", *(page.name for page in examples.PAGES if examples.shows_results(page))]
PARTS += [*(notebook.name for notebook in NOTEBOOKS), "paper"]


def _draw():
    for name, draw in drawings.DRAWINGS.items():
        with plt.rc_context(examples.STYLE):
            draw().savefig(ROOT / "docs" / "figures" / name)


def _execute(path, data):
    """Run a notebook in place. The files of silicon's model are put beside it, as one of them reads those."""
    for file in (data / "wannier90").glob("silicon*"):
        Path(file.name).symlink_to(file)
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, record_timing=False).execute(env=os.environ | {"MPLBACKEND": "inline"})
    nbformat.write(notebook, path)


def _remake(part, data):
    if part == "drawings":
        _draw()
    elif part == "paper":
        subprocess.run(
            [sys.executable, "-m", "benchmarks.paper", "--erdos992", data / "Erdos992.mat"], cwd=ROOT, check=True
        )
    elif part.endswith(".ipynb"):
        _execute(ROOT / "notebooks" / part, data)
    else:
        examples.remake(next(page for page in examples.PAGES if page.name == part))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    default = os.environ.get("GPUSDE_DATA") or ROOT.parent / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="with Erdos992.mat and wannier90/silicon*")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part named {unknown.pop()}")
    matplotlib.use("agg")
    data = arguments.data.resolve()
    for part in arguments.parts or PARTS:
        print(part, flush=True)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            _remake(part, data)


if __name__ == "__main__":
    main()

"""Running a page's Python examples, as a reader would who copies them one after another into an empty folder.

A block of text straight after an example is what it prints, and a picture straight after those is what it draws.
"""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
_EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```\n)?(?:\n!\[[^\]]*\]\((?P<picture>[^)]+)\))?",
    re.DOTALL,
)
STYLE = {"figure.figsize": (6.4, 3.2), "figure.constrained_layout.use": True, "savefig.dpi": 110}


class Outcome(NamedTuple):
    """What one example has done."""

    example: re.Match
    printed: str
    figure: plt.Figure | None


def run(page, names):
    """Run the page's examples in the current folder, with the variables in `names`, and yield their outcomes."""
    for example in _EXAMPLE.finditer(page.read_text()):
        plt.close("all")
        with redirect_stdout(io.StringIO()) as printed, plt.rc_context(STYLE):
            exec(compile(example["code"], page.name, "exec"), names)
        yield Outcome(example, printed.getvalue(), plt.gcf() if plt.get_fignums() else None)
    plt.close("all")


def remake(page):
    """Write anew the page's pictures and the results that it shows."""
    text = page.read_text()
    for example, printed, figure in reversed(list(run(page, {"__name__": "__main__"}))):
        if example["picture"]:
            figure.savefig(page.parent / example["picture"], dpi=STYLE["savefig.dpi"])
        if example["shown"] is not None:
            text = text[: example.start("shown")] + printed + text[example.end("shown") :]
    page.write_text(text)


def shows_results(page):
    return any(example["picture"] or example["shown"] is not None for example in _EXAMPLE.finditer(page.read_text()))

"""Sphinx's settings. The sources are the repository's own pages, so that their links also work on a forge."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import gpusde

project = html_title = "gpusde"
release = gpusde.__version__
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs",
    "docs/*.md",
    "notebooks",
    "notebooks/*.ipynb",
]
exclude_patterns = [".*", "build"]  # or Sphinx would search a virtual environment

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks, and the site shows their stored output
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # each docstring gives the types in words
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False  # the types are words, and no names to look up
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["width.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_show_sphinx = False

MODULES = "gpusde", *(f"gpusde.{name}" for name in ("physics", "graphs", "ml", "gallery", "distributed"))


def navigation(readme):
    """Return the site's tables of contents: one for each row of the table in the README's last section."""
    rows = re.findall(r"^\| \*\*(.+?)\*\* \|(.+)$", readme.partition("\n## Documentation")[2], re.MULTILINE)
    for caption, cells in rows:
        entries = [f"{title} <{page}>" for title, page in re.findall(r"\[(.+?)\]\((.+?)\)", cells)]
        yield "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"])


def reference():
    """Return a section for each public module, with the docstrings of all its names."""
    for module in MODULES:
        options = ":members:", ":imported-members:", ":inherited-members: tuple, dict", ":special-members: __call__"
        yield "\n".join(
            [f"## `{module}`", "```{eval-rst}", f".. automodule:: {module}", *(f"   {x}" for x in options), "```"]
        )


def extend_page(app, name, source):
    if name == root_doc:
        source[0] = "\n\n".join([source[0], *navigation(source[0])])
    elif name == "docs/api":
        source[0] = "\n\n".join([source[0], *reference()])


def write_mathematics(translator, node):
    """Write a formula as MathML, which browsers draw by themselves. So the site also works with no network."""
    is_block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(f'<div class="math">{markup}</div>' if is_block else markup.strip())
    raise nodes.SkipNode


def add_front_page(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathematics, None), (write_mathematics, None))
    app.connect("source-read", extend_page)
    app.connect("build-finished", add_front_page)

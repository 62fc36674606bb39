"""Formats that are recognised only to be refused by name. Many would otherwise pass for a table of edges."""

import itertools
import re
from collections.abc import Callable

from .tables.cells import is_number
from .text import Text

_LINES = 200  # so many lines at the start show any of these formats


def _load(tool: str, save_as: str = "GraphML") -> str:
    """Return the advice to load a file with another tool."""
    return f"load it with {tool}, and pass the result to gpusde, or save it as {save_as}"


_UNPACK = "unpack it first"
_EXPORT = "export it as GraphML, or its edges as CSV"
_BY_MAGIC = {
    rb"PAR1.{0,8}\x15": ("a Parquet file", _load("pandas.read_parquet", "CSV")),
    rb"ARROW1\0|FEA1\0": ("an Arrow or Feather file", _load("pandas.read_feather", "CSV")),
    rb"\xd0\xcf\x11\xe0": ("an Excel workbook or another Office file", "save the sheet as CSV"),
    rb"SQLite format 3\0": ("an SQLite database", _load("pandas.read_sql", "CSV")),
    rb"\x80[\x02-\x05]": ("a pickle", "as one can run code, " + _load("pickle if you trust it", ".npz")),
    rb"(RD[XA][23]\n)?X\n\0\0\0[\x02\x03]": ("R's .rds or .RData", "save it with Matrix::writeMM or write.csv"),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _load("xarray", ".npy")),
    rb"\0\x12\x7b\x50": ("a PETSc binary matrix", "save it as Matrix Market"),
    rb"\xe2\x9b\xbe gt": ("graph-tool's .gt", _EXPORT),
    rb".{4}\0{4}\{\"": ("a safetensors file", _load("safetensors", ".npy")),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    rb"\x1f\x9d": ("compressed with Unix compress", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"%PDF-\d|\x89PNG|\xff\xd8\xff": ("a PDF, PNG or JPEG file", "name the file with the data"),
}
"""For the first bytes of a file: the format's name, and the advice."""
_BY_MEMBER = {
    r"xl/workbook\.(xml|bin)": ("an Excel workbook", "save the sheet as CSV"),
    r"META-INF/manifest\.xml": ("an OpenDocument file", "save the sheet as CSV"),
    r"[^/]+/data\.pkl": ("a PyTorch file, which holds a pickle", _load("torch.load", ".npy")),
    r"Project_xml|Workspace_\d+_xml": ("a Gephi project", _EXPORT),
}
"""The same for the name of a file within a zip archive."""
_C_COMMENTS = r"(?://.*+\s*+|/\*(?s:.)*?\*/\s*+)*+"
_DOT = _C_COMMENTS + r"""(?i:(strict\s++)?(di)?graph\b)\s*+("[^"]*+"|\w*+)\s*+\{(?!}|'\w+':)"""
_BY_START = {
    r"version https://git-lfs": ("a Git LFS pointer", "run `git lfs pull` for the file itself"),
    r"(?i:<!doctype html|<html\b)": ("an HTML page", "if it was downloaded, get the raw file"),
    r"<\?xml\s": ("XML, but neither GraphML nor GEXF", _EXPORT),
    r"""\{\s*+"[^"]*+"\s*+:|\[\s*+[\[{]""": ("JSON or a nested list", _load("json", "GraphML or CSV")),
    _DOT: ("Graphviz's DOT", _load("networkx.nx_pydot.read_dot")),
    r"(?:c\b.*+\s*+)*+p +[a-z]+ +\d+ +\d+ *\n": ("a DIMACS graph", "keep the two vertices of each edge's line alone"),
    r">>(graph|sparse|digraph)6<<": ("graph6 or sparse6", _load("networkx.read_graph6 or read_sparse6")),
    r"LEDA\.GRAPH\b": ("a LEDA graph", _load("networkx.read_leda")),
    r"(?i:dl[\s,]++n[rcm]?\s*+=)": ("UCINET's DL", _load("igraph.Graph.Read_DL")),
    r"(?i:nodedef>)": ("GUESS's GDF", _EXPORT),
    r"(?i:\*node (data|properties)\b)": ("NetDraw's VNA", _EXPORT),
    r"\(tlp\s": ("Tulip's TLP", _EXPORT),
    r"(?i:@relation\s)": ("Weka's ARFF", _load("scipy.io.arff", "CSV")),
    r"(?:.*+\n){1,30}?\|? *:?-{3,}+:? *\|[-:| ]*+\n": ("a Markdown table", "save it as CSV"),
}
"""The same for the start of a text, after its comments."""
_BY_SUFFIX = {
    ".sif": ("Cytoscape's SIF", f"{_EXPORT}. If each line has one target, pass source=0 and target=2"),
    ".tgf": ("the Trivial Graph Format", _EXPORT),
    ".g6": ("graph6", _load("networkx.read_graph6")),
    ".s6": ("sparse6", _load("networkx.read_sparse6")),
}
"""The same for the suffix of a file whose content looks like a table."""


def _refuse(name: str, remedy: str) -> ValueError:
    return ValueError(f"it is {name}, which gpusde does not read; {remedy}")


def refuse_bytes(start: bytes) -> None:
    """Refuse a binary format by its first bytes."""
    for pattern, refusal in _BY_MAGIC.items():
        if re.match(pattern, start, re.DOTALL):
            raise _refuse(*refusal)


def refuse_members(names: list[str]) -> None:
    """Refuse a format that is a zip archive, by the names of its members."""
    for pattern, refusal in _BY_MEMBER.items():
        if any(re.fullmatch(pattern, name) for name in names):
            raise _refuse(*refusal)


def refuse_text(text: Text, suffix: str) -> None:
    """Refuse a text format by its first lines or its suffix."""
    if found := _by_text(text, suffix):
        name, remedy = found
        raise _refuse(name, f"{remedy}. For a table that only looks like it, pass format= (--format)")


def _by_text(text: Text, suffix: str) -> tuple[str, str] | None:
    """Return the name of the foreign format that a text is in, and the advice, or None."""
    lines = list(itertools.islice(text.first_lines(), _LINES))
    start = "".join(f"{line.text}\n" for line in itertools.dropwhile(lambda line: line.is_comment, lines)).lstrip()
    for pattern, refusal in _BY_START.items():
        if re.match(pattern, start):
            return refusal
    words = [line.text.split() for line in lines]
    for is_format, refusal in _BY_WORDS.items():
        if is_format(words, suffix):
            return refusal
    return _BY_SUFFIX.get(suffix)


def _is_lgl(lines: list[list[str]], suffix: str) -> bool:
    """Tell whether these lines are LGL, which has `# vertex`, and then a line for each neighbor with any weight."""
    titles = [words[1] for words in lines if len(words) == 2 and words[0] == "#"]
    rows = [words for words in lines if words[0] != "#"]
    if lines[0][0] != "#" or len(titles) + len(rows) < len(lines) or not rows:
        return False
    if not all(len(words) == 1 or (len(words) == 2 and is_number(words[1])) for words in rows):
        return False
    firsts = [(title[1], row[0]) for title, row in itertools.pairwise(lines) if title[0] == "#" != row[0]]
    is_grouped_by_source = all(title == start for title, start in firsts)
    has_vertex_title = not {words[0] for words in rows}.isdisjoint(titles)
    return suffix == ".lgl" or (len(firsts) > 1 and has_vertex_title and not is_grouped_by_source)


def _is_adjacency_list(lines: list[list[str]], suffix: str) -> bool:
    """Tell whether these lines are an adjacency list that cannot be read as an edge list too."""
    has_stamp = any(words[:2] == ["#", "GMT"] for words in lines[1:2])  # as NetworkX writes it
    rows = [words for words in lines if words[0][0] != "#"]
    are_edges = all(len(words) == 2 and words[1][0] != "{" for words in rows)
    return (has_stamp or suffix == ".adjlist") and not are_edges


def _is_octave(lines: list[list[str]], suffix: str) -> bool:
    """Tell whether these lines are Octave's format, other than one full matrix, which is a plain table."""
    kinds = [words[2:] for words in lines if words[:2] == ["#", "type:"]]
    return len(kinds) > 1 or any(kind[:1] in (["sparse"], ["diagonal"], ["permutation"]) for kind in kinds)


_BY_WORDS: dict[Callable[[list[list[str]], str], bool], tuple[str, str]] = {
    _is_lgl: ("an LGL graph", _load("igraph.Graph.Read_Lgl")),
    _is_adjacency_list: ("an adjacency list", _load("networkx.read_adjlist or read_multiline_adjlist")),
    _is_octave: ("Octave's text format", "save it with `save -v7`"),
}

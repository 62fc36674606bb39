"""Telling a file's format, from its content first and its name second."""

import re

from . import binary, foreign, harwell_boeing, matrix_market, pajek, wannier90_tables
from .text import Text

_MAGIC = {binary.NPY: "npy", binary.NPZ: "npz", binary.HDF5: "mat", b"MATLAB ": "mat"}
_HARWELL_BOEING = (".rb", ".hb", ".rsa", ".rua", ".psa", ".pua", ".cha", ".csa", ".cua")
_SUFFIXES = {".graph": "metis", ".metis": "metis", ".mgraph": "metis"}
_XML = re.compile(r"\s*<(\?xml|!--|!doctype|(\w+:)?(graphml|gexf)\b)", re.IGNORECASE)
_XML_ROOT = re.compile(r"<(?:\w{1,20}:)?(graphml|gexf)\b")
_GML = re.compile(r"\s*+(?:#.*+\s*+|(?:Creator|Version|comment)\s++(?:\"[^\"]*+\"|\S++)\s*+)*+graph\s*+\[")


def of_bytes(start: bytes) -> str | None:
    """Return the binary format that a file's first bytes show, or None for text."""
    if binary.version_4_size(start) is not None:
        return "mat"
    foreign.refuse_bytes(start)
    return next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)


def of_text(text: Text, suffix: str, has_columns: bool) -> str | None:
    """Return a text's format, or None for a plain table.

    If the caller has named columns, a table is never refused for looking like a foreign format.
    """
    if matrix_market.find_banner(text):
        return "mtx"
    if _XML.match(text.start) and (root := _XML_ROOT.search(text.start)):
        return root[1]
    if _GML.match(text.start):
        return "gml"
    if pajek.FIRST_LINE.match(text.first_data.text):
        return "pajek"
    if harwell_boeing.find_type_line(text) or suffix in _HARWELL_BOEING:
        return "hb"
    if not has_columns and wannier90_tables.starts_as_hr(text):
        raise ValueError(
            "it is a Wannier90 model, which is a matrix only once its unit cell is repeated. Pass --cells, or use "
            "gpusde.physics.read_wannier90 and tight_binding. For a table that only looks like it, pass format= "
            "(--format)"
        )
    if not has_columns:
        foreign.refuse_text(text, suffix)
    if suffix in (".mtx", ".mm"):  # with no banner; Network Repository has plain edge lists under this name too
        data = matrix_market.data_lines(text)
        return "edges" if data and len(matrix_market.cells(data[0])) == 2 else "mtx"
    return _SUFFIXES.get(suffix)

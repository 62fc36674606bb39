"""Other formats are refused by name, and tables that resemble them are not."""

import gzip
import io
import json
import pickle
import sqlite3
import zipfile

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io

import gpusde

from ..support import CASES, same

G = nx.karate_club_graph()


def refused(path, name):
    for read in gpusde.read_graph, gpusde.read_matrix:
        with pytest.raises(ValueError, match=f"it is [^;]*{name}[^;]*, which gpusde does not read; "):
            read(path)


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("igraph.lgl", "LGL"),
        ("nx_multiline.adjlist", "adjacency list"),
        ("cytoscape.sif", "SIF"),
        ("dimacs.col", "DIMACS"),
    ],
)
def test_recorded_files(file, name, write):
    refused(CASES / file, name)
    if name != "SIF":  # which has no mark but its suffix
        refused(write("a.txt.gz", gzip.compress((CASES / file).read_bytes())), name)


def test_the_advice_for_sif():
    assert same(gpusde.read_graph(CASES / "cytoscape.sif", source=0, target=2), 1 - np.eye(4))


def in_igraph(kind, **options):
    H = igraph.Graph.from_networkx(G)
    H.vs["name"] = list(map(str, G))
    return lambda path: H.write(str(path), kind, **options)


def in_sqlite(path):
    pd.DataFrame(G.edges).to_sql("edges", connection := sqlite3.connect(path))
    connection.close()


WRITERS = [
    ("adjacency list", lambda path: nx.write_adjlist(G, path)),
    ("adjacency list", lambda path: nx.write_multiline_adjlist(G, path)),
    ("graph6", lambda path: nx.write_graph6(G, path)),
    ("sparse6", lambda path: nx.write_sparse6(G, path)),
    ("JSON", lambda path: path.write_text(json.dumps(nx.adjacency_data(G), indent=1))),
    ("JSON", lambda path: path.write_text(json.dumps(list(G.edges)))),
    ("JSON", lambda path: pd.DataFrame(G.edges).to_json(path, orient="records", lines=True)),
    ("pickle", lambda path: path.write_bytes(pickle.dumps(G))),
    ("SQLite", in_sqlite),
    ("NetCDF", lambda path: scipy.io.netcdf_file(path, "w").close()),
    ("LGL", in_igraph("lgl")),
    ("LGL", in_igraph("lgl", weights=None)),
    ("DOT", in_igraph("dot")),
    ("LEDA", in_igraph("leda")),
    ("DIMACS", in_igraph("dimacs", source=0, target=1, capacity="weight")),
]


@pytest.mark.parametrize(("name", "save"), WRITERS, ids=[name for name, _ in WRITERS])
def test_what_other_libraries_write(name, save, tmp_path):
    save(tmp_path / "a")
    refused(tmp_path / "a", name)


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(name, "1 2\n")
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("Git LFS", "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n"),
        ("HTML", "\n<!DOCTYPE html>\n<html lang='en'>\n"),
        ("XML", '<?xml version="1.0"?>\n<graph label="xgmml">\n'),
        ("DOT", '// a remark\nstrict digraph "G" {\na -> b;\n}\n'),
        ("DL", "DL n=3\nformat = edgelist1\ndata:\n1 2\n"),
        ("GDF", "nodedef>name VARCHAR,label VARCHAR\na,b\nedgedef>node1 VARCHAR,node2 VARCHAR\na,a\n"),
        ("Markdown", "| from | to |\n|:---|---:|\n| a | b |\n"),
        ("Octave", "# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: 9\n# columns: 9\n1 1 2\n"),
        ("Parquet", b"PAR1\x15\x04\x15\x20"),
        ("Zstandard", b"\x28\xb5\x2f\xfd\x04\x58"),
        ("R's", gzip.compress(b"X\n\0\0\0\x03\0\x04")),
        ("Excel", zipped("xl/workbook.xml")),
        ("PyTorch", zipped("model/data.pkl")),
    ],
    ids=lambda value: value[:9] if isinstance(value, str) else "",
)
def test_by_their_first_bytes(name, content, write):
    refused(write("a", content), name)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", "PAR1 PAR2\nPAR2 PAR3\nPAR3 PAR1\n"),
        ("a.txt", "graph theory {}\ntheory x {}\nx graph {}\n"),
        ("a.txt", "<http://a> <http://b>\n<http://b> <http://c>\n<http://c> <http://a>\n"),
        ("a.txt", "c p\np dl\ndl c\n"),
        ("a.txt", "# 1\n1 2\n1 3\n# 2\n2 3\n"),
        ("a.txt", "# name: A\n# type: matrix\n# rows: 3\n# columns: 3\n 0 1 1\n 1 0 1\n 1 1 0\n"),
        ("a.adjlist", "1 2\n2 3\n3 1\n"),
    ],
)
def test_tables_that_look_alike(name, content, write):
    assert same(gpusde.read_graph(write(name, content)), 1 - np.eye(3))

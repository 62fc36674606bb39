"""Tables as people and their programs write them: the right result, or a warning whose advice works."""

import re
import warnings
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest

import gpusde
from gpusde._io import text
from gpusde._io.tables import sample

from ..support import CASES, same

graph, matrix = gpusde.read_graph, gpusde.read_matrix


def edges(*pairs):
    """NetworkX's adjacency matrix, in the order of the labels. A third entry is the weight."""
    G = nx.Graph([(a, b, {"weight": (*weight, 1)[0]}) for a, b, *weight in pairs])
    return nx.to_numpy_array(G, sorted(G))


K4, PATH, TRIANGLE = 1 - np.eye(4), edges("ab", "bc", "cd"), 1 - np.eye(3)
WEIGHTED = edges(("a", "b", 1.5), ("b", "c", 2), ("c", "d", 3))
BAND = 2 * np.eye(5) + np.eye(5, k=1) + np.eye(5, k=-1)
SIGNED = [[2, -1, 0], [-1, 3, 0], [0, 0, -4]]


def doubting(doubt):
    return pytest.warns(UserWarning, match=doubt) if doubt else nullcontext([])


def check(read, path, options, expected, doubt=None, remedy=None):
    with doubting(doubt) as caught:
        assert same(read(path, **options), expected)
    assert len(caught) == bool(doubt)
    if remedy:
        assert all(f"{name}=" in str(caught[0].message) for name in remedy)
        assert same(read(path, **options, **remedy), expected)


@pytest.mark.parametrize(
    ("name", "read", "options", "expected", "doubt", "remedy"),
    [
        ("id_column.csv", graph, {}, 2 * K4, None, None),
        ("pandas_unnamed0.csv", graph, {}, 2 * K4, None, None),
        ("pandas_default_header.csv", graph, {}, K4, None, None),
        ("space_header.txt", graph, {}, K4, None, None),
        ("count_line.txt", graph, {}, K4, "line 1 was taken as the numbers", {"header": True}),
        ("leading_zeros.csv", graph, {}, edges((0, 2), (2, 1), (1, 3)), None, None),
        ("superscript.csv", graph, {}, edges(("x2", "a"), ("x²", "b"), "ab"), None, None),
        (
            "hashtag_first.csv",
            graph,
            {},
            edges(("#ai", "ml"), ("#ai", "py"), ("ml", "py"), ("py", "go"), ("go", "ml")),
            "line 1, were taken as data",
            {"comments": ""},
        ),
        ("commented_out_edge.csv", graph, {}, TRIANGLE, "line 3, were taken as comments", {"comments": "#"}),
        ("labelled_directed_3x3.csv", graph, {}, TRIANGLE, "directed", None),
        ("triplets_asymmetric.csv", matrix, {}, [[2, 5, 0], [-5, 1, 0], [0, 0, 1]], None, None),
        ("spconvert.dat", matrix, {}, SIGNED, None, None),
        ("row_col_value.csv", matrix, {}, SIGNED, None, None),
        ("nx_dicts.edgelist", graph, {}, 2 * K4, None, None),
        ("nx_dicts.edgelist", graph, {"weights": 2}, 2 * K4, None, None),
        ("nx_grid.edgelist", graph, {}, nx.to_numpy_array(nx.grid_2d_graph(2, 2)), None, None),
        ("empty_last_column.csv", graph, {}, 2 * K4, None, None),
        ("empty_last_column.csv", graph, {"weights": "Weight"}, 2 * K4, None, None),
        ("pipe_labels.csv", graph, {}, TRIANGLE, None, None),
        ("matlab_complex.csv", matrix, {}, [[1, 2 + 1j, 0], [2 - 1j, 3, 1j], [0, -1j, 5]], None, None),
        ("pandas_index.tsv", graph, {}, 2 * K4, None, None),
        ("pandas_matrix.tsv", matrix, {}, BAND, None, None),
        ("pandas_default_header_index.csv", graph, {}, K4, None, None),
        ("r_write_table_matrix.txt", matrix, {}, BAND, None, None),
        ("quoted_hash.txt", graph, {}, TRIANGLE, None, None),
        ("long_padding.csv", graph, {}, PATH, None, None),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value else "",
)
def test_recorded_tables(name, read, options, expected, doubt, remedy):
    check(read, CASES / name, options, expected, doubt, remedy)


def test_a_missing_corner_is_an_error():
    with pytest.raises(ValueError, match="line 1: expected 5 numbers, with none missing"):
        matrix(CASES / "empty_corner.csv")


def test_triplets_are_never_symmetrised(write):
    with pytest.raises(ValueError, match="symmetric"):
        gpusde.estimate(matrix(CASES / "triplets_asymmetric.csv"))
    upper = write("a.txt", "0 1 2\n0 1 3\n1 2 4\n0 3 1\n")
    assert same(matrix(upper, format="triplets"), [[0, 5, 0, 1], [0, 0, 4, 0]])
    with pytest.warns(UserWarning, match="directed"):
        assert same(graph(upper, format="triplets"), edges((0, 1, 3), (1, 2, 4), (0, 3, 1)))


ENDS = {"source": 1, "target": 2}
CLEAR_GRAPHS = {
    "ids by name": ("edge_id,from_node,to_node\n5,1,2\n9,2,3\n7,3,4\n", PATH),
    "two indices": (",Unnamed: 0,x,y\n0,4,1,2\n1,9,2,3\n2,7,3,4\n3,8,4,3\n", PATH),
    "an index that repeats": (",p,q\n0,1,2\n1,2,3\n0,3,4\n", PATH),
    "an id that is a vertex": ("id,parent,weight\n1,2,1.5\n2,3,2\n3,4,3\n", WEIGHTED),
    "a series": (",0\na,b\nb,c\nc,d\n", PATH),
    "a stacked frame": (",,weight\na,b,1.5\nb,c,2\nc,d,3\n", WEIGHTED),
    "dates called from and to": ("person1,person2,from,to\na,b,May,June\nb,c,May,July\nc,d,June,July\n", PATH),
    "R's write.table": ('"from" "to"\n"1" 10 11\n"2" 11 12\n"3" 13 12\n', PATH),
    "R's write.csv": ('"","V1","V2"\n"1",99999,1e+05\n"2",100000,100001\n"3",100001,2e+05\n', PATH),
    "a header in a comment": ("# id,source,target,weight\n0,7,8,1.5\n1,8,9,2\n2,9,10,3\n", WEIGHTED),
    "a header after a mark": ("#source,target\na,b\nb,c\nc,d\n", PATH),
    "joined files": ("source,target\na,b\n\ufeffsource,target\nb,c\nc,d\n", PATH),
    "counts above weights": ("4 3\n1 2 1\n2 3 1\n3 4 1\n", PATH),
    "a count alone": ("5\n1 2\n2 3\n3 4\n", np.pad(PATH, (0, 1))),
    "words among numbers": ("source,target\nX,Y\n1,X\n2,1\n", edges("XY", "1X", "21")),
    "first labels that are names": ("u v\nv w\nw x\n", PATH),
    "numbered labels": ("node1,node2\nnode2,node3\nnode3,node4\n", PATH),
    "a first edge like a header": ("Ann;Bob\nAnn;Cy\nBob;Cy\n", TRIANGLE),
    "a first edge like a corner": ("Ann Bob 1\nBob Cy 1\n", PATH[:3, :3]),
    "names that are labels too": ("a,b,weight\na,b,1.5\nb,c,2\nc,d,3\n", WEIGHTED),
    "a square like counts": ("1;1\n1;1\n", np.ones((2, 2))),
    "an isolated first edge": ("n7,n8\nn1,n2\nn2,n3\n", edges((7, 8), (1, 2), (2, 3))),
    "zip codes": ("00501 501\n501 2134\n2134 10001\n", PATH),
    "signs": ("source,target\n+1,1\n1,2\n2,3\n", PATH),
    "a float beside an integer": ("source,target\n1,2.0\n2,3.0\n3,4.0\n", PATH),
    "versions": ("source,target\n1.1,1.10\n1.10,1.2\n1.2,1.20\n", PATH),
    "two kinds of dash": ("source,target\na-b,a−b\na−b,b c\nb c,b_c\n", PATH),
    "bytes that look like blanks": ("à Å\nÅ ý\ný 😅\n", edges("àÅ", "Åý", "ý😅")),
    "a wide space": ("a\u3000b\nb\u3000c\nc\u3000d\n", PATH),
    "blanks before quotes": ('source, target\na, "b, c"\n"b, c", d\nd, e\n', PATH),
    "commas in a tsv": ("A, J\tB, K\nB, K\tC, L\nC, L\tD, M\n", PATH),
    "semicolons in a csv": ("a;1,b;2\nb;2,c;3\nc;3,d;4\n", PATH),
    "bars between blanks": ("x|a x|b\nx|b x|c\nx|c x|d\n", PATH),
    "commas between blanks": ("source target\n0,0 0,1\n0,1 1,0\n1,0 1,1\n", PATH),
    "decimal commas by labels": ("from to weight\na b 1,5\nb c 2\nc d 3\n", WEIGHTED),
    "hashtags between blanks": ("#a #b\n# a remark\n#b #c\n#c #d\n", PATH),
    "per cent": ("source,target\n%a,%b\n%b,5% off\n5% off,C#\n", PATH),
    "a color": ("source target color weight\na b #f00 1.5\nb c #0f0 2\nc d #00f 3\n", WEIGHTED),
    "remarks after edges": ("a b # first\nb c\nc d #last one\n", PATH),
    "remarks after numbers": ("1,2 # a, b\n2,3\n#9,9\n3,4\n", PATH),
    "a mark in a note": ('source,target,note,weight\n1,2,"Apt #4",1.5\n2,3,No #5,2\n3,4,,3\n', WEIGHTED),
    "an empty column": ("source\ttarget\tnote\tweight\n1\t2\t\t1.5\n2\t3\t\t2\n3\t4\t\t3\n", WEIGHTED),
    "an empty first column": ("note,source,target\n,1,2\nx,2,3\n,3,4\n", PATH),
    "optional last cells": ("source,target,weight,note\na,b,1.5\nb,c,2,x\nc,d,3\n", WEIGHTED),
    "tabs that align": ("1\t\t2\n2\t3\n3 \t4\n", PATH),
    "terminated rows": ("a b;\nb c;\nc d;\n", PATH),
    "attributes": (
        "a b {'weight': np.float64(1.5), 'c': 'x, y'}\nb c {'note': \"'weight': 9\", 'weight': 2}\nc d {'weight': 3}\n",
        WEIGHTED,
    ),
    "attributes in a csv": (
        "(0, 0),(0, 1),{'weight': 1.5}\n(0, 1),(1, 0),{'weight': 2}\n(1, 0),z,{'weight': 3}\n",
        WEIGHTED,
    ),
    "truth values": (",a,b,c\na,False,True,True\nb,True,False,True\nc,True,True,False\n", TRIANGLE),
}


@pytest.mark.parametrize("kind", CLEAR_GRAPHS)
def test_graphs_that_leave_no_doubt(write, kind):
    content, expected = CLEAR_GRAPHS[kind]
    assert same(graph(write("a.txt", content)), expected)


@pytest.mark.parametrize(
    ("content", "expected", "doubt", "remedy"),
    [
        ("0,11,12\n1,12,13\n2,14,13\n", PATH, "columns 1 and 2", ENDS),
        ("e1 a b\ne2 b c\ne3 c d\n", PATH, "columns 1 and 2", ENDS),
        ("id,x,y\n3,11,12\n5,12,13\n", PATH[:3, :3], "'x' and 'y'", {"source": "x", "target": "y"}),
        ("a likes b\nb likes c\nc knows d\n", PATH, "columns 0 and 2", {"source": 0, "target": 2}),
        ("p q\n1 10 11\n2 11 12\n3 13 12\n", PATH, "one name short", ENDS),
        ("0,1\n10,11\n11,12\n13,12\n", PATH, "taken as a header", {"header": True}),
        ("0,1\n1,2\n2,3\n", PATH, "may be a header", {"header": False}),
        ("left right\na b\nb c\n", edges("ab", "bc", ("left", "right")), "may be a header", {"header": False}),
        ("source,target\nsource,t\nt,u\nu,v\n", PATH, "taken as a header", {"header": True}),
        ("p,kin,type\nq,r,kin\nr,q,kin\n", edges("qr", ("p", "kin")), "may be a header", None),
        ("x,y\na,b\nb,c\nc,d\n", PATH, "taken as a header", {"header": True}),
        ("6,6\n6,5\n", [[6, 6], [6, 5]], "as a matrix", {"format": "dense"}),
        ("4 3\n1 2\n2 3\n3 4\n", PATH, "numbers of vertices and edges", {"header": True}),
        ("0 1\n1 2\n", PATH[:3, :3], "as a list of edges", {"format": "edges"}),
        ("a;x,m;y\nb;x,n;y\n", edges(("a", "x,m"), ("b", "x,n")), "not at commas", None),
        ("source,target,year\n1,2,1999\n2,3,2000\n3,4,2001\n", PATH, "'year' was ignored", {"weights": False}),
        ("1 2 {'cost': 4}\n2 3 {}\n3 4 {}\n", PATH, "attribute 'cost' was ignored", {"weights": False}),
        ("from,to\na,b  c\nb  c,b c\nb c,b\xa0c\n", PATH, "in case or spacing", {"source": 0, "target": 1}),
        ("from,to\n1,2\n2,3\n3,NA\n", PATH, "most vertices are numbers", {"source": 0, "target": 1}),
    ],
)
def test_a_guess_is_stated_once_and_can_be_settled(write, content, expected, doubt, remedy):
    check(graph, write("a.txt", content), {}, expected, doubt, remedy)


def test_the_other_reading_can_be_chosen(write):
    assert graph(CASES / "count_line.txt", header=False).shape == (6, 6)
    assert graph(CASES / "commented_out_edge.csv", comments="").shape == (5, 5)
    assert graph(CASES / "hashtag_first.csv", comments="#").shape == (3, 3)
    assert graph(CASES / "id_column.csv", source="id", target="node_a").shape == (10, 10)
    assert same(graph(write("a.csv", "0,1\n1,2\n2,3\n3,4\n"), header=True), PATH)
    assert same(graph(write("a.csv", "a;x,m;y\nb;x,m;y\n"), delimiter=","), edges("am", "bm"))
    assert same(graph(write("a.txt", "a:b\nb:c\nc:d\n"), delimiter=":"), PATH)
    assert same(
        graph(write("a.txt", "1 2 {'cost': 1.5}\n2 3 {'cost': 2}\n3 4 {'cost': 3}\n"), weights="cost"), WEIGHTED
    )
    assert same(graph(write("a.txt", "1 2\n2 3\n3 X\n"), source=0, target=1), PATH)


def test_several_doubts_make_one_warning(write):
    with pytest.warns(UserWarning, match="header=.*Also.*weights=2") as caught:
        graph(write("a.csv", "0,1,2\n1,2,7\n2,3,9\n3,4,2\n"))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1.0e+00 1.0e+00 2\n1.0e+00 2.0e+00 -1\n2.0e+00 1.0e+00 -1\n2.0e+00 2.0e+00 3\n", {}, [[2, -1], [-1, 3]]),
        ("1 2 0 1\n2 1 0 -1\n", {"format": "triplets"}, [[0, 1j], [-1j, 0]]),
        ("row,col,value,\n1,1,2,\n1,2,-1,\n2,1,-1,\n2,2,3,\n", {}, [[2, -1], [-1, 3]]),
        ("1;1;2;;\n1;2;-1;;\n2;1;-1;;\n2;2;3;;\n", {}, [[2, -1], [-1, 3]]),
        *(
            (f"{names}\n1,1,2\n1,2,7\n2,2,3\n2,2,1\n", {}, [[2, 7], [0, 4]])
            for names in ("i,j,v", "I,J,V", "row,column,value", "rows,cols,data", "row_idx,col_idx,val", "Row,Col,v")
        ),
        ("1 1 2 0\n1 2 3 1\n2 1 3 -1\n2 2 1 0\n3 3 5 0\n", {}, [[2, 3 + 1j, 0], [3 - 1j, 1, 0], [0, 0, 5]]),
        ("i,j,re,im\n0,1,0,1\n1,0,0,-1\n", {}, [[0, 1j], [-1j, 0]]),
        (",row,col,data\n0,0,1,(1+2j)\n1,1,0,(1-2j)\n2,1,1,0j\n3,0,0,0j\n", {}, [[0, 1 + 2j], [1 - 2j, 0]]),
        ("value,b,a\n5,2,1\n", {"format": "triplets", "source": "a", "target": "b"}, [[0, 5]]),
        ("source,target,weight\n1,2,1.5\n2,3,2\n3,4,3\n4,3,3\n", {}, WEIGHTED),
        ("x,y,weight\n10,20,1.5\n20,30,2\n30,40,3\n40,10,0\n", {}, WEIGHTED),
        ("id,10,20,30\n10,2,-1,0\n20,-1,3,0\n30,0,0,-4\n", {}, SIGNED),
        (",c,a,b\na,0,2,-1\nb,0,-1,3\nc,-4,0,0\n", {}, SIGNED),
        ("0,2,-1,0\n1,-1,3,0\n2,0,0,-4\n", {}, SIGNED),
        ("a b c\na 2 -1 0\nb -1 3 0\nc 0 0 -4\n", {}, SIGNED),
        ("    7  8  9\n7  2 -1  0\n8 -1  3  0\n9  0  0 -4\n", {}, SIGNED),
        ("3\n2 -1 0\n-1 3 0\n0 0 -4\n", {}, SIGNED),
        ("2 -1 0;\n-1 3 0;\n0 0 -4\n", {}, SIGNED),
        ("0,1,2\n1,0,1\n2,1,0\n", {}, [[0, 1, 2], [1, 0, 1], [2, 1, 0]]),
        ("1 2\n3 4\n5 6\n", {"format": "dense"}, [[1, 2], [3, 4], [5, 6]]),
    ],
)
def test_matrices_that_leave_no_doubt(write, content, options, expected):
    assert same(matrix(write("a.txt", content), **options), expected)


@pytest.mark.parametrize("start", [1, 2001])
@pytest.mark.parametrize("A", [TRIANGLE, BAND])
def test_numbers_as_the_names_of_columns(write, start, A):
    rows = [range(start, start + len(A)), *A.astype(int)]
    path = write("a.csv", "".join(",".join(map(str, row)) + "\n" for row in rows))
    check(matrix, path, {}, A, "taken as a header", {"header": True})


def test_a_stray_word_among_indices(write):
    with pytest.raises(ValueError, match="line 2: expected 3 fields, with a row, a column and a value"):
        matrix(write("a.csv", "row,col,value\n-,-,eV\n1,1,2\n1,2,-1\n2,1,-1\n2,2,3\n"))


def test_three_columns_that_may_be_a_graph_or_a_matrix(write):
    one_way = write("a.txt", "1 2 1.5\n2 3 2\n3 4 3\n3 4 3\n")
    check(matrix, one_way, {}, PATH, "read as a graph's edges; settle that with format='edges', 'triplets'")
    hopping = write("c.csv", "site1,site2,t\n1,2,-1\n2,1,-1\n2,3,-2\n3,2,-2\n")
    check(matrix, hopping, {}, PATH[:3, :3], "settle that with format='edges', 'triplets'")
    assert same(matrix(hopping, format="triplets"), edges((1, 2, -1), (2, 3, -2)))
    triangle = write("b.txt", "1 1 2\n1 2 5\n2 2 3\n3 3 1\n")
    check(matrix, triangle, {}, [[2, 5, 0], [0, 3, 0], [0, 0, 1]], "triplets", {"format": "triplets"})


@pytest.mark.parametrize(
    ("content", "options", "error", "cause"),
    [
        ("a,b\n1,2\n", {"source": "a"}, ValueError, "give both"),
        ("a,b\n1,2\n", {"source": "a", "target": "c"}, ValueError, r"'c' names no column; the header has \['a', 'b'\]"),
        ("a,b\n1,2\n", {"source": 0, "target": "a"}, ValueError, "the same column"),
        ("a,b\n1,2\n", {"source": 0, "target": 2}, ValueError, "there are 2 columns"),
        ("a,b\n1,2\n", {"source": 0.5, "target": 1}, TypeError, "a column's name"),
        ("a,b\n1,2\n", {"header": 0}, TypeError, "True or False"),
        ("a,b\n1,2\n", {"labels": "a"}, TypeError, "True or False"),
        ("a,b\n1,2\n", {"delimiter": "::"}, ValueError, "one sign"),
        ("a,b\nb,c\n", {"delimiter": ";"}, ValueError, "expected an edge"),
        ("a,b\n1,2\n", {"comments": "//"}, ValueError, "comments must be"),
        ("1 2 {'a': 1}\n", {"weights": "b"}, ValueError, r"no attribute.*\['a'\]"),
        ("1 2 {}\n2 3 {'weight': 'x'}\n", {}, ValueError, "line 2: expected"),
        ("1 2 {}\n2 3 {'weight': exit(1)}\n", {}, ValueError, "line 2: expected"),
        ("New York Boston\nBoston Salem\nSalem Lynn\n", {}, ValueError, "line 1: expected 2 fields"),
        ('source,target,note\n1,2,"a\n2,3,b\n', {}, ValueError, "line 2: a quote is not closed"),
        ("source,target,weight\n\nZoë,b,nan\n", {}, ValueError, "line 3: the weight is not finite: 'Zoë,b,nan'"),
        ("source,target\na,b\nb, \n", {}, ValueError, "line 3: expected"),
        ("1 1 1\n-1 1 1\n", {"format": "triplets"}, ValueError, "line 2: an index is negative"),
        ("1 1\n2 2\n", {"format": "triplets"}, ValueError, "0 columns hold values"),
        (f"1 {10**14} 1\n", {"format": "triplets"}, ValueError, "of memory"),
        ("%%MatrixMarket matrix array real general\n1 1\n1\n", {"header": True}, ValueError, "is for tables"),
    ],
)
def test_mistakes(write, content, options, error, cause):
    with pytest.raises(error, match=cause):
        graph(write("a.txt", content), **options)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("30 4\n4 100\n4 7\n", [4, 7, 30, 100]),
        ("source,target\né,Z\nZ,b\n", ["Z", "b", "é"]),
        ("10 007\n007 7\n7 9\n", ["007", "7", "9", "10"]),
        ("(0, 1) (0, 0) {}\n", ["(0, 0)", "(0, 1)"]),
        (",z,y\nz,0,1\ny,1,0\n", ["z", "y"]),
        ("0,1,1\n1,0,1\n1,1,0\n", [0, 1, 2]),
        ("% bip unweighted\n1 1\n2 1\n", [1, 2, 1]),
        ("# Nodes: 3 Edges: 1\n5 9\n", [5, 9, None]),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n", [1, 2]),
    ],
)
def test_labels(write, content, expected):
    W, labels = graph(path := write("a.txt", content), labels=True)
    assert labels.tolist() == expected
    assert same(W, graph(path))


def test_labels_in_a_code_page(write):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert graph(write("a.csv", "from,to\nè,é\n".encode("cp1252")), labels=True)[1].tolist() == ["è", "é"]


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 200)
    monkeypatch.setattr(sample, "_CHARACTERS", 100)


@pytest.mark.usefixtures("small_samples")
def test_evidence_from_beyond_the_first_rows(write):
    pairs = [(at, at + 1) for at in range(10, 300)]
    numbers, words = ("".join(form.format(*pair) for pair in pairs) for form in ("{},{}\n", "v{},v{}\n"))
    assert graph(write("a.csv", f"ann,bob\n{words}v10,ann\n")).shape == (293, 293)
    assert graph(write("a.csv", f"{numbers}010,10\n")).shape == (292, 292)
    assert graph(write("a.csv", f"{numbers}1e+01,12\n")).shape == (291, 291)
    with pytest.warns(UserWarning, match="numbers of vertices"):
        assert graph(write("a.csv", f"291,290\n{numbers}")).nnz == 580
    with pytest.warns(UserWarning, match="line 291, were taken as data"):
        assert graph(write("a.csv", f"{words}#late,v10\n")).shape == (292, 292)
    long_label = "x" * 5000
    assert graph(write("a.csv", f"{words}v10,{long_label}\n{words}"), labels=True)[1][-1] == long_label
    late_complex = np.diag([*np.ones(39), 1j])
    assert same(
        matrix(write("a.csv", "\n".join(",".join(map(str, row)) for row in late_complex).replace("+0j", ""))),
        late_complex,
    )


def test_many_labels_stay_apart(write):
    """They differ in one byte at any place, or in their length."""
    rng = np.random.default_rng(0)
    labels = sorted({"k" * before + end + "k" * after for before in range(40) for after in range(40) for end in "aqxé"})
    pairs = list(zip(labels, rng.permutation(labels).tolist(), strict=True))
    W, found = graph(write("a.csv", "source,target\n" + "".join(f"{a},{b}\n" for a, b in pairs)), labels=True)
    assert found.tolist() == labels
    assert (nx.to_scipy_sparse_array(nx.Graph(pairs), labels) != W).nnz == 0


@pytest.mark.parametrize("filler", [" ", ",", '"', '" ', "(", "(a, ", " {'", "#", " #", "1", "1,", "\t", "(1I"])
def test_a_long_line_is_read_or_refused_by_its_number(write, filler):
    """A step that is quadratic in the line would take over a minute."""
    run = filler * (100_000 // len(filler))
    for content in f"source,target\na,b\nb{run}x,c\nc,d\n", f"1 2\n2 3\n3{run}4\n4 5\n", f"a\nb\nRSA 1 1 1\n{run}x\n":
        try:
            with warnings.catch_warnings(action="ignore"):
                assert graph(write("a.txt", content)).nnz >= 4
        except ValueError as error:
            assert re.search(r"line \d", str(error))  # noqa: PT017


def test_the_longest_line(write, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 20)
    monkeypatch.setattr(text, "_LONGEST_LINE", 100)
    assert same(graph(write("a.txt", f"1 2\n2{' ' * 98}3\n3 4\n")), PATH)
    with pytest.raises(ValueError, match="line 2: it is longer than the limit of 100 characters"):
        graph(write("a.txt", f"1 2\n2{' ' * 99}3\n3 4\n"))

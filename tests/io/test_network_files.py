"""GraphML, GEXF, GML and Pajek, against the graphs that NetworkX and igraph wrote into them."""

import gzip
import sys
import warnings
import zipfile

import igraph
import networkx as nx
import numpy as np
import pytest

import gpusde

from ..support import CASES, same

graph = gpusde.read_graph
WRITERS = {"graphml": nx.write_graphml, "gexf": nx.write_gexf, "gml": nx.write_gml, "pajek": nx.write_pajek}
PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
GRAPHML = """<?xml version="1.0" encoding="{encoding}"?>{doctype}
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" for="edge" attr.name="Weight" attr.type="double"><default>2</default></key>
<graph edgedefault="undirected"><node id="é"/><node id="b"/><node id="c">{nested}</node>
<edge source="é" target="b"/><edge source="b" target="c"><data key="w">{weight}</data></edge></graph></graphml>"""


def graphml(encoding="utf-8", doctype="", nested="", weight="5"):
    return GRAPHML.format(encoding=encoding, doctype=doctype, nested=nested, weight=weight).encode(encoding)


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    """Under a name that does not tell the format."""

    def save(G):
        WRITERS[request.param](G, tmp_path / "network")
        return tmp_path / "network"

    return save


def test_what_networkx_writes(saved, write):
    G = nx.les_miserables_graph()
    G.add_edge("Cosette & é", "Cosette & é", weight=0.25)
    G.add_node("#alone")
    W, labels = graph(path := saved(G), labels=True)
    assert labels.tolist() == list(G)
    assert same(W, nx.to_numpy_array(G))
    assert same(graph(path, weights=False), nx.to_numpy_array(G, weight=None))
    assert same(gpusde.read_matrix(write("a.gz", gzip.compress(path.read_bytes()))), W.toarray())


def test_arcs_and_repeated_edges(saved):
    arcs = [(7, 5, {"weight": 2.0}), (7, 5, {"weight": 3.0}), (5, 6, {"weight": 3.0})]
    W, labels = graph(saved(nx.MultiGraph(arcs)), labels=True)
    assert same(W, 3 * PATH)
    assert labels.tolist() == [7, 5, 6]
    with pytest.warns(UserWarning, match="directed"):
        assert same(graph(saved(nx.MultiDiGraph(arcs))), 3 * PATH)
    assert same(graph(saved(nx.path_graph(3).to_directed())), PATH)


def test_corruption_anywhere_is_a_value_error(saved, write):
    content, rng, refused = saved(nx.Graph([(0, 1, {"weight": 2.5}), (1, 2)])).read_bytes(), np.random.default_rng(0), 0
    for at in rng.integers(len(content), size=150):
        ending = rng.choice([b"", b"9 ", b'"', b"x", b"\n"]) + content[at + 1 :] * int(rng.random() < 0.8)
        try:
            with warnings.catch_warnings(action="ignore"):
                graph(write("damaged", content[:at] + ending))
        except ValueError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("kind", ["graphml", "gml", "pajek"])
def test_what_igraph_writes(tmp_path, kind):
    G = igraph.Graph.Famous("Zachary")
    G.es["weight"] = np.arange(1, G.ecount() + 1) / 4
    G.write(str(tmp_path / "a"), kind)
    assert same(graph(tmp_path / "a", format=kind), G.get_adjacency(attribute="weight").data)
    assert same(graph(tmp_path / "a"), G.get_adjacency(attribute="weight").data)


def test_gml_as_newman_published_it(tmp_path):
    nodes = "".join(f'  node\n  [\n    id {at}\n    label "J. Doe"\n  ]\n' for at in (4, 2, 9))
    edges = "".join(f"  edge [ source {a} target {b} value 2.5 ]\n" for a, b in [(4, 2), (2, 4), (2, 9)])
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.gml", f'Creator "on Sat Jul 22"\ngraph\n[\n  directed 0\n{nodes}{edges}]\n')
        archive.writestr("a.txt", "About this network")
    with pytest.warns(UserWarning, match="weights='value'"):
        assert same(graph(path), PATH)
    W, labels = graph(path, weights="value", labels=True)
    assert same(W, 2.5 * PATH)
    assert labels.tolist() == [4, 2, 9]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-1"])
def test_graphml_with_default_weights(write, encoding):
    W, labels = graph(write("a.xml", graphml(encoding)), labels=True)
    assert same(W, [[0, 2, 0], [2, 0, 5], [0, 5, 0]])
    assert labels.tolist() == ["é", "b", "c"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ((CASES / "pajek.net").read_text(), PATH),
        (
            '% a remark\n*Network x\n*Vertices 3\n1 "a b" 0.1 0.2\n2 "a b"\n*Arcs\n*Edges\n1 2 c Red\n2 3 1 c Red\n',
            PATH,
        ),
        ("*Vertices 3\n*Edgeslist\n2 1 3\n", PATH),
        ('*Vertices 3\n*Arcslist\n1 2\n2 1\n*Edges :2 "knows"\n2 3\n', PATH),
        ("*Vertices 3\n*Matrix\n0 2 0\n2 0 2.0\n0 2 0\n*Partition p\n*Vertices 3\n1\n1\n2\n", 2 * PATH),
        ("*Vertices 3 1\n*Matrix\n4 5\n", [[0, 4, 5], [4, 0, 0], [5, 0, 0]]),
    ],
)
def test_pajek(write, content, expected):
    assert same(graph(write("a.net", content)), expected)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (graphml(doctype='<!DOCTYPE graphml [<!ENTITY a "5">]>', weight="&a;"), {}, "never expanded"),
        (graphml("utf-16", doctype='<!DOCTYPE graphml [<!ENTITY a "5">]>', weight="&a;"), {}, "never expanded"),
        ('<!DOCTYPE gexf [<!ENTITY a SYSTEM "other.txt">]><gexf>&a;</gexf>', {}, "never expanded"),
        (graphml(nested='<graph><node id="d"/><edge source="d" target="b"/></graph>'), {}, "none nested"),
        (graphml()[:-30], {}, "truncated or damaged.*line 5"),
        (graphml(weight="NaN"), {}, "'b' to 'c' has the Weight nan"),
        (graphml(), {"weights": "cost"}, r"no attribute.*\['Weight'\]"),
        (graphml(), {"weights": 2}, "has attributes"),
        (graphml(), {"header": True}, "is for tables"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", {}, "NetworkX cannot read it as GML"),
        ("*Vertices 2\n*Edges\n1 3\n", {}, "line 3: expected a vertex from 1 to 2"),
        ("*Vertices 2\n*Edges\n1 2 x\n", {}, "line 3: the weight"),
        ("*Vertices 2\n*Matrix\n0 1\n", {}, "truncated"),
        ("*Vertices 2\n1 a\n", {}, "truncated"),
        ("*Vertices 2\n*Edges\n*Network b\n*Vertices 2\n", {}, "line 4: a second network"),
        (f"*Vertices {10**14}\n", {}, "of memory"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_mistakes(write, content, options, cause):
    with pytest.raises(ValueError, match=cause):
        graph(write("a", content), **options)


def test_without_networkx(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ValueError, match="GraphML needs NetworkX: run `pip install networkx`"):
        graph(write("a", graphml()))

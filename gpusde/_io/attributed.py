"""GraphML, GEXF and GML, whose edges carry attributes. NetworkX parses them."""

import io
import math
import numbers
import re
from collections import Counter
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from .._base.common import Array
from . import entries
from .request import Reading, Request
from .streams import Stream
from .tables.labels import as_array
from .text import Text

NAMES = {"graphml": "GraphML", "gexf": "GEXF", "gml": "GML"}
_NEEDLESS = "needless parts"  # the key under which ports and untyped keys are counted; no element has this name
_NO_WEIGHTS = ("id", "key", "label", "networkx_key")  # attributes that hold numbers, but are never meant as weights


def read(stream: Stream, text: Text, kind: str, request: Request, doubts: list[str]) -> Reading:
    """Read a graph, with its vertices in the file's order. What had to be guessed is added to `doubts`."""
    if request.names_weights and not isinstance(request.weights, str):
        raise ValueError(f"weights={request.weights} is a column's number, but {NAMES[kind]} has attributes; name one")
    G = _parse_gml(text) if kind == "gml" else _parse_xml(stream, kind)
    vertex_numbers = {vertex: at for at, vertex in enumerate(G)}
    edges = list(G.edges(data=True))
    tails, heads = (
        np.array([vertex_numbers[edge[end]] for edge in edges], entries.index_type(len(G))) for end in (0, 1)
    )
    key = _weights_key(G, edges, request, doubts)
    weights = None if key is None else _weights(edges, key, _defaults(G).get(key, 1))
    W = entries.undirected(tails, heads, weights, len(G), G.is_directed())
    how = f"{NAMES[kind]}: {'no weights' if key is None else f'weights from attribute {key!r}'}"
    return Reading(W, how, as_array(list(map(str, _gml_labels(G) if kind == "gml" else G))))


def _by_networkx(kind: str, function: str, content: Any, **options: Any) -> Any:
    """Call one of NetworkX's readers, and turn its many kinds of error into a ValueError."""
    try:
        import networkx
    except ImportError as error:
        raise ValueError(f"{NAMES[kind]} needs NetworkX: run `pip install networkx`") from error
    try:
        return getattr(networkx, function)(content, **options)
    except (networkx.NetworkXException, AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"NetworkX cannot read it as {NAMES[kind]}: {error}") from error


def _parse_gml(text: Text) -> Any:
    content = "".join(chunk for _, chunk in text.chunks(after=0))
    # NetworkX refuses a repeated edge unless the file says this, as few do.
    content = re.sub(r"(?m)^([^#\n]*?\bgraph\s*+\[)", r"\1 multigraph 1 ", content, count=1)
    return _by_networkx("gml", "parse_gml", content, label=None)


def _gml_labels(G: Any) -> list[Any]:
    """Return the vertices' labels if each has one of its own, and otherwise their ids."""
    labels = [label for _, label in G.nodes(data="label")]
    return labels if None not in labels and len(set(map(str, labels))) == len(G) else list(G)


def _parse_xml(stream: Stream, kind: str) -> Any:
    """Parse GraphML or GEXF, and refuse a file of which NetworkX has silently dropped a part."""
    counts = _count_elements(stream)
    stream.file.seek(0)
    file = _tidied(stream.file) if kind == "graphml" and counts[_NEEDLESS] else stream.file
    G = _by_networkx(kind, f"read_{kind}", file, **({"force_multigraph": True} if kind == "graphml" else {}))
    if len(G) < counts["node"] or G.number_of_edges() < counts["edge"]:
        raise ValueError(
            f"it has {counts['node']:,} nodes and {counts['edge']:,} edges, but NetworkX finds {len(G):,} and "
            f"{G.number_of_edges():,}. Save one graph alone, with none nested in it and no id used twice."
        )
    return G


def _tidied(file: Any) -> Any:
    """Return the GraphML without what NetworkX would warn of, and no matrix needs: ports, and keys with no type."""
    root = ElementTree.parse(file).getroot()
    for element in list(root.iter()):
        element[:] = [child for child in element if child.tag.rpartition("}")[2] != "port"]
        if element.tag.rpartition("}")[2] == "key":
            element.attrib.setdefault("attr.type", "string")
    return io.BytesIO(ElementTree.tostring(root))


def _count_elements(stream: Stream) -> Counter[str]:
    """Count the graph's elements by name. A declaration of entities is refused before any is expanded."""
    counts: Counter[str] = Counter()
    parser = expat.ParserCreate()
    open_elements = [""]

    def refuse_declarations(name: str, system: str | None, public: str | None, has_declarations: bool) -> None:
        if has_declarations:
            raise ValueError("its DOCTYPE declares entities or the like, which are never expanded; remove it")

    def start(name: str, attributes: Any) -> None:
        name = name.rpartition(":")[2]
        counts[name] += open_elements[-1] in ("graph", "nodes", "edges")  # and not inside an attribute's data
        counts[_NEEDLESS] += name == "port" or (name == "key" and not {"attr.type", "yfiles.type"} & set(attributes))
        open_elements.append(name)

    parser.StartDoctypeDeclHandler = refuse_declarations
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda name: open_elements.pop()
    stream.file.seek(0)
    try:
        while block := stream.file.read(2**24):  # large, as expat scans an unfinished tag again with each block
            parser.Parse(block)
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError) as error:
        raise ValueError(f"the XML is truncated or damaged: {error}") from error
    return counts


def _defaults(G: Any) -> dict[str, Any]:
    """Return the default attributes of the edges."""
    defaults = G.graph.get("edge_default")
    return defaults if isinstance(defaults, dict) else {}


def _weights_key(G: Any, edges: list[Any], request: Request, doubts: list[str]) -> str | None:
    """Return the name of the attribute that holds the weights, in any case of letters, or None if there is none."""
    if request.weights is False:
        return None
    wanted = request.weights if isinstance(request.weights, str) else "weight"
    attributes = [item for data in (_defaults(G), *(data for _, _, data in edges)) for item in data.items()]
    keys = sorted({key for key, _ in attributes if str(key).lower() == wanted.lower()})
    if keys:
        return wanted if wanted in keys else str(keys[0])
    others = {key for key, value in attributes if isinstance(value, numbers.Real) and value != 1}
    doubts += entries.missing_attribute(wanted, others.difference(_NO_WEIGHTS))
    return None


def _weights(edges: list[Any], key: str, default: Any) -> Array:
    """Return each edge's weight, which must be a finite number."""
    weights = np.empty(len(edges))
    for at, (tail, head, data) in enumerate(edges):
        try:
            weights[at] = float(value := data.get(key, default))
        except (TypeError, ValueError, OverflowError):
            weights[at] = math.nan
        if not math.isfinite(weights[at]):
            raise ValueError(
                f"the edge from {tail!r} to {head!r} has the {key} {value!r}, which is no finite number; "
                "weights=False (--weights none) needs no weights"
            )
    return weights

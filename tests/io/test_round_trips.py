"""Random graphs and matrices, written by pandas, NumPy and NetworkX, and read back."""

import csv
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gpusde

from ..support import same

TRIALS = 25
LABELS = {
    "from 0": lambda k: k,
    "sparse numbers": lambda k: 7 * k + 100,
    "padded": lambda k: "0" * (k % 3) + str(k // 3 + 1),
    "stems": lambda k: f"gene{k}",
    "words": lambda k: "".join("bcdfgéñß語"[int(digit)] + "a" for digit in np.base_repr(k + 9, 9)),
    "accessions": lambda k: f"sp|P{k}|X",
    "hashtags": lambda k: "#" * (k % 2) + f"tag{k}",
    "names": lambda k: f'Doe; {k}, "J" #{k % 3}',
    "tuples": lambda k: divmod(k, 4),
}
HEADERS = [["source", "target", "weight"], ["node_a", "node_b", "weight"], ["left", "right", "weight"], None]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_graph(rng, label):
    G = nx.gnm_random_graph(int(n := rng.integers(6, 25)), int(rng.integers(n, 2 * n)), seed=int(rng.integers(2**30)))
    weight = pick(rng, [None, lambda: int(rng.integers(2, 9)), lambda: float(rng.uniform(0.1, 5))])
    pairs = rng.permutation(G.edges).tolist() if rng.integers(2) else G.edges
    return nx.Graph([(label(a), label(b), {"weight": weight()} if weight else {}) for a, b in pairs])


def by_pandas(rng, G, path):
    """Like each writer, it returns the options that settle its file."""
    is_weighted, names = nx.is_weighted(G), pick(rng, HEADERS)
    table = pd.DataFrame(list(G.edges(data="weight")), columns=names).iloc[:, : 2 + is_weighted]
    index, header, delimiter = pick(rng, [True, False]), pick(rng, [True, True, False]), pick(rng, ",,\t;| ")
    style = {
        "quoting": pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC]),
        "decimal": "," if delimiter == ";" else ".",
    }
    table.to_csv(path, sep=delimiter, index=index, header=header, **style)
    options = {"source": 0 + index, "target": 1 + index, "header": header, "delimiter": delimiter, "comments": ""}
    return options | {"weights": 2 + index if is_weighted else False}


def by_networkx(rng, G, path):
    has_blanks = isinstance(vertex := next(iter(G)), str) and " " in vertex
    delimiter = "\t" if has_blanks else pick(rng, "  ,\t")
    data = pick(rng, [True, ["weight"] * nx.is_weighted(G) or False])
    nx.write_edgelist(G, path, delimiter=delimiter, data=data)
    options = {"format": "edges", "header": False, "delimiter": delimiter, "comments": "", "source": 0, "target": 1}
    return options | {"weights": 2 if nx.is_weighted(G) else False}


def by_numpy(rng, G, path):
    rows = np.array([(a, b, weight) for a, b, weight in G.edges(data="weight", default=1)], float)
    header = pick(rng, ["", "source target weight"])
    np.savetxt(path, rows, pick(rng, ["%.18e", ["%d", "%d", "%.17g"]]), pick(rng, " ,\t"), header=header)
    return {"header": False, "source": 0, "target": 1, "weights": 2}


def as_adjacency(rng, G, path):
    nx.to_pandas_adjacency(G).to_csv(path, sep=pick(rng, ",\t;"))
    return {"header": True, "comments": "", "format": "dense"}


def holds(G, found):
    W, labels = found
    vertices = {str(vertex): vertex for vertex in G}
    names = list(map(str, labels))
    return sorted(names) == sorted(vertices) and same(W, nx.to_numpy_array(G, [vertices[name] for name in names]))


def round_trip(read, path, options, is_right):
    """With the options it is right. Without them it is right too, or else says so. Returns whether it was silent."""
    assert is_right(read(path, **options)), path.read_text()
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = read(path)
    assert len(caught) <= 1, path.read_text()
    assert caught or is_right(found), path.read_text()
    return not caught


@pytest.mark.parametrize(
    ("writer", "kind"),
    [(writer, kind) for writer in (by_pandas, by_networkx) for kind in LABELS]
    + [(as_adjacency, kind) for kind in LABELS if kind != "tuples"]
    + [(by_numpy, kind) for kind in ("from 0", "sparse numbers")],
)
def test_graphs(writer, kind, tmp_path):
    def read(path, **options):
        return gpusde.read_graph(path, labels=True, **options)

    silent = 0
    for seed in range(TRIALS):
        G = random_graph(rng := np.random.default_rng([seed, len(kind)]), LABELS[kind])
        options = writer(rng, G, path := tmp_path / f"{seed}.txt")
        silent += round_trip(read, path, options, lambda found, G=G: holds(G, found))
    assert silent >= TRIALS / 4  # a warning for every file would say nothing


def dense_by_numpy(rng, A, path):
    np.savetxt(path, A, delimiter=pick(rng, " ,\t;"), header=pick(rng, ["", "a matrix"]))
    return {"format": "dense", "header": False}


def dense_by_pandas(rng, A, path):
    names = pick(rng, [None, [chr(97 + at) for at in range(len(A))], [f"site {at}" for at in range(len(A))]])
    index, header = pick(rng, [(True, True), (True, True), (False, True), (False, False)])
    pd.DataFrame(A, names, names).to_csv(path, sep=pick(rng, ",\t; "), index=index, header=header)
    return {"format": "dense", "header": header}


def triplets_by_pandas(rng, A, path):
    coo, base = sp.coo_array(A), pick(rng, [0, 1])
    names = pick(rng, [("row", "col", "value"), ("i", "j", "x")])
    table = pd.DataFrame(dict(zip(names, (coo.row + base, coo.col + base, coo.data), strict=True)))
    index, header = pick(rng, [(True, True), (False, True), (False, False)])
    table.to_csv(path, sep=pick(rng, ",\t "), index=index, header=header)
    return {"format": "triplets", "header": header}


@pytest.mark.parametrize("writer", [dense_by_numpy, dense_by_pandas, triplets_by_pandas])
@pytest.mark.parametrize("dtype", [int, float, complex])
def test_matrices(writer, dtype, tmp_path):
    silent = 0
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        n = pick(rng, [2, 3, 4, 5, 9, 26])
        entries = 4 * rng.standard_normal((n, n, 2)) @ ([1, 1j] if dtype is complex else [1, 0])
        A = (entries * (rng.random((n, n)) < 0.5)).astype(dtype)
        A = pick(rng, [A, A + A.conj().T])
        np.fill_diagonal(A, rng.integers(1, 5, n))
        if writer is triplets_by_pandas and np.count_nonzero(A) <= 3:
            continue  # they look like a dense matrix, or its start
        options = writer(rng, A, path := tmp_path / f"{seed}.txt")
        silent += round_trip(gpusde.read_matrix, path, options, lambda found, A=A: same(found, A))
    assert silent >= TRIALS / 2

"""Matrix and graph files, clean, as people save them, and broken."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import warnings
import zipfile

import h5py
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import gpusde
from gpusde._io import text

from ..support import CASES, hermitian, same

A = np.array([[2.5, -1, 0], [-1, 0, 0.25], [0, 0.25, 4]])
PATH = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]])
WEIGHTED = PATH * [[0, 1.5, 0, 0], [1.5, 0, 2, 0], [0, 2, 0, 3], [0, 0, 3, 0]]
MTX = "%%MatrixMarket matrix coordinate real symmetric\n% a comment\n3 3 4\n1 1 2.5\n2 1 -1\n3 2 .25\n3 3 4e0\n"
HB = (
    f"{'a title':72}KEY\n{3:14}{1:14}{1:14}{2:14}{0:14}\nRSA{3:25}{3:14}{4:14}{0:14}\n"
    "(4I1)           (4I2)           (1P,3D10.3)\n1345\n 1 2 3 3\n 2.500D+00-1.000D+00 2.500-001\n 4.000D+00\n"
)
MATRIX_FILES = {
    "a.mtx": MTX,
    "array.mtx": "%%MatrixMarket matrix array real symmetric\n3 3\n2.5\n-1\n0\n0\n0.25\n4\n",
    "a.rsa": HB,
    "a.csv": "2.5,-1,0\n-1,0,0.25\n0,0.25,4\n",
    "a.txt": "2.5 -1  0\n -1\t0 0.25\n0 0.25 4\n",
    "pandas.csv": ",0,1,2\n0,2.5,-1,0\n1,-1,0,0.25\n2,0,0.25,4\n",
    "numbered.csv": "0,1,2\n2.5,-1,0\n-1,0,0.25\n0,0.25,4\n",
    "labelled.csv": "Couplings,,,\nsite,a,b,c\na,2.5,-1,0\nb,-1,0,0.25\n,,,\nc,0,0.25,4\n",
    "german.csv": "sep=;\nx;y;z\n2,5;-1;0\n-1;0;0,25\n0;0,25;4\n",
    "tabs.tsv": "2,5\t\u22121\t0\n-1\t0\t0,25\n0\t0,25\t4\n",
    "quoted.csv": '"2.5","-1","0",\n"-1","0","0.25",\n"0","0.25","4",\n',
}
GRAPH_FILES = {
    "snap.txt": (
        "# Undirected graph\n# Nodes: 4 Edges: 4\n# FromNodeId\tToNodeId\n10\t20\n20\t10\n20\t35\n35\t900\n",
        PATH,
    ),
    "out.konect": ("% sym posweighted\n% 4 4 4\n1 2 1.5 99\n2 3 2 99\n3 2 1 99\n3 4 3 99\n", WEIGHTED),
    "out.bipartite": ("% bip unweighted\n% 3 2 2\n1 1\n2 1\n2 2\n", PATH[np.ix_([0, 2, 1, 3], [0, 2, 1, 3])]),
    "out.isolated": ("% sym unweighted\n% 3 5 5\n1 2\n2 3\n3 4\n", np.pad(PATH, (0, 1))),
    "repository.edges": ("1,2\n2,3\n3,4\n", PATH),
    "ones.txt": ("0 1 1\n1 2 1.0\n2 3 1\n", PATH),
    "savetxt.txt": ("0.0e+00 1.0e+00\n1.0e+00 2.0e+00\n2.0e+00 3.0e+00\n", PATH),
    "huge ids.txt": ("-5 7\n7 90071992547409921\n90071992547409921 90071992547409922\n", PATH),
    "networkx.txt": ("0 1 {}\n1 2 {}\n2 3 {}\n", PATH),
    "names.csv": ('Source,Target,Weight\nAda,"Bo, Jr",1.5\n"Bo, Jr",Cléo,2\nCléo,Di,3\n', WEIGHTED),
    "titled.csv": ("My network\n\nid;from;to;weight\n7;a;b;1,5\n8;b;c;2\n9;c;d;3\n", WEIGHTED),
    "tags.csv": ("source,target\n#a,#b\n#b,#c\n#c,#d\n", PATH),
    "words.txt": ("a b\nb c\nc d\n", PATH),
    "no header.csv": ("a,b\nb,c\nc,d\n", PATH),
    "any header.csv": ("left,right\n1,2\n2,3\n3,4\n", PATH),
    "mixed labels.csv": ("source,target\n1,2\n2,x\nx,y\n", PATH),
    "adjacency.csv": ("0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", PATH),
    "a.graph": ("% comment\n5 3\n2 \n1 3\n% another\n2 4\n3\n\n", np.pad(PATH, (0, 1))),
    "weights.graph": ("4 3 11\n9 2 3\n9 1 3 3 4\n9 2 4 4 6\n9 3 6\n", 2 * WEIGHTED),
    "twice.mtx": ("%%MatrixMarket matrix coordinate pattern symmetric\n4 4 4\n2 1\n1 2\n3 2\n4 3\n", PATH),
}
SAVED_AS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.replace("\u2212", "-").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bare cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "blank rows": lambda text: (text + "\n  \n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


def saved(save, *arguments, **options):
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def tarball(**members):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as tar:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content.encode()))
    return buffer.getvalue()


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(write, form):
    for name, content in MATRIX_FILES.items():
        assert same(gpusde.read_matrix(write(name.upper(), SAVED_AS[form](content))), A), name
    for name, (content, expected) in GRAPH_FILES.items():
        assert same(gpusde.read_graph(write(name, SAVED_AS[form](content))), expected), name


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("dense", [False, True])
def test_what_scipy_and_numpy_write(write, dtype, dense):
    M = hermitian(30, dtype).toarray() if dense else hermitian(30, dtype)
    files = {
        "a.mtx": saved(scipy.io.mmwrite, M),
        "general.mtx": saved(scipy.io.mmwrite, M, symmetry="general"),
        "a.mat": saved(scipy.io.savemat, {"H": M, "n": 30, "levels": np.ones(30)}, do_compression=True),
        "problem.mat": saved(scipy.io.savemat, {"Problem": {"name": "x", "A": M, "b": np.eye(30)}}),
        "a.npz": saved(np.savez, H=M) if dense else saved(sp.save_npz, M),
    }
    if dense:
        files |= {"a.npy": saved(np.save, M), "a.csv": saved(np.savetxt, M, delimiter=",")}
    for name, content in files.items():
        assert same(gpusde.read_matrix(write(name, content)), M), name
        assert same(gpusde.read_matrix(write(name + ".gz", gzip.compress(content))), M), name


def test_harwell_boeing_from_scipy(tmp_path):
    scipy.io.hb_write(tmp_path / "a.dat", sp.csc_array(M := hermitian(50)))
    assert gpusde.read_matrix(tmp_path / "a.dat").toarray() == pytest.approx(M.toarray(), rel=1e-14)


def test_npy_is_memory_mapped(write):
    assert isinstance(gpusde.read_matrix(write("a.npy", saved(np.save, A))), np.memmap)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_matlab_7_3(tmp_path, dtype):
    M = hermitian(20, dtype).tocsc()

    def stored(values):
        return np.rec.fromarrays([values.real, values.imag], names="real,imag") if "complex" in dtype else values

    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        group = file.create_group("Problem/A")
        group.attrs["MATLAB_sparse"] = 20
        group.update(data=stored(M.data), ir=M.indices.astype("u8"), jc=M.indptr.astype("u8"))
        file["full"] = stored(M.toarray().T)
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert same(gpusde.read_matrix(tmp_path / "a.mat"), M)
    assert same(gpusde.read_matrix(tmp_path / "a.mat", member="full"), M)


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128"])
@pytest.mark.parametrize("dense", [True, False])
def test_matlab_4(write, dtype, dense):
    M = hermitian(9, dtype)
    content = saved(scipy.io.savemat, {"note": "text", "H": M.toarray() if dense else M}, format="4")
    assert same(gpusde.read_matrix(write("a.gz", gzip.compress(content))), M.toarray())
    with pytest.raises(ValueError, match="truncated"):
        gpusde.read_matrix(write("a.mat", content[:-9]))


def test_recorded_matlab_4_files(write):
    assert same(gpusde.read_matrix(CASES / "v4.mat"), [[2, 1], [1, 3]])
    big_endian = np.array([1000, 2, 2, 0, 2], ">i4").tobytes() + b"A\0" + np.array([2, 1, 1, 3], ">f8").tobytes()
    assert same(gpusde.read_matrix(write("a.mat", big_endian)), [[2, 1], [1, 3]])
    sparse = gpusde.read_matrix(CASES / "v4_sparse.mat", format="mat")
    assert (sparse.shape, sparse.nnz) == ((6, 6), 16)


def test_extensions_of_metis(write):
    assert same(gpusde.read_graph(CASES / "float_weights.graph"), [[0, 0.5], [0.5, 0]])
    assert same(gpusde.read_graph(CASES / "multi.mgraph"), [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    assert same(gpusde.read_graph(write("a.graph", "2 1 11\n0.5 2 1e-3\n1.5 1 1e-3\n")), [[0, 1e-3], [1e-3, 0]])
    for lines, cause in ("2 0.5\n1.5 0.5\n", "line 3: .* not whole"), ("2 0.5\n1 0.5x\n", "line 3: expected numbers"):
        with pytest.raises(ValueError, match=cause):
            gpusde.read_graph(write("a.graph", f"2 1 1\n{lines}"))


def test_archives(write, tmp_path):
    other = "%%MatrixMarket matrix array real general\n1 1\n7\n"
    suite = write("x.tar.gz", tarball(**{"x/x_b.mtx": other, "../README": "hello", "x/x.mtx": MTX}))
    assert same(gpusde.read_matrix(suite), A)
    assert same(gpusde.read_matrix(suite, member="x_b.mtx"), [[7]])
    with pytest.raises(ValueError, match=r"\['a.mtx', 'b.mtx'\].*member="):
        gpusde.read_matrix(write("two.tgz", tarball(**{"a.mtx": MTX, "b.mtx": other})))
    with zipfile.ZipFile(tmp_path / "x.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.html", "<p>")
        archive.writestr("x.mtx", MTX)
    assert same(gpusde.read_matrix(tmp_path / "x.zip"), A)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["two.tgz", "x.tar.gz", "x.zip"]


@pytest.mark.parametrize(
    ("name", "content", "options", "expected", "doubt"),
    [
        ("a.mtx", MTX.split("\n", 2)[2], {}, A, "no Matrix Market banner and fills one triangle"),
        ("a.mtx", "%%MatrixMarket matrix coordinate pattern symmetric\n% 4 4 3\n2 1\n3 2\n4 3\n", {}, PATH, "line 2"),
        ("a.txt", "# Directed graph\n1 2\n3 2\n3 4\n4 3\n", {}, PATH, "made undirected"),
        ("a.mtx", saved(scipy.io.mmwrite, sp.coo_array(np.triu(WEIGHTED))), {}, WEIGHTED, "made undirected"),
        ("a.txt", "1 2 1.5\n2 3 2\n3 4 3\n3 4 3\n", {}, PATH, "weights=2"),
        ("a.csv", "from,to\n1,2\n2,3\n3,n/a\n", {}, PATH, "most vertices are numbers"),
        ("a.csv", "from,to\nA,a\na,c\u00e9\nce\u0301,d\n", {}, PATH, "differ only in case"),
        ("a.csv", "left,right\na,b\nb,c\nc,d\n", {}, PATH, "line 1 was taken as a header"),
        ("a.txt", "1 2 1,500\n2 3 2,000\n3 4 3,000\n", {"weights": 2}, WEIGHTED, "taken as decimal"),
    ],
)
def test_assumptions_are_stated(write, name, content, options, expected, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert same(gpusde.read_graph(write(name, content), **options), expected)


def test_choosing_the_weights(write):
    path = write("a.csv", "from,to,year,cost\n1,2,1999,1.5\n2,1,1999,1\n2,3,2000,2\n3,4,2001,3\n")
    assert same(gpusde.read_graph(path, weights="Cost"), WEIGHTED)
    assert same(gpusde.read_graph(path, weights=3), WEIGHTED)
    assert same(gpusde.read_graph(path, weights=False), PATH)
    for weights in "price", 4, 0:
        with pytest.raises(ValueError, match="no column"):
            gpusde.read_graph(path, weights=weights)
    loops = write("loops.txt", "1 1 -2\n1 1 -3\n1 2 -1\n2 1 -4\n")
    assert same(gpusde.read_graph(loops, weights=2), [[-2, -1], [-1, 0]])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mtx", MTX[:-8], "line 6: the file ends after 3 of its 4"),
        ("a.mtx", MTX[:-4], "line 7: expected a row and a column and a value"),
        ("a.mtx", MTX + "\n1 1 1\n", "line 9: there are more than the 4"),
        ("a.mtx", MTX.replace("3 2 .25", "4 2 .25"), "line 6: the index is out of range"),
        ("a.mtx", MTX.replace("2 1 -1", "2 0 -1"), "line 5: the index is out of range"),
        ("a.mtx", MTX.replace("-1", "-1x"), "line 5: expected"),
        ("a.mtx", MTX.replace("-1", "-1,5"), "mixes decimal points and commas"),
        ("a.mtx", MTX.replace("3 3 4\n", "3 3\n"), "line 3: expected the size line"),
        ("a.mtx", MTX.replace("real", "quaternion"), "line 1: the field must be"),
        ("a.mtx", MTX.replace("1 1 2.5", "1 2 -1"), "both triangles"),
        ("a.mtx", MTX.replace("3 3 4\n", "3 3 4000000000000\n"), "TiB of memory"),
        ("a.mtx", MTX.replace("3 3 4\n", f"{10**13} {10**13} 4\n"), "of memory"),
        ("a.mtx", "%%MatrixMarket matrix array real general\n9000000 9000000\n1\n", "of memory"),
        ("a.mtx.gz", gzip.compress(MTX.encode())[:-12], "truncated"),
        ("a.mtx.xz", lzma.compress(MTX.encode())[:-20], "truncated"),
        ("a.rsa", HB[:-11], "line 7: the file ends after 3 of its 4 values"),
        ("a.rsa", HB.replace(" 1 2 3 3", " 1 2 9 3"), "line 6: expected 4 row indices from 1 to 3"),
        ("a.rsa", HB.replace("1345", "1435"), "pointers must rise"),
        ("a.rsa", HB.replace("RSA", "RSE"), "line 3: the matrix is in elements"),
        ("a.graph", "4 3\n2\n1 3\n", "line 3: the file ends after 2 of its 4 vertices"),
        ("a.graph", "3 2\n2\n1 7\n2\n", "line 3: a neighbor is out of the range"),
        ("a.graph", "3 2\n2\n1 x\n2\n", "line 3: expected whole numbers"),
        ("a.graph", "3 2\n2\n\n1 3\n2\n", "line 5: there are more than the 3 vertices"),
        ("a.graph", "3 1\n2\n3\n\n", "vertex 1 lists 2, but not"),
        ("a.graph", f"{10**13} 1\n2\n1\n", "of memory"),
        ("a.edges", "1 2\n2 3\n3\n", "line 3: expected 2 fields"),
        ("a.edges", "1 2\n2 three\n3 4\n", "line 2: expected 2 fields, with two vertex numbers"),
        ("a.edges", "1 2\n2 3.5\n3 4\n", "line 2: a vertex number must be whole"),
        ("a.txt", "# Nodes: 4 Edges: 3\n1 2\n2 3\n", "line 3: the file ends after 2 of its 3 edges"),
        ("a.csv", "source,target,weight\na,b,1\nb,c,\n", "line 3: expected 3 fields"),
        ("a.csv", "source,target\na,b\n,c\nc,d\n", "line 3: expected 2 fields"),
        ("a.csv", 'source,target\na,b\nb,"c\nc,d\n', "line 3: a quote is not closed"),
        ("a.csv", "1,0,0\n0,1\n0,0,1\n", "line 2: expected 3 numbers"),
        ("a.csv", "1,0,0\n0,1,0\n", "line 2: the file ends after 2 of its 3 rows"),
        ("a.csv", ",1,7\n3,0,2\n7,2,1\n", "line 1: expected 3 numbers"),
        ("a.csv", "n/a,1,5\n1,0,2\n5,2,1\n", "line 1: expected 3 numbers"),
        ("a.csv", "source,target\n", "header, but no data"),
        ("a.csv", "", "empty"),
        ("a.csv", "# only this\n", "no data"),
        ("a.npy", saved(np.save, np.eye(9))[:-8], "truncated"),
        ("a.npy", saved(np.save, np.eye(9)).replace(b"(9, 9), }" + b" " * 12, b"(9000000, 9000000), }"), "truncated"),
        ("a.npy", saved(np.save, np.ones(9)), "not a matrix"),
        ("a.npz", saved(sp.save_npz, hermitian(9))[:-30], "truncated or damaged"),
        ("a.npz", saved(np.savez, format="csr", shape=(2, 2), data=[1.0], indices=[9], indptr=[0, 1, 1]), "indices"),
        ("a.npz", saved(np.savez, a=np.eye(2), b=np.eye(3)), "member="),
        ("a.mat", saved(scipy.io.savemat, {"A": np.eye(9)})[:-80], "truncated or damaged"),
        ("a.tar.gz", tarball(**{"a/a.mtx": MTX * 99})[:-60], "truncated"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_broken_files(write, name, content, cause):
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        gpusde.read_matrix(write(name, content))


def test_bombs_are_refused(write):
    padded = MTX.encode() + (b"%" + b" " * 999 + b"\n") * 70_000
    bombs = {
        "a.mtx.gz": gzip.compress(padded),
        "a.tar.gz": tarball(**{"a/a.mtx": padded.decode()}),
        "a.npz": saved(np.savez_compressed, A=np.zeros((3000, 3000))),
        "a.mat": saved(scipy.io.savemat, {"A": np.zeros((3000, 3000))}, do_compression=True),
    }
    for name, content in bombs.items():
        with pytest.raises(ValueError, match=r"expands past the limit of 64 MiB.*expansion_limit="):
            gpusde.read_matrix(write(name, content))


def test_the_expansion_limit_can_be_moved(write):
    identity = write("a.npz", saved(np.savez_compressed, A=np.eye(3000)))
    for limit in 1e8, np.inf:
        assert np.trace(gpusde.read_matrix(identity, expansion_limit=limit)) == 3000
    with pytest.raises(ValueError, match="limit of 20 bytes"):
        gpusde.read_graph(write("a.gz", gzip.compress(b"1 2\n" * 10)), expansion_limit=20)
    with pytest.raises(ValueError, match="expansion_limit must be positive"):
        gpusde.read_matrix(identity, expansion_limit=0)


def test_nothing_is_unpickled(write, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    objects = np.array([[Trap()]])
    files = {"a.npy": saved(np.save, objects), "a.npz": saved(np.savez, A=objects), "a.pkl": pickle.dumps(Trap())}
    for name, content in files.items():
        with pytest.raises(ValueError, match="pickle"):
            gpusde.read_matrix(write(name, content))
    with pytest.raises(ValueError, match="cannot be read"):
        gpusde.load(write("result.npz", saved(np.savez, format_version=1, header=objects)))
    assert not (tmp_path / "sprung").exists()


def test_files_of_many_chunks(write, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 300)
    G = nx.gnm_random_graph(200, 900, seed=0)
    W, lines = nx.to_scipy_sparse_array(G), [f"{a} {b}\n" for a, b in G.edges]
    metis = "200 900\n" + "".join(" ".join(str(other + 1) for other in G[vertex]) + "\n" for vertex in G)
    assert same(gpusde.read_graph(write("a.txt", "".join(lines))), W)
    named = "source,target\n" + "".join(f"v{a:03},v{b:03}\n" for a, b in G.edges)
    assert same(gpusde.read_graph(write("named.csv", named)), W)
    assert same(gpusde.read_graph(write("a.graph", metis)), W)
    assert same(gpusde.read_matrix(write("a.mtx", saved(scipy.io.mmwrite, W))), W)
    with pytest.warns(UserWarning, match="'late'"):
        assert gpusde.read_graph(write("a.csv", "source target\n" + "".join(lines) + "0 late\n")).shape == (201, 201)
    with pytest.raises(ValueError, match="line 702: "):
        gpusde.read_graph(write("a.txt", "".join([*lines[:700], "\n", "5 ?\n", *lines[700:]])))


def test_corruption_anywhere_is_a_value_error(write):
    rng = np.random.default_rng(0)
    files = {name: content.encode() for name, content in MATRIX_FILES.items()}
    files |= {name: content.encode() for name, (content, _) in GRAPH_FILES.items()}
    files |= {"b.npy": saved(np.save, A), "b.npz": saved(sp.save_npz, hermitian(4)), "b.tgz": tarball(**{"a.mtx": MTX})}
    files["b.mat"] = saved(scipy.io.savemat, {"A": hermitian(4)}, format="4")
    for name, content in files.items():
        refused = 0
        for at in rng.integers(len(content), size=40):
            damaged = (
                content[:at] + bytes(rng.choice(list(b' \n,;"#-9x\0'), rng.integers(3)).tolist()) + content[at + 1 :]
            )
            try:
                with warnings.catch_warnings(action="ignore"):
                    gpusde.read_matrix(write(name, damaged))
            except ValueError:
                refused += 1
        assert refused, name

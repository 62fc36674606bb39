"""The parts that many public docstrings have in common, written once.

In a docstring, a line that holds only `{name}` stands for the part of that name.
"""

import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented")

_TEXT = """
[A]
A : matrix
    A real symmetric or complex Hermitian matrix, which is never changed. It may be a dense or sparse array of
    NumPy, SciPy, CuPy, PyTorch or JAX, a LinearOperator, or any `gpusde.Matrix`, such as an `Operator`.
[f]
f : callable
    A function of an array of points, or of one number. It may give complex values, and an array for each point.
[degree]
degree : int, optional
    The highest Chebyshev moment, 128 by default. It resolves about pi / degree of the spectrum's half-width.
[probes]
probes : int, optional
    The number of random vectors to average over, 16 by default. From n on, the trace is exact.
[products]
products : int, optional
    The most matrix-vector products to spend in all. It chooses whichever of `degree` and `probes` is not given.
    The bounds and the outliers then come from the probes' own Lanczos steps, and cost no products or memory.
[resolution]
resolution : float, optional
    The broadening to resolve, in the matrix's units. It chooses the degree.
[delta]
delta : float, default 0.05
    The chance that the density's `error_bound`, or any one of its intervals, fails.
[outliers]
outliers : int or "auto", default "auto"
    How many of the eigenvalues farthest from the bulk to find exactly, so that the degree is spent on the rest.
    "auto" takes those that narrow the rest enough, unless both bounds are given.
[probing]
probing : {"independent", "colored"}, default "independent"
    Colored probes, for a sparse matrix, have less noise but a looser proved bound.
[row probes]
probes : int, optional
    The number of random vectors, 64 by default. A small matrix gets all unit vectors, and so has no noise.
[row probing]
probing : {"independent", "colored"}, optional
    The kind of probes. By default they are colored for a sparse matrix, which lowers their noise.
[rtol]
rtol : float, default 0.01
    The `error` that is wanted, as a share of the value. If it cannot be reached, a warning says why.
[bounds]
bounds : (float or None, float or None), optional
    A low and a high end that hold the spectrum. An end that is None, as both are by default, is estimated.
[seed]
seed : int or numpy.random.Generator, optional
    One seed gives the same result, up to rounding, wherever and however it is computed. By default it is fresh.
[backend]
backend : {"auto", "cupy", "numba", "numpy"}, default "auto"
    Where to compute. "auto" takes the fastest that works, and a named backend never falls back to another.
[dtype]
dtype : dtype, optional
    The working precision, by default the matrix's. Single gives way to double where a large shift or extreme
    magnitudes would defeat it.
[long runs]
progress : bool, optional
    Whether to show a bar. By default it shows on long work in a terminal or notebook.
devices : sequence of int or "all", optional
    The GPUs among which to share the work.
comm : mpi4py.MPI.Comm, optional
    A communicator whose ranks all make this call, and share the work.
checkpoint : path, optional
    A file in which to save progress, and from which the same call resumes.
{memory}
[memory]
memory : float, optional
    The most bytes that the run's own vectors may take on a device. The matrix does not count, nor does what a
    function needs for its products. By default the run keeps within what is free.
[run options]
{bounds}
{seed}
{backend}
{dtype}
{long runs}
[vector options]
{bounds}
{seed}
{backend}
{dtype}
progress : bool, optional
    Whether to show a bar. By default it shows on long work in a terminal or notebook.
devices : sequence of int, optional
    The one GPU to work on. The vectors are not shared among several.
comm : mpi4py.MPI.Comm, optional
    A communicator whose ranks all make this call. They share the work only if the matrix is a `RowBlock`.
checkpoint : None
    Work on vectors cannot be resumed, so a path is refused.
{memory}
[vector errors]
TypeError
    If an argument has the wrong type.
MemoryError
    If the vectors do not fit beside the matrix.
ValueError
    If the matrix is not square, finite and Hermitian, its products are inexact, the given bounds do not hold its
    spectrum, or an option is out of range.
[method]
method : {"auto", "mm", "maxent", "kpm", "slq", "exact"}, default "auto"
    How moments become a density: by moment matching with a linear program ("mm") or with the largest entropy
    ("maxent"), by the kernel polynomial method ("kpm"), by stochastic Lanczos quadrature ("slq"), or by
    diagonalising ("exact"). "auto" diagonalises a small stored matrix if no option asks for probes. Otherwise
    it is "mm" up to degree 128, and "maxent" above.
[kpm settings]
kernel : {"jackson", "jackson-paper", "lorentz", "none"}, optional
    The damping for "kpm", which is "jackson" by default.
shift : {"needed", "paper", "none"}, optional
    How far "kpm" lifts its series: only where it is negative (the default), as the paper does, or not at all.
[grid]
grid : {"chebyshev", "paper"}, optional
    The grid for "mm": Chebyshev's (the default), or the paper's even one of degree^3 / 2 steps.
[run errors]
TypeError
    If an argument has the wrong type.
MemoryError
    If not even one vector fits beside the matrix.
ValueError
    If the matrix is not square, finite and Hermitian, the given bounds do not hold its spectrum, an option is
    out of range or contradicts another, or the checkpoint is from another call.
[x]
x : array_like
    One or more points, in the matrix's units.
[bad points]
TypeError
    If the points are not real numbers.
ValueError
    If a point is NaN, or another argument is out of range.
[broadening]
broadening : float, optional
    The standard deviation of a Gaussian under which to smooth the spectrum.
[ax]
ax : matplotlib.axes.Axes, optional
    The axes to draw on. By default they are those of a new figure.
[style]
**style
    Matplotlib's options for the lines, such as `label`.
[returns axes]
Returns
-------
matplotlib.axes.Axes
    The axes that were drawn on.
[save]
Parameters
----------
path : path
    The exact name of the .npz file, which `gpusde.load` or plain NumPy opens. It is replaced all at once.

Raises
------
OSError
    If the file cannot be written. Any earlier file of that name is then left as it was.
[run attributes]
bounds : (float, float)
    The interval that was mapped to [-1, 1].
n : int
    The matrix's size.
degree : int
    The highest Chebyshev moment of the run.
seed : int
    The seed that repeats the run.
[G]
G : graph
    An undirected graph, in any form that `gpusde.graphs.adjacency` takes.
[graph errors]
TypeError
    If G is no graph, or its weights are complex.
ValueError
    If the graph is directed or empty, has a negative or non-finite weight, or an option is out of range.
[sampling]
sample : float, optional
    The share of the entries that each product reads. That pays when vertices have hundreds of neighbors.
sampler : {"neighbors", "columns"}, default "neighbors"
    "neighbors" reads up to k entries of each row, and is the faster and more accurate one. "columns" is
    Algorithm 4 of the paper.
motifs : bool, default False
    Whether to give twin vertices their eigenvalues exactly. Twins have the same neighbors, and make the
    tallest spikes of most real networks.
[returns normalized]
Returns
-------
CSR matrix, SampledGraph or gpusde.Matrix
    A sparse matrix on the device where G is. With `sample` it is a `SampledGraph`, and with `motifs` a `Matrix`.
[gallery seed]
seed : int, default 0
    The seed of the random choices.
[disorder]
disorder : float, default 0
    The full width of uniform random on-site energies. With any, the eigenvalues come from diagonalising.
[gallery errors]
Raises
------
TypeError
    If a size is no integer.
ValueError
    If an argument is out of range, or the matrix would not fit the memory.
[file options]
format : str, optional
    One of "mtx", "hb", "metis", "edges", "triplets", "dense", "graphml", "gexf", "gml", "pajek", "mat", "npy"
    and "npz". By default the format is found from the content.
member : str, optional
    The file within an archive, or the variable within a .mat or .npz, where there are several.
source, target : str or int, optional
    A table's columns with the ends of the edges, or with the row and the column of triplets. Each is a name,
    or a number from 0.
header : bool, optional
    Whether a table has a line of names or counts above its data.
delimiter : str, optional
    The sign between a table's cells, or "tab", or "space" for any white space.
comments : str, optional
    The signs that start a comment line: "#", "%", "#%", or "" for none.
expansion_limit : float, optional
    The most bytes that a compressed file may expand to, or inf. By default it is 200 times the file's size,
    and at least 64 MiB.
[file errors]
Raises
------
OSError
    If the file cannot be opened.
TypeError
    If an option has the wrong type.
ValueError
    If the file is damaged, ambiguous or of an unknown format. The message names the line, where there is one.
[paper]
References
----------
V. Braverman, A. Krishnan and C. Musco, "Sublinear Time Spectral Density Estimation", STOC 2022, arXiv:2104.03461.
"""
_PARTS = dict(re.findall(r"^\[(.+)\]\n((?:(?!\[).*\n)+)", _TEXT, re.MULTILINE))


def _expanded(text: str) -> str:
    def part(match: re.Match[str]) -> str:
        indentation, name = match.groups()
        return textwrap.indent(_expanded(_PARTS[name]), indentation)

    return re.sub(r"^( *)\{([\w ]+)\}\n", part, text, flags=re.MULTILINE)


def with_shared_docs(documented: Documented) -> Documented:
    """Fill the shared parts into the docstring of a function or class."""
    documented.__doc__ = _expanded(documented.__doc__ or "")  # Python's -OO drops docstrings
    return documented

"""Spectral densities of matrices that are too large to diagonalise.

The examples in all docstrings assume the first two lines of this one.

>>> import gpusde
>>> import numpy as np
>>> A, exact = gpusde.gallery.hypercube(8)
>>> rho = gpusde.estimate(A, degree=32, seed=0)
>>> gpusde.wasserstein(rho, exact) <= rho.error_bound
True
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._base.version import __version__

if TYPE_CHECKING:
    from . import distributed, gallery, graphs, ml, physics
    from ._calls.densities import estimate, moments
    from ._calls.eigenpairs import eigenpairs
    from ._calls.functions import MatrixFunction, matrix_function
    from ._calls.generalized import generalized
    from ._calls.resolved import diagonal, local, local_map, weighted
    from ._calls.singular import singular_values
    from ._calls.traces import logdet, trace
    from ._io.read import read_graph, read_matrix
    from ._operators.callback import Operator
    from ._operators.source import Matrix
    from ._reconstruct.errors.budget import Estimate
    from ._reconstruct.traces.trace import Trace
    from ._results.average import average
    from ._results.counting import Interval
    from ._results.density import Density, wasserstein
    from ._results.diagonal import Diagonal
    from ._results.eigenpairs import Eigenpairs
    from ._results.loading import load
    from ._results.moments import Moments
    from ._results.spectra import Spectra

__all__ = [
    "Density",
    "Diagonal",
    "Eigenpairs",
    "Estimate",
    "Interval",
    "Matrix",
    "MatrixFunction",
    "Moments",
    "Operator",
    "Spectra",
    "Trace",
    "__version__",
    "average",
    "diagonal",
    "distributed",
    "eigenpairs",
    "estimate",
    "gallery",
    "generalized",
    "graphs",
    "load",
    "local",
    "local_map",
    "logdet",
    "matrix_function",
    "ml",
    "moments",
    "physics",
    "read_graph",
    "read_matrix",
    "singular_values",
    "trace",
    "wasserstein",
    "weighted",
]

_HOMES = {
    "Density": "._results.density",
    "Diagonal": "._results.diagonal",
    "Eigenpairs": "._results.eigenpairs",
    "Estimate": "._reconstruct.errors.budget",
    "Interval": "._results.counting",
    "Matrix": "._operators.source",
    "MatrixFunction": "._calls.functions",
    "Moments": "._results.moments",
    "Operator": "._operators.callback",
    "Spectra": "._results.spectra",
    "Trace": "._reconstruct.traces.trace",
    "average": "._results.average",
    "diagonal": "._calls.resolved",
    "eigenpairs": "._calls.eigenpairs",
    "estimate": "._calls.densities",
    "generalized": "._calls.generalized",
    "load": "._results.loading",
    "local": "._calls.resolved",
    "local_map": "._calls.resolved",
    "logdet": "._calls.traces",
    "matrix_function": "._calls.functions",
    "moments": "._calls.densities",
    "read_graph": "._io.read",
    "read_matrix": "._io.read",
    "singular_values": "._calls.singular",
    "trace": "._calls.traces",
    "wasserstein": "._results.density",
    "weighted": "._calls.resolved",
}


def __getattr__(name: str) -> Any:
    """Load each part on first use, so that the import is quick and touches no GPU."""
    if name in _HOMES:
        return getattr(_import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module 'gpusde' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

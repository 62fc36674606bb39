"""The words among which a user chooses. The checks at run time take their lists from these types."""

from typing import Literal, TypeAlias

Backend: TypeAlias = Literal["auto", "cupy", "numba", "numpy"]
Method: TypeAlias = Literal["auto", "mm", "kpm", "maxent", "slq", "exact"]
Probing: TypeAlias = Literal["independent", "colored"]
Kernel: TypeAlias = Literal["jackson", "jackson-paper", "lorentz", "none"]
Shift: TypeAlias = Literal["needed", "paper", "none"]
Grid: TypeAlias = Literal["chebyshev", "paper"]
Sampler: TypeAlias = Literal["neighbors", "columns"]
HessianKind: TypeAlias = Literal["hessian", "gauss-newton"]
Component: TypeAlias = Literal["xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz"]
Format: TypeAlias = Literal[
    "mtx", "hb", "metis", "edges", "triplets", "dense", "graphml", "gexf", "gml", "pajek", "mat", "npy", "npz"
]
Reduction: TypeAlias = Literal["mean", "sum"]

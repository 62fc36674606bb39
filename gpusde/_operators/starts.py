"""Start vectors that the user chooses: row numbers, or columns."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.common import Floats, to_host
from .arrays import as_array, as_csr, checked_on_host, float_type, is_sparse


class StartVectors(NamedTuple):
    """The vectors from which a recurrence starts, normalized."""

    columns: Any
    """The vectors on the host, dense or in compressed columns. Each has the norm 1, or is 0."""
    norms: Floats
    """The norms that they were given with."""
    labels: list[str]

    @property
    def digest(self) -> str:
        """A hash by which a checkpoint knows them."""
        return digest(*((self.columns.indices, self.columns.data) if sp.issparse(self.columns) else (self.columns,)))


def digest(*arrays: Any) -> str:
    """Return a short hash of the arrays' contents."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.hexdigest()[:16]


def accept_start_vectors(name: str, given: Any, n: int) -> StartVectors:
    """Return the start vectors that a user's argument stands for.

    Integers in one dimension are row numbers, and n booleans choose rows. Other numbers are vectors.
    """
    if is_sparse(given):
        return _normalized(name, _sparse_on_host(given), n)
    array = to_host(as_array(given))
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be row numbers, or vectors as the columns of an array, not {given!r:.60}")
    if not array.size:
        raise ValueError(f"{name} is empty")
    if array.dtype.kind == "b" and array.shape == (n,):
        return accept_start_vectors(name, np.flatnonzero(array), n)
    if array.dtype.kind in "iu" and array.ndim <= 1:
        return _unit_vectors(name, array.reshape(-1), n)
    return _normalized(name, array[:, None] if array.shape == (n,) else array, n)


def _sparse_on_host(given: Any) -> Any:
    given = given.reshape((-1, 1)) if len(given.shape) == 1 else given
    rows = checked_on_host(as_csr(given, hermitian=False), given.shape[1])
    return sp.csr_array(rows[::-1], tuple(given.shape)).tocsc()


def _unit_vectors(name: str, rows: Any, n: int) -> StartVectors:
    """Return the unit vectors of these rows."""
    if len(outside := rows[(rows < 0) | (rows >= n)]):
        raise ValueError(f"{name} has a site out of range: {outside[0]} is not in 0..{n - 1}")
    ones = np.ones(len(rows))
    columns = sp.csc_array((ones, rows.astype(np.int64), np.arange(len(rows) + 1)), (n, len(rows)))
    return StartVectors(columns, ones, [f"site {row}" for row in rows])


def _normalized(name: str, vectors: Any, n: int) -> StartVectors:
    """Return these columns checked and normalized."""
    if vectors.ndim != 2 or vectors.shape[0] != n or not vectors.shape[1]:
        hint = " Transpose it." if vectors.ndim == 2 and vectors.shape[1] == n else " Row numbers must be integers."
        raise ValueError(
            f"{name} must have the shape ({n}, k), with a vector in each column, not {vectors.shape}.{hint}"
        )
    vectors = vectors.astype(np.result_type(float_type(vectors.dtype), float))
    if sp.issparse(vectors):
        vectors.sum_duplicates()
    with np.errstate(over="ignore"):
        norms = np.sqrt((abs(vectors) ** 2).sum(axis=0))
    if not np.isfinite(norms).all():
        raise ValueError(f"column {np.argmin(np.isfinite(norms))} of {name} holds NaN or inf, or its norm overflows")
    scaled = vectors * (1 / np.where(norms > 0, norms, 1))
    labels = [f"vector {column}" for column in range(len(norms))]
    return StartVectors(scaled.tocsc() if sp.issparse(scaled) else scaled, norms, labels)

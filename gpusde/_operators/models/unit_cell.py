"""A crystal's unit cell: its hoppings, its lattice vectors and its orbitals, checked."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.common import Array, Floats
from ..geometry import finite_reals

MAX_DIMENSIONS = 3
_TOLERATED_ASYMMETRY = 3e-6  # as a share of an entry, which often comes from single precision or from text
_ROUNDINGS = 100  # an entry that should be 0 may be so many roundings of the largest one
_FLAT_CELL = 1e-9  # a cell that is thinner than this share of its longest vector has no volume
_MAX_HOP = 2**62  # a longer lattice vector would overflow when a cell's coordinate is added
_BATCH_ENTRIES = 2**22  # Bloch matrices and their phases are made so many numbers at a time


class UnitCell(NamedTuple):
    """The terms of a periodic Hamiltonian. With each lattice vector R, -R is there too."""

    vectors: Array
    """The lattice vectors R, as rows of integers."""
    matrices: Array
    """For each R, the matrix <0, a|H|R, b>."""
    lattice: Floats
    """The primitive vectors, as rows."""
    orbitals: Floats
    """The orbitals' Cartesian positions, as rows."""
    assumption: str | None = None
    """What was assumed of those two, if a file did not say, and how to settle it."""

    @property
    def volume(self) -> float:
        """The cell's length, area or volume."""
        return float(abs(np.prod(np.linalg.qr(self.lattice.T).R.diagonal())))

    def bands(self, k: Floats) -> Floats:
        """Return the eigenvalues of the sum of H(R) exp(2 pi i k R), for each row k of reduced coordinates."""
        levels = np.empty((len(k), len(self.orbitals)))
        batch = max(1, _BATCH_ENTRIES // max(len(self.vectors), len(self.orbitals) ** 2))
        for start in range(0, len(k), batch):
            phases = np.exp(2j * np.pi * k[start : start + batch] @ self.vectors.T)
            levels[start : start + batch] = np.linalg.eigvalsh(np.tensordot(phases, self.matrices, 1))
        return levels


def accept_unit_cell(hoppings: Any, lattice: Any, orbitals: Any) -> UnitCell:
    """Return the unit cell that the user's arguments describe, or refuse them with the cause."""
    if not isinstance(hoppings, Mapping):
        hint = "; read a file with physics.read_wannier90" * (
            isinstance(hoppings, str) or hasattr(hoppings, "__fspath__")
        )
        raise TypeError(
            "hoppings must map lattice vectors to matrices, as {(1, 0): -1, (0, 1): -1} does, "
            f"not be a {type(hoppings).__name__}{hint}"
        )
    if not hoppings:
        raise ValueError("hoppings is empty; for a model without any, pass one that is 0, as in {(0, 0): 0}")
    given = {_lattice_vector(key): _matrix(key, value) for key, value in hoppings.items()}
    if len(given) < len(hoppings):
        raise ValueError("hoppings has one lattice vector twice, as a number and as a tuple")
    _require_equal_shapes(given)
    complete = _with_reverse_hops(given)
    vectors = np.array(list(complete), np.int64)
    matrices = np.array(list(complete.values()))
    primitive = _lattice(lattice, vectors.shape[1])
    positions = _orbitals(orbitals, matrices.shape[1], primitive.shape[1])
    return UnitCell(vectors, matrices if matrices.imag.any() else matrices.real, primitive, positions)


def _lattice_vector(key: Any) -> tuple[int, ...]:
    parts = key if isinstance(key, tuple) else (key,)
    if not all(isinstance(part, numbers.Integral) and not isinstance(part, bool) for part in parts):
        raise TypeError(
            f"a key of hoppings must be a tuple of integers, which counts cells along each axis, not {key!r}"
        )
    if not 1 <= len(parts) <= MAX_DIMENSIONS or max(abs(int(part)) for part in parts) > _MAX_HOP:
        raise ValueError(f"a key of hoppings must be a lattice vector of one to three dimensions, not {key!r}")
    return tuple(map(int, parts))


def _matrix(key: Any, value: Any) -> Array:
    """Return one lattice vector's hoppings as a square array."""
    try:
        matrix = np.asarray(value.toarray() if sp.issparse(value) else value)
    except ValueError:
        raise ValueError(
            f"hoppings[{key!r}] must be a number or a square matrix, but its rows differ in length"
        ) from None
    if matrix.dtype.kind not in "biufc":
        raise TypeError(f"hoppings[{key!r}] must be a number or a matrix of numbers, not {value!r:.60}")
    if matrix.ndim and (matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size):
        raise ValueError(f"hoppings[{key!r}] must be a number or a square matrix, not of the shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise ValueError(f"hoppings[{key!r}] has NaN or inf entries")
    return np.atleast_2d(matrix if matrix.dtype.kind in "fc" else matrix.astype(float))


def _require_equal_shapes(given: dict[tuple[int, ...], Array]) -> None:
    first, *others = given
    for vector in others:
        if len(vector) != len(first):
            raise ValueError(f"the lattice vectors {first} and {vector} of hoppings differ in their dimensions")
        if given[vector].shape != given[first].shape:
            raise ValueError(
                f"hoppings[{vector}] has the shape {given[vector].shape}, and hoppings[{first}] the shape "
                f"{given[first].shape}; each needs a row and a column for each orbital"
            )


def _with_reverse_hops(given: dict[tuple[int, ...], Array]) -> dict[tuple[int, ...], Array]:
    """Return exactly Hermitian hoppings in double precision, sorted by their vectors, with each missing -R added."""
    noise = _ROUNDINGS * max(float(np.finfo(matrix.dtype).eps * np.abs(matrix).max()) for matrix in given.values())
    complete = {}
    for vector, matrix in given.items():
        reverse = tuple(-part for part in vector)
        matrix = matrix.astype(complex)
        adjoint = given[reverse].conj().T.astype(complex) if reverse in given else matrix
        excess = np.abs(matrix - adjoint) - _TOLERATED_ASYMMETRY * np.abs(matrix) - noise
        if excess.max() > 0:
            a, b = map(int, np.unravel_index(excess.argmax(), excess.shape))
            remedy = "Give both triangles." if vector == reverse else "Leave one of the two out, and it is filled in."
            raise ValueError(
                f"the hoppings are not Hermitian: hoppings[{vector}][{a}, {b}] is {given[vector][a, b]:.8g}, which is "
                f"not the conjugate of hoppings[{reverse}][{b}, {a}] = {given[reverse][b, a]:.8g}. {remedy}"
            )
        complete[vector] = matrix / 2 + adjoint / 2
        complete[reverse] = complete[vector].conj().T
    return dict(sorted(complete.items()))


def _lattice(given: Any, dimensions: int) -> Floats:
    """Return the primitive vectors, which by default are the unit vectors."""
    if given is None:
        return np.eye(dimensions)
    lattice = np.atleast_2d(finite_reals("lattice", given)).copy()
    if lattice.ndim != 2 or not len(lattice) == dimensions <= lattice.shape[1] <= MAX_DIMENSIONS:
        raise ValueError(
            f"lattice must have a primitive vector in each of {dimensions} rows, as the hoppings have {dimensions} "
            f"dimensions, and {dimensions} to 3 columns; its shape is {np.shape(given)}"
        )
    lengths = np.linalg.svd(lattice, compute_uv=False)
    if lengths[-1] <= _FLAT_CELL * lengths[0]:
        raise ValueError("the rows of lattice must be independent vectors")
    return lattice


def _orbitals(given: Any, count: int, coordinates: int) -> Floats:
    """Return the orbitals' positions, which by default are all at the cell's origin."""
    if given is None:
        return np.zeros((count, coordinates))
    positions = finite_reals("orbitals", given).copy()
    if positions.ndim < 2 and 1 in (count, coordinates) and positions.size == count * coordinates:
        return positions.reshape(count, coordinates)
    if positions.shape != (count, coordinates):
        raise ValueError(
            f"orbitals must have the shape ({count}, {coordinates}), with a Cartesian position for each orbital of "
            f"the hoppings, not {positions.shape}"
        )
    return positions

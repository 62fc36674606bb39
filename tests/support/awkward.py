"""Valid matrices and operators in awkward forms."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gpusde
from gpusde import gallery

from . import hermitian, spectrum

BASE = hermitian(40)
EYE = sp.eye_array(40)


def duplicated():
    A = BASE.tocoo()
    return sp.coo_array((np.r_[A.data / 4, 3 * A.data / 4], (np.r_[A.row, A.row], np.r_[A.col, A.col])), A.shape)


def unsorted():
    A = BASE.copy()
    for start, stop in zip(A.indptr, A.indptr[1:], strict=False):
        A.indices[start:stop], A.data[start:stop] = (
            A.indices[start:stop][::-1].copy(),
            A.data[start:stop][::-1].copy(),
        )
    A.has_sorted_indices = False
    return A


def frozen(array):
    array.flags.writeable = False
    return array


def strided_sparse():
    A = BASE.copy()
    A.data, A.indices = frozen(A.data.repeat(2))[::2], frozen(A.indices.repeat(2))[::2]
    return A


MATRICES = {
    "identity": np.eye(30),
    "sparse identity, single": sp.eye_array(30, dtype="f4"),
    "zero": np.zeros((9, 9)),
    "sparse zero": sp.csr_array((9, 9)),
    "n = 1": np.array([[-3.5]]),
    "n = 2": sp.csr_array([[0, 1], [1, 0]]),
    "nested lists": [[2, 1], [1, 2]],
    "two eigenvalues": gallery.planted([-1] * 10 + [4] * 25).matrix,
    "negative definite": BASE - 10 * EYE,
    "outlier": gallery.planted([*np.linspace(0, 1, 39), 1000]).matrix,
    "empty rows and blocks": sp.block_diag([BASE, sp.csr_array((5, 5)), [[7]], sp.csr_array((2, 2))]),
    "bsr": BASE.tobsr((4, 2)),
    "dia": sp.diags_array([np.ones(19), np.arange(20.0), np.ones(19)], offsets=[-1, 0, 1]),
    "csc, complex": hermitian(40, "complex128").tocsc(),
    "lil": BASE.tolil(),
    "dok": BASE.todok(),
    "old matrix class": sp.csr_matrix(BASE),
    "coo with duplicates": duplicated(),
    "unsorted indices": unsorted(),
    "strided sparse": strided_sparse(),
    "integers": (10 * BASE).astype(np.int8),
    "unsigned": abs(10 * BASE).toarray().astype(np.uint16),
    "bools": BASE != 0,
    "dense bools": BASE.toarray() != 0,
    "fortran": np.asfortranarray(hermitian(40, "complex128").toarray()),
    "strided": BASE.toarray()[::2, ::2],
    "reversed": BASE.toarray()[::-1, ::-1],
    "read-only": frozen(BASE.toarray()),
    "big-endian": BASE.toarray().astype(">f8"),
    "1000 A + 5000 I": 1000 * BASE + 5000 * EYE,
    "A + 1e6 I": BASE + 1e6 * EYE,
    "A + 1e6 I, single": (BASE + 1e6 * EYE).astype("f4"),
    "A + 1e6 I, single, dense": (BASE + 1e6 * EYE).astype("f4").toarray(),
    "1e200": 1e200 * BASE,
    "1e-200": 1e-200 * BASE,
    "1e200, dense": 1e200 * BASE.toarray(),
    "1e30, single": (1e30 * BASE).astype("f4"),
    "1e-35, single": (1e-35 * BASE).astype("f4"),
    "rounding asymmetry": BASE.toarray() * (1 + 1e-15 * np.random.default_rng(0).standard_normal((40, 40))),
}


class OnlyMatvec:
    shape = (40, 40)

    def matvec(self, x):
        return np.arange(40.0) * x


def doubles_in_place(X):
    X *= 2
    return X


OPERATORS = {
    "only matvec": (LinearOperator((40, 40), lambda x: np.arange(40.0) * x, dtype=float), np.arange(40.0)),
    "no base class": (OnlyMatvec(), np.arange(40.0)),
    "complex": (aslinearoperator(MATRICES["fortran"]), spectrum(MATRICES["fortran"])),
    "returns its argument": (gpusde.Operator(lambda X: X, 40), np.ones(40)),
    "matvec returns its argument": (LinearOperator((40, 40), lambda x: x, dtype=float), np.ones(40)),
    "works in place": (gpusde.Operator(doubles_in_place, 40), np.full(40, 2.0)),
    "returns a reversed view": (gpusde.Operator(lambda X: X[::-1], 40), np.repeat([-1.0, 1], 20)),
    "returns Fortran order": (gpusde.Operator(lambda X: -X.copy("F"), 40), -np.ones(40)),
    "single, shifted": (aslinearoperator(MATRICES["A + 1e6 I, single"]), spectrum(MATRICES["A + 1e6 I, single"])),
}


class Tensor:
    """Speaks DLPack and nothing else, as a JAX array does."""

    def __init__(self, array):
        self._array = array

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()

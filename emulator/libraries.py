"""Stand-ins for the two products that CuPy leaves to NVIDIA's libraries."""

import ctypes
import functools

import numpy as np
import scipy.sparse as sp

from .device import state

_TYPES = {0: "f4", 1: "f8", 4: "c8", 5: "c16"}  # cudaDataType


def _matrix(address, dtype, rows, columns, leading, operation=0):
    """A view of a column-major matrix, after cuBLAS's operation: none, transpose or adjoint."""
    if operation:
        stored = _matrix(address, dtype, columns, rows, leading).T
        return stored if operation == 1 else stored.conj()
    memory = (ctypes.c_char * (((columns - 1) * leading + rows) * dtype.itemsize)).from_address(address)
    return np.ndarray((rows, columns), dtype, memory, strides=(dtype.itemsize, leading * dtype.itemsize))


def _gemm(handle, op_a, op_b, m, n, k, alpha, A, type_code, lda, B, _, ldb, beta, C, __, ldc, *rest):
    from cupy.cuda import get_current_stream

    state.note("launch", "cublas gemm")
    dtype = np.dtype(_TYPES[type_code])
    alpha, beta = (_matrix(address, dtype, 1, 1, 1)[0, 0] for address in (alpha, beta))

    def run():
        result = _matrix(C, dtype, m, n, ldc)
        with np.errstate(all="ignore"):
            product = _matrix(A, dtype, m, k, lda, op_a) @ _matrix(B, dtype, k, n, ldb, op_b)
            result[...] = alpha * product + (beta * result if beta else 0)

    state.later(get_current_stream().ptr, run)


def _missing(name, *_):
    raise NotImplementedError(f"cublas.{name} is not emulated")


def replace_cublas():
    """CuPy's own handling of layouts stays in place."""
    from cupy_backends.cuda.libs import cublas

    for name, value in list(vars(cublas).items()):
        if callable(value) and not isinstance(value, type) and not name.startswith("_"):
            setattr(cublas, name, functools.partial(_missing, name))
    cublas.create, cublas.destroy, cublas.gemmEx = lambda: 1, lambda handle: None, _gemm


def replace_sparse_product():
    """Only `gpusde bench` needs cuSPARSE's product."""
    import cupy
    from cupyx.cusparse import MatDescriptor
    from cupyx.scipy.sparse import csr_matrix

    MatDescriptor.create = classmethod(lambda kind: kind(None))  # from CuPy 14.3 on, a real one needs the driver

    def product(A, X):
        mark = len(state.log)
        result = cupy.asarray(sp.csr_array((A.data.get(), A.indices.get(), A.indptr.get()), A.shape) @ X.get())
        del state.log[mark:]
        state.note("launch", "cusparse spmm")
        return result

    csr_matrix.__matmul__ = product

"""Plain arrays out of what NumPy, SciPy, CuPy, PyTorch and JAX hand over, with no copy where possible."""

import sys
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.common import Array, is_instance, namespace, on_device, to_host
from .._base.device import device_of, to_device

_DLPACK_ON_HOST = (1, 3)  # kDLCPU and kDLCUDAHost
_DLPACK_FOR_CUPY = (2, 10, 13)  # kDLCUDA, kDLROCM and kDLCUDAManaged
_BATCH_ON_HOST = 2**17  # so that the temporaries stay in the cache
_BATCH_ON_DEVICE = 2**24  # each batch makes the host wait, so they are few


class CSR(NamedTuple):
    """The three arrays of a matrix in compressed sparse rows, on the host or on a GPU."""

    indptr: Array
    indices: Array
    data: Array


def batch_size(array: Array) -> int:
    """Return the number of entries to handle at a time, where this array lives."""
    return _BATCH_ON_DEVICE if on_device(array) else _BATCH_ON_HOST


def repeat_per_entry(rows: CSR, values: Array) -> Array:
    """Given a value for each row, return for each stored entry the value of its row."""
    if not on_device(values):
        return values.repeat(np.diff(rows.indptr))
    xp = namespace(values)
    return values[xp.searchsorted(rows.indptr, xp.arange(len(rows.indices)), "right") - 1]


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the working precision for entries of this type."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    if dtype.kind not in "biuf":
        raise TypeError(f"the entries must be numbers, not {dtype}")
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def _is_torch(A: Any) -> bool:
    return is_instance(A, "torch", "Tensor")


def _is_jax_sparse(A: Any) -> bool:
    return type(A).__module__.startswith("jax.experimental.sparse")


def _is_sharded(A: Any) -> bool:
    """Tell whether this is a JAX array on several devices, which DLPack cannot hand over."""
    return is_instance(A, "jax", "Array") and len(A.devices()) > 1


def _with_numpy_type(tensor: Any) -> Any:
    """Return a tensor without its graph, and in single precision if it has a lower one."""
    if tensor.is_meta:
        raise ValueError("the tensor is on the meta device, and so has a shape but no entries")
    tensor = tensor.detach()
    if tensor.is_complex():
        return tensor.cfloat() if tensor.element_size() < 8 else tensor
    return tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor


def _torch_rows(tensor: Any) -> Any:
    """Return a sparse tensor of any layout in compressed rows, with a number for each entry."""
    torch = sys.modules["torch"]
    tensor = _with_numpy_type(tensor)
    if tensor.layout in (torch.sparse_bsr, torch.sparse_bsc):
        tensor = tensor.to_sparse_coo()
    if tensor.dense_dim():  # a hybrid tensor stores some whole rows
        tensor = tensor.coalesce()
        stored = tensor.values().to_sparse().coalesce()
        rows, columns = stored.indices()
        places = torch.stack([tensor.indices()[0][rows], columns])
        tensor = torch.sparse_coo_tensor(places, stored.values(), tensor.shape, check_invariants=True)
    return tensor.to_sparse_csr()


def _is_narrow(dtype: Any) -> bool:
    """Tell whether this is bfloat16 or one of its kin, which JAX has and NumPy, CuPy and DLPack lack."""
    return getattr(getattr(dtype, "type", None), "__module__", "") == "ml_dtypes"


def is_sparse(A: Any) -> bool:
    """Tell whether this is a sparse matrix of SciPy, CuPy, PyTorch or JAX."""
    if _is_jax_sparse(A):
        return True
    if _is_torch(A):
        return bool(A.layout != sys.modules["torch"].strided)
    return sp.issparse(A) or type(A).__module__.startswith("cupyx.scipy.sparse._")


def as_array(A: Any) -> Array:
    """Return a NumPy or CuPy view of a dense array or tensor, on the device where it is."""
    if np.ma.is_masked(A):
        raise ValueError("the array has masked entries; give them values first, as with A.filled(0)")
    if on_device(A):
        return A
    if _is_narrow(getattr(A, "dtype", None)):
        A = A.astype(np.float32)
    if isinstance(A, np.ndarray) or not hasattr(A, "__dlpack__"):
        return np.asarray(A)
    if _is_sharded(A):
        return np.asarray(A)
    if _is_torch(A):
        A = _with_numpy_type(A).resolve_conj().resolve_neg()
    device_type = A.__dlpack_device__()[0]
    if device_type in _DLPACK_ON_HOST:
        return np.from_dlpack(A)
    if device_type not in _DLPACK_FOR_CUPY:  # such as Apple's GPU, for which there is no backend
        return A.cpu().numpy() if _is_torch(A) else np.asarray(A)
    try:
        import cupy
    except ImportError as error:
        raise ValueError("the tensor is on a GPU, which needs CuPy: run `gpusde doctor`") from error
    return cupy.from_dlpack(A)


def of_the_kind_of(given: Any, array: Array) -> Any:
    """Return an array of ours as one of the same library and on the same device as the user's `given` one."""
    like = as_array(given)
    with device_of(like):
        array = to_device(array) if on_device(like) else to_host(array)
    if _is_torch(given):
        return sys.modules["torch"].from_dlpack(array).to(given.device)
    if is_instance(given, "jax", "Array"):
        return (
            sys.modules["jax"].numpy.from_dlpack(array)
            if on_device(array)
            else sys.modules["jax"].device_put(array, given.device)
        )
    return array


def expects_a_gradient(A: Any) -> bool:
    """Tell whether A is a tensor through which PyTorch would now record a gradient."""
    return bool(_is_torch(A) and A.requires_grad and sys.modules["torch"].is_grad_enabled())


def is_kernel_type(dtype: np.dtype[Any]) -> bool:
    """Tell whether compiled kernels can read this type.

    It goes by the type's name, as `longdouble` equals float64 on Apple's Arm and on Windows.
    """
    return dtype.isnative and dtype.char not in "eg"  # half precision and longdouble, by their names


def check_square(shape: tuple[int, ...]) -> int:
    """Return n for the shape (n, n), and refuse any other shape."""
    if len(shape) != 2 or shape[0] != shape[1]:
        hint = " gpusde.singular_values takes any shape." if len(shape) == 2 else ""
        if len(shape) == 2 and min(shape) in (2, 3):
            hint = f" If it lists edges, pass gpusde.graphs.adjacency(A).{hint}"
        raise ValueError(f"the matrix must be square, but its shape is {tuple(shape)}.{hint}")
    if shape[0] == 0:
        raise ValueError("the matrix is empty (0 by 0), so it has no eigenvalues")
    return int(shape[0])


def check_indices(indices: Array, limit: int) -> None:
    """Refuse indices that are negative, or not below the limit."""
    # Read as unsigned, a negative index is a huge one, so one pass finds both kinds.
    with device_of(indices):
        if indices.size and int(indices.view(f"u{indices.itemsize}").max()) >= limit:
            low, high = int(indices.min()), int(indices.max())
            raise out_of_range(low if low < 0 else high, limit)


def out_of_range(index: int, limit: int) -> ValueError:
    return ValueError(f"the sparse matrix has an index out of range: {index} is not in 0..{limit - 1}")


def bad_pointer() -> ValueError:
    return ValueError(
        "the sparse matrix has an index pointer out of range: indptr must have a value for each row "
        "and rise from 0 to the number of entries"
    )


def _compressed(indptr: Array, indices: Array, data: Array, rows: int, trust_pointer: bool = False) -> CSR:
    """Return the three arrays checked, contiguous, trimmed to their entries, and with one type of index."""
    xp = namespace(indptr)
    if indptr.dtype.kind not in "iu" or indices.dtype.kind not in "iu":
        raise TypeError(f"sparse indices must be integers, not {indptr.dtype} and {indices.dtype}")
    count = int(indptr[-1]) if len(indptr) == rows + 1 else -1
    if not 0 <= count <= min(len(indices), len(data)) or int(indptr[0]):
        raise bad_pointer()
    if not trust_pointer and (indptr[1:] < indptr[:-1]).any():
        raise bad_pointer()
    index = np.int32 if indices.dtype == np.int32 and count < 2**31 else np.int64
    return CSR(
        xp.ascontiguousarray(indptr, index),
        xp.ascontiguousarray(indices[:count], index),
        xp.ascontiguousarray(data[:count]),
    )


def checked_on_host(rows: CSR, limit: int) -> CSR:
    """Return compressed rows on the host, after any checks that `as_csr` left out for a device."""
    if not on_device(rows.data):
        return rows
    indptr, indices, data = map(to_host, rows)
    check_indices(indices, limit)
    return _compressed(indptr, indices, data, len(indptr) - 1)


def as_csr(A: Any, *, hermitian: bool = True, trust_columns: bool = False, trust_device: bool = False) -> CSR:
    """Return the compressed rows of a sparse matrix in any format.

    Conversions index memory without checks, so the indices are checked before them.

    With `hermitian`, compressed columns may serve as rows. With `trust_columns`, the check of the column indices is
    left to a caller that makes its own pass. With `trust_device`, that check and the one of the pointer are both left
    out for arrays on a GPU.
    """
    height, width = A.shape
    if _is_jax_sparse(A):
        A = _from_jax(A)
    if _is_torch(A):
        A = _torch_rows(A)
        parts = [as_array(part) for part in (A.crow_indices(), A.col_indices(), A.values())]
    else:
        if A.format != "csr" and not (hermitian and A.format == "csc"):
            A = _convert(A)
        parts = [A.indptr, A.indices, A.data]
    trusted = trust_device and on_device(parts[0])
    with device_of(parts[0]):
        if getattr(A, "format", "") == "csc" and A.dtype.kind == "c":
            parts[2] = parts[2].conj()
        rows = _compressed(parts[0], parts[1], parts[2], height, trusted)
    if not (trust_columns or trusted):
        check_indices(rows.indices, width)
    return rows


def _from_jax(A: Any) -> Any:
    """Convert JAX's sparse matrix to SciPy's. JAX pads with indices beyond the shape, which stand for no entry."""
    A = A.to_bcoo() if hasattr(A, "to_bcoo") else A
    if not hasattr(A, "update_layout"):
        raise TypeError(f"of JAX's sparse formats, BCOO and BCSR are read, not {type(A).__name__}")
    A = A.update_layout(n_batch=0, n_dense=0)
    places = np.asarray(A.indices)
    values = as_array(np.asarray(A.data))
    real = (places < A.shape).all(axis=1)
    return sp.coo_array((values[real].astype(float_type(values.dtype)), tuple(places[real].T)), A.shape)


def _convert(A: Any) -> Any:
    """Return the matrix in CSR format, after checking the indices that the conversion will trust."""
    height, width = A.shape
    with device_of(getattr(A, "data", None)):
        if A.format == "coo":
            check_indices(A.row, height)
            check_indices(A.col, width)
            if A.dtype.kind in "iu":  # or the sum of duplicates could wrap round
                A = type(A)((A.data.astype(np.float64), (A.row, A.col)), shape=A.shape)
        elif A.format == "bsr":
            blocks = _compressed(A.indptr, A.indices, A.data, height // A.blocksize[0])
            check_indices(blocks.indices, width // A.blocksize[1])
        elif A.format == "csc":
            check_indices(_compressed(A.indptr, A.indices, A.data, width).indices, height)
        return A.tocsr()

"""NumPy's .npy and .npz, and MATLAB's .mat. Nothing is unpickled."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .._base.resources import require_memory
from .streams import Stream

NPY = b"\x93NUMPY"
NPZ = b"PK\x03\x04"
HDF5 = b"\x89HDF\r\n\x1a\n"
HEADER = 128  # so many bytes at a file's start tell any of these formats
_MAT_COMPRESSED = 15  # the type in the tag of a compressed variable, in version 5
_MAT_4_HEADER = 20  # the bytes of a type, the rows, the columns, whether it is complex, and the name's length
_MAT_4_BYTES = (8, 4, 4, 2, 2, 1)  # the size of a number, by the tens digit of the type
_LONGEST_NAME = 64  # MATLAB's own limit, with the closing NUL
_DAMAGE = (FloatingPointError, KeyError, IndexError, TypeError, NotImplementedError, OverflowError)
"""What SciPy and h5py raise on a damaged file."""


def _claimed_bytes(file: Any) -> int:
    """Return the size of the data that a .npy header declares."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which are never read; for a sparse matrix, use scipy.sparse.save_npz"
        )
    return math.prod(shape) * dtype.itemsize


def read_npy(stream: Stream, member: str | None) -> Any:
    """Read a .npy file, which is mapped into memory if it lies uncompressed on the disk."""
    size = _claimed_bytes(stream.file)
    start = stream.file.tell()
    if stream.path is None:
        require_memory(size, "the declared array")
        stream.allow(size)
        stream.file.seek(0)
        return np.lib.format.read_array(stream.file, allow_pickle=False)
    if (found := stream.file.seek(0, io.SEEK_END) - start) < size:
        raise ValueError(f"the file is truncated: its header declares {size:,} bytes of data, and it has {found:,}")
    return np.load(stream.path, mmap_mode="r", allow_pickle=False)


def _seekable(stream: Stream) -> Any:
    """Return the content in a form that can jump back. A compressed file would be expanded again at each jump."""
    return stream.file if stream.path else io.BytesIO(stream.file.read())


def read_npz(stream: Stream, member: str | None) -> Any:
    """Read SciPy's sparse .npz, or one matrix out of NumPy's."""
    file = _seekable(stream)
    with zipfile.ZipFile(file) as archive:
        size = sum(_claimed_bytes(archive.open(name)) for name in archive.namelist())
    require_memory(2 * size, "the declared content")
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        if "format_version" in arrays:
            raise ValueError("it holds a gpusde result, not a matrix; open it with gpusde.load")
        if "format" not in arrays:
            return _pick(dict(arrays), member)
        require_memory(16 * int(np.max(arrays.get("shape", 0))), "the declared matrix")
    file.seek(0)
    return _guarded(lambda: sp.load_npz(file))


def _guarded(read: Callable[[], Any]) -> Any:
    """Call a library's reader, and turn its errors on a damaged file into a ValueError."""
    try:
        with np.errstate(invalid="raise"):  # version 4 stores indices as floats
            return read()
    except (*_DAMAGE, scipy.io.matlab.MatReadError) as error:
        raise ValueError(f"the file is truncated or damaged ({error})") from error


def _pick(variables: dict[str, Any], member: str | None) -> Any:
    """Return the matrix that is named, or else SuiteSparse's, or A, or the only square one."""
    tables = {name: value.shape for name, value in variables.items() if len(getattr(value, "shape", ())) == 2}
    square = [name for name, shape in tables.items() if shape[0] == shape[1]]
    square = [name for name in square if tables[name] != (1, 1)] or square or list(tables)
    only_square = square if len(square) == 1 else []
    for name in [member] if member else ["Problem.A", "A", *only_square]:
        if name in tables:
            return variables[name]
    raise ValueError(f"its matrices are {list(tables)}; choose one with member= (--member)")


def read_mat(stream: Stream, member: str | None) -> Any:
    """Read a matrix out of a MATLAB file of version 4, 5 or 7.3. A struct's fields are named as in "Problem.A"."""
    is_hdf5 = HDF5 in stream.peek(520)
    is_version_4 = version_4_size(stream.peek(HEADER)) is not None
    file = _seekable(stream)
    if is_hdf5 and not is_version_4:
        return _read_hdf5(stream, file, member)
    size = _checked_version_4_size(file) if is_version_4 else _expanded_size(file)
    require_memory(2 * size, "the declared content")
    stream.allow(size)
    variables: dict[str, Any] = {}
    for name, value in _guarded(lambda: scipy.io.loadmat(file, spmatrix=False)).items():
        if getattr(value, "dtype", np.dtype(int)).names and value.size == 1:
            variables |= {f"{name}.{field}": value[field].item() for field in value.dtype.names}
        else:
            variables[name] = value
    return _pick(variables, member)


def version_4_size(start: bytes) -> int | None:
    """Return the bytes of the version 4 variable that starts so, or None. That version has no magic number."""
    for order, first_type in ("<", 0), (">", 1000):
        kind, rows, columns, is_complex, name = struct.unpack_from(f"{order}5I", start.ljust(_MAT_4_HEADER, b"\xff"))
        precision, storage = divmod(kind - first_type, 10)
        has_name = 1 < name <= _LONGEST_NAME and start[_MAT_4_HEADER : _MAT_4_HEADER + name].endswith(b"\0")
        if 0 <= precision < len(_MAT_4_BYTES) and storage < 3 and is_complex < 2 and has_name:
            return int(_MAT_4_HEADER + name + rows * columns * (1 + is_complex) * _MAT_4_BYTES[precision])
    return None


def _checked_version_4_size(file: Any) -> int:
    """Return the size of a version 4 file, after checking that it is made of whole variables."""
    position = 0
    end = file.seek(0, io.SEEK_END)
    while position < end:
        file.seek(position)
        size = version_4_size(file.read(HEADER))
        if size is None or position + size > end:
            raise ValueError(f"the file is truncated or damaged, in the variable that starts at byte {position:,}")
        position += size
    file.seek(0)
    return int(end)


def _expanded_size(file: Any) -> int:
    """Return the bytes that the variables of a version 5 file declare, from the tag at the start of each."""
    tag = struct.Struct("<II" if file.read(128)[126:] == b"IM" else ">II")
    total = 0
    while len(start := file.read(tag.size)) == tag.size:
        kind, size = tag.unpack(start)
        position = file.tell()
        inner = b""
        if kind == _MAT_COMPRESSED:  # its true tag is the first thing inside
            inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size)
        total += tag.unpack(inner)[1] if len(inner) == tag.size else size
        file.seek(position + size)
    file.seek(0)
    return total


class _Stored:
    """A variable of a version 7.3 file, which is read only if it is chosen."""

    def __init__(self, item: Any) -> None:
        self.item = item
        self.sparse = "MATLAB_sparse" in item.attrs
        if self.sparse:
            self.shape: tuple[int, ...] = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        else:
            self.shape = getattr(item, "shape", ())[::-1]  # MATLAB stores by columns

    def read(self, stream: Stream) -> Any:
        """Read the variable, after checking that it lies in this file and fits the memory."""
        parts = {"data": self.item}
        if self.sparse:
            parts = {name: self.item[name] for name in ("data", "ir", "jc") if name in self.item}
        if any(part.external or part.is_virtual or part.file != self.item.file for part in parts.values()):
            raise ValueError("its data is kept in other files, which are not followed")
        size = sum(part.nbytes for part in parts.values())
        require_memory(2 * size + 16 * max(self.shape), "the declared matrix")
        stream.allow(size)
        data: Any = parts["data"][...] if "data" in parts else np.empty(0)
        data = data["real"] + 1j * data["imag"] if data.dtype.names == ("real", "imag") else data
        if not self.sparse:
            return data.T
        rows = parts["ir"][...] if "ir" in parts else np.empty(0)
        return sp.csc_array((data, rows.astype(np.int64), parts["jc"][...].astype(np.int64)), shape=self.shape)


def _read_hdf5(stream: Stream, file: Any, member: str | None) -> Any:
    """Read a matrix out of a file of version 7.3, which is HDF5."""
    try:
        import h5py
    except ImportError as error:
        raise ValueError("a MATLAB 7.3 file needs h5py: run `pip install h5py`") from error
    with h5py.File(file, "r") as root:
        variables: dict[str, _Stored] = {}
        _guarded(lambda: root.visititems(lambda name, item: variables.update({name.replace("/", "."): _Stored(item)})))
        return _pick({name: value for name, value in variables.items() if name[0] != "#"}, member).read(stream)


READERS = {"npy": read_npy, "npz": read_npz, "mat": read_mat}
NAMES = {"npy": "NumPy's .npy", "npz": "NumPy's or SciPy's .npz", "mat": "MATLAB's .mat"}

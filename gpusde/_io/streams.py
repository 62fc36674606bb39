"""The bytes of a file, out of any compression or archive. Nothing is written to the disk."""

import bz2
import errno
import gzip
import io
import lzma
import os
import tarfile
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, Any

from .._base.common import PathLike
from .._base.messages import byte_size
from .foreign import refuse_members

_ALWAYS_ALLOWED = 64 * 2**20  # any file may expand to so many bytes, as a small one can compress very well
_MAX_RATIO = 200  # a larger one may expand by this factor; real matrices stay far below it, and zip bombs do not
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_DAMAGE = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
    *(RuntimeError, SyntaxError, tokenize.TokenError),  # from zip flags and .npy headers
)
_PACKED = (".gz", ".bz2", ".xz", ".tgz", ".gzip")
_MATRICES = (".mtx", ".mm", ".rb", ".rsa", ".hb", ".mat", ".npy", ".npz", ".graph", ".metis", ".mgraph", ".edges")
"""In an archive, files with these suffixes are chosen first."""
_NETWORKS = (".graphml", ".gexf", ".gml", ".net")
"""These are chosen next."""


@dataclass(frozen=True)
class Piped:
    """All that came through a pipe, which can be read only once."""

    content: bytes
    name: str

    def __fspath__(self) -> str:
        return self.name


def open_bytes(path: PathLike) -> IO[bytes]:
    return io.BytesIO(path.content) if isinstance(path, Piped) else open(path, "rb")


@dataclass
class Stream:
    """A file's content, after any number of layers of packing."""

    file: Any
    name: PurePosixPath
    """The name in lower case, without the compression's suffix."""
    limit: float
    """The most bytes that the content may expand to."""
    path: PathLike | None
    """The path, if `file` is simply that file on the disk."""

    def peek(self, count: int) -> bytes:
        """Return the first bytes, and go back to the start."""
        start = self.file.read(count)
        self.file.seek(0)
        return bytes(start)

    def allow(self, size: int) -> None:
        """Refuse content of this size if it passes the limit."""
        _check_expansion(size, self.limit)


def _check_expansion(size: int, limit: float) -> None:
    """Refuse a compressed file that expands to more than its limit."""
    if size > limit:
        raise ValueError(
            f"it expands past the limit of {byte_size(limit)} (by default {_MAX_RATIO} times its size, and "
            f"at least {byte_size(_ALWAYS_ALLOWED)}). If you trust it, pass more bytes or inf as expansion_limit= "
            "(--expansion-limit)."
        )


class _Limited(io.RawIOBase):
    """A decompressed file that refuses to be read past a limit."""

    def __init__(self, file: Any, limit: float) -> None:
        self._file = file
        self._limit = limit

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(memoryview(buffer)[: 2**24])
        _check_expansion(self._file.tell(), self._limit)
        return int(count)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            while self.read(2**20):
                pass
        position = offset if whence == os.SEEK_SET else self._file.tell() + offset
        _check_expansion(position, self._limit)
        return int(self._file.seek(position))


def _plain_name(name: str) -> PurePosixPath:
    path = PurePosixPath(name.lower())
    return path.with_suffix("") if path.suffix in _PACKED else path


def _is_main(name: str) -> bool:
    """Tell whether this is an archive's main file. SuiteSparse names that after its folder, and KONECT `out.*`."""
    path = _plain_name(name)
    return (path.stem == path.parent.name and path.suffix in _MATRICES) or path.name.startswith("out.")


def _choose(names: list[str], member: str | None) -> str:
    """Return the archive's member that was named, or else the only one that looks like its data."""
    if member is not None:
        found = [name for name in names if member in (name, PurePosixPath(name).name)]
    else:
        data = [name for name in names if not PurePosixPath(name).name.lower().startswith((".", "readme", "licen"))]
        found = [name for name in data if _plain_name(name).suffix in _MATRICES]
        found = found or [name for name in data if _plain_name(name).suffix in _NETWORKS] or data
        found = [name for name in found if _is_main(name)] or found
    if len(found) != 1:
        raise ValueError(f"the archive holds {names[:20]}; choose one with member= (--member)")
    return found[0]


def _unpack(stream: Stream, member: str | None, stack: ExitStack) -> tuple[Any, str] | None:
    """Return what is inside one layer of packing, with its name, or None if there is no packing."""
    start = stream.peek(262)
    for magic, opener in _COMPRESSIONS.items():
        if start.startswith(magic):
            return stack.enter_context(opener(stream.file)), str(stream.name)
    if start[257:262] == b"ustar":
        tar = stack.enter_context(tarfile.open(fileobj=stream.file, mode="r:"))  # noqa: SIM115
        files = {}
        for item in tar:
            stream.allow(item.size)
            if item.isfile():
                files[item.name] = item
                if member is None and _is_main(item.name):
                    break  # going on would mean decompressing it twice
        name = _choose(list(files), member)
        return tar.extractfile(files[name]), name
    if start.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(stream.file)
        stream.allow(sum(item.file_size for item in archive.infolist()))
        names = [item.filename for item in archive.infolist() if not item.is_dir()]
        refuse_members(names)
        if not all(name.endswith(".npy") for name in names):
            return stack.enter_context(archive.open(name := _choose(names, member))), name
        stream.file.seek(0)
    return None


@contextmanager
def open_stream(path: PathLike, member: str | None, limit: float | None) -> Iterator[Stream]:
    """Open a file's content, under up to four layers of packing. Any checksum is verified at the end."""
    with ExitStack() as stack:
        file: Any = stack.enter_context(open_bytes(path))
        on_disk = file.seekable() and not isinstance(path, Piped)
        if not file.seekable():  # a named pipe
            file = io.BytesIO(file.read())
        limit = limit or max(_ALWAYS_ALLOWED, _MAX_RATIO * file.seek(0, os.SEEK_END))
        file.seek(0)
        stream = Stream(file, _plain_name(os.path.basename(path)), limit, path if on_disk else None)
        with reporting_damage():
            for _ in range(4):
                if (inner := _unpack(stream, member, stack)) is None:
                    break
                stream = Stream(io.BufferedReader(_Limited(inner[0], limit)), _plain_name(inner[1]), limit, None)
            yield stream
            while stream.path is None and stream.file.read(2**20):
                pass  # a checksum comes at the very end


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Turn the many kinds of error that libraries raise on a corrupt file into a ValueError."""
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # EINVAL is a wild seek
            raise
        raise ValueError(f"the file is truncated or damaged ({error})") from error

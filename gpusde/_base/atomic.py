"""Writing a file all at once, by way of a temporary one beside it."""

import errno
import glob
import hashlib
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from .common import PathLike

_MAX_STEM_BYTES = 100  # so that the temporary name is allowed wherever the file's own is
_RANDOM_BYTES = 4  # enough that two writers of one path will not choose the same temporary name
_DISK_FAILURES = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.ESTALE  # unlike a wrong path, these may pass


def _stem(target: Path) -> str:
    """Return the part of a temporary name that says which file it is for."""
    name = os.fsencode(target.name)
    return target.name if len(name) <= _MAX_STEM_BYTES else hashlib.sha256(name).hexdigest()


def _target(path: PathLike) -> Path:
    """Return the file itself, behind any links, or raise if it is not one that may be replaced."""
    if os.path.basename(path) in ("", ".", "..") or os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, "it is a folder, not a file")
    with suppress(FileNotFoundError):
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise OSError(errno.EINVAL, "it is not a regular file")
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
    return Path(os.path.realpath(path))


def _open(path: PathLike) -> tuple[Path, Path, IO[bytes]]:
    """Return the target, the path of a new temporary file beside it, and that file opened."""
    try:
        target = _target(path)
        temporary = target.with_name(f".{_stem(target)}.{secrets.token_hex(_RANDOM_BYTES)}.tmp")
        return target, temporary, temporary.open("xb")
    except OSError as error:
        raise _named(error, path) from error


def _named(error: OSError, path: PathLike) -> OSError:
    """Return the same error with the user's path in its message, in place of the temporary one."""
    cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror or error
    named = type(error)(f"cannot write {os.fspath(path) or repr('')}: {cause}")
    named.errno = error.errno
    return named


def check_writable(path: PathLike) -> None:
    """Raise if the path is mistaken or forbidden. A full or failing disk is no cause, as that may pass."""
    try:
        _, temporary, file = _open(path)
        file.close()
        temporary.unlink()
    except OSError as error:
        if error.errno not in _DISK_FAILURES:
            raise


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file so that, whatever happens, `path` holds either all of its old content or all of the new."""
    target, temporary, file = _open(path)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        if error.filename not in (None, str(temporary)):  # such as a font that a picture needs
            raise
        raise _named(error, path) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def remove_leftovers(path: PathLike) -> None:
    """Remove the temporary files of writes that were killed. No other process may be writing this path."""
    target = Path(os.path.realpath(path))
    for leftover in target.parent.glob(f".{glob.escape(_stem(target))}.{'[0-9a-f]' * 2 * _RANDOM_BYTES}.tmp"):
        with suppress(OSError):  # such as another user's
            leftover.unlink()

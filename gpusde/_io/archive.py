"""Our own .npz files: arrays and a JSON header. docs/files.md gives the format."""

import json
import os
import zipfile
from typing import Any

import numpy as np

from .._base.atomic import atomic_write
from .._base.common import PathLike
from .._base.resources import require_memory
from .._base.version import __version__
from .streams import open_bytes, reporting_damage

FORMAT_VERSION = 3  # the version that is written; docs/files.md describes each one that can be read


def write(path: PathLike, kind: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write a header and those arrays that are not None, all at once."""
    header = {"kind": kind, "library_version": __version__, **header}
    present = {name: array for name, array in arrays.items() if array is not None}
    with atomic_write(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, header=json.dumps(header), **present)


def is_ours(path: PathLike) -> bool:
    """Tell whether gpusde wrote this file."""
    try:
        with open_bytes(path) as file, reporting_damage(), zipfile.ZipFile(file) as archive:
            return {"format_version.npy", "header.npy"} <= set(archive.namelist())
    except ValueError:
        return False


def read(path: PathLike, *, with_arrays: bool = True) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a file's header and its arrays, or refuse it if it is damaged, foreign or of a later format version."""
    with open_bytes(path) as file:
        try:
            if not is_ours(path):
                raise ValueError("it is cut short, or gpusde did not write it")
            with reporting_damage(), np.load(file, allow_pickle=False) as archive:
                require_memory(sum(item.file_size for item in archive.zip.infolist()), "its content")
                if (version := int(archive["format_version"])) not in range(1, FORMAT_VERSION + 1):
                    raise ValueError(f"it has format version {version}; upgrade gpusde to read it")
                arrays = dict(archive) if with_arrays else {"header": archive["header"]}
            return dict(json.loads(str(arrays.pop("header")))), arrays
        except (ValueError, TypeError, MemoryError) as error:
            raise ValueError(f"{os.fspath(path)} cannot be read as a gpusde file: {error}") from error

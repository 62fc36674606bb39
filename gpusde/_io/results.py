"""Saved moments and densities. docs/files.md gives the format."""

import os
from dataclasses import fields
from typing import Any

import numpy as np

from .._common import PathLike
from .._record import Record, step_rounding
from . import archive

_ARRAYS = ("samples", "fingerprint", "noise", "jacobi", "eigenvalues")


def write(path: PathLike, record: Record, density: dict[str, Any] | None = None, **arrays: Any) -> None:
    """`density` describes a reconstruction, and `arrays` hold it."""
    header = {field.name: getattr(record, field.name) for field in fields(record)}
    arrays |= {name: header.pop(name) for name in _ARRAYS}
    arrays |= {"values": record.values, "bounds": np.array(record.bounds)}
    header |= {"degree": record.degree, "probes": record.probes, **(density or {})}
    archive.write(path, "density" if density else "moments", header, arrays)


def read(path: PathLike) -> tuple[Record, dict[str, Any], dict[str, Any]]:
    """The record, and the file's whole header and arrays."""
    header, arrays = archive.read(path)
    name = os.fspath(path)
    if header.get("kind") == "checkpoint":
        raise ValueError(f"{name} is a checkpoint, not a result; run the command that wrote it again")
    try:
        parts = {
            "noise": None,
            "jacobi": None,
            "eigenvalues": None,
            **header,
            **arrays,
            "bounds": tuple(map(float, header["bounds"])),
        }
        if arrays["format_version"] == 1:
            parts |= _missing_in_version_1(parts)
        parts["bounds_given"] = tuple(parts["bounds_given"])
        record = Record(**{field.name: parts[field.name] for field in fields(Record)})
        low, high = record.bounds
        rows = header["probes"] if record.eigenvalues is None else 1
        whole = record.eigenvalues is None or record.eigenvalues.shape == (record.n,)
        if record.samples.shape != (rows, header["degree"] + 1) or not low < high or not whole:
            raise ValueError("its moments do not match its header")
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds NaN or inf")
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        raise damaged(path, error) from error
    return record, header, arrays


def _missing_in_version_1(parts: dict[str, Any]) -> dict[str, Any]:
    rounding = step_rounding(float(np.finfo(parts["dtype"]).eps), parts["bounds"])
    return {"bounds_given": [parts["bounds_given"]] * 2, "rounding": rounding}


def damaged(path: PathLike, error: Exception) -> ValueError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
    return ValueError(f"{os.fspath(path)} is damaged: {cause}")

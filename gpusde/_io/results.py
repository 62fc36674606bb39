"""Saved results. docs/files.md gives the format."""

import os
from dataclasses import fields
from typing import Any

import numpy as np

from .._base.checks import positive
from .._base.common import Bounds, PathLike
from .._record.record import Outliers, Record, Run, step_rounding
from . import archive

_ARRAYS = ("samples", "fingerprint", "noise", "jacobi", "eigenvalues", "weights", "overlaps", "twins")
_SINCE_VERSION_3 = {"outliers_asked": 0, "coloured": False, "colours": 1}


def write(path: PathLike, record: Record, density: dict[str, Any] | None = None, **arrays: Any) -> None:
    """`density` describes a reconstruction, and `arrays` hold it."""
    header = {field.name: getattr(record, field.name) for field in fields(record)}
    arrays |= {name: header.pop(name) for name in _ARRAYS}
    if (outliers := header.pop("outliers")) is not None:
        header |= {"outliers_error": outliers.error, "rest_bounds": record.bounds}
        arrays |= {"outliers": outliers.values, "rest_samples": record.samples}
    header |= {"n": record.whole_n, "bounds": record.whole_bounds}
    samples = record.whole_samples
    arrays |= {"samples": samples, "values": samples.mean(axis=0), "bounds": np.array(record.whole_bounds)}
    header |= {"degree": record.degree, "probes": record.probes, **(density or {})}
    archive.write(path, "density" if density else "moments", header, arrays)


def write_resolved(path: PathLike, kind: str, run: Run, header: dict[str, Any], **arrays: Any) -> None:
    archive.write(path, kind, run._asdict() | header, arrays)


def _interval(ends: Any) -> Bounds:
    low, high = map(float, ends)
    if not -np.inf < low < high < np.inf:
        raise ValueError("its bounds are no interval")
    return low, high


def run_in(header: dict[str, Any]) -> Run:
    rounding = header.get("rounding") and positive("its rounding", header["rounding"])
    parts: dict[str, Any] = header | {"bounds": _interval(header["bounds"]), "rounding": rounding}
    return Run(*(parts[name] for name in Run._fields))


def record_in(path: PathLike, header: dict[str, Any], arrays: dict[str, Any]) -> Record:
    try:
        parts = {
            **dict.fromkeys(["noise", "jacobi", "eigenvalues", "weights", "overlaps", "twins", "outliers"]),
            "realisations": 1,
            "folded": False,
            "is_coarse": False,
            **dict.fromkeys(["limits", "row_size", "mean"]),
            **(_SINCE_VERSION_3 if arrays["format_version"] < 3 else {}),
            **header,
            **arrays,
            "bounds": tuple(map(float, header["bounds"])),
        }
        if arrays["format_version"] == 1:
            parts |= _missing_in_version_1(parts)
        if parts["outliers"] is not None:
            parts |= _the_rest(parts)
        parts["bounds_given"] = tuple(parts["bounds_given"])
        parts["limits"] = parts["limits"] and _interval(parts["limits"])
        parts |= {name: parts[name] and float(parts[name]) for name in ("row_size", "mean")}
        record = Record(**{field.name: parts[field.name] for field in fields(Record)})
        low, high = record.bounds
        rows = header["probes"] if record.eigenvalues is None else 1
        whole = record.eigenvalues is None or record.eigenvalues.shape == (record.n,)
        if record.samples.shape != (rows, header["degree"] + 1) or not low < high or not whole:
            raise ValueError("its moments do not match its header")
        if not isinstance(record.colours, int) or record.colours < 1 or rows % record.colours:
            raise ValueError("its probes are not whole rounds")
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds NaN or inf")
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        raise damaged(path, error) from error
    return record


def _the_rest(parts: dict[str, Any]) -> dict[str, Any]:
    values = parts["outliers"]
    is_sorted = values.ndim == 1 and (np.diff(values) >= 0).all()
    if not (is_sorted and len(values) < parts["n"] and np.shape(parts["weights"]) == (parts["probes"],)):
        raise ValueError("its outliers do not match its header")
    if parts["twins"] is not None and not np.isin(parts["twins"], values).all():
        raise ValueError("its twins are not among its outliers")
    if parts["overlaps"] is not None and parts["overlaps"].shape != (parts["probes"], len(values)):
        raise ValueError("its outliers' overlaps do not match its header")
    return {
        "outliers": Outliers(values, float(parts["outliers_error"]), parts["bounds"]),
        "n": parts["n"] - len(values),
        "bounds": tuple(map(float, parts["rest_bounds"])),
        "samples": parts["rest_samples"],
    }


def _missing_in_version_1(parts: dict[str, Any]) -> dict[str, Any]:
    rounding = step_rounding(float(np.finfo(parts["dtype"]).eps), parts["bounds"])
    return {"bounds_given": [parts["bounds_given"]] * 2, "rounding": rounding}


def damaged(path: PathLike, error: Exception) -> ValueError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
    return ValueError(f"{os.fspath(path)} is damaged: {cause}")

"""Saved results. docs/files.md gives the format."""

import os
from typing import Any

import numpy as np

from .._base.checks import positive
from .._base.common import Bounds, PathLike
from .._record.bulk import AveragedBulk, Bulk, DiagonalisedBulk, LanczosBulk, NoisyBulk, ProbedBulk
from .._record.record import Origin, Outliers, Record
from .._record.resolved import Run
from .._series.recurrence import step_rounding
from . import archive

_NOT_IN_EVERY_FILE: dict[str, Any] = {
    **dict.fromkeys(["noise", "jacobi", "eigenvalues", "weights", "overlaps", "twins", "outliers"]),
    **dict.fromkeys(["limits", "row_size", "mean", "products"]),
    "realisations": 1,
    "folded": False,
    "is_coarse": False,
    "single_pass": False,
}
"""What a file means by leaving an entry out."""
_SINCE_VERSION_3: dict[str, Any] = {"outliers_asked": 0, "coloured": False, "colours": 1}


def write(path: PathLike, record: Record, density: dict[str, Any] | None = None, **arrays: Any) -> None:
    """Save a record. `density` describes any reconstruction that goes with it, and `arrays` hold that.

    The names in the file are part of the format, and do not follow those in the code.
    """
    bulk = record.bulk
    header = record.origin._asdict()
    header["coloured"] = header.pop("colored")
    header |= {
        "n": record.n,
        "bounds": record.bounds,
        "degree": bulk.degree,
        "probes": bulk.probes,
        "colours": bulk.colors,
        "rounding": bulk.rounding,
        "is_coarse": bulk.has_coarse_products,
        "limits": bulk.limits,
        "share": getattr(bulk, "share", None),
        "realisations": getattr(bulk, "realisations", 1),
        "folded": record.folded,
        "row_size": record.small_row_norm,
        "mean": record.mean,
    }
    arrays |= {name: getattr(bulk, name, None) for name in ("weights", "noise", "jacobi", "eigenvalues")}
    arrays |= {"samples": record.samples, "values": record.samples.mean(axis=0), "bounds": np.array(record.bounds)}
    arrays["fingerprint"] = header.pop("fingerprint")
    if (outliers := record.outliers) is not None:
        header |= {"outliers_error": outliers.error, "rest_bounds": bulk.bounds}
        arrays |= {"outliers": outliers.values, "twins": outliers.twins, "overlaps": outliers.overlaps}
        arrays["rest_samples"] = bulk.samples
    archive.write(path, "density" if density else "moments", header | (density or {}), arrays)


def write_resolved(path: PathLike, kind: str, run: Run, header: dict[str, Any], **arrays: Any) -> None:
    """Save a result that is resolved by row, by vector or by operator."""
    archive.write(path, kind, run._asdict() | header, arrays)


def _interval(ends: Any) -> Bounds:
    low, high = map(float, ends)
    if not -np.inf < low < high < np.inf:
        raise ValueError("its bounds are no interval")
    return low, high


def run_in(header: dict[str, Any]) -> Run:
    """Return the description of the run in such a result's header."""
    rounding = header.get("rounding") and positive("its rounding", header["rounding"])
    parts: dict[str, Any] = header | {"bounds": _interval(header["bounds"]), "rounding": rounding}
    return Run(*(parts[name] for name in Run._fields))


def record_in(path: PathLike, header: dict[str, Any], arrays: dict[str, Any]) -> Record:
    """Return the record in a file of any format version, or refuse the file as damaged."""
    try:
        version = arrays["format_version"]
        entries: dict[str, Any] = _NOT_IN_EVERY_FILE | (_SINCE_VERSION_3 if version < 3 else {}) | header | arrays
        entries["bounds"] = tuple(map(float, header["bounds"]))
        if version == 1:
            entries |= _missing_in_version_1(entries)
        entries |= {"bounds_given": tuple(entries["bounds_given"]), "colored": entries["coloured"]}
        outliers = _outliers_in(entries)
        record = Record(
            origin=Origin(*(entries[name] for name in Origin._fields)),
            bulk=_bulk_in(entries, outliers),
            outliers=outliers,
            folded=entries["folded"],
            small_row_norm=entries["row_size"] and float(entries["row_size"]),
            mean=entries["mean"] and float(entries["mean"]),
        )
        _require_consistent(record.bulk, header)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds NaN or inf")
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        raise damaged(path, error) from error
    return record


def _outliers_in(entries: dict[str, Any]) -> Outliers | None:
    """Return a file's outliers, checked, or None if it has none."""
    values = entries["outliers"]
    twins = entries["twins"]
    overlaps = entries["overlaps"]
    if values is None:
        return None
    is_sorted = values.ndim == 1 and (np.diff(values) >= 0).all()
    if not (is_sorted and len(values) < entries["n"] and np.shape(entries["weights"]) == (entries["probes"],)):
        raise ValueError("its outliers do not match its header")
    if twins is not None and not np.isin(twins, values).all():
        raise ValueError("its twins are not among its outliers")
    if overlaps is not None and overlaps.shape != (entries["probes"], len(values)):
        raise ValueError("its outliers' overlaps do not match its header")
    return Outliers(values, float(entries["outliers_error"]), entries["bounds"], twins, overlaps)


def _bulk_in(entries: dict[str, Any], outliers: Outliers | None) -> Bulk:
    """Return the bulk, whose kind shows in the arrays that the file has."""
    prefix = "" if outliers is None else "rest_"
    shared = {
        "samples": entries[f"{prefix}samples"],
        "bounds": tuple(map(float, entries[f"{prefix}bounds"])),
        "n": entries["n"] - (0 if outliers is None else len(outliers.values)),
        "rounding": entries["rounding"],
        "has_coarse_products": entries["is_coarse"],
        "weights": entries["weights"],
        "colors": entries["colours"],
        "limits": entries["limits"] and _interval(entries["limits"]),
    }
    if entries["eigenvalues"] is not None:
        return DiagonalisedBulk(**shared, eigenvalues=entries["eigenvalues"])
    if entries["noise"] is not None and entries["realisations"] > 1:
        return AveragedBulk(**shared, noise=entries["noise"], realisations=entries["realisations"])
    if entries["noise"] is not None:
        return NoisyBulk(**shared, noise=entries["noise"], share=entries["share"])
    if entries["jacobi"] is not None:
        return LanczosBulk(**shared, jacobi=entries["jacobi"])
    return ProbedBulk(**shared)


def _require_consistent(bulk: Bulk, header: dict[str, Any]) -> None:
    """Raise unless the bulk's arrays have the shapes that the header declares."""
    rows = 1 if isinstance(bulk, DiagonalisedBulk) else header["probes"]
    lacks_eigenvalues = isinstance(bulk, DiagonalisedBulk) and bulk.eigenvalues.shape != (bulk.n,)
    low, high = bulk.bounds
    if bulk.samples.shape != (rows, header["degree"] + 1) or not low < high or lacks_eigenvalues:
        raise ValueError("its moments do not match its header")
    if not isinstance(bulk.colors, int) or bulk.colors < 1 or rows % bulk.colors:
        raise ValueError("its probes are not whole rounds")


def _missing_in_version_1(parts: dict[str, Any]) -> dict[str, Any]:
    """Return the entries that format version 1 lacks, or has in another form."""
    rounding = step_rounding(float(np.finfo(parts["dtype"]).eps), parts["bounds"])
    return {"bounds_given": [parts["bounds_given"]] * 2, "rounding": rounding}


def damaged(path: PathLike, error: Exception) -> ValueError:
    """Return the refusal of a file, for the error that reading it caused."""
    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
    return ValueError(f"{os.fspath(path)} is damaged: {cause}")

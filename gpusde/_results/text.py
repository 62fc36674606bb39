"""Numbers and summaries as text."""

import decimal
import math
from html import escape

from .._base.common import Bounds, centre_and_radius
from .._record.bulk import (
    AveragedBulk,
    Bulk,
    DiagonalisedBulk,
    sampled_share,
)
from .._record.record import Record
from .._record.resolved import Run


def rounded_up(value: float, digits: int = 3) -> str:
    """Return a number as text, rounded up, as a bound must not shrink in print."""
    return _rounded(value, digits, decimal.ROUND_CEILING)


def _rounded(value: float, digits: int, rounding: str) -> str:
    return f"{float(decimal.Context(digits, rounding).create_decimal(repr(float(value)))):.{digits}g}"


def span(low: float, high: float) -> str:
    """Return an interval as text, rounded outwards, with the digits that tell its ends apart."""
    centre, radius = centre_and_radius((low, high))
    digits = min(17, 3 + int(math.log10(1 + abs(centre) / radius))) if radius else 17
    return f"{_rounded(low, digits, decimal.ROUND_FLOOR)} and {rounded_up(high, digits)}"


def confidence(bulk: Bulk, delta: float) -> str:
    """Say what a bound or an interval rests on."""
    if isinstance(bulk, AveragedBulk):
        return f"an estimate, from the scatter of {bulk.realisations} realisations"
    if not bulk.is_proved:
        return "an estimate, from the measured noise"
    return "certain" if bulk.exact_trace else f"{100 - 100 * delta:g}% confidence"


def bounds_text(bounds: Bounds) -> str:
    """Return bounds as text, with the digits that tell their ends apart."""
    centre, radius = centre_and_radius(bounds)
    digits = min(17, 4 + int(math.log10(1 + abs(centre) / radius)))
    return "({:.{digits}g}, {:.{digits}g})".format(*bounds, digits=digits)


def describe_run(record: Record) -> str:
    """Return a run's main figures on one line, for a repr."""
    bulk = record.bulk
    samples = f"realisations={bulk.realisations}" if isinstance(bulk, AveragedBulk) else f"probes={bulk.probes}"
    parts = [f"n={record.n}", f"degree={bulk.degree}", samples]
    if (share := sampled_share(bulk)) is not None:
        parts.append(f"share={share:.3g}")
    if len(record.extremes):
        parts.append(f"outliers={len(record.extremes)}")
    if record.twins is not None:
        parts.append(f"twins={len(record.twins)}")
    return ", ".join([*parts, f"bounds={bounds_text(record.bounds)}"])


def summarise_run(record: Record) -> dict[str, str]:
    """Return the lines of a table that describes a run."""
    origin = record.origin
    bulk = record.bulk
    lines = {
        "n": f"{record.n:,}",
        "bounds": bounds_text(record.bounds),
        "degree": str(bulk.degree),
        "probes": _describe_probes(bulk),
        "seed": str(origin.seed),
        "backend": f"{origin.backend}, {origin.dtype}",
    }
    if origin.degree_asked > bulk.degree:
        lines["degree"] += f" (noise drowned the rest of {origin.degree_asked})"
    if origin.single_pass:
        lines["products"] = f"{origin.products:,}, whose Lanczos steps also gave the bounds and any outliers"
    if record.twins is not None:
        lines["twins"] = f"{len(record.twins):,} eigenvalues, known exactly"
    if len(record.extremes):
        lines["outliers"] = f"{len(record.extremes)} found exactly; the rest is in {bounds_text(bulk.bounds)}"
    if (share := sampled_share(bulk)) is not None:
        lines["entries read"] = f"{100 * share:.3g}% a product"
    return lines


def _describe_probes(bulk: Bulk) -> str:
    """Return the table's line on the probes, or on what stood in for them."""
    if isinstance(bulk, AveragedBulk):
        return f"those of {bulk.realisations} realisations"
    if isinstance(bulk, DiagonalisedBulk):
        return f"{bulk.probes} (diagonalised)"
    exact = " (exact trace)" if bulk.exact_trace else ""
    rounds = f" (in rounds of {bulk.colors} colors)" if bulk.colors > 1 else ""
    return f"{bulk.probes}{exact}{rounds}"


def describe_resolved(run: Run) -> str:
    samples = f", probes={run.probes}" if run.probes else ""
    samples = f", realisations={run.realisations}" if run.realisations > 1 else samples
    return f"n={run.n}, degree={run.degree}{samples}, bounds={bounds_text(run.bounds)}"


def summarise_resolved(run: Run) -> dict[str, str]:
    """Return the lines of a table that describes a run resolved by row, by vector or by operator."""
    lines = {"n": f"{run.n:,}", "bounds": bounds_text(run.bounds), "degree": str(run.degree)}
    if run.realisations > 1:
        lines["realisations"] = str(run.realisations)
    elif run.is_random:
        lines |= {"probes": str(run.probes), "seed": str(run.seed)}
    elif run.probes:
        lines["probes"] = f"{run.probes} (exact trace)"
    return lines | {"backend": f"{run.backend}, {run.dtype}"}


def html_table(lines: dict[str, str]) -> str:
    """Return a table of names and values. Both are escaped, so that they stay text."""
    rows = (
        f'<tr><th>{escape(name)}</th><td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in lines.items()
    )
    return f"<table>{''.join(rows)}</table>"

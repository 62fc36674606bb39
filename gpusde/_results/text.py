"""Numbers and summaries as text."""

import decimal
import math
from html import escape

from .._base.common import Bounds, centre_and_radius
from .._record.record import Record, Run


def rounded_up(value: float, digits: int = 3) -> str:
    """A bound must not shrink in print."""
    return _rounded(value, digits, decimal.ROUND_CEILING)


def _rounded(value: float, digits: int, rounding: str) -> str:
    return f"{float(decimal.Context(digits, rounding).create_decimal(repr(float(value)))):.{digits}g}"


def span(low: float, high: float) -> str:
    """An interval, rounded outwards, with the digits that tell its ends apart."""
    centre, radius = centre_and_radius((low, high))
    digits = min(17, 3 + int(math.log10(1 + abs(centre) / radius))) if radius else 17
    return f"{_rounded(low, digits, decimal.ROUND_FLOOR)} and {rounded_up(high, digits)}"


def confidence(record: Record, delta: float) -> str:
    """What a bound or an interval rests on."""
    if record.realisations > 1:
        return f"an estimate, from the scatter of {record.realisations} realisations"
    if record.noise is not None:
        return "an estimate, from the measured noise"
    return "certain" if record.exact_trace else f"{100 - 100 * delta:g}% confidence"


def bounds_text(bounds: Bounds) -> str:
    centre, radius = centre_and_radius(bounds)
    digits = min(17, 4 + int(math.log10(1 + abs(centre) / radius)))
    return "({:.{digits}g}, {:.{digits}g})".format(*bounds, digits=digits)


def describe_run(record: Record) -> str:
    share = "" if record.share is None else f", share={record.share:.3g}"
    outliers = f", outliers={len(record.extremes)}" if len(record.extremes) else ""
    outliers += "" if record.twins is None else f", twins={len(record.twins)}"
    samples = f"realisations={record.realisations}" if record.realisations > 1 else f"probes={record.probes}"
    run = f"degree={record.degree}, {samples}{share}{outliers}"
    return f"n={record.whole_n}, {run}, bounds={bounds_text(record.whole_bounds)}"


def summarise_run(record: Record) -> dict[str, str]:
    lines = {
        "n": f"{record.whole_n:,}",
        "bounds": bounds_text(record.whole_bounds),
        "degree": str(record.degree),
        "probes": str(record.probes),
        "seed": str(record.seed),
        "backend": f"{record.backend}, {record.dtype}",
    }
    if record.degree_asked > record.degree:
        lines["degree"] += f" (noise drowned the rest of {record.degree_asked})"
    if record.exact_trace:
        lines["probes"] += " (exact trace)" if record.eigenvalues is None else " (diagonalised)"
    if record.realisations > 1:
        lines["probes"] = f"those of {record.realisations} realisations"
    if record.colours > 1:
        lines["probes"] += f" (in rounds of {record.colours} colours)"
    if record.twins is not None:
        lines["twins"] = f"{len(record.twins):,} eigenvalues, known exactly"
    if len(record.extremes):
        lines["outliers"] = f"{len(record.extremes)} found exactly; the rest is in {bounds_text(record.bounds)}"
    if record.share is not None:
        lines["entries read"] = f"{100 * record.share:.3g}% a product"
    return lines


def describe_resolved(run: Run) -> str:
    samples = f", probes={run.probes}" if run.probes else ""
    samples = f", realisations={run.realisations}" if run.realisations > 1 else samples
    return f"n={run.n}, degree={run.degree}{samples}, bounds={bounds_text(run.bounds)}"


def summarise_resolved(run: Run) -> dict[str, str]:
    lines = {"n": f"{run.n:,}", "bounds": bounds_text(run.bounds), "degree": str(run.degree)}
    if run.realisations > 1:
        lines["realisations"] = str(run.realisations)
    elif run.is_random:
        lines |= {"probes": str(run.probes), "seed": str(run.seed)}
    elif run.probes:
        lines["probes"] = f"{run.probes} (exact trace)"
    return lines | {"backend": f"{run.backend}, {run.dtype}"}


def html_table(lines: dict[str, str]) -> str:
    rows = (
        f'<tr><th>{escape(name)}</th><td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in lines.items()
    )
    return f"<table>{''.join(rows)}</table>"

"""What spreadsheets leave in a table that is no data: error cells, accounting negatives, and totals.

Each is refused with its line and its cause. Where it may be data after all, it is warned of.
"""

import re

import numpy as np

from ..._base.common import Array
from .cells import is_number, number
from .sample import Row

_ERROR = (
    r"#(?:N/[ABD]|NV|(?:NAME|NOM|NOME|NAAM|¿NOMBRE)\?|"
    r"¡?(?:DIV/0|REF|RIF|BEZUG|VALUE|VALEUR|VALOR|VALORE|WERT|WAARDE|NUM|NOMBRE|ZAHL|NULL|SPILL|CALC|ERROR)!)|Err:5\d\d"
)
"""The error cells of Excel in its commonest languages, of Google Sheets and of LibreOffice."""
_ACCOUNTING = r"\( *+[$€£]? *+[0-9.,]++ *+\)"
SUSPECT = re.compile(rf"{_ERROR}|{_ACCOUNTING}|(?m:^#{{3,}}+[,;\t][^\s,;#])")
"""The pattern that finds the lines which are worth splitting into cells."""
_MISSING = re.compile(r"n/a|N/A|NA|null|NULL|None|[-–—?]")
_TOTAL = re.compile(
    r"(?:grand |row |column )?(?:totals?|totale|sums?|summe|somme|suma|gesamt|totaal)\W*|Σ|All", re.IGNORECASE
)
_MIN_SUMMED = 3  # fewer rows add up to another by chance, as the edges (1, 2), (2, 3) and (3, 5) do
_SUM_TOLERANCE = {True: 0.02, False: 1e-4}
"""The share by which a rounded sum may be off, by whether it is labelled as a total."""

REMOVE_IT = "Remove it from the file, or pass format='dense' (--format dense) to read the table as it stands."


def is_error(cell: str) -> bool:
    """Tell whether this is an error cell, or the run of hashes that stands for a number in a narrow column."""
    return re.fullmatch(rf"{_ERROR}|#{{3,}}", cell) is not None


def cause_in(cell: str, *, is_numeric: bool) -> str | None:
    """Return what is wrong with a cell of numbers or of labels, if it is a spreadsheet's leftover."""
    if is_error(cell):
        other = "" if is_numeric else ", or pass comments='' (--comments '') if it is a label"
        return f"{cell} is a spreadsheet's error cell; mend that formula or remove the row{other}"
    if is_numeric and re.fullmatch(_ACCOUNTING, cell):
        return f"{cell} is how accounts write a negative number; save the cells as plain numbers, with a minus sign"
    if is_numeric and _MISSING.fullmatch(cell):
        return f"{cell!r} marks a missing value; give that cell a number, or remove the row"
    return None


def refuse_damaged_first_row(above: list[Row], data: list[Row]) -> None:
    """Refuse a first row whose missing value is a word, which would pass for a header and be dropped.

    A row of nothing but dashes is indeed part of the header: it gives no units.
    """
    first = data[0].cells
    numeric = [at for at, cell in enumerate(first) if is_number(cell)]
    for row in (row for row in above if len(row.cells) == len(first)):
        causes = [cause_in(row.cells[at], is_numeric=True) for at in numeric if not is_number(row.cells[at])]
        is_of_units = len(causes) == len(numeric) > 1 or not (row.cells[0] or len(causes) < len(numeric))
        if causes and all(causes) and not is_of_units:
            raise row.line.error(str(causes[0]))


def refuse_error_rows(remarks: list[Row], width: int) -> None:
    """Refuse a row that starts with an error cell, and so would pass for a comment.

    A banner of hashes is told from one by the words after it.
    """
    for row in remarks:
        if (
            len(row.cells) == width > 1
            and is_error(row.cells[0])
            and (row.cells[0].strip("#") or is_number(row.cells[1]))
        ):
            raise row.line.error(str(cause_in(row.cells[0], is_numeric=True)))


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(label.strip()) is not None


def sums_the_others(rows: Array, at: int, *, is_labelled_so: bool) -> bool:
    """Tell whether the row of this number, 0 or -1, is the sum of all others."""
    if len(rows) < (_MIN_SUMMED if is_labelled_so else _MIN_SUMMED + 1) or not rows[at].any():
        return False
    others = rows[1:] if at == 0 else rows[:-1]
    share = _SUM_TOLERANCE[is_labelled_so]
    # The first few columns nearly always settle it, which spares a pass over a large matrix.
    with np.errstate(all="ignore"):
        return all(
            (np.abs(others[:, part].sum(axis=0) - rows[at, part]) <= share * np.abs(others[:, part]).sum(axis=0)).all()
            for part in (slice(8), slice(None))
        )


def total_among(A: Array, row_labels: list[str], column_labels: list[str]) -> tuple[str, int, bool] | None:
    """Return "row" or "column" for the first or last that seems a total, which of the two, and whether that is sure."""
    for kind, rows, labels in ("row", A, row_labels), ("column", A.T, column_labels):
        for at in -1, 0:
            is_labelled_so = len(labels) == len(rows) and is_total(labels[at])
            adds_up = (is_labelled_so or at == -1) and sums_the_others(rows, at, is_labelled_so=is_labelled_so)
            if adds_up or (is_labelled_so and len(rows) >= _MIN_SUMMED):
                return kind, at, adds_up and is_labelled_so
    return None


def as_numbers(rows: list[list[str]]) -> Array:
    """Return the cells as an array, in which any that is missing or no number is NaN."""
    values = np.full((len(rows), max(map(len, rows))), np.nan, complex)
    for place, cells in zip(values, rows, strict=True):
        place[: len(cells)] = [np.nan if (value := number(cell)) is None else value for cell in cells]
    return values

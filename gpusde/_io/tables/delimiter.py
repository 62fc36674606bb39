"""The delimiter, from how well each candidate splits the first lines."""

from collections import Counter
from dataclasses import dataclass

from . import names
from .cells import PADDING, Dialect, filled, is_dictionary, is_number

_CANDIDATES = ("\t", ";", "|", ",", None)  # the less likely inside a label, the earlier
MAX_TITLES = 6
"""There may be so many rows above the data."""
_LINES = 200  # so many lines are tried, which is enough for labels to recur
_CHARACTERS = 50_000  # or fewer, once they have so many characters
DESCRIPTIONS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", None: "white space"}


@dataclass
class _Trial:
    """How well one delimiter splits the lines."""

    dialect: Dialect
    is_certain: bool
    """Whether a header names the ends, or all cells are numbers, or the delimiter is the tab."""
    labels_recur: bool
    """Whether the ends of the edges share labels, which they do not if they are cut in the wrong place."""
    is_regular: bool
    """Whether all rows have equally many cells."""

    @property
    def merit(self) -> tuple[bool, int]:
        return self.is_certain, self.labels_recur + self.is_regular


def find_dialect(lines: list[str], given: str | None = None) -> tuple[Dialect, str | None]:
    """Return the dialect that splits these lines best, and a doubt if another delimiter fits as well."""
    lines = _first(lines)
    if given is not None:
        return _dialect(None if given == " " else given, lines), None
    trials = [trial for delimiter in _CANDIDATES if (trial := _try(_dialect(delimiter, lines), lines))]
    if not trials:
        return _dialect(None, lines), None
    best = max(trials, key=lambda trial: trial.merit)
    rivals = [trial for trial in trials if trial is not best and _is_rival(trial, best)]
    if not rivals:
        return best.dialect, None
    taken, other = (trial.dialect.delimiter for trial in (best, rivals[0]))
    return best.dialect, (
        f"the lines were split at {DESCRIPTIONS[taken]}, not at {DESCRIPTIONS[other]}; "
        f"settle that with delimiter={taken or 'space'!r} or {other or 'space'!r} (--delimiter)"
    )


def _first(lines: list[str]) -> list[str]:
    """Return the lines that are tried."""
    size = 0
    for count, line in enumerate(lines[:_LINES]):
        if size > _CHARACTERS and count > MAX_TITLES:
            return lines[:count]
        size += len(line)
    return lines[:_LINES]


def _is_rival(trial: _Trial, best: _Trial) -> bool:
    """Tell whether a trial fits well enough beside the best one to be mentioned."""
    if best.is_certain or (best.labels_recur and not trial.labels_recur):
        return False
    is_spaces = trial.dialect.delimiter is None  # which labels often have
    return trial.labels_recur if is_spaces else trial.is_regular or best.dialect.delimiter is None


def _dialect(delimiter: str | None, lines: list[str]) -> Dialect:
    """Return the dialect of a delimiter. It is padded if half of the lines end in another one."""
    others = tuple(PADDING.strip().replace(delimiter or " ", ""))
    padded = sum(line.rstrip().endswith(others) for line in lines)
    return Dialect(delimiter, is_padded=2 * padded >= len(lines))


def _try(dialect: Dialect, lines: list[str]) -> _Trial | None:
    """Return how well a dialect splits the lines, or None if it is surely the wrong one."""
    rows = [cells for line in lines if any(cells := dialect.split(line))]
    body = rows[min(MAX_TITLES, len(rows) // 2) :]
    split = [cells for cells in body if len(filled(cells)) > 1]
    if not split or 2 * len(split) < len(body):
        return None
    width = Counter(map(len, split)).most_common(1)[0][0]
    is_numeric = all(is_number(cell) or is_dictionary(cell) for cell in split[-1] if cell)
    has_header = any(len(cells) == width and names.known_ends(cells) for cells in rows[:MAX_TITLES])
    if dialect.delimiter == "\t" and not has_header and _is_aligned(rows, split):
        return None
    is_certain = has_header or dialect.delimiter == "\t" or (is_numeric and not _splits_labels(dialect, split[-1]))
    columns = [{cells[at] for cells in rows if at < len(cells)} for at in range(3)]
    recur = bool(columns[1] & (columns[0] | columns[2]))
    return _Trial(dialect, is_certain, recur, all(len(cells) == width for cells in body))


def _splits_labels(dialect: Dialect, cells: list[str]) -> bool:
    """Tell whether splitting at blanks has left commas that are delimiters, as in `1, 2`."""
    return dialect.delimiter is None and any(cell.endswith(",") for cell in cells)


def _is_aligned(rows: list[list[str]], body: list[list[str]]) -> bool:
    """Tell whether the tabs only space out the columns, being doubled or mixed with blanks."""
    if all(is_number(word) for cell in body[-1] for word in cell.split()):
        has_corner = any(not cells[0] and len(cells) == len(body[-1]) for cells in rows[:MAX_TITLES]) and body[-1][0]
        has_names = any(len(cells) == len(body[-1]) and not any(map(is_number, cells)) for cells in rows[:MAX_TITLES])
        return not (has_corner or has_names) or any(" " in cell for cell in body[-1])
    return False

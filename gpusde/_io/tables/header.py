"""What stands above a table's data: titles, a line of counts, and a header with the columns' names.

A row is *wordy* if neither of its first two cells is a number. A label *recurs* if it occurs further down, as a
vertex's does and a column's name does not. Each `_judge` function returns two truths: whether the first row is a
header, and whether that is certain.
"""

import itertools
import re
from dataclasses import dataclass, field

from ..request import Request
from . import names
from .cells import is_integer, is_number, is_whole, number
from .delimiter import MAX_TITLES
from .sample import Row, Sample, column

_MIN_FOR_A_SEQUENCE = 3  # it takes so many rows to tell 1, 2, 3 from chance
_MISSING = ("na", "n/a", "null", "none", "?", "-")  # the words that stand for a missing value
WIDEST_EDGE = 4
"""The most columns that an edge list with no header is expected to have: two ends, a weight and a time."""


@dataclass
class Top:
    """The top of a table, once it is understood."""

    rows: list[Row]
    """The sample of the data."""
    header: Row | None = None
    names: list[str] = field(default_factory=list)
    counts: Row | None = None
    vertices: int = 0
    """The number of vertices that the line of `counts` gives, or 0."""


def is_running(cells: list[str]) -> bool:
    """Tell whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    expected = names.numbered(len(cells) + 1)
    return len(cells) >= _MIN_FOR_A_SEQUENCE and cells in (expected[:-1], expected[1:])


def is_symmetric(body: list[list[str]]) -> bool:
    """Tell whether rows of cells make a symmetric matrix."""
    values = [list(map(number, cells)) for cells in body]
    return values == [list(part) for part in zip(*values, strict=False)]


def find_top(sample: Sample, request: Request, has_declarations: bool, doubts: list[str]) -> Top:
    """Skip the titles, and decide whether the next row is a line of counts, a header or data."""
    if request.header is False:
        return Top(sample.rows)
    first, *below = sample.rows[_titles(sample) :]
    if not below and (request.header or names.known_ends(first.cells)):
        raise first.line.error("there is a header, but no data; if it is an edge, pass header=False (--no-header)")
    if not below or (has_declarations and not first.is_wordy and not request.header):
        return Top([first, *below])

    vertices = _counted_vertices(sample, first, below)
    if vertices is not None:
        if len(first.filled) == len(below[0].filled) and not request.header:
            doubts.append(_doubt(first, "the numbers of vertices and edges"))
        return Top(below, counts=first, vertices=vertices)

    is_named = any(isinstance(choice, str) and choice in first.cells for choice in (request.source, request.weights))
    is_header, is_certain = (True, True) if request.header or is_named else _judge(sample, request, first, below)
    if not is_certain:
        doubts.append(_doubt(first, "a header" if is_header else "data, but may be a header"))
    if not is_header:
        return Top([first, *below])
    return Top(below, first, _aligned_names(sample, first, below, doubts if request.source is None else []))


def _doubt(row: Row, reading: str) -> str:
    return (
        f"line {row.line.number} was taken as {reading}; settle that with header=True or False (--header, --no-header)"
    )


def _titles(sample: Sample) -> int:
    """Return the number of rows before the header, or before the data if there is none."""
    rows = sample.rows
    wordy = len(list(itertools.takewhile(lambda row: row.is_wordy, rows)))
    for at, row in enumerate(rows[: min(wordy + 1, MAX_TITLES)]):
        is_first = at == 0 or not any(sample.recurs(cell, rows[at - 1]) for cell in rows[at - 1].filled[:2])
        if _fits(sample, row) and is_first and (names.known_ends(row.cells) or _has_corner(row)):
            return at
    if _are_words_above_numbers(sample, wordy):
        return wordy - _fits(sample, rows[wordy - 1])

    def is_title(row: Row) -> bool:
        widths = {len(other.filled) for other in rows[min(MAX_TITLES, len(rows) // 2) :]}
        return not is_number(row.cells[0]) and len(row.filled) not in widths and not _heads(sample, row)

    titles = list(itertools.takewhile(is_title, rows[: min(MAX_TITLES, len(rows) - 1)]))
    for row in titles:
        if any(sample.recurs(cell, row) for cell in row.filled if not is_number(cell)):
            raise row.line.error(f"expected {sample.width} fields; if this is a title, put '# ' before it")
    return len(titles)


def _fits(sample: Sample, row: Row) -> bool:
    """Tell whether a row has the width of a header. That may be one short, as R gives its row names no name."""
    if sample.dialect.delimiter is None or len(row.filled) < 2:
        return len(row.filled) in (sample.width, sample.width - 1) and len(row.filled) >= min(2, sample.width)
    return len(row.cells) >= sample.width - 1 or names.known_ends(row.cells) is not None


def _heads(sample: Sample, row: Row) -> bool:
    """Tell whether a row of another width than the data is still their header."""
    starts = column(sample.rows[1:], 0)
    is_above_row_names = row.line.text.startswith(('"', " ")) or row.cells == starts or is_running(starts)
    return _fits(sample, row) and (len(row.cells) == sample.width or is_above_row_names)


def _are_words_above_numbers(sample: Sample, wordy: int) -> bool:
    """Tell whether the first `wordy` rows stand above rows of numbers, and hold none of their labels."""
    rows = sample.rows
    if not 0 < wordy <= MAX_TITLES or wordy == len(rows):
        return False
    mostly_numbers = 2 * sum(not row.is_wordy for row in rows) >= len(rows) - wordy / 2
    labels = {cell for row in rows[wordy:] if row.cells != rows[wordy - 1].cells for cell in row.cells[:2]}
    has_labelled_rows = not any(map(is_number, column(rows, 0)))
    return mostly_numbers and (has_labelled_rows or labels.isdisjoint(rows[wordy - 1].filled[:2]))


def _has_corner(row: Row) -> bool:
    """Tell whether a row is an empty cell and then words, as above a labelled matrix."""
    return not row.cells[0] and not any(map(is_number, row.cells))


def _counted_vertices(sample: Sample, first: Row, below: list[Row]) -> int | None:
    """Return n if the first row is `n`, `m`, `n m` or `n n m`, for n vertices and m rows below it.

    It is 0 for such a row that lacks n, and None for any other row.
    """
    if len(first.filled) > 3 or not all(cell.isdecimal() and is_integer(cell) for cell in first.filled):
        return None
    counts = list(map(int, first.filled))
    width = len(below[0].filled)
    if len(counts) > width + 1 or len(counts) == width == 1 or (len(counts) == 3 and counts[0] != counts[1]):
        return None
    n, m = counts[0], counts[-1]
    if len(counts) == width == m + 1 and is_symmetric([row.filled for row in (first, *below)]):
        return None
    covers_the_labels = n >= len({*column(below, 0), *column(below, 1)})
    if len(counts) < width and n == m == width:  # the size of a dense matrix
        return 0
    if m >= len(below) and (covers_the_labels or len(counts) == 1) and sample.count_below(first, m) == m:
        return n if len(counts) > 1 else 0
    return n if len(counts) == 1 and covers_the_labels else None


def _judge(sample: Sample, request: Request, first: Row, below: list[Row]) -> tuple[bool, bool]:
    """Judge the first row, by the first of these signs that it shows."""
    if not first.cells[0]:
        return _judge_corner(first, below)
    is_labelled_square = len(first.cells) > 2 and first.cells[1 : len(below) + 1] == column(below, 0)
    if is_labelled_square and not is_number(first.cells[0]) and any(map(is_number, column(below, 1))):
        is_missing = first.cells[0].lower() in _MISSING and not first.is_wordy
        return (False, True) if is_missing else _judge_corner(first, below)
    if first.filled == names.numbered(len(first.filled)):
        return _judge_numbered(sample, request, first, below)
    if _labels_the_rows_below(first, below):
        return True, True
    if not request.format and request.source is None and _numbers_a_squares_columns(sample, first, below):
        return True, False
    if not first.is_wordy:
        return _judge_numbers(sample, first, below)
    if len(first.cells) != sample.width:
        return True, True
    return _judge_words(sample, first, below)


def _labels_the_rows_below(first: Row, below: list[Row]) -> bool:
    """Tell whether the first row lists the labels of the rows below. Between blanks, a corner leaves no cell."""
    is_one_short = len(first.cells) == len(below[0].cells) - 1 >= _MIN_FOR_A_SEQUENCE
    return is_one_short and len(below) > 1 and first.cells[: len(below)] == column(below, 0)


def _numbers_a_squares_columns(sample: Sample, first: Row, below: list[Row]) -> bool:
    """Tell whether the first row is a run such as 2001, 2002, 2003, above just as many rows."""
    n = len(first.filled)
    if n < _MIN_FOR_A_SEQUENCE or not all(cell.isdecimal() and is_integer(cell) for cell in first.filled):
        return False
    if any(int(b) - int(a) != 1 for a, b in itertools.pairwise(first.filled)) or sample.count_below(first, n) != n:
        return False
    return n > WIDEST_EDGE or is_symmetric([row.filled for row in below])


def _judge_corner(first: Row, below: list[Row]) -> tuple[bool, bool]:
    """Judge a row whose first cell may stand above the rows' labels, or may be a missing value."""
    labels = first.filled[1:]
    if labels == names.numbered(len(labels)) or not all(map(is_number, labels)):
        return True, True
    starts = column(below, 0)
    if len(set(labels)) < len(labels) or not set(starts) <= set(labels):
        return False, True
    values = [(number(label) or 0).real for label in labels]
    is_rising = values == sorted(values)
    if all(map(is_integer, labels)):
        entries = below[0].filled[1:]
        are_unlike_entries = len(set(entries)) < len(entries) or not all(map(is_integer, entries))
        return True, is_rising or are_unlike_entries or max(values) - min(values) == len(values) - 1
    return is_rising, not is_rising


def _judge_numbered(sample: Sample, request: Request, first: Row, below: list[Row]) -> tuple[bool, bool]:
    """Judge a row such as `0,1`, which is pandas' default header, and also the likeliest first edge."""
    width = len(first.filled)
    for cells in (column(below, at) for at in range(width)):
        is_decimal = all("." in cell for cell in cells) and any(cell.endswith(".0") for cell in cells)
        if (is_decimal and sample.dialect.delimiter) or not any(is_number(cell) or cell[:1] == "{" for cell in cells):
            return True, True
    height = sample.count_below(first, width)
    if height == width - 1 and column([first, *below], 0) == first.filled[: len(below) + 1] and width > 2:
        return False, True  # a symmetric matrix
    if width > WIDEST_EDGE - 1:
        return True, True
    is_square = height == width and request.format in (None, "dense") and request.source is None
    if is_square and (not request.as_graph or (width > 2 and is_symmetric([row.filled for row in below]))):
        return True, width > 2
    labels = {*column(below, 0), *column(below, 1)}
    if sample.is_whole and labels.isdisjoint(names.numbered(3)):
        return True, False
    is_repeated = width == 2 and any(sorted(row.filled) == first.filled for row in below)
    is_as_pandas_writes = first.line.number == 1 and (sample.dialect.delimiter or "\t" in first.line.text)
    return False, is_repeated or not is_as_pandas_writes


def _judge_numbers(sample: Sample, first: Row, below: list[Row]) -> tuple[bool, bool]:
    """Judge a row of numbers to be data. It is in doubt if they nearly count the vertices and the edges."""
    if not sample.is_whole or len(first.filled) != 2 or not all(map(is_integer, first.filled)):
        return False, True
    labels = {*column(below, 0), *column(below, 1)}
    counts = {len(labels), len(below), len(below) / 2, 2 * len(below)}
    is_count = [int(cell.replace("−", "-")) in counts for cell in first.filled]
    return False, not (all(is_count) and not labels.issuperset(first.filled) and len(below) > _MIN_FOR_A_SEQUENCE)


def _judge_words(sample: Sample, first: Row, below: list[Row]) -> tuple[bool, bool]:
    """Judge a row of words, by whether they are usual names, recur below, or stand above numbers."""
    known = names.known_ends(first.cells)
    ends = known or names.twins(first.cells)
    labels = [first.cells[at] for at in ends or (0, 1)[: len(first.cells)]]
    labels_below = [cell for at in ends or (0, 1) for cell in column(below, at)]
    recurring = sum(sample.recurs(label, first, in_sample=known is not None) for label in labels)
    are_letters = all(len(label) == 1 for label in labels + labels_below) and not any(map(is_number, labels_below))
    have_stems = _share_stems(labels, labels_below)
    above_numbers = _words_above_numbers(first, below)
    if any(word.lower() in names.OF_WEIGHTS for word in above_numbers):
        return True, True
    if recurring and known and not (are_letters or have_stems):  # as in a flow network with a vertex called source
        return bool(above_numbers) or recurring == 1, bool(above_numbers)
    if recurring:
        is_header = any(word.lower() not in _MISSING and not sample.recurs(word, first) for word in above_numbers)
        return is_header, not (is_header or _is_only_a_category(labels, labels_below, first, below))
    if above_numbers:
        return True, True
    if have_stems:
        return known is not None, ends is None
    if any(map(is_number, first.cells)) or first.cells[-1].startswith("{"):
        return False, True
    if not ends and any(sample.recurs(cell, first) for cell in first.filled[2:WIDEST_EDGE]):
        return False, True
    return bool(ends or sample.dialect.delimiter), ends is not None and not are_letters


def _is_only_a_category(labels: list[str], labels_below: list[str], first: Row, below: list[Row]) -> bool:
    """Tell whether a word recurs only in a further column, as `friend` may below `user,friend,type`."""
    further = {cell for row in below for cell in row.cells} - set(labels_below)
    return set(labels).isdisjoint(labels_below) and bool(further & set(labels)) and further.isdisjoint(first.cells[2:])


def _words_above_numbers(first: Row, below: list[Row]) -> list[str]:
    """Return the words of the first row that head a column of numbers."""
    words = ((word, column(below[:MAX_TITLES], at)) for at, word in enumerate(first.cells) if not is_number(word))
    return [word for word, cells in words if word and cells and is_number(cells[-1])]


def _share_stems(labels: list[str], below: list[str]) -> bool:
    """Tell whether the labels are some of those below them, but for their digits."""
    stems = {re.sub(r"\d+", "0", label) for label in below}
    return all(re.search(r"\d", label) and re.sub(r"\d+", "0", label) in stems for label in labels)


def _aligned_names(sample: Sample, header: Row, below: list[Row], doubts: list[str]) -> list[str]:
    """Return the header's names. If one is missing, decide whether that is the first, as in R, or the last."""
    width = max(len(row.filled) for row in below)
    starts = column(below, 0)
    if len(header.cells) != width - 1 or len(set(starts)) < len(starts):
        return header.cells
    is_square = not names.known_ends(header.cells) and sample.count_below(header, width) == width - 1
    if header.line.text.startswith('"') or (is_square and (starts[0] == "1" or not is_number(starts[0]))):
        return ["", *header.cells]
    is_indented = header.line.text[0].isspace() and not below[0].line.text[0].isspace()  # by pandas' empty name
    if is_indented or header.cells[: len(starts)] == starts:
        return ["", *header.cells]
    is_fraction = any(is_number(cell) and not is_whole(cell) for cell in column(below, 2))
    if not is_running(starts) or is_fraction or column(below, 1)[:-1] == starts[1:]:
        return header.cells
    doubts.append(
        "the header is one name short, so column 0 was taken for row numbers; settle that with the columns' numbers "
        "as source= and target= (--source, --target)"
    )
    return ["", *header.cells]

"""The choice of whether a table is a dense matrix, a matrix's triplets, or a graph's edges."""

from ..request import Request
from . import names
from .cells import is_number, is_whole, number
from .columns import Columns
from .header import WIDEST_EDGE, Top, is_running, is_symmetric
from .names import Pair
from .sample import Sample, column

_TRIPLET_SUFFIXES = (".coo", ".ijv")


def is_labelled(sample: Sample, top: Top) -> bool:
    """Tell whether the first column of a dense matrix holds its rows' labels."""
    starts = column(top.rows, 0)
    width = len(top.rows[0].filled)
    if not any(map(is_number, starts)) or (top.names and names.is_unnamed(top.names[0])):
        return width > 1
    if top.names[1 : len(starts) + 1] == starts and len(top.names) == width:
        return True
    is_one_too_wide = is_running(starts) and sample.count_below(top.rows[0], width) + 2 == width
    if not is_one_too_wide or not sample.is_whole:
        return is_one_too_wide
    return width > WIDEST_EDGE or is_symmetric([row.filled[1:] for row in top.rows])


def is_dense(sample: Sample, top: Top, request: Request, doubts: list[str]) -> bool:
    """Tell whether the table is a dense matrix. A guess at a small square one is added to `doubts`."""
    label_columns = int(is_labelled(sample, top))
    body = [row.filled[label_columns:] for row in top.rows]
    n = len(body[0])
    if 2 * sum(map(is_number, body[-1])) <= len(body[-1]) or (label_columns and n == 1 and not top.header):
        return False
    height = sample.count_below(top.rows[0], n) + 1
    if height > n:
        return False
    starts = column(top.rows, 0)
    if label_columns and sorted(top.names[1:]) == sorted(starts) and starts != names.numbered(n):
        return True
    ends = names.known_ends(top.names)
    if ends and (n <= WIDEST_EDGE or len(top.names[ends[0]]) > 1):  # letters can name any columns
        return False
    if n > WIDEST_EDGE:
        return True
    if any(name.lower() == "weight" for name in top.names):
        return False
    if height < n:
        return not (request.as_graph or (label_columns and ends))
    is_matrix, is_certain = _judge_small_square(body, bool(label_columns), request.as_graph)
    if not is_certain:
        doubts.append(
            f"the table is square, and was taken as {'a matrix' if is_matrix else 'a list of edges'}; settle that with "
            "format='dense', 'edges' or 'triplets' (--format)"
        )
    return is_matrix


def _judge_small_square(body: list[list[str]], has_labels: bool, as_graph: bool) -> tuple[bool, bool]:
    """Tell whether a small square is a matrix, and not a few edges or triplets, and whether that is certain."""
    n = len(body)
    if n == 1 or any(len(cells) != n for cells in body):
        return n == 1 or not as_graph, True
    if not all(is_whole(cell) and cell[0] not in "-−" for cells in body for cell in cells[:2]):
        return not as_graph or is_symmetric(body) or not all(is_whole(cells[0]) for cells in body), True
    if not as_graph:
        return True, is_symmetric(body) or has_labels or n != 3
    has_loops = any(number(cells[at]) for at, cells in enumerate(body))
    is_binary = all(number(cell) in (0, 1) for cells in body for cell in cells)
    if is_symmetric(body):
        is_path = n == 2 and is_running([*body[0], body[1][1]])
        return not is_path, is_binary or not has_loops
    if n > 2 and (is_binary or not has_loops):
        return True, has_labels
    return False, not has_labels


def are_triplets(columns: Columns, ends: Pair, top: Top, suffix: str, doubts: list[str]) -> bool:
    """Tell whether three columns are a matrix's entries, and not a graph's weighted edges. A guess is doubted."""
    spare = columns.of_values(ends)
    known = names.known_ends(columns.names)
    named = known or names.twins(columns.names)
    says_rows = named is not None and names.is_of_rows(columns.names[named[0]])
    says_edges = named is not None and not says_rows
    rows = columns.cells(ends[0])
    others = columns.cells(ends[1])
    has_weights = bool(columns.named(names.OF_WEIGHTS))
    are_indices = list(map(is_whole, rows + others))
    if says_edges and (known or has_weights):
        return False
    if not all(are_indices):  # a stray word among a matrix's indices is an error, not a vertex
        return says_rows and bool(spare) and not has_weights and 2 * sum(are_indices) > len(are_indices)
    if spare and (
        suffix in _TRIPLET_SUFFIXES or (top.counts and len(top.counts.filled) == 3) or (says_rows and not has_weights)
    ):
        return True

    seems_so, is_clear = _judge_entries(rows, others, [columns.cells(at) for at in spare])
    is_matrix = seems_so and (says_rows or not (has_weights or says_edges))
    if says_edges:  # by a couple of names, such as site1 and site2
        is_certain = not seems_so
    elif has_weights:
        is_certain = is_clear or seems_so == says_rows
    elif spare:
        is_certain = is_clear
    else:
        is_certain = bool(columns.names) or top.rows[0].line.number > 1
    if not is_certain:
        reading = "a matrix's (row, column, value) triplets" if is_matrix else "a graph's edges"
        doubts.append(
            f"the table is not square, so it was read as {reading}; settle that with format='edges', 'triplets' or "
            "'dense' (--format)"
        )
    return is_matrix


def _judge_entries(rows: list[str], others: list[str], parts: list[list[str]]) -> tuple[bool, bool]:
    """Tell whether rows seem a matrix's entries, and whether that is clear: it is Hermitian, with no empty row."""
    if len(parts) not in (1, 2):
        return False, False
    entries = dict(zip(zip(rows, others, strict=False), map(_entry, *parts), strict=False))
    mirrored = [(value, entries.get((j, i))) for (i, j), value in entries.items() if (j, i) in entries and i != j]
    starts = set(rows)
    inside = sum(i != j and j in starts for i, j in entries)
    is_hermitian = len(mirrored) == inside and all(a == (b or 0).conjugate() for a, b in mirrored)
    if len(parts) == 2 and not (is_hermitian and inside):  # more likely a weight and a time than two parts
        return False, False
    has_diagonal = 2 * sum(i == j for i, j in entries) >= len(starts)
    is_signed = any(value is not None and (value.real < 0 or value.imag) for value in entries.values())
    is_weighted = any(value != 1 for value in entries.values())
    seems_so = has_diagonal or is_signed or (is_weighted and is_hermitian and inside > 0)
    indices = {(number(cell) or 0).real for cell in rows + others}
    has_no_gaps = all((number(row) or 0).real <= len(indices) for row in starts)
    return seems_so, seems_so and is_hermitian and has_no_gaps


def _entry(real: str, imaginary: str = "0") -> complex | None:
    a, b = number(real), number(imaginary)
    return None if a is None or b is None else a + 1j * b

"""What the names of columns say."""

import itertools
import re
from collections.abc import Sequence

Pair = tuple[int, int]

_TAILS = ("source", "from", "src", "fromnodeid", "node1", "node_1", "id1", "id_1", "tail", "u", "i", "row", "rows")
_HEADS = ("target", "to", "dst", "tonodeid", "node2", "node_2", "id2", "id_2", "head", "v", "j", "col", "cols")
_OTHER_HEADS = ("dest", "column", "columns")
_COUPLES = (*zip(_TAILS, _HEADS, strict=True), *itertools.product(_TAILS, _OTHER_HEADS + _HEADS))
"""The pairs of names for an edge's ends. Those that belong together come first, so i, j, v has the ends i and j."""
_TWIN_WORDS = {("1", "2"), ("a", "b"), ("start", "end"), ("row", "col"), ("row", "column")}
_TWIN_WORDS |= set(itertools.product(_TAILS[:3], _HEADS[:3]))
_THIRD_WORDS = {"2": "3", "b": "c"}
_MAX_COLUMNS = 8  # twin names are looked for among so many, as each pair of them is compared

ONLY_OF_ENDS = ("source", "src", "fromnodeid")
"""The names that can only head an edge's tail. Others, such as `from`, can also head dates or coordinates."""
OF_WEIGHTS = ("weight", "weights", "w")
OF_IMAGINARY_PARTS = ("im", "imag", "imaginary")


def known_ends(names: Sequence[str]) -> Pair | None:
    """Return the columns that have the usual names for the two ends of an edge, or None."""
    places = {name.lower(): at for at, name in reversed(list(enumerate(names)))}
    return next(((places[tail], places[head]) for tail, head in _COUPLES if tail in places and head in places), None)


def is_of_rows(name: str) -> bool:
    """Tell whether a name says that its column holds a matrix's row numbers."""
    return name.lower() == "i" or not {"row", "rows"}.isdisjoint(_words(name))


def twins(names: Sequence[str]) -> Pair | None:
    """Return the first columns that are named as a couple, such as gene1 and gene2, or source_id and target_id."""
    words = [_words(name) for name in names[:_MAX_COLUMNS]]
    for (tail, first), (head, second) in itertools.combinations(enumerate(words), 2):
        differences = [(a, b) for a, b in zip(first, second, strict=False) if a != b]
        if len(first) != len(second) or len(differences) != 1 or differences[0] not in _TWIN_WORDS:
            continue
        is_series = [_THIRD_WORDS.get(word, word) for word in second] in words[head + 1 :]  # V1, V2, V3
        if not is_series and first not in (["1"], ["a"]):
            return tail, head
    return None


def _words(name: str) -> list[str]:
    """Return the words and numbers in a name, in lower case."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+", name)]


def is_unnamed(name: str) -> bool:
    """Tell whether this is what pandas or R calls the column of its row numbers."""
    return re.fullmatch(r"|unnamed: \d+|\.\.\.1", name.lower()) is not None


def may_number_rows(name: str) -> bool:
    """Tell whether a name, such as "id", may head a column that only numbers the rows."""
    return re.fullmatch(r"(edge|link|row)?[ _.]?(id|index|idx|no|nr|number)\.?|x|#|level_0", name.lower()) is not None


def numbered(width: int) -> list[str]:
    """Return the names that pandas gives by default, which are "0", "1", ..."""
    return [str(at) for at in range(width)]

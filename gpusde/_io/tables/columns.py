"""Which columns of an edge list hold the ends, and which the weights."""

import itertools

from ..request import Request
from . import names
from .cells import is_dictionary, is_integer, is_number, is_whole, number
from .header import is_running
from .names import Pair
from .sample import Row, column

_MAX_COLUMNS = 6  # unnamed ends are looked for among so many, as each pair of them is compared


class Columns:
    """A table's columns, as its header and a sample of its rows show them.

    A column is given by its number `at`. The *ends* are the two columns with an edge's vertices.
    """

    def __init__(self, rows: list[Row], headings: list[str], width: int) -> None:
        self._rows = rows
        self.width = width
        self.names = headings[:width]
        self.has_attributes = width > 2 and all(is_dictionary(row.cells[-1]) for row in rows[:2] + rows[-2:])
        """Whether the last column holds NetworkX's dictionaries."""

    def title(self, at: int) -> str:
        """Return a column's name, or else its number, as a message gives it."""
        return repr(self.names[at]) if at < len(self.names) and self.names[at] else str(at)

    def cells(self, at: int) -> list[str]:
        return column(self._rows, at)

    def named(self, wanted: tuple[str, ...]) -> list[int]:
        """Return the columns that have one of these lower-case names."""
        return [at for at, name in enumerate(self.names) if name.lower() in wanted]

    def find(self, option: str, choice: int | str) -> int:
        """Return the column that a user's option names or numbers."""
        if isinstance(choice, str):
            exact = [at for at, name in enumerate(self.names) if name == choice]
            found = exact or self.named((choice.lower(),))
            if len(found) != 1:
                problem = "several columns" if found else "no column"
                header = f"the header has {self.names}" if self.names else "there is no header"
                raise ValueError(f"{option}={choice!r} names {problem}; {header}. A number from 0 will do too.")
            return found[0]
        if not 0 <= choice < self.width:
            raise ValueError(f"{option}={choice} is no column: there are {self.width} columns, counted from 0")
        return int(choice)

    def ends(self, request: Request, is_declared: bool, doubts: list[str]) -> Pair:
        """Return the ends that were asked for or declared, or else a guess, which is added to `doubts` if unsure."""
        if request.source is not None and request.target is not None:
            ends = self.find("source", request.source), self.find("target", request.target)
            if ends[0] == ends[1]:
                raise ValueError("source= and target= name the same column")
            return ends
        if self.width == 2 or is_declared or (self.has_attributes and self.width == 3):
            return names.known_ends(self.names) or (0, 1)
        ends, is_certain = self._guess_ends(self._candidates(request))
        if not is_certain:
            doubts.append(self.doubt(ends))
        return ends

    def doubt(self, ends: Pair) -> str:
        """Return the sentence that says which ends were guessed, and how to settle it."""
        return (
            f"the edges were taken from the columns {self.title(ends[0])} and {self.title(ends[1])}; settle that with "
            f"source={self.title(ends[0])} and target={self.title(ends[1])} or others (--source, --target)"
        )

    def _candidates(self, request: Request) -> list[int]:
        """Return the columns that are neither weights nor a data frame's index."""
        weights = self.named(names.OF_WEIGHTS)
        if request.names_weights and request.weights is not None and not self.has_attributes:
            weights = [self.find("weights", request.weights)]
        others = [at for at in range(self.width - self.has_attributes) if at not in weights]
        named = [at for at in others if at >= len(self.names) or not names.is_unnamed(self.names[at])]
        return next((found for found in (named, others) if len(found) > 1), [0, 1])

    def _guess_ends(self, candidates: list[int]) -> tuple[Pair, bool]:
        """Guess the ends from the columns' names, or else from their content, and say whether that is certain."""
        first = candidates[0]
        has_id = len(candidates) > 2 and first < len(self.names) and names.may_number_rows(self.names[first])
        leading = {frozenset(candidates[:2]), frozenset(candidates[has_id : has_id + 2])}
        known = names.known_ends(self.names)
        twins = names.twins(self.names)
        if known and self.names[known[0]].lower() in names.ONLY_OF_ENDS:
            return known, True
        for ends in known, twins:
            if ends and frozenset(ends) in leading:
                return ends, True
        if known:
            return known, False
        if twins and list(twins) == candidates[1:3]:
            return twins, False
        if len(candidates) == 2:
            is_index_a_label = first > 0 and not all(map(is_integer, self.cells(0)))
            return (first, candidates[1]), not is_index_a_label
        return self._by_content(candidates, has_id)

    def _by_content(self, candidates: list[int], has_id: bool) -> tuple[Pair, bool]:
        """Guess the ends from which columns share labels, and say whether that is certain."""
        a, b, c = candidates[:3]
        may_be_index = self._may_be_index(a, b, has_id) and self._may_be_ends(b, c)
        overlap = self._overlap(a, b)
        if may_be_index and (self._overlap(b, c) > overlap or (has_id and not overlap)):
            return (b, c), False
        if overlap:
            return (a, b), not may_be_index
        texts = [at for at in candidates[:_MAX_COLUMNS] if self._is_text(at)]
        best = max(itertools.combinations(texts, 2), key=lambda ends: self._overlap(*ends), default=None)
        if best and self._overlap(*best):
            return best, False
        return (a, b), set(texts) <= {a, b} and not (has_id or may_be_index)

    def _may_be_index(self, at: int, beside: int, is_named_so: bool) -> bool:
        """Tell whether a column may only number the rows, judging also by the one `beside` it."""
        cells = self.cells(at)
        others = self.cells(beside)
        is_path = cells[1:] == others[:-1] or cells[:-1] == others[1:]
        if len(set(cells)) < len(cells) or (is_path and not is_named_so):
            return False
        return is_named_so or is_running(cells) or (not self._overlap(at, beside) and len(cells) > 2)

    def _may_be_ends(self, a: int, b: int) -> bool:
        """Tell whether two columns hold labels of one kind, and the second is not just a constant weight."""
        is_constant = len(set(self.cells(b))) == 1 and not self._overlap(a, b)
        is_whole_or_text = all(is_whole(cell) or not is_number(cell) for cell in self.cells(a) + self.cells(b))
        is_ones = all(number(cell) == 1 for cell in self.cells(b))
        return is_whole_or_text and self._is_text(a) == self._is_text(b) and not (is_constant or is_ones)

    def _is_text(self, at: int) -> bool:
        return any(cell and not is_number(cell) for cell in self.cells(at))

    def _overlap(self, a: int, b: int) -> float:
        """Return the share of two columns' labels that are in both."""
        first = set(self.cells(a)) - {""}
        second = set(self.cells(b)) - {""}
        return len(first & second) / max(1, len(first | second))

    def weights(self, request: Request, ends: Pair, is_declared: bool) -> int | None:
        """Return the column of weights that was asked for, named or declared, or None."""
        spare = self.spare(ends)
        if request.weights is False:
            return None
        if self.has_attributes and (isinstance(request.weights, str) or not request.names_weights):
            return self.width - 1
        named = [at for at in self.named(names.OF_WEIGHTS) if at not in ends]
        if request.weights is None:
            return next(iter(named), 2 if is_declared and 2 in spare else None)
        chosen = (named + spare + [2])[0] if request.weights is True else request.weights
        at = self.find("weights", chosen)
        if at in ends:
            raise ValueError(f"weights={request.weights!r} is no column of weights: it holds one end of the edges")
        return at

    def spare(self, ends: Pair) -> list[int]:
        """Return the other columns that hold numbers, or may do so further down, and do not number the rows."""
        return [at for at in range(self.width) if at not in ends and self._may_be_values(at, at < min(ends))]

    def of_values(self, ends: Pair) -> list[int]:
        """Return the `spare` columns, less those that a delimiter at the end of each line makes."""
        return [at for at in self.spare(ends) if any(self.cells(at)) or any(self.names[at : at + 1])]

    def _may_be_values(self, at: int, is_before_ends: bool) -> bool:
        """Tell whether a column is mostly numbers, and is no index."""
        cells = [cell for cell in self.cells(at) if cell]
        name = self.names[at] if at < len(self.names) else ""
        if is_before_ends and (names.is_unnamed(name) or names.may_number_rows(name) or name.isdecimal()):
            return False
        is_id = (is_before_ends or (bool(name) and names.may_number_rows(name))) and is_running(cells)
        return 2 * sum(map(is_number, cells)) >= len(cells) and not is_id

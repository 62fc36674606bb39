"""What the caller says about a file, and what reading it gives."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

from .._base.checks import one_of, positive
from .._base.choices import Format
from .._base.common import Array

TABLES = ("edges", "triplets", "dense")
FORMATS = get_args(Format)
_OF_TABLES = ("source", "target", "header", "delimiter", "comments")  # the options that only a table of text takes
_DELIMITER_NAMES = {"space": " ", "tab": "\t", "\\t": "\t"}

Column = int | str | None
Weights = bool | Column


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read_matrix` and `read_graph`, checked. None leaves a choice to the reader."""

    as_graph: bool = False
    format: str | None = None
    member: str | None = None
    weights: Weights = None
    source: Column = None
    target: Column = None
    header: bool | None = None
    delimiter: str | None = None
    comments: str | None = None
    expansion_limit: float | None = None

    def __post_init__(self) -> None:
        if self.format:
            one_of("format", self.format, FORMATS)
        if not isinstance(self.weights, numbers.Integral | str | None):
            raise TypeError(f"weights must be a column's name or number, or False, not {self.weights!r}")
        for name, column in ("source", self.source), ("target", self.target):
            if isinstance(column, bool) or not isinstance(column, numbers.Integral | str | None):
                raise TypeError(f"{name} must be a column's name or its number from 0, not {column!r}")
        if (self.source is None) != (self.target is None):
            raise ValueError("source= and target= (--source and --target) go together, so give both")
        if not isinstance(self.header, bool | None):
            raise TypeError(f"header must be True or False, not {self.header!r}")
        if self.comments not in (None, "", "#", "%", "#%", "%#"):
            raise ValueError(f"comments must be '#', '%', '#%', or '' for none, not {self.comments!r}")
        if self.expansion_limit not in (None, math.inf):
            positive("expansion_limit", self.expansion_limit)
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter(self.delimiter))

    @property
    def names_weights(self) -> bool:
        """Whether the weights were asked for by a name or a number."""
        return not isinstance(self.weights, bool | None)

    def require_no_table(self, kind: str) -> None:
        """Refuse the options for tables, as the file is in this other format."""
        for name in _OF_TABLES:
            if getattr(self, name) is not None:
                raise ValueError(f"{name}= (--{name}) is for tables of text, but this file's format is {kind}; drop it")

    def require_no_column(self) -> None:
        """Refuse a named column of weights, as the file has no columns."""
        if self.names_weights:
            raise ValueError(
                f"weights={self.weights!r} names a column, but this is no edge list: its values are its weights"
            )


def _delimiter(given: Any) -> str:
    character = _DELIMITER_NAMES.get(given, given) if isinstance(given, str) else ""
    if len(character) != 1 or not character.isascii() or character.isalnum() or character in '"\0\r\n':
        raise ValueError(f"delimiter must be one sign such as ',', or 'tab', or 'space', not {given!r}")
    return character


class Reading(NamedTuple):
    """What a file held."""

    matrix: Any
    how: str
    """The format and all that was decided about it, in words."""
    labels: Array | range
    """What the file calls each row. Only `read_graph` needs them."""

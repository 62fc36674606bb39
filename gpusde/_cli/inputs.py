"""The files that `gpusde estimate` reads."""

import os
import sys
from argparse import Namespace
from functools import cached_property
from typing import Any

from .._base.common import PathLike
from .._calls.lattices import TightBinding, read_wannier90, tight_binding
from .._io import archive
from .._io.read import read
from .._io.request import Request
from .._io.streams import Piped
from .._results.loading import load
from .parser import STANDARD, flag_of, given

OPTIONS = ("format", "member", "weights", "source", "target", "header", "delimiter", "comments", "expansion_limit")


class Input:
    """One file, or standard input, which holds a matrix or a saved result."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.how = "a saved result"
        """How it was read."""

    @cached_property
    def _path(self) -> PathLike:
        if self._name != STANDARD:
            return self._name
        return Piped(sys.stdin.buffer.read(), "standard input")

    @property
    def is_result(self) -> bool:
        """Whether it holds a saved result. A named pipe is left unopened, as a look would use it up."""
        return (self._name == STANDARD or os.path.isfile(self._name)) and archive.is_ours(self._path)

    def result(self) -> Any:
        return load(self._path)

    def matrix(self, **options: Any) -> Any:
        matrix, self.how, _ = read(self._path, Request(**options))
        del self._path  # this frees the bytes that were piped in
        return matrix

    def model(self, cells: list[int]) -> TightBinding:
        """Return the periodic sample that a Wannier90 file's unit cell makes."""
        hoppings = read_wannier90(self._path)
        orbitals = len(next(iter(hoppings.values())))
        self.how = f"Wannier90, {orbitals} orbitals in each of {' x '.join(map(str, cells))} cells"
        return tight_binding(hoppings, cells)


class Inputs:
    """The main file and the overlap matrix of one command, with the flags that say how to read them."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self.main = Input(arguments.file)
        self._overlap = Input(arguments.overlap)
        if arguments.file == arguments.overlap == STANDARD:
            raise ValueError("standard input can hold the matrix or --overlap, but not both")
        if arguments.mpi and STANDARD in (arguments.file, arguments.overlap):
            raise ValueError("standard input reaches only one rank, so --mpi needs a file")

    def matrix(self) -> Any:
        if self._arguments.cells is not None:
            if others := given(self._arguments, "graph", *OPTIONS):
                raise ValueError(f"{flag_of(others)} is for a matrix or a graph, so it contradicts --cells")
            return self.main.model(self._arguments.cells)
        as_graph = self._arguments.graph is not None or self._arguments.weights is not None
        return self.main.matrix(as_graph=as_graph, **given(self._arguments, *OPTIONS))

    def overlap(self) -> Any:
        return self._overlap.matrix(**given(self._arguments, "expansion_limit"))

    def describe(self) -> dict[str, str]:
        """Return the file's name and how it was read, for the report."""
        described = {"file": self._arguments.file, "read_as": self.main.how}
        return described | ({} if self._arguments.overlap is None else {"overlap_read_as": self._overlap.how})

"""The syntax of each of Wannier90's four files."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.common import Array, Floats
from .text import Line, Text

_ANGSTROMS_PER_BOHR = 0.529177210903
_MAX_INDEX = 2**31  # no count or lattice vector of a real file comes near
_WORDS_IN_ENTRY = 7  # the three integers of R, two orbitals, and a real and an imaginary part
_CELL = re.compile(r"begin[\s:=]*unit_cell_cart\b(.*?)\bend[\s:=]*unit_cell_cart", re.DOTALL)


class Entries(NamedTuple):
    """The entries <0, a|H|R, b> of a `_hr.dat`, each divided by the degeneracy of its R."""

    orbitals: int
    indices: Array
    """For each, the three integers of R, and then a and b, which count from 1."""
    values: Array


class Settings(NamedTuple):
    """What a `.win` says of the model."""

    lattice: Floats
    """The primitive vectors as rows, in ångströms."""
    has_images: bool
    moves_centres: bool


def _filled_lines(text: Text, after: int) -> Iterator[Line]:
    return (line for line in text.lines(after) if line.text.strip())


def _real(word: str) -> float:
    """Return a finite number as Fortran writes it, where the exponent may start with d."""
    number = float(word.lower().replace("d", "e"))
    if not math.isfinite(number):
        raise ValueError(word)
    return number


def _integers(line: Line, what: str, count: int | None = None, least: int = -_MAX_INDEX) -> list[int]:
    """Return a line's integers, which must be `count` if that is given."""
    try:
        numbers = [int(word) for word in line.text.split()]
    except ValueError:
        numbers = []
    if not numbers or count not in (None, len(numbers)) or min(numbers) < least or max(numbers) > _MAX_INDEX:
        raise line.error(f"expected {what}")
    return numbers


def _next_line(text: Text, lines: Iterator[Line], what: str) -> Line:
    line = next(lines, None)
    if line is None:
        raise ValueError(f"line {text.last_line}: the file ends before {what}, so it is truncated")
    return line


def _read_header(text: Text, lines: Iterator[Line]) -> tuple[int, list[int]]:
    """Return the number of orbitals, and the degeneracy of each lattice vector, from the lines after the title."""
    orbitals, vectors = (
        _integers(_next_line(text, lines, what), f"{what} of a Wannier90 _hr.dat", count=1, least=1)[0]
        for what in ("the number of orbitals", "the number of lattice vectors")
    )
    degeneracies: list[int] = []
    while len(degeneracies) < vectors:
        line = _next_line(text, lines, "its last degeneracy")
        degeneracies += _integers(line, f"more of the {vectors} degeneracies, which are positive integers", least=1)
        if len(degeneracies) > vectors:
            raise line.error(f"there are more degeneracies than the {vectors} lattice vectors")
    return orbitals, degeneracies


def starts_as_hr(text: Text) -> bool:
    """Tell whether a text has the header of a `_hr.dat`, and then a line as long as an entry."""
    lines = (line for line in text.first_lines() if line.number > 1)
    try:
        _read_header(text, lines)
        return len(_next_line(text, lines, "its entries").text.split()) == _WORDS_IN_ENTRY
    except ValueError:
        return False


def read_entries(text: Text) -> Entries:
    """Read a `_hr.dat`: a title, the numbers of orbitals and of lattice vectors, the degeneracies, and the entries."""
    lines = _filled_lines(text, after=1)
    orbitals, degeneracies = _read_header(text, lines)
    vectors = len(degeneracies)
    expected = vectors * orbitals**2
    indices = []
    values = []
    decimals = []
    for line in itertools.islice(lines, expected):
        words = line.text.split()
        try:
            row = [int(word) for word in words[:5]]
            real, imaginary = map(_real, words[5:])
        except ValueError:
            raise line.error("expected five integers and two finite numbers, so it is damaged or cut") from None
        if not (1 <= row[3] <= orbitals and 1 <= row[4] <= orbitals) or max(map(abs, row)) > _MAX_INDEX:
            raise line.error(f"an index is out of range; the orbitals go from 1 to {orbitals}")
        indices.append(row)
        values.append(complex(real, imaginary))
        decimals.append(len(words[6].partition(".")[2]))
    if len(values) < expected:
        raise text.truncated(len(values), expected, "entries")
    if len(decimals) > 2 and decimals[-1] < min(decimals[:-1]) == max(decimals[:-1]):
        raise line.error("the last number has fewer digits than all the others, so the file is truncated")
    if extra := next(lines, None):
        raise extra.error(f"there are more than the {expected:,} entries that {vectors} lattice vectors have")
    table = np.array(indices, np.int64)
    return Entries(orbitals, table, np.array(values) / np.array(degeneracies)[_vector_numbers(table, orbitals)])


def _vector_numbers(indices: Array, orbitals: int) -> Array:
    """Return, for each entry, the place of its lattice vector in the list of degeneracies.

    That list follows the order in which the vectors come. One that comes several times has a place for each.
    """
    _, same_entry, copies = np.unique(indices, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(same_entry, kind="stable")
    copy = np.empty(len(indices), np.int64)
    copy[order] = np.arange(len(indices)) - (np.cumsum(copies) - copies).repeat(copies)
    _, firsts, which, sizes = np.unique(
        np.column_stack([indices[:, :3], copy]), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    if (sizes != orbitals**2).any():
        vector = tuple(indices[firsts[sizes.argmin()], :3].tolist())
        raise ValueError(
            f"the lattice vector {vector} does not have one entry for each pair of the {orbitals} orbitals"
        )
    return np.argsort(np.argsort(firsts))[which]


def read_images(text: Text) -> dict[tuple[int, ...], list[int]]:
    """Read a `_wsvec.dat`. For each R, a and b it gives the shifts of R's images, as one flat list."""
    lines = _filled_lines(text, after=1)
    images = {}
    for line in lines:
        entry = tuple(_integers(line, "a lattice vector and two orbitals", count=5))
        what = "the images of its last entry"
        (count,) = _integers(_next_line(text, lines, what), "a positive number of images", count=1, least=1)
        shifts = (_integers(_next_line(text, lines, what), "an image's three integers", count=3) for _ in range(count))
        images[entry] = list(itertools.chain.from_iterable(shifts))
    return images


def read_settings(text: Text, orbitals: int) -> Settings:
    """Read a `.win`, in which case does not matter, ! and # start comments, and = or : may follow a keyword."""
    content = "\n".join(re.split("[!#]", line.text)[0] for line in text.lines(after=0)).lower()

    def value_of(keyword: str) -> str:
        found = re.search(rf"\b{keyword}[ \t:=]+(\S+)", content)
        return found[1] if found else ""

    if (declared := value_of("num_wann")).isdecimal() and int(declared) != orbitals:
        raise ValueError(f"num_wann is {declared}, but the _hr.dat has {orbitals} orbitals, so it is from another run")
    block = _CELL.search(content)
    if block is None:
        raise ValueError("it has no whole unit_cell_cart block, so it is truncated or no Wannier90 input")
    words = block[1].replace(",", " ").split()
    unit = words.pop(0) if words and words[0].startswith(("ang", "bohr")) else "ang"
    try:
        lattice = np.array([_real(word) for word in words]).reshape(3, 3)
    except ValueError:
        raise ValueError("unit_cell_cart must hold three vectors of three numbers, after any 'ang' or 'bohr'") from None
    flags = (value_of(keyword).lstrip(".").startswith("t") for keyword in ("use_ws_distance", "translate_home_cell"))
    return Settings(lattice * (_ANGSTROMS_PER_BOHR if unit.startswith("bohr") else 1), *flags)


def read_centres(text: Text, orbitals: int) -> Floats:
    """Read a `_centres.xyz`, in which the orbitals' centres are listed as the element X, in ångströms."""
    centres = []
    for line in _filled_lines(text, after=2):
        element, *words = line.text.split()
        try:
            x, y, z = map(_real, words)
        except ValueError:
            raise line.error("expected an element and three finite numbers, so it is damaged or cut") from None
        if element == "X":
            centres.append((x, y, z))
    if len(centres) != orbitals:
        raise ValueError(
            f"it has {len(centres)} centres for {orbitals} orbitals, so it is truncated or from another run"
        )
    return np.array(centres)

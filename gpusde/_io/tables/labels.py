"""Numbers for the text labels of vertices. Labels stay bytes in arrays, as millions of Python strings are slow."""

import itertools
import re
import unicodedata

import numpy as np

from ..._base.common import Array
from .cells import is_integer, is_whole, number

_WORD = 8  # bytes
_MAX_LOAD = 0.3  # no more of the hash table's slots are used, so that most look-ups take one step
_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
"""Two odd multipliers that mix bits well, from SplitMix64."""
_WIDEST_FOR_NUMPY = 64  # longer labels are sorted as objects, since NumPy pads all to the longest
_LIKE_BLANKS = bytes.maketrans(b"\x85\xa0\xfe\xff", b"\xfe\xff\x85\xa0")
"""NumPy would split at two bytes that UTF-8 uses. They swap places with two that it does not."""
_PADDED = re.compile(r"0\d|\+")
_OTHER_SPACES = "\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))


def as_bytes(text: str) -> str:
    """Return text with a character for each byte of its UTF-8, which is how NumPy fills an array of bytes."""
    return text if text.isascii() else text.encode(errors="surrogatepass").translate(_LIKE_BLANKS).decode("latin-1")


def decoded(labels: list[bytes]) -> list[str]:
    """Return labels as text again, stripped and in Unicode's composed form."""
    text = b"\0".join(labels).translate(_LIKE_BLANKS).decode(errors="surrogatepass")
    found = list(map(str.strip, text.split("\0")))
    return found if text.isascii() else [unicodedata.normalize("NFC", label) for label in found]


def has_other_spaces(text: str) -> bool:
    """Tell whether the text has white space that is not ASCII, at which NumPy would split."""
    return not text.isascii() and any(space in text for space in _OTHER_SPACES)


def dtype(longest: int) -> str:
    """Return the type that holds labels of this length in whole words."""
    return f"S{(longest // _WORD + 1) * _WORD}"


def has_blank(labels: Array) -> bool:
    """Tell whether any label is empty, or only white space."""
    suspects = labels[labels.getfield(np.uint8) <= ord(" ")]
    return bool((np.strings.strip(suspects) == b"").any())


def _hashes(labels: Array) -> Array:
    """Return a hash of each label. It is never 0, and does not depend on the width of the array's type."""
    words = labels[:, None].view(np.uint64).T.copy()
    words = words[: np.count_nonzero(words.any(axis=1))]
    words *= (_ODD[0] * np.arange(1, 2 * len(words), 2, dtype=np.uint64))[:, None]
    for _ in range(2):
        words ^= words >> np.uint64(31)
        words *= _ODD[1]
    return np.maximum(words.sum(axis=0, dtype=np.uint64), np.uint64(1))


class Labels:
    """A numbering of labels as they appear, by a hash table with open addressing that takes a block at a time.

    Labels are told apart by a 64-bit hash. Among a million, two merge with a chance of 3e-8.
    """

    def __init__(self) -> None:
        self._keys = np.zeros(0, np.uint64)
        self._numbers = np.zeros(0, np.int64)
        self._labels: list[bytes] = []

    def number(self, labels: Array) -> Array:
        """Return the number of each label, and give the new ones the next numbers."""
        self._grow_for(len(self._labels) + len(labels))
        slots = self._slots(_hashes(labels))
        numbers = self._numbers[slots]
        new = np.flatnonzero(numbers < 0)
        self._numbers[slots[new]] = new  # of the rows that share a new label, one wins
        examples = new[self._numbers[slots[new]] == new]
        self._numbers[slots[examples]] = len(self._labels) + np.arange(len(examples))
        self._labels += labels[examples].tolist()
        numbers[new] = self._numbers[slots[new]]
        return numbers

    def _grow_for(self, count: int) -> None:
        """Enlarge the table, if it would be too full with so many labels."""
        if count < _MAX_LOAD * len(self._keys):
            return
        used = np.flatnonzero(self._keys)
        keys = self._keys[used]
        numbers = self._numbers[used]
        size = 1 << int((count + 1) / _MAX_LOAD).bit_length()
        self._keys = np.zeros(size, np.uint64)
        self._numbers = np.full(size, -1, np.int32 if size < 2**31 else np.int64)
        self._numbers[self._slots(keys)] = numbers

    def _slots(self, keys: Array) -> Array:
        """Enter the keys that are new, and return the slot of each."""
        size = len(self._keys)
        slots = (keys >> np.uint64(65 - size.bit_length())).astype(np.int64)
        waiting = np.flatnonzero(self._keys[slots] != keys)
        while len(waiting):
            free = waiting[self._keys[slots[waiting]] == 0]
            self._keys[slots[free]] = keys[free]
            waiting = waiting[self._keys[slots[waiting]] != keys[waiting]]
            slots[waiting] = (slots[waiting] + 1) % size
        return slots

    def in_order(self) -> tuple[Array, Array]:
        """Return the distinct labels, sorted, and the place among them of each number that was given out."""
        labels = decoded(self._labels)
        if all(map(_is_vertex_number, labels)):
            return _in_numeric_order(labels)
        is_small = max(map(len, self._labels)) <= _WIDEST_FOR_NUMPY
        encoded = "\0".join(labels).encode(errors="surrogatepass").split(b"\0")
        keys = np.array(encoded, bytes if is_small else object)
        _, examples, places = np.unique(keys, return_index=True, return_inverse=True)
        return np.array(labels, object)[examples], places


def _is_vertex_number(label: str) -> bool:
    return is_integer(label) or (is_whole(label) and not label.isalnum() and abs(number(label) or 0) < 2**53)


def _in_numeric_order(labels: list[str]) -> tuple[Array, Array]:
    """Do `Labels.in_order` for numbers. 7 and 7.0 are one vertex, but 007 and +7 are others."""
    values = list(map(_value, labels))
    keys = [(value, label if _PADDED.match(label) else str(value)) for value, label in zip(values, labels, strict=True)]
    places = {key: place for place, key in enumerate(sorted(set(keys)))}
    if any(map(_PADDED.match, labels)):
        names = np.array([spelling for _, spelling in places], object)
    else:
        names = np.array([value for value, _ in places], np.int64)
    return names, np.array([places[key] for key in keys])


def _value(label: str) -> int:
    return int(label.replace("−", "-")) if is_integer(label) else int((number(label) or 0).real)


def oddities(labels: Array) -> list[str]:
    """Return a sentence for each thing about the labels that suggests a mistake in the file."""
    if labels.dtype != object:
        return []
    found = []
    words = list(itertools.filterfalse(str.isdigit, labels))
    if len(words) < len(labels) / 3 and not all(map(is_integer, words)):
        found.append(f"most vertices are numbers, but {words[:3]} are not; they were read as vertices too")
    text = "\0".join(words)
    folded = _folded(text)
    if folded != text and len(set(folded.split("\0"))) < len(words):
        spellings: dict[str, str] = {}
        word = next(word for word in words if spellings.setdefault(_folded(word), word) != word)
        found.append(
            f"labels that differ only in case or spacing, such as {spellings[_folded(word)]!r} and {word!r}, "
            "were read as different vertices"
        )
    return found


def _folded(text: str) -> str:
    return " ".join(text.casefold().split())


def as_array(labels: list[str]) -> Array:
    """Return labels as an array, which is of integers if all are spelled as Python would spell one."""
    are_integers = all(is_integer(label) and label == str(_value(label)) for label in labels)
    return np.array(list(map(int, labels)), np.int64) if are_integers else np.array(labels, object)

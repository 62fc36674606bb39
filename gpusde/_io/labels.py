"""Numbers for the text labels of vertices."""

import unicodedata

import numpy as np

from .._common import Array, warn


class Labels:
    """Numbers labels as they appear. A dictionary would miss the cache at each of millions of look-ups.

    Labels are told apart by Python's 64-bit hash. Among a million, two merge with a chance of 3e-8.
    """

    def __init__(self) -> None:
        self._hashes, self._numbers = np.empty((2, 0), np.int64)
        self._labels: list[str] = []

    def number(self, fields: Array) -> Array:
        labels = list(map(str.strip, fields))
        hashes = np.fromiter(map(hash, labels), np.int64, len(labels))
        distinct, which = np.unique(hashes, return_inverse=True)
        example = np.empty(len(distinct), np.int64)
        example[which] = np.arange(len(labels))
        places = np.searchsorted(self._hashes, distinct)
        new = places == np.searchsorted(self._hashes, distinct, "right")
        if new.any():
            self._hashes = np.insert(self._hashes, places[new], distinct[new])
            self._numbers = np.insert(self._numbers, places[new], len(self._labels) + np.arange(new.sum()))
            self._labels += [labels[at] for at in example[new].tolist()]
        return self._numbers[places + np.cumsum(new) - new][which]

    def sorted_places(self) -> Array:
        return _order(self._labels)


def _order(labels: list[str]) -> Array:
    """Each label's place in sorted order. Two encodings of the same characters are one label."""
    labels = [label if label.isascii() else unicodedata.normalize("NFKC", label) for label in labels]
    places = {label: place for place, label in enumerate(sorted(set(labels)))}
    words = [label for label in places if not label.isdigit()]
    if 0 < len(words) < len(places) / 3:
        warn(f"most vertices are numbers, but {words[:3]} are not; they were read as vertices too")
    spellings: dict[str, str] = {}
    for word in words:
        if (other := spellings.setdefault(word.casefold(), word)) != word:
            warn(f"labels that differ only in case, such as {other!r} and {word!r}, were read as different vertices")
            break
    return np.fromiter(map(places.__getitem__, labels), np.int64, len(labels))

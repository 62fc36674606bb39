"""Random greedy colorings that keep rows apart which the matrix couples within two or three steps."""

from contextlib import closing
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel
from ..._operators.arrays import CSR
from .kernels import word
from .memory import aligned, read_only, row_type
from .simd import add, load, mul, prefetch, splat, store
from .threads import Threads

_BALANCE = 1e-6  # each row that has a color adds this to its cost, which breaks ties in favour of the rarest
_MAX_THIRD_STEPS = 36  # more walks than this through two rows are too many and too light to follow
_PREFETCH_ENTRIES = 32  # the distance between the prefetch of a row's weights and their use


def color(rows: CSR, colors: int, choices: int, keys: list[int]) -> list[Array]:
    """Return a coloring for each key. Each row draws one of the `choices` colors that weigh least near it."""
    n = len(rows.indptr) - 1
    indptr, indices, data = map(read_only, rows)
    scales = np.empty(n)
    couplings = np.empty(len(data), np.float32)
    results = [np.empty(n, np.uint8) for _ in keys]

    def run(thread: int) -> None:
        for key, result in list(zip(keys, results, strict=True))[thread :: threads.count]:
            near = aligned((n, colors), np.float32)
            scratch = aligned((2, colors), np.float32)
            _greedy(row_type(near), indptr, indices, couplings, near, scratch, choices, np.uint64(key), result)

    with closing(Threads(len(data) + n)) as threads:
        threads.on_entries(indptr, lambda *part: _scale(indptr, indices, data, scales, *part))
        threads.on_entries(indptr, lambda *part: _couple(indptr, indices, data, scales, couplings, *part))
        threads.run(run)
    return results


@kernel
def _scale(indptr: Array, indices: Array, data: Array, scales: Array, first: int, last: int) -> None:
    """Fill in one over the root of each row's norm off the diagonal, so that a coupling is at most 1."""
    for i in range(first, last):
        largest = total = 0.0
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            if indices[p] != i and abs(data[p]) > largest:
                largest = abs(data[p])
        inverse = 1 / largest if largest else 0.0
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            if indices[p] != i:
                total += (abs(data[p]) * inverse) ** 2
        scales[i] = np.sqrt(inverse / np.sqrt(total)) if largest else 0


@kernel
def _couple(indptr: Array, indices: Array, data: Array, scales: Array, couplings: Array, first: int, last: int) -> None:
    """Fill in each entry's coupling, which is its squared size under those scales."""
    for i in range(first, last):
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            couplings[p] = 0 if indices[p] == i else (abs(data[p]) * scales[i] * scales[np.uint64(indices[p])]) ** 2


@kernel
def _greedy(
    row_type: Any,
    indptr: Array,
    indices: Array,
    couplings: Array,
    near: Array,
    scratch: Array,
    choices: int,
    key: Any,
    result: Array,
) -> None:
    """Color the rows in their order.

    near[j, c] is the weight of the short walks from row j to the rows that have color c so far.
    """
    weights = near.ctypes.data
    costs = scratch[0]
    sizes = scratch[1]
    one = np.uint64(1)
    for i in range(np.uint64(len(result))):
        start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + one])
        total = mul(splat(row_type, _BALANCE), load(row_type, sizes.ctypes.data, 0))
        for p in range(start, stop):
            if p + np.uint64(_PREFETCH_ENTRIES) < np.uint64(len(indices)):
                prefetch(row_type, weights, indices[p + np.uint64(_PREFETCH_ENTRIES)])
            total = add(mul(splat(row_type, couplings[p]), load(row_type, weights, indices[p])), total)
        store(costs.ctypes.data, 0, total)
        result[i] = chosen = _at_place(row_type, costs, np.int64(word(key, i) & np.uint64(choices - 1)))
        store(sizes.ctypes.data, 0, add(load(row_type, sizes.ctypes.data, 0), splat(row_type, -1 / len(row_type))))
        sizes[chosen] += 1
        near[i, chosen] += 1
        for p in range(start, stop):
            j = np.uint64(indices[p])
            near[j, chosen] += couplings[p]
            if couplings[p] and np.int64(stop - start) * (indptr[j + one] - indptr[j]) <= _MAX_THIRD_STEPS:
                for q in range(np.uint64(indptr[j]), np.uint64(indptr[j + one])):
                    near[np.uint64(indices[q]), chosen] += couplings[p] * couplings[q]


@inlined
def _at_place(row_type: Any, costs: Array, place: int) -> Any:
    """Return the color that would stand at this place if the costs were sorted, with no branch to mispredict."""
    chosen = np.uint64(place)  # should the costs be NaN
    for c in range(len(row_type)):
        cheaper = 0
        for other in range(len(row_type)):
            cheaper += costs[other] <= costs[c] if other < c else costs[other] < costs[c]
        chosen = np.uint64(c) if cheaper == place else chosen
    return chosen

"""Graph matrices whose products read only some of the entries."""

import itertools
import math
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._backends.hashing import derive_key
from .._backends.select import make_engine, survey
from .._base.choices import Backend
from .._base.common import Array, namespace, on_device, to_host
from .._base.device import beside, device_of
from .._base.docstrings import with_shared_docs
from .._base.options import check_seed
from .._operators.adjacency import GraphSummary
from .._operators.arrays import CSR, as_array, float_type, is_kernel_type
from .._operators.sampled import Sampled, checksums
from .._operators.source import Matrix
from .._runtime.engines import choose_hardware
from .._runtime.team import Team

if TYPE_CHECKING:
    import cupy

_TOLERATED_ASYMMETRY = 1e-6  # relative to the weights, which often come from single precision or from text


def checked_survey(rows: CSR, with_harmonic: bool = False, *, signed: bool = False) -> GraphSummary:
    """Summarise a graph in one pass, and refuse it if it is directed or not finite.

    Negative weights are refused too, unless it may be `signed`.
    """
    xp = namespace(rows.data)
    n = len(rows.indptr) - 1
    if not len(rows.data):
        return GraphSummary(xp.zeros(n), 0, 1, 1, xp.zeros(n))
    surveyed = survey(rows, with_harmonic)
    if not (math.isfinite(surveyed.skew) and math.isfinite(largest := float(surveyed.degree.max()))):
        raise ValueError("the graph has NaN or inf weights")
    if surveyed.lightest < 0 and not signed:
        raise ValueError(
            f"the graph has negative weights (down to {surveyed.lightest:g}), so its degrees have no square "
            "root. Use abs(G), or pass your own signed matrix to gpusde.estimate."
        )
    # The skew is a sum of random signs times w_ij - w_ji; compare it with the same sum over the weights.
    relative = surveyed.degree / (largest or 1)
    size = largest * math.sqrt(float((relative * relative / xp.maximum(_lengths(rows), 1)).sum()))
    if surveyed.lightest < 0:  # the degrees may cancel
        size = max(surveyed.heaviest, -surveyed.lightest) * math.sqrt(len(rows.data))
    if abs(surveyed.skew) > _TOLERATED_ASYMMETRY * size:
        raise ValueError(
            "the adjacency matrix is not symmetric, so the graph is directed or only one triangle is filled. "
            "Make it undirected first, as with G.maximum(G.T), or np.maximum(G, G.T) if it is dense."
        )
    return surveyed


def _lengths(rows: CSR) -> Array:
    return rows.indptr[1:] - rows.indptr[:-1]


def inverse_root(degree: Array) -> Array:
    """Return 1 / sqrt(degree), and 0 for an isolated vertex."""
    xp = namespace(degree)
    return (degree > 0) / xp.sqrt(xp.where(degree > 0, degree, 1.0))


def _entries_per_row(lengths: Array, wanted: float) -> tuple[int, int]:
    """Return the k for which reading min(d_i, k) entries of each row comes nearest to `wanted`, and that total."""
    xp = namespace(lengths)

    def total(k: int) -> int:
        return int(xp.minimum(lengths, k).sum(dtype=np.int64))

    longest = max(int(lengths.max()), 1)
    low = 1
    high = min(longest, 2 * int(wanted / len(lengths)) + 2)
    while high < longest and total(high) <= wanted:
        low, high = high, min(longest, 4 * high)
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if total(middle) <= wanted else (low, middle - 1)
    return min((low, total(low)), (low + 1, total(low + 1)), key=lambda choice: abs(choice[1] - wanted))


def sample_graph(rows: CSR, *, laplacian: bool, columns: bool, sample: float = 0, draws: int = 0) -> Sampled:
    """Return the sampled matrix, which reads the share `sample` of the entries.

    With `columns` it has the column sampler, which may be given a number of `draws` instead.
    """
    xp = namespace(rows.data)
    lengths = _lengths(rows)
    entries = len(rows.data)
    n = len(lengths)
    surveyed = checked_survey(rows, columns)
    gain = None
    if columns:
        # A draw reads one entry on average, unless it starts at an isolated vertex.
        active = int((lengths > 0).sum()) / n
        budget = draws or max(1, round(sample * entries / (active or 1)))
        read = budget * active
        gain = n / budget * lengths / xp.where(surveyed.harmonic > 0, surveyed.harmonic, 1.0)
    else:
        budget, read = _entries_per_row(lengths, sample * entries)
    unweighted = surveyed.lightest == surveyed.heaviest
    weights = None if unweighted else rows.data
    if weights is not None and not is_kernel_type(weights.dtype):
        weights = weights.astype(float_type(weights.dtype))
    return Sampled(
        n=n,
        dtype=float_type(rows.data.dtype),
        indptr=rows.indptr,
        indices=rows.indices,
        weights=weights,
        scale=inverse_root(surveyed.degree / (surveyed.heaviest or 1) if unweighted else surveyed.degree),
        checksums=checksums(rows.indptr, rows.indices, weights),
        laplacian=laplacian,
        budget=budget,
        gain=gain,
        share=read / entries if entries else 1.0,
    )


class SampledGraph(Matrix):
    """A normalized graph matrix whose every product is a fresh unbiased estimate.

    It comes from `normalized_adjacency` or `normalized_laplacian` with `sample`. Pass it to `gpusde.estimate` or
    `gpusde.moments`, whose seed also fixes the samples. It refers to the graph's own arrays, and is refused once they
    have changed.

    Examples
    --------
    >>> gpusde.graphs.normalized_adjacency(1 - np.eye(101), sample=0.2)
    SampledGraph(n=101, sampler='neighbors', share=0.2)
    """

    _source: Sampled

    def __init__(self, source: Sampled) -> None:
        self._source = source

    @property
    def share(self) -> float:
        """The share of the entries that a product reads; for the column sampler, on average."""
        return self._source.share

    @with_shared_docs
    def matmat(
        self, X: Any, *, seed: int | np.random.Generator | None = None, backend: Backend = "auto"
    ) -> "NDArray[Any] | cupy.ndarray":
        """Return one sampled product, as `@` does too.

        Parameters
        ----------
        X : array
            A real vector, or a block with a vector in each column.
        {seed}
        {backend}

        Returns
        -------
        array
            The product, with X's shape and on X's device.

        Raises
        ------
        ValueError
            If X is complex or has the wrong length, or the graph has changed.

        Examples
        --------
        >>> A = gpusde.graphs.normalized_adjacency(1 - np.eye(101), sample=0.2)
        >>> A.matmat(np.ones(101), seed=0)[:3].round(6).tolist()  # every sample of equal entries is exact
        [1.0, 1.0, 1.0]
        """
        return next(products(self._source, X, check_seed(seed), backend))

    __matmul__ = matmat

    def _multiply(self, block: Any) -> Any:
        return self.matmat(block)

    def __repr__(self) -> str:
        sampler = "neighbors" if self._source.gain is None else "columns"
        return f"SampledGraph(n={self._source.n}, sampler={sampler!r}, share={self.share:.3g})"


def products(source: Sampled, X: Any, seed: int, backend: str) -> Any:
    """Yield independent sampled products with X, without end."""
    source.require_unchanged()
    X = as_array(X)
    if X.ndim not in (1, 2) or len(X) != source.n or X.dtype.kind not in "biuf":
        raise ValueError(f"X must be real, with {source.n} rows, not {X.dtype} of shape {X.shape}")
    with device_of(X):
        block = X.reshape(source.n, -1)
        backend, (device,) = choose_hardware(
            "cupy" if backend == "auto" and on_device(X) else backend, None, source, block.shape[1], Team()
        )
    with closing(make_engine(backend, source, source.dtype, device)) as engine:
        for repeat in itertools.count():
            with device_of(X):
                result = namespace(X).empty(block.shape, source.dtype)
            for start in range(0, block.shape[1], engine.product.max_width):
                columns = slice(start, min(start + engine.product.max_width, block.shape[1]))
                with engine.active():
                    part = engine.put(block[:, columns])
                    (panel,) = engine.panels(part.shape[1], 1)
                    width = part.shape[1]
                    panel[:, :width] = part
                    product = engine.product.multiply(panel, derive_key(seed, 3, repeat))[:, :width]
                with device_of(X):
                    result[:, columns] = beside(result, product)
            if on_device(X) and X.device.id != device:
                X.device.synchronize()  # the caller's stream is on another GPU, and waits for nothing there
            yield result.reshape(X.shape)


def most_central(candidates: list[Array]) -> Array:
    """Return, column by column, the candidate whose median distance to the candidates is least.

    If most are within r of the truth, this one has most within 2 r of it, and so is within 3 r itself. This boosts the
    chance of success, as in Section 5.1 of the paper.
    """
    xp = namespace(candidates[0])
    gaps = np.array([[to_host(((a - b) ** 2).sum(axis=0)) for b in candidates] for a in candidates])
    best = np.sort(gaps, axis=1)[:, len(candidates) // 2].argmin(axis=0)
    return xp.stack([candidates[which][:, column] for column, which in enumerate(best)], axis=1)

"""The moments of a run, from which densities are made."""

from typing import Any

import numpy as np

from .._algorithms.diagonalisation import diagonalise
from .._algorithms.hutchinson import estimate_moments, remove_twins
from .._base.checks import fraction
from .._base.common import Bounds, Floats, PathLike
from .._base.options import Arguments, Execution
from .._io import results
from .._reconstruct import methods
from .._reconstruct.evidence import Evidence
from .._reconstruct.shapes import Shape
from .._record.bulk import (
    AveragedBulk,
    DiagonalisedBulk,
    LanczosBulk,
    UnprovedBulk,
    sampled_share,
)
from .._record.record import Record
from .._runtime.session import session
from . import text
from .density import Density
from .folded import FoldedDensity


class Moments:
    """Chebyshev moments of a matrix mapped from `bounds` to [-1, 1], from `gpusde.moments` or `gpusde.load`."""

    def __init__(self, record: Record) -> None:
        self._record, self._evidence = record, Evidence(record)

    @property
    def values(self) -> Floats:
        """The estimates of tr T_k / n, for k from 0 to `degree`."""
        return np.asarray(self._record.samples.mean(axis=0))

    @property
    def samples(self) -> Floats:
        """The same for each probe, with shape (probes, degree + 1). The eigenvectors are the probes of "exact"."""
        if (points := self._evidence.eigenvalues) is not None:
            return np.asarray(np.polynomial.chebyshev.chebvander(points, self.degree), float)
        return self._record.samples.copy()

    @property
    def degree(self) -> int:
        """The highest moment. It is lower than was asked if noise in the products drowned the rest."""
        return self._record.bulk.degree

    @property
    def probes(self) -> int:
        """The number of probes. It is n when the trace is exact."""
        return self._record.bulk.probes

    @property
    def bounds(self) -> Bounds:
        return self._record.bounds

    @property
    def n(self) -> int:
        return self._record.n

    @property
    def seed(self) -> int:
        """The seed that repeats the run."""
        return self._record.origin.seed

    @property
    def backend(self) -> str:
        return self._record.origin.backend

    @property
    def dtype(self) -> str:
        """The precision that the recurrence ran in."""
        return self._record.origin.dtype

    @property
    def noise(self) -> Floats | None:
        """With inexact products, each moment's estimated standard error."""
        bulk = self._record.bulk
        return bulk.noise.copy() if isinstance(bulk, UnprovedBulk) else None

    @property
    def share(self) -> float | None:
        """For a sampled graph, the share of its entries that a product read."""
        return sampled_share(self._record.bulk)

    def density(
        self,
        method: str = "auto",
        *,
        delta: float = 0.05,
        kernel: str | None = None,
        shift: str | None = None,
        grid: str | None = None,
    ) -> "Density[Moments]":
        """Reconstruct a density, without the matrix. The options are those of `gpusde.estimate`."""
        delta = fraction("delta", delta)
        diagonalised = isinstance(self._record.bulk, DiagonalisedBulk)
        method, settings = methods.settle(method, self.degree, diagonalised, kernel=kernel, shift=shift, grid=grid)
        shape = methods.reconstruct(self._evidence, method, settings)
        return self._with_shape(shape, method, settings, delta)

    def _with_shape(self, shape: Shape, method: str, settings: dict[str, str], delta: float) -> "Density[Moments]":
        return (FoldedDensity if self._record.folded else Density)(self, self._evidence, shape, method, settings, delta)

    def refine(
        self,
        A: Any,
        *,
        degree: int | None = None,
        probes: int | None = None,
        backend: str = "auto",
        progress: bool | None = None,
        devices: Any = None,
        comm: Any = None,
        checkpoint: PathLike | None = None,
    ) -> "Moments":
        """New moments of the same matrix, equal to those of one run with this degree and total of probes.

        More probes cost only the new ones. A higher degree runs all probes again, as no vectors are kept.
        A matrix that was diagonalised stays so: any number of probes is met, and any degree costs nothing.
        """
        previous = self._record
        if previous.folded:
            raise ValueError("singular values cannot be refined; call gpusde.singular_values again")
        if isinstance(previous.bulk, AveragedBulk):
            raise ValueError("an average has no one matrix to refine; refine its members, and average those")
        origin = previous.origin
        given = Arguments(
            Execution(backend, None, progress, devices, comm, checkpoint),
            bounds=[end if is_given else None for end, is_given in zip(self.bounds, origin.bounds_given, strict=True)],
            seed=origin.seed,
            degree=origin.degree_asked if degree is None else degree,
            probes=self.probes if probes is None else probes,
            outliers=origin.outliers_asked,
            probing="colored" if origin.colored else None,
        )
        with session(A, given) as (runner, options):
            diagonalised = isinstance(previous.bulk, DiagonalisedBulk)
            if options.degree < previous.bulk.degree or (options.probes < previous.bulk.probes and not diagonalised):
                raise ValueError(f"refine cannot lower the degree ({self.degree}) or the probes ({self.probes})")
            if diagonalised:
                return Moments(diagonalise(runner, options, previous))
            if previous.twins is not None:
                remove_twins(runner)
            return Moments(
                estimate_moments(runner, options, lanczos=isinstance(previous.bulk, LanczosBulk), previous=previous)
            )

    def save(self, path: PathLike) -> None:
        """Write a .npz file, atomically and to exactly this path, for `gpusde.load` or plain NumPy."""
        results.write(path, self._record)

    def __repr__(self) -> str:
        return f"Moments({text.describe_run(self._record)}, seed={self.seed}, backend={self.backend!r})"

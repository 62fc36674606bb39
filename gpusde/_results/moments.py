"""The moments of a run, from which densities are made."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._algorithms.diagonalisation import diagonalise
from .._algorithms.hutchinson import estimate_moments, remove_twins
from .._base.checks import fraction
from .._base.choices import Backend, Grid, Kernel, Method, Shift
from .._base.common import Bounds, Floats, PathLike
from .._base.docstrings import with_shared_docs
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
    """The Chebyshev moments of a matrix that is mapped from `bounds` to [-1, 1].

    They come from `gpusde.moments`, `Density.moments` or `gpusde.load`.

    Examples
    --------
    >>> m = gpusde.moments(gpusde.gallery.lattice((50, 50)), degree=32, seed=0)
    >>> m.values.shape, m.density("kpm").method
    ((33,), 'kpm')
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._evidence = Evidence(record)

    @property
    def values(self) -> Floats:
        """The estimates of tr T_k / n, for k from 0 to `degree`."""
        return np.asarray(self._record.samples.mean(axis=0))

    @property
    def samples(self) -> Floats:
        """Each probe's moments, with the shape (probes, degree + 1).

        After diagonalising, the eigenvectors are the probes.
        """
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
    def products(self) -> int | None:
        """The matrix-vector products that were spent, with checks, bounds and outliers. An older file has None."""
        return self._record.origin.products

    @property
    def bounds(self) -> Bounds:
        """The interval that holds the spectrum, and was mapped to [-1, 1]."""
        return self._record.bounds

    @property
    def n(self) -> int:
        """The matrix's size."""
        return self._record.n

    @property
    def seed(self) -> int:
        """The seed that repeats the run."""
        return self._record.origin.seed

    @property
    def backend(self) -> str:
        """The backend that ran."""
        return self._record.origin.backend

    @property
    def dtype(self) -> str:
        """The precision that the recurrence ran in."""
        return self._record.origin.dtype

    @property
    def noise(self) -> Floats | None:
        """Each moment's estimated standard error, for inexact products or an average, and otherwise None."""
        bulk = self._record.bulk
        return bulk.noise.copy() if isinstance(bulk, UnprovedBulk) else None

    @property
    def share(self) -> float | None:
        """The share of a sampled graph's entries that a product read, and otherwise None."""
        return sampled_share(self._record.bulk)

    @with_shared_docs
    def density(
        self,
        method: Method = "auto",
        *,
        delta: float = 0.05,
        kernel: Kernel | None = None,
        shift: Shift | None = None,
        grid: Grid | None = None,
    ) -> "Density[Moments]":
        """Reconstruct a density from these moments, without the matrix.

        Parameters
        ----------
        method : {"auto", "mm", "maxent", "kpm", "slq", "exact"}, default "auto"
            How the moments become a density, as for `gpusde.estimate`. The last two need a run of that method.
        {delta}
        {kpm settings}
        {grid}

        Returns
        -------
        Density
            The distribution of the eigenvalues.

        Raises
        ------
        ValueError
            If an option is unknown or contradicts another, or these moments cannot give the method.

        {paper}

        Examples
        --------
        >>> m = gpusde.moments(gpusde.gallery.lattice((50, 50)), degree=32, seed=0)
        >>> round(m.density("maxent").cdf(0), 1)
        0.5
        """
        delta = fraction("delta", delta)
        diagonalised = isinstance(self._record.bulk, DiagonalisedBulk)
        chosen, settings = methods.choose_method(
            method, self.degree, diagonalised, kernel=kernel, shift=shift, grid=grid
        )
        shape = methods.reconstruct(self._evidence, chosen, settings)
        return self._with_shape(shape, chosen, settings, delta)

    def _with_shape(self, shape: Shape, method: str, settings: dict[str, str], delta: float) -> "Density[Moments]":
        return (FoldedDensity if self._record.folded else Density)(self, self._evidence, shape, method, settings, delta)

    @with_shared_docs
    def refine(
        self,
        A: Any,
        *,
        degree: int | None = None,
        probes: int | None = None,
        backend: Backend = "auto",
        progress: bool | None = None,
        devices: Sequence[int] | Literal["all"] | None = None,
        comm: Any = None,
        checkpoint: PathLike | None = None,
        memory: float | None = None,
    ) -> "Moments":
        """Return the moments that one run with a higher degree or more probes would have given.

        More probes cost only the new ones. A higher degree runs all probes again, as no vectors are kept.
        A matrix that was diagonalised stays so: any number of probes is met, and any degree costs nothing.

        Parameters
        ----------
        A : matrix
            The matrix that these moments came from.
        degree : int, optional
            The new degree, by default the old one.
        probes : int, optional
            The new number of probes in all, by default the old one.
        {backend}
        {long runs}

        Returns
        -------
        Moments
            New moments. These ones stay as they are.

        Raises
        ------
        {run errors}
            Also if A is another matrix, the degree or the probes would fall, or these are averaged or singular values.

        Examples
        --------
        >>> H = gpusde.gallery.lattice((50, 50))
        >>> gpusde.moments(H, degree=16, probes=4).refine(H, probes=12).probes
        12
        """
        previous = self._record
        if previous.folded:
            raise ValueError("singular values cannot be refined; call gpusde.singular_values again")
        if isinstance(previous.bulk, AveragedBulk):
            raise ValueError("an average has no one matrix to refine; refine its members, and average those")
        origin = previous.origin
        given = Arguments(
            Execution(backend, None, progress, devices, comm, checkpoint, memory),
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

    @with_shared_docs
    def save(self, path: PathLike) -> None:
        """Write the moments to a file.

        {save}

        Examples
        --------
        >>> gpusde.moments(np.diag([1.0, 2.0]), degree=8).save("moments.npz")
        >>> gpusde.load("moments.npz").degree
        8
        """
        results.write(path, self._record)

    def __repr__(self) -> str:
        return f"Moments({text.describe_run(self._record)}, seed={self.seed}, backend={self.backend!r})"

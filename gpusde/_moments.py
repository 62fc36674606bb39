"""The moments of a run, and the ways on from them."""

import math
from dataclasses import replace
from typing import Any

from ._common import Bounds, Floats, PathLike, centre_and_radius, fraction
from ._density import Density
from ._estimators.options import check_options
from ._estimators.run import find_team, run
from ._io import results
from ._operators.accept import accept
from ._reconstruct import methods
from ._reconstruct.bound import error_bound
from ._record import Record


class Moments:
    """Chebyshev moments of a matrix mapped from `bounds` to [-1, 1], from `gpusde.moments` or `gpusde.load`."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def values(self) -> Floats:
        """The estimates of tr T_k / n, for k from 0 to `degree`."""
        return self._record.values.copy()

    @property
    def samples(self) -> Floats:
        """The same for each probe, with shape (probes, degree + 1)."""
        return self._record.samples.copy()

    @property
    def degree(self) -> int:
        """The highest moment. It is lower than was asked if noise in the products drowned the rest."""
        return self._record.degree

    @property
    def probes(self) -> int:
        """The number of probes. It is n when the trace is exact."""
        return self._record.probes

    @property
    def bounds(self) -> Bounds:
        return self._record.bounds

    @property
    def n(self) -> int:
        return self._record.n

    @property
    def seed(self) -> int:
        """The seed that repeats the run."""
        return self._record.seed

    @property
    def backend(self) -> str:
        return self._record.backend

    @property
    def dtype(self) -> str:
        """The precision that the recurrence ran in."""
        return self._record.dtype

    @property
    def noise(self) -> Floats | None:
        """With inexact products, each moment's estimated standard error."""
        return None if self._record.noise is None else self._record.noise.copy()

    @property
    def share(self) -> float | None:
        """For a sampled graph, the share of its entries that a product read."""
        return self._record.share

    def density(
        self,
        method: str = "auto",
        *,
        delta: float = 0.05,
        kernel: str | None = None,
        shift: str | None = None,
        grid: str | None = None,
    ) -> Density:
        """Reconstruct a density, without the matrix. The options are those of `gpusde.estimate`."""
        delta = fraction("delta", delta)
        method, settings = methods.settle(method, self.degree, kernel=kernel, shift=shift, grid=grid)
        shape = methods.reconstruct(self._record, method, settings)
        bound = error_bound(self._record, shape, delta) * centre_and_radius(self.bounds)[1]
        return Density(self, shape, method, settings, bound, delta)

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
        """
        old, team = self._record, find_team(A, comm)
        with team.together():
            options = check_options(
                degree=old.degree_asked if degree is None else degree,
                probes=old.probes if probes is None else probes,
                bounds=[end if given else None for end, given in zip(old.bounds, old.bounds_given, strict=True)],
                seed=old.seed,
                backend=backend,
                progress=progress,
                devices=devices,
                checkpoint=checkpoint,
            )
            if options.degree < old.degree or options.probes < old.probes:
                raise ValueError(f"refine cannot lower the degree ({old.degree}) or the probes ({old.probes})")
            options = replace(options, lanczos=old.jacobi is not None)
            return Moments(run(accept(A), options, team, known=old))

    def save(self, path: PathLike) -> None:
        """Write a .npz file, atomically and to exactly this path, for `gpusde.load` or plain NumPy."""
        results.write(path, self._record)

    def _bounds_text(self) -> str:
        centre, radius = centre_and_radius(self.bounds)
        digits = min(17, 4 + int(math.log10(1 + abs(centre) / radius)))
        return "({:.{digits}g}, {:.{digits}g})".format(*self.bounds, digits=digits)

    def _summary(self) -> dict[str, str]:
        record = self._record
        dropped = f" (noise drowned the rest of {record.degree_asked})" * (record.degree_asked > self.degree)
        lines = {
            "n": f"{self.n:,}",
            "bounds": self._bounds_text(),
            "degree": f"{self.degree}{dropped}",
            "probes": f"{self.probes}{' (exact trace)' * record.exact_trace}",
            "seed": str(self.seed),
            "backend": f"{self.backend}, {self.dtype}",
        }
        return lines if self.share is None else lines | {"entries read": f"{100 * self.share:.3g}% a product"}

    def _describe(self) -> str:
        share = "" if self.share is None else f", share={self.share:.3g}"
        return f"n={self.n}, degree={self.degree}, probes={self.probes}{share}, bounds={self._bounds_text()}"

    def __repr__(self) -> str:
        return f"Moments({self._describe()}, seed={self.seed}, backend={self.backend!r})"

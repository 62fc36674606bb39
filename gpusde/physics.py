"""Transport and filling of tight-binding models. Energies and temperatures are in the Hamiltonian's units."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._algorithms.resolved.kubo import bastin_series
from ._base.checks import fraction, positive
from ._base.common import Ends, PathLike
from ._base.options import Arguments, Execution
from ._operators.geometry import Geometry
from ._operators.starts import accept_start_vectors, digest
from ._reconstruct import fermi
from ._results import arguments
from ._results.conductivity import Conductivity, Setting
from ._results.density import Density
from ._runtime.session import session
from ._series.damping import kernel_weights

__all__ = ["conductivity", "fermi_level"]


def conductivity(
    H: Any,
    positions: ArrayLike,
    component: str,
    *,
    volume: float,
    cell: ArrayLike | None = None,
    where: Any = None,
    degree: int | None = None,
    probes: int | None = None,
    resolution: float | None = None,
    kernel: str = "jackson",
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: str = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | str | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
) -> Conductivity:
    """One component of the Kubo-Bastin tensor, as a `c` for which `c(fermi, temperature=0)` has `.value` and `.error`.

    It is in e^2/h, with no spin factor. "xy" is the current along y for a field along x, which is Kwant's sign.

    Args:
        positions: A row of one to three coordinates for each row of H.
        component: Such as "xx" or "xy".
        volume: The whole sample's length, area or volume.
        cell: The sample's periods as rows, if it is periodic.
        where: Row numbers, or vectors as columns, that stand for the whole sample in place of random probes.
            Those of one unit cell will do for a crystal.
        kernel: One of KPM's. Without one the series does not converge, so "none" warns.

    The other options are those of `gpusde.moments`.

    >>> import gpusde
    >>> model = gpusde.gallery.haldane(16)
    >>> c = conductivity(model, model.positions, "xy", volume=model.volume, cell=model.cell, where=[0, 1])
    >>> round(c(0.0).value, 1)
    1.0
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint)
    given = Arguments(execution, bounds, seed, degree, probes, resolution)
    with session(H, given) as (runner, options):
        source, volume = runner.source, positive("volume", volume)
        if where is not None and probes is not None:
            raise ValueError("where takes the place of the probes, so it contradicts giving their number")
        kernel_weights(kernel, 1)
        geometry = Geometry(positions, cell, source.n)
        geometry.check_cell(runner.warn)
        starts = None if where is None else accept_start_vectors("where", where, source.n)
        axes = geometry.axes(component)
        along = {axis: source.commutator(geometry, axis, runner.warn) for axis in sorted(set(axes))}
        periods = None if geometry.cell is None else digest(geometry.cell)
        settings = {"component": component, "positions": digest(geometry.positions), "cell": periods, "kernel": kernel}
        commutators, damping = [along[axis] for axis in axes], partial(kernel_weights, kernel)
        if kernel == "none":
            runner.warn(
                "without a kernel a conductivity does not converge with the degree, so its error is infinite. "
                "Try kernel='jackson'."
            )
        run, series = bastin_series(runner, options, settings, commutators, starts, damping)
        quantum = (volume / source.n) ** (2 / geometry.dimensions - 1)
        return Conductivity(run, series, Setting(component, volume, kernel, quantum))


def fermi_level(rho: Density, filling: float, temperature: float = 0) -> float:
    """The chemical potential at which that share of all states is filled.

    The share of the states under a gap is taken to be the simplest fraction that the run allows, such as 1/2. That
    filling gives the gap's middle at temperature 0. It warns if the probes cannot tell on which side of a gap any other
    filling lies. `rho.quantile_interval(filling)` says how wrong the result can be at temperature 0.

    >>> import gpusde
    >>> fermi_level(gpusde.estimate(np.diag([0.0, 1.0, 3.0, 4.0])), 0.5)
    2.0
    """
    if not isinstance(rho, Density):
        raise TypeError(f"rho must be a Density, from gpusde.estimate, not {type(rho).__name__}")
    heat = arguments.temperatures(temperature)
    if heat.ndim:
        raise TypeError("temperature must be one number")
    filling, evidence = fraction("filling", filling), rho._evidence
    level, is_checked = fermi.fermi_level(evidence, rho._cumulative, filling, float(heat))
    # A temperature above the run's resolution smooths over whatever a quantile would doubt.
    is_sharp = heat < evidence.scale.radius / evidence.bulk.degree
    if is_sharp and not rho._counter.warn_if_hidden("the Fermi level", np.array(level)) and not is_checked:
        rho.quantile(filling)
    return level

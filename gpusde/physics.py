"""Transport and filling of tight-binding models. Energies and temperatures are in the Hamiltonian's units."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._algorithms.resolved.kubo import bastin_series
from ._base.checks import fraction, positive
from ._base.choices import Backend, Component, Kernel
from ._base.common import Ends, PathLike
from ._base.docstrings import with_shared_docs
from ._base.options import Arguments, Execution
from ._operators.geometry import Geometry
from ._operators.starts import accept_start_vectors, digest
from ._reconstruct import fermi
from ._results import arguments
from ._results.conductivity import Conductivity, Setting
from ._results.density import Density
from ._runtime.session import session
from ._series.damping import kernel_weights

__all__ = ["Conductivity", "conductivity", "fermi_level"]


@with_shared_docs
def conductivity(
    H: Any,
    positions: ArrayLike,
    component: Component,
    *,
    volume: float,
    cell: ArrayLike | None = None,
    where: Any = None,
    degree: int | None = None,
    probes: int | None = None,
    resolution: float | None = None,
    kernel: Kernel = "jackson",
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
) -> Conductivity:
    """Estimate one component of the Kubo-Bastin conductivity tensor, for all Fermi levels and temperatures.

    It is in e^2/h, with no spin factor. Component "ij" is the current along j for a field along i. So "xy" is
    j_y / E_x, which is Kwant's sign.

    Parameters
    ----------
    H : matrix
        The Hamiltonian, as any kind of matrix with exact products.
    positions : array_like
        A row of one to three coordinates for each row of H.
    component : str
        Two of the positions' axes, such as "xx" or "xy".
    volume : float
        The whole sample's length, area or volume.
    cell : array_like, optional
        The sample's periods as rows, if it is periodic.
    where : array_like, optional
        Row numbers, or vectors as columns, that stand for the whole sample in place of random probes. Those of
        one unit cell will do for a crystal.
    {degree}
    {probes}
    {resolution}
    kernel : {"jackson", "jackson-paper", "lorentz", "none"}, default "jackson"
        The damping of the series. Without one the series does not converge, so "none" warns.
    {run options}

    Returns
    -------
    Conductivity
        A `c` for which ``c(fermi, temperature=0)`` has a `value`, `stderr` and `error`.

    Raises
    ------
    {run errors}
        Also if the positions, the cell or the component do not fit the sample, or the degree is above 100,000.

    Examples
    --------
    >>> H = gpusde.gallery.haldane(16)
    >>> c = gpusde.physics.conductivity(H, H.positions, "xy", volume=H.volume, cell=H.cell, where=[0, 1])
    >>> round(c(0.0).value, 1)
    1.0
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint)
    given = Arguments(execution, bounds, seed, degree, probes, resolution)
    with session(H, given) as (runner, options):
        source = runner.source
        volume = positive("volume", volume)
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
        commutators = [along[axis] for axis in axes]
        damping = partial(kernel_weights, kernel)
        if kernel == "none":
            runner.warn(
                "without a kernel a conductivity does not converge with the degree, so its error is infinite. "
                "Try kernel='jackson'."
            )
        run, series = bastin_series(runner, options, settings, commutators, starts, damping)
        quantum = (volume / source.n) ** (2 / geometry.dimensions - 1)
        return Conductivity(run, series, Setting(component, volume, kernel, quantum))


def fermi_level(rho: Density, filling: float, temperature: float = 0) -> float:
    """Return the chemical potential at which a share of all states is filled.

    The share of the states under a gap is taken to be the simplest fraction that the run allows, such as 1/2. That
    filling gives the gap's middle at temperature 0. It warns if the probes cannot tell on which side of a gap any other
    filling lies.

    Parameters
    ----------
    rho : Density
        The density of states.
    filling : float
        The share of the states that is filled, between 0 and 1.
    temperature : float, default 0
        The temperature, as an energy.

    Returns
    -------
    float
        The chemical potential. At temperature 0, ``rho.quantile_interval(filling)`` says how wrong it can be.

    Raises
    ------
    TypeError
        If `rho` is no `Density`, or another argument is not one number.
    ValueError
        If the filling or the temperature is out of range.

    Examples
    --------
    >>> gpusde.physics.fermi_level(gpusde.estimate(np.diag([0.0, 1.0, 3.0, 4.0])), 0.5)
    2.0
    """
    if not isinstance(rho, Density):
        raise TypeError(f"rho must be a Density, from gpusde.estimate, not {type(rho).__name__}")
    heat = arguments.temperatures(temperature)
    if heat.ndim:
        raise TypeError("temperature must be one number")
    filling = fraction("filling", filling)
    evidence = rho._evidence
    level, is_checked = fermi.fermi_level(evidence, rho._cumulative, filling, float(heat))
    # A temperature above the run's resolution smooths over whatever a quantile would doubt.
    is_sharp = heat < evidence.scale.radius / evidence.bulk.degree
    if is_sharp and not rho._counter.warn_if_hidden("the Fermi level", np.array(level)) and not is_checked:
        rho.quantile(filling)
    return level

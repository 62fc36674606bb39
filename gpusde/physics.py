"""Lattices and spins, transport, dynamics and filling. Energies and temperatures are in the Hamiltonian's units."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._algorithms.measurement import Runner
from ._algorithms.resolved.kubo import kubo_moments
from ._base.checks import fraction, positive
from ._base.choices import Backend, Component, Kernel
from ._base.common import Ends, PathLike
from ._base.docstrings import with_shared_docs
from ._base.options import Arguments, Execution
from ._calls.evolution import evolve
from ._calls.lattices import Hoppings, TightBinding, read_wannier90, tight_binding
from ._calls.spins import PauliSum, pauli_sum
from ._calls.thermodynamics import thermodynamics
from ._operators.accept import accept_factor
from ._operators.geometry import Geometry, axes_of
from ._operators.models.lattice import Lattice
from ._operators.source import Commutator
from ._operators.starts import accept_start_vectors, digest
from ._reconstruct import fermi
from ._results import arguments
from ._results.conductivity import Conductivity, Setting
from ._results.density import Density
from ._results.thermodynamics import Thermodynamics
from ._runtime.session import session
from ._series.damping import kernel_weights

__all__ = [
    "Conductivity",
    "Hoppings",
    "PauliSum",
    "Thermodynamics",
    "TightBinding",
    "conductivity",
    "evolve",
    "fermi_level",
    "pauli_sum",
    "read_wannier90",
    "thermodynamics",
    "tight_binding",
]


@with_shared_docs
def conductivity(
    H: Any,
    positions: ArrayLike | None = None,
    component: Component | None = None,
    *,
    volume: float | None = None,
    cell: ArrayLike | None = None,
    where: Any = None,
    spin: Any = None,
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
    memory: float | None = None,
) -> Conductivity:
    """Estimate one component of the Kubo-Bastin conductivity tensor, for all Fermi levels and temperatures.

    It is in e^2/h, with no spin factor. Component "ij" is the current along j for a field along i. So "xy" is
    j_y / E_x, which is Kwant's sign.

    Parameters
    ----------
    H : matrix
        The Hamiltonian, as any kind of matrix with exact products.
    positions : array_like, optional
        A row of one to three coordinates for each row of H. A `tight_binding` model needs no positions, volume or
        cell, as it knows its own velocities.
    component : str
        Two of the positions' axes, such as "xx" or "xy".
    volume : float, optional
        The whole sample's length, area or volume.
    cell : array_like, optional
        The sample's periods as rows, if it is periodic.
    where : array_like, optional
        Row numbers, or vectors as columns, that stand for the whole sample in place of random probes. Those of
        one unit cell will do for a crystal.
    spin : matrix or array_like, optional
        A Hermitian operator O, or its diagonal. The measured current is then {O, v} / 2, as in the spin and orbital
        Hall effects, and the result has O's unit as a further factor.
    {degree}
    {probes}
    {resolution}
    kernel : {"jackson", "jackson-paper", "lorentz", "none"}, default "jackson"
        The damping of the series. Without one the series does not converge, so "none" warns.
    {run options}

    Returns
    -------
    Conductivity
        A `c` for which ``c(fermi, temperature=0)`` has a `value`, `stderr` and `error`, as has `c.optical`.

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
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, degree, probes, resolution)
    with session(H, given) as (runner, options):
        source = runner.source
        if where is not None and probes is not None:
            raise ValueError("where takes the place of the probes, so it contradicts giving their number")
        kernel_weights(kernel, 1)
        sample = _own_sample(runner, cell) if positions is None else _given_sample(runner, positions, cell)
        if volume is None and sample.volume is None:
            raise TypeError("volume is missing; only a tight_binding model knows its own")
        volume = positive("volume", sample.volume if volume is None else volume)
        starts = None if where is None else accept_start_vectors("where", where, source.n)
        axes = axes_of(component, sample.coordinates)
        along = {axis: sample.commutator(axis) for axis in sorted(set(axes))}
        settings = {"component": component, **sample.settings, "kernel": kernel}
        commutators = [along[axis] for axis in axes]
        damping = partial(kernel_weights, kernel)
        if kernel == "none":
            runner.warn(
                "without a kernel a conductivity does not converge with the degree, so its error is infinite. "
                "Try kernel='jackson'."
            )
        carried = None if spin is None else accept_factor("spin", spin, source)
        record = kubo_moments(runner, options, settings, commutators, starts, damping, carried)
        quantum = record.carried * (volume / source.n) ** (2 / sample.dimensions - 1)
        setting = Setting(str(component), volume, kernel, quantum, is_spin=spin is not None)
        return Conductivity(record.run, record.series, setting, record.tables)


class _Sample(NamedTuple):
    """What a conductivity needs to know of where the sites are."""

    coordinates: int
    """The number of Cartesian axes."""
    dimensions: int
    volume: float | None
    commutator: Callable[[int], Commutator]
    settings: dict[str, str | None]
    """The hashes by which a checkpoint knows the sample."""


def _own_sample(runner: Runner, cell: ArrayLike | None) -> _Sample:
    """Return the sample of a model that knows its geometry."""
    model = runner.source
    if not isinstance(model, Lattice):
        raise TypeError("positions is missing; only a tight_binding model knows its own")
    if cell is not None:
        raise ValueError("cell goes with positions; a model knows its own periods, so leave it out")
    if model.unit_cell.assumption:
        runner.warn(f"a conductivity depends on where the orbitals are, but {model.unit_cell.assumption}")
    settings = {"positions": digest(model.hops.bonds), "cell": None}
    return _Sample(model.hops.bonds.shape[1], model.dimensions, model.volume, model.own_commutator, settings)


def _given_sample(runner: Runner, positions: ArrayLike, cell: ArrayLike | None) -> _Sample:
    """Return the sample that the user has described."""
    if isinstance(positions, str):
        raise TypeError(
            f"positions must be numbers; for a model's own, leave them out and pass component={positions!r}"
        )
    geometry = Geometry(positions, cell, runner.source.n)
    geometry.check_cell(runner.warn)
    settings = {"positions": digest(geometry.positions), "cell": None if cell is None else digest(geometry.cell)}
    commutator = partial(runner.source.commutator, geometry, warn=runner.warn)
    return _Sample(geometry.dimensions, geometry.dimensions, None, commutator, settings)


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

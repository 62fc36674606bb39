"""The entry point for thermodynamics."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._algorithms.vectors.common import require_plain_run
from .._base.choices import Backend
from .._base.common import Ends
from .._base.docstrings import with_shared_docs
from .._base.options import Arguments, Execution
from .._goals.thermal import estimate_thermal
from .._results import arguments
from .._results.thermodynamics import Thermodynamics
from .._runtime.session import session


@with_shared_docs
def thermodynamics(
    H: Any,
    temperatures: ArrayLike,
    *,
    degree: int | None = None,
    probes: int | None = None,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: None = None,
    memory: float | None = None,
) -> Thermodynamics:
    """Estimate log Z, the energy, the heat capacity and the entropy of a Hamiltonian, with Z = tr exp(-H / T).

    One run serves all temperatures. If a few states dominate at the lowest one, they are found exactly, and the probes
    see only the rest. H is that of the whole system, as for spins, and not that of one among many particles.

    Parameters
    ----------
    H : matrix
        The Hamiltonian, as any kind of matrix with exact products.
    temperatures : array_like
        One or more temperatures, as energies. They may be 0 or infinite.
    degree : int, optional
        Twice the number of Lanczos steps. By default it is raised until truncation is small beside the noise.
    {probes}
    {bounds}
    {seed}
    {backend}
    {dtype}
    progress : bool, optional
        Whether to show a bar. By default it shows on long work in a terminal or notebook.
    devices : sequence of int or "all", optional
        The GPUs among which to share the probes.
    comm : mpi4py.MPI.Comm, optional
        A communicator whose ranks all make this call, and share the probes.
    checkpoint : None
        The work has several stages, and cannot be resumed, so a path is refused.
    {memory}

    Returns
    -------
    Thermodynamics
        Its `log_z`, `energy`, `heat_capacity` and `entropy` each have a `value`, `stderr` and `error`.

    Raises
    ------
    {vector errors}
        Also if a temperature is negative.

    Examples
    --------
    >>> spins = gpusde.physics.pauli_sum([("X", (site,), 1) for site in range(10)])
    >>> energy = gpusde.physics.thermodynamics(spins, [0, 0.2], seed=0).energy
    >>> energy.value.round(2).tolist()
    [-10.0, -10.0]
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    with session(H, Arguments(execution, bounds, seed, degree, probes), warns_of_lost_gradient=True) as (
        runner,
        options,
    ):
        require_plain_run(runner.source, options)
        heats = arguments.numbers("temperatures", temperatures)
        if not heats.size or (heats < 0).any():
            raise ValueError("temperatures must be one or more that are at least 0, as energies in H's units")
        found = estimate_thermal(runner, options, np.abs(heats).ravel(), fixed_degree=degree is not None)
        return Thermodynamics(heats, *found)

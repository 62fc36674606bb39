"""Tight-binding models that are never stored, from hoppings or from Wannier90's files."""

import math
import numbers
from collections import UserDict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike

from .._backends.cupy import detect
from .._backends.select import mark_present
from .._base.checks import finite_number, whole_number
from .._base.common import Floats, Numbers, PathLike
from .._base.messages import byte_size, warn
from .._base.options import check_seed
from .._base.resources import free_memory, require_memory
from .._io.wannier90 import read_model
from .._operators.geometry import finite_reals
from .._operators.models.hops import fitted_field, list_hops
from .._operators.models.lattice import Lattice, advice_on_cells, periods_of
from .._operators.models.model import model_type
from .._operators.models.occupancy import BYTES_PER_SITE, Occupancy
from .._operators.models.sites import Sites
from .._operators.models.unit_cell import MAX_DIMENSIONS, UnitCell, accept_unit_cell
from .._operators.source import Partition
from .._operators.starts import digest
from .._runtime.worker import ADVISED_MEMORY_SHARE
from .products import KernelMatrix

_MAX_SITES = 2**60  # with more, a place in a panel could overflow a signed 64-bit integer
_MIN_BYTES_PER_SITE = 8  # any run takes two panels of single precision
_NO_LATTICE = "no .win gave the lattice, so the cell is taken for a unit cube. Pass lattice= and orbitals=."
_NO_CENTRES = "no _centres.xyz gave that, so all are put at the cell's origin. Pass orbitals=."


class Hoppings(UserDict[tuple[int, ...], Numbers]):
    """The hoppings that `read_wannier90` returns, which also know their geometry.

    Like a dictionary, it maps each lattice vector R to the matrix <0, a|H|R, b>.

    Attributes
    ----------
    lattice : ndarray or None
        The primitive vectors as rows, in ångströms, if the files had them.
    orbitals : ndarray or None
        The orbitals' centres as rows, likewise.

    Examples
    --------
    >>> hoppings = gpusde.physics.Hoppings({(1, 0, 0): -1})
    >>> hoppings.lattice = 2 * np.eye(3)
    >>> gpusde.physics.tight_binding(hoppings, (5, 1, 1)).volume
    40.0
    """

    lattice: Floats | None = None
    orbitals: Floats | None = None

    def __repr__(self) -> str:
        known = [name for name in ("lattice", "orbitals") if getattr(self, name) is not None]
        return f"Hoppings({len(self)} lattice vectors, with {' and '.join(known) or 'no geometry'})"


def read_wannier90(path: PathLike) -> Hoppings:
    r"""Read a tight-binding model that Wannier90, or a program with its format, has written.

    Each entry is divided by the degeneracy of its lattice vector. For a file named `seed_hr.dat`, three more are read
    if they lie beside it. `seed_wsvec.dat` shares each entry among its shortest images, which the bands need between
    the k-points of the mesh. `seed.win` has the lattice, and with it `seed_centres.xyz` has the orbitals' positions.

    Parameters
    ----------
    path : path
        The `_hr.dat` file, which may be compressed.

    Returns
    -------
    Hoppings
        The hoppings for `tight_binding`, in the file's units of energy.

    Raises
    ------
    OSError
        If a file cannot be opened.
    ValueError
        If a file is cut or damaged, the files are from different runs, or the model is not Hermitian.

    Examples
    --------
    >>> with open("chain_hr.dat", "w") as file:
    ...     print("a chain", 1, 2, "1 1", "-1 0 0 1 1 -1.0 0.0", "1 0 0 1 1 -1.0 0.0", sep="\n", file=file)
    >>> chain = gpusde.physics.tight_binding(gpusde.physics.read_wannier90("chain_hr.dat"), (1000, 1, 1))
    >>> chain.bands([[0, 0, 0]]).tolist()
    [[-2.0]]
    """
    model = read_model(path)
    hoppings = Hoppings(model.hoppings)
    hoppings.lattice = model.lattice
    hoppings.orbitals = model.orbitals
    return hoppings


class TightBinding(KernelMatrix):
    """A tight-binding Hamiltonian from `tight_binding`, which is an `A` that is never stored.

    Its rows run over the cells in C order, with the orbital fastest. Vacant sites have none.

    Examples
    --------
    >>> gpusde.physics.tight_binding({(1, 0): -1, (0, 1): -1}, (10**5, 10**5), disorder=2)
    TightBinding(cells=(100000, 100000), orbitals=1, disorder=2, dtype=float64)
    """

    _partition = Partition(0)  # whole, which is known before the vacancies are counted

    def __init__(self, cell: UnitCell, sites: Sites, field: float, dtype: Any) -> None:
        self._unit_cell = cell
        self._sites = sites
        self._field = field
        self._hops = list_hops(cell, sites, field)
        largest = max(float(np.abs(cell.matrices).max()), sites.disorder)
        self._dtype = model_type(dtype, cell.matrices.dtype.kind == "c" or bool(field), largest)

    @property
    def _dimensions(self) -> int:
        return len(self._unit_cell.lattice)

    @cached_property
    def _whole(self) -> Lattice:
        occupancy = self._occupancy(range(self._sites.cells[0]))
        return self._part(occupancy, occupancy.rows, None)

    @property
    def _source(self) -> Lattice:  # type: ignore[override]
        """The source for a run. One that cannot fit is refused before its vacancies are counted, which takes long."""
        if self._sites.threshold and "_whole" not in vars(self):
            self._require_memory(self._sites.count * _MIN_BYTES_PER_SITE, "even one probe", unless_on_a_gpu=True)
        return self._whole

    def _occupancy(self, layers: range) -> Occupancy:
        """Find the vacancies of some layers."""
        if self._sites.threshold:
            self._require_memory(len(layers) * self._sites.per_layer * BYTES_PER_SITE, "the list of vacancies")
        return Occupancy(self._sites, layers, mark_present)

    def _part(self, occupancy: Occupancy, n: int, part: Partition | None) -> Lattice:
        """Return the source for this process's layers of a model with n rows."""
        if not n:
            raise ValueError(f"all {self._sites.count} sites are vacant; take fewer vacancies, or more cells")
        terms: dict[str, Any] = {"unit_cell": self._unit_cell, "sites": self._sites, "hops": self._hops}
        return Lattice(n=n, dtype=self._dtype, part=part, occupancy=occupancy, **terms)

    def _require_memory(self, needed: float, what: str, *, unless_on_a_gpu: bool = False) -> None:
        free = free_memory()
        if needed <= free or (unless_on_a_gpu and detect.device_count()):
            return
        share = ADVISED_MEMORY_SHARE * free / (2 * self._dtype.itemsize * self._sites.count)
        raise MemoryError(
            f"{what} needs {byte_size(needed)} of host memory, and {byte_size(free)} is free. Try "
            f"{advice_on_cells(self._sites, self._dimensions, share)}, or splitting the rows with "
            "gpusde.distributed.RowBlock."
        )

    @property
    def _fingerprint(self) -> str:
        """A hash by which ranks know that they were given one model."""
        return f"{self._sites} field={self._field} {self._dtype} {digest(*self._unit_cell[:4])}"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns, which are the sites that are not vacant."""
        return self._whole.n, self._whole.n

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries, which is also a run's precision unless that is given another."""
        return self._dtype

    @cached_property
    def positions(self) -> Floats:
        """The sites' Cartesian coordinates, with a row for each row of the matrix. They are made on first use."""
        require_memory(8 * self.shape[0] * self._unit_cell.lattice.shape[1], "listing the positions")
        return self._whole.positions(range(self.shape[0]))

    @property
    def volume(self) -> float:
        """The whole sample's length, area or volume."""
        return self._unit_cell.volume * math.prod(self._sites.cells)

    @property
    def cell(self) -> Floats | None:
        """The sample's periods, with a row for each periodic axis, or None if all are open."""
        return periods_of(self._unit_cell, self._sites)

    def bands(self, k: ArrayLike) -> Floats:
        """Return the band energies of the clean, infinite crystal: without disorder, vacancies or field.

        Parameters
        ----------
        k : array_like
            Wave vectors as rows, in reduced coordinates, so that the Brillouin zone has the period 1 along each.

        Returns
        -------
        ndarray
            A row for each wave vector, with the energies in rising order. A single wave vector gives just that row.

        Raises
        ------
        ValueError
            If a wave vector has the wrong length, or is not finite.

        Examples
        --------
        >>> gpusde.physics.tight_binding({(1,): -1}, (100,)).bands([[0], [0.5]]).tolist()
        [[-2.0], [2.0]]
        """
        points = finite_reals("k", k)
        if self._dimensions == 1 and points.ndim < 2:
            points = points[..., None]
        if points.shape[-1:] != (self._dimensions,):
            raise ValueError(
                f"k must have {self._dimensions} reduced coordinates in each row, not the shape {points.shape}"
            )
        levels = self._unit_cell.bands(points.reshape(-1, self._dimensions))
        return levels.reshape(*points.shape[:-1], self._sites.orbitals)

    def tosparse(self) -> sp.csr_array:
        """Return the same matrix with all its entries stored.

        Returns
        -------
        scipy.sparse.csr_array
            A new matrix, which for one seed and the same bounds has the model's moments.

        Raises
        ------
        ValueError
            If it would not fit the memory.

        Examples
        --------
        >>> gpusde.physics.tight_binding({(1,): -1}, (3,), periodic=False).tosparse().toarray().tolist()
        [[0.0, -1.0, 0.0], [-1.0, 0.0, -1.0], [0.0, -1.0, 0.0]]
        """
        return self._whole.tosparse()

    def __repr__(self) -> str:
        sites = self._sites
        options = {"disorder": sites.disorder, "vacancies": sites.vacancies, "field": self._field}
        parts = [f"cells={sites.cells[: self._dimensions]}", f"orbitals={sites.orbitals}"]
        parts += [] if all(sites.periodic) else [f"periodic={sites.periodic[: self._dimensions]}"]
        parts += [f"{name}={value:g}" for name, value in options.items() if value]
        return f"TightBinding({', '.join(parts)}, dtype={self._dtype})"


def tight_binding(
    hoppings: Mapping[Any, ArrayLike],
    cells: Sequence[int] | int,
    *,
    lattice: ArrayLike | None = None,
    orbitals: ArrayLike | None = None,
    periodic: bool | Sequence[bool] = True,
    disorder: float = 0,
    vacancies: float = 0,
    field: float = 0,
    seed: int | np.random.Generator | None = 0,
    dtype: DTypeLike | None = None,
) -> TightBinding:
    """Return the Hamiltonian of a unit cell that is repeated in one to three dimensions, without storing it.

    A run on it needs memory for its vectors alone, and is faster than one on the stored matrix.

    Parameters
    ----------
    hoppings : mapping
        For each lattice vector R, a tuple of integers, the matrix <0, a|H|R, b>. A number will do for one orbital.
        A missing -R is the conjugate transpose, and a given one must be. `read_wannier90` returns such a mapping.
    cells : sequence of int
        The number of cells along each primitive vector.
    lattice : array_like, optional
        The primitive vectors as rows. By default they are those that `hoppings` brings, or else the unit vectors.
    orbitals : array_like, optional
        The orbitals' Cartesian positions as rows. By default they are those that `hoppings` brings, or else all at
        the cell's origin. Like the lattice, they matter only for a field, a conductivity and the positions.
    periodic : bool or sequence of bool, default True
        Whether the sample wraps round, along all axes or along each.
    disorder : float, default 0
        The full width of uniform random on-site energies.
    vacancies : float, default 0
        The chance that a site, which is one orbital of one cell, is removed. It then has no row.
    field : float, default 0
        The magnetic flux through the first two primitive vectors, in flux quanta. In three dimensions the field lies
        along the third. Entry (i, j) gains the phase exp(2 pi i times the integral of A from j to i).
    seed : int or numpy.random.Generator, default 0
        The seed of the disorder and the vacancies. They depend on nothing else but the site.
    dtype : dtype, optional
        The type of the entries, and so the default precision of a run. By default it is float64 or complex128.

    Returns
    -------
    TightBinding
        An `A` for every function. A run that cannot fit the memory is refused, with the size that would.

    Raises
    ------
    TypeError
        If an argument has the wrong type.
    ValueError
        If the hoppings are not Hermitian, shapes disagree, a number is out of range, or the flux through a torus is
        not a whole number of quanta.

    Examples
    --------
    >>> bond = [[0, 0], [-1, 0]]
    >>> hoppings = {(0, 0): [[0, -1], [-1, 0]], (1, 0): bond, (0, 1): bond}
    >>> graphene = gpusde.physics.tight_binding(hoppings, (100, 100), vacancies=0.01)
    >>> round(gpusde.estimate(graphene, method="kpm", seed=0).cdf(0.5), 1)
    0.5
    """
    if isinstance(hoppings, Hoppings):
        lattice = hoppings.lattice if lattice is None else lattice
        orbitals = hoppings.orbitals if orbitals is None else orbitals
    cell = accept_unit_cell(hoppings, lattice, orbitals)
    if isinstance(hoppings, Hoppings) and lattice is None:
        cell = cell._replace(assumption=_NO_LATTICE)
    elif isinstance(hoppings, Hoppings) and orbitals is None and len(cell.orbitals) > 1:
        cell = cell._replace(assumption=_NO_CENTRES)

    dimensions = len(cell.lattice)
    spare_axes = MAX_DIMENSIONS - dimensions
    sites = Sites(
        cells=_cells(cells, dimensions) + (1,) * spare_axes,
        periodic=_periodic(periodic, dimensions) + (True,) * spare_axes,
        orbitals=len(cell.orbitals),
        disorder=finite_number("disorder", disorder),
        vacancies=finite_number("vacancies", vacancies),
        seed=check_seed(seed),
    )
    if sites.disorder < 0:
        raise ValueError(f"disorder is a width, so it must be at least 0, not {disorder}")
    if not 0 <= sites.vacancies < 1:
        raise ValueError(
            f"vacancies is the share of the sites that are removed, so it must lie in [0, 1), not {vacancies}"
        )
    if sites.count > _MAX_SITES:
        raise ValueError(f"the model has {sites.count:.2e} sites, which no memory holds; 10^9 take 8 GB")
    flux = fitted_field(finite_number("field", field), sites, dimensions)
    if flux and cell.assumption:
        warn(f"a field's effect depends on where the orbitals are, but {cell.assumption}")
    return TightBinding(cell, sites, flux, dtype)


def _cells(cells: Any, dimensions: int) -> tuple[int, ...]:
    sides = [cells] if isinstance(cells, numbers.Number | str) or not np.iterable(cells) else list(cells)
    if len(sides) != dimensions:
        raise ValueError(
            f"cells must have {dimensions} numbers, as the hoppings' lattice vectors do, not {cells!r}. "
            "For a single layer, make one of them 1 and that axis open."
        )
    return tuple(whole_number("each number in cells", side) for side in sides)


def _periodic(periodic: Any, dimensions: int) -> tuple[bool, ...]:
    flags = list(periodic) if np.iterable(periodic) else [periodic] * dimensions
    if not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise TypeError(f"periodic must be True or False, or one of those for each axis, not {periodic!r}")
    if len(flags) != dimensions:
        raise ValueError(f"periodic must have a value for each of the {dimensions} axes, not {len(flags)}")
    return tuple(map(bool, flags))

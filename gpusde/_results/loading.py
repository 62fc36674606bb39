"""Opening a saved result of any kind."""

import os
from typing import Any

from .._base.checks import one_of
from .._base.common import PathLike
from .._io import archive, results
from .._reconstruct import methods, shapes
from .conductivity import Conductivity
from .density import Density
from .diagonal import Diagonal
from .moments import Moments
from .spectra import Spectra

_RESOLVED: dict[Any, Any] = {"spectra": Spectra, "diagonal": Diagonal, "conductivity": Conductivity}


def load(path: PathLike) -> Density[Moments] | Moments | Spectra | Diagonal | Conductivity:
    """Read what a result's `save` wrote, in this release or any earlier one.

    Parameters
    ----------
    path : path
        The file's name.

    Returns
    -------
    Density, Moments, Spectra, Diagonal or physics.Conductivity
        The result that was saved.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged, is a checkpoint, or was not written by gpusde.

    Examples
    --------
    >>> gpusde.estimate(np.diag([1.0, 2.0])).save("rho.npz")
    >>> gpusde.load("rho.npz").eigenvalues().tolist()
    [1.0, 2.0]
    """
    header, arrays = archive.read(path)
    kind = str(header.get("kind"))
    if kind == "checkpoint":
        raise ValueError(f"{os.fspath(path)} is a checkpoint, not a result; run the command that wrote it again")
    moments = None if kind in _RESOLVED else Moments(results.record_in(path, header, arrays))
    try:
        if moments is None:
            return _RESOLVED[kind]._restored(results.run_in(header), header, arrays)
        return moments if kind == "moments" else _density(moments, header, arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise results.damaged(path, error) from error


def _density(moments: Moments, header: dict[str, Any], arrays: dict[str, Any]) -> Density[Moments]:
    """Return the density that a file holds, with the errors that it was saved with."""
    parts = {name.removeprefix("shape_"): array for name, array in arrays.items() if name.startswith("shape_")}
    one_of("its method", header["method"], methods.METHODS)
    shape = shapes.restored(header["shape"], parts, moments.degree)
    density = moments._with_shape(shape, header["method"], header["settings"], header["delta"])
    density.error_bound = float(header["error_bound"])
    if "error_estimate" in header:  # from format version 2
        density.error_estimate = float(header["error_estimate"])
    return density

"""The tight-binding model that Wannier90 writes: `_hr.dat`, and the three files that may lie beside it."""

import os
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from .._base.common import Array, Floats, PathLike
from .._base.messages import warn
from .streams import open_stream
from .text import Text
from .wannier90_tables import Entries, read_centres, read_entries, read_images, read_settings

Content = TypeVar("Content")

_NAME = re.compile(r"(.*)_hr\.dat(\.gz|\.bz2|\.xz)?", re.IGNORECASE | re.DOTALL)
_PRINTED_ERROR = 2e-5  # entries have six decimals, and some programs print five or start from noisy ones


class WannierModel(NamedTuple):
    """What the files hold."""

    hoppings: dict[tuple[int, ...], Array]
    lattice: Floats | None
    orbitals: Floats | None


def read_model(path: PathLike) -> WannierModel:
    """Read a `_hr.dat` and the files beside it, and refuse them if they are cut or do not belong together."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}")
    entries = _parsed(path, read_entries)
    size = entries.orbitals
    images_file, settings_file, centres_file = (_beside(path, end) for end in ("_wsvec.dat", ".win", "_centres.xyz"))
    settings = settings_file and _parsed(settings_file, lambda text: read_settings(text, size))

    if images_file:
        entries = _parsed(images_file, lambda text: _shared_among_images(entries, read_images(text)))
    elif settings and settings.has_images:
        warn(
            f"{settings_file} sets use_ws_distance, but no _wsvec.dat lies beside it. The entries stay at their listed "
            "vectors, which moves the bands between the mesh's k-points. To settle it, bring that file along."
        )
    centres = None
    if centres_file and settings:  # Cartesian positions mean nothing without the lattice
        centres = _parsed(centres_file, lambda text: read_centres(text, size))
        if settings.moves_centres:
            warn(
                f"{settings_file} sets translate_home_cell, so the centres may lie in other cells than their orbitals. "
                "That changes no density, but does change a conductivity or a field. To settle it, pass orbitals=."
            )
    together = " and ".join(os.fspath(each) for each in (path, images_file) if each)
    return WannierModel(_hermitian_matrices(entries, together), settings.lattice if settings else None, centres)


def _beside(path: PathLike, ending: str) -> Path | None:
    """Return the file of the same run that has this ending, if there is one. It may be compressed as the first is."""
    path = Path(os.fspath(path))
    name = _NAME.fullmatch(path.name)
    others = [path.with_name(name[1] + ending + packing) for packing in ("", name[2] or "")] if name else []
    return next(filter(Path.is_file, others), None)


def _parsed(path: PathLike, parse: Callable[[Text], Content]) -> Content:
    try:
        with open_stream(path, None, None) as stream:
            return parse(Text(stream.file))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error


def _shared_among_images(entries: Entries, images: dict[tuple[int, ...], list[int]]) -> Entries:
    """Return the entries, with each shared equally among the lattice vectors at which its orbitals lie closest."""
    listed = [tuple(row) for row in entries.indices.tolist()]
    if missing := next((row for row in listed if row not in images), None):
        raise ValueError(
            f"it has nothing for R = {missing[:3]} and the orbitals {missing[3]} and {missing[4]}, so it is "
            "truncated, or from another run than the _hr.dat"
        )
    if len(images) > len(set(listed)):
        raise ValueError(
            f"it has {len(images):,} entries for the {len(listed):,} of the _hr.dat, so it is from another run"
        )
    counts = np.array([len(images[row]) // 3 for row in listed])
    indices = entries.indices.repeat(counts, axis=0)
    indices[:, :3] += np.array([number for row in listed for number in images[row]]).reshape(-1, 3)
    return Entries(entries.orbitals, indices, (entries.values / counts).repeat(counts))


def _hermitian_matrices(entries: Entries, files: str) -> dict[tuple[int, ...], Array]:
    """Add the entries up into a matrix for each lattice vector, and take out the asymmetry that printing has left."""
    vectors, which = np.unique(entries.indices[:, :3], axis=0, return_inverse=True)
    shape = entries.orbitals, entries.orbitals
    stack = np.zeros((len(vectors), *shape), complex)
    np.add.at(stack, (which, entries.indices[:, 3] - 1, entries.indices[:, 4] - 1), entries.values)
    given = defaultdict(lambda: np.zeros(shape), zip(map(tuple, vectors.tolist()), stack, strict=True))
    matrices = {}
    for vector in list(given):
        reverse = tuple(-part for part in vector)
        adjoint = given[reverse].conj().T
        gaps = np.abs(given[vector] - adjoint)
        if gaps.max() > _PRINTED_ERROR:
            a, b = (int(at) + 1 for at in np.unravel_index(gaps.argmax(), shape))
            raise ValueError(
                f"{files}: the model is not Hermitian. The entry for R = {vector} and the orbitals {a} and {b} differs "
                f"by {gaps.max():.2g} from the conjugate of that for {reverse}, so a line is damaged or missing."
            )
        matrices[vector] = (given[vector] + adjoint) / 2
        matrices[reverse] = matrices[vector].conj().T.copy()
    return dict(sorted(matrices.items()))

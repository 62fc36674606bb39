"""Conductivities and Fermi levels of small models, by diagonalisation."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from gpusde import gallery
from gpusde.physics import conductivity


def of_model(model, component, matrix=None, **options):
    options = {"volume": model.volume, "cell": model.cell} | options
    return conductivity(model if matrix is None else matrix, model.positions, component, **options)


def in_eigenbasis(model):
    """The eigenvalues, and the velocity along each axis."""
    H = model.matrix.toarray()
    bonds = model.positions - model.positions[:, None]
    if model.cell is not None:
        bonds -= np.rint(bonds @ np.linalg.inv(model.cell)) @ model.cell
    values, U = np.linalg.eigh(H)
    return values, {
        name: U.conj().T @ (1j * H * lengths) @ U for name, lengths in zip("xy", bonds.T.swapaxes(1, 2), strict=False)
    }


GAPPED = gallery.haldane(60, t2=0, mass=0.4)


def true_fermi_level(levels, filling, temperature):
    return brentq(lambda fermi: expit((fermi - levels) / temperature).mean() - filling, -50, 50)

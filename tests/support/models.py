"""Random models, and their matrices built entry by entry with no help from the package."""

import functools
import itertools

import numpy as np
import scipy.sparse as sp

import gpusde

CUBIC = {(1, 0, 0): -1, (0, 1, 0): -1, (0, 0, 1): -1}
SQUARE = {(1, 0): -1, (0, 1): -1}
GRAPHENE = {(0, 0): [[0, -1], [-1, 0]], (1, 0): [[0, 0], [-1, 0]], (0, 1): [[0, 0], [-1, 0]]}
HONEYCOMB = {"lattice": [[1, 0], [0.5, 3**0.5 / 2]], "orbitals": [[0, 0], [0.5, 3**0.5 / 6]]}
PAULI = {"I": [[1, 0], [0, 1]], "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


def random_hoppings(rng, dimensions, orbitals, is_complex, reach=2):
    def matrix():
        values = rng.standard_normal((orbitals, orbitals, 2)) @ [1, 1j * is_complex]
        return (values if is_complex else values.real) * (rng.random((orbitals, orbitals)) < 0.8)

    on_site = matrix() + np.eye(orbitals)
    hoppings = {(0,) * dimensions: on_site + on_site.conj().T}
    for vector in rng.integers(-reach, reach + 1, (4, dimensions)).tolist():
        if tuple(-part for part in vector) not in hoppings:
            hoppings[tuple(vector)] = matrix()
    return hoppings


def random_arguments(seed, is_complex, long_sides=(37, 67, 131, 300)):
    """Return the arguments of `tight_binding`. Over the seeds they mix all options, and sides of 1, 2 and primes."""
    rng = np.random.default_rng(seed)
    dimensions, orbitals = 1 + seed % 3, int(rng.integers(1, 4))
    cells = rng.choice([1, 2, 3, 5, 7], dimensions)
    if rng.random() < 0.6:
        cells = np.minimum(cells, 3)
        cells[rng.integers(dimensions)] = rng.choice(long_sides)
    periodic = rng.random(dimensions) < 0.6
    field = 0
    if is_complex and dimensions > 1 and rng.random() < 0.7:
        field = int(rng.integers(-3, 9)) / (cells[0] * cells[1]) if periodic[:2].all() else rng.uniform(-0.3, 0.3)
    return {
        "hoppings": random_hoppings(rng, dimensions, orbitals, is_complex, reach=rng.choice([1, 2, 9, 45])),
        "cells": tuple(cells.tolist()),
        "lattice": np.eye(dimensions) + rng.uniform(-0.3, 0.3, (dimensions, dimensions)),
        "orbitals": rng.random((orbitals, dimensions)),
        "periodic": periodic.tolist(),
        "disorder": rng.choice([0, 2.5]),
        "vacancies": rng.choice([0, 0.2]) * (np.prod(cells) > 5),
        "field": field,
        "seed": seed,
    }


def clean_matrix(hoppings, cells, periodic=True, *, lattice=None, orbitals=None, field=0, **_):
    """Return the dense matrix with no disorder or vacancies. A field, in the symmetric gauge, needs open sides."""
    matrices = {vector: np.atleast_2d(matrix) for vector, matrix in hoppings.items()}
    matrices |= {tuple(-part for part in vector): matrix.conj().T for vector, matrix in matrices.items()}
    size = len(next(iter(matrices.values())))
    reduced = np.zeros((size, len(cells))) if orbitals is None else orbitals @ np.linalg.inv(lattice)
    H = np.zeros((*cells, size, *cells, size), complex)
    for cell, (vector, matrix) in itertools.product(np.ndindex(*cells), matrices.items()):
        other = np.add(cell, vector)
        if (periodic | (other % cells == other)).all():
            here, there = (cell + reduced)[:, None], other + reduced
            area = (there[..., 0] * here[..., 1] - there[..., 1] * here[..., 0]) / 2 if field else 0
            H[*cell, :, *(other % cells), :] += matrix * np.exp(2j * np.pi * field * area)
    return H.reshape(np.prod(cells) * size, -1)


def heisenberg_terms(spins):
    return [(2 * letter, (k, (k + 1) % spins), 1.0) for k in range(spins) for letter in "XYZ"]


def random_terms(seed, qubits, is_complex, count=12):
    rng = np.random.default_rng(seed)
    terms = heisenberg_terms(qubits) if qubits > 2 and seed % 2 else []
    while count:
        places = rng.permutation(qubits)[: rng.integers(0, 5)].tolist()
        letters = "".join(rng.choice(list("IXYZ"), len(places)))
        if is_complex or letters.count("Y") % 2 == 0:
            terms.append((letters, places, rng.standard_normal()))
            count -= 1
    return terms


def kronecker_sum(terms, qubits):
    total = sp.csr_array((2**qubits, 2**qubits), dtype=complex)
    for letters, places, coefficient in terms:
        factors = [PAULI[dict(zip(places, letters, strict=True)).get(qubit, "I")] for qubit in reversed(range(qubits))]
        total += coefficient * functools.reduce(sp.kron, map(sp.csr_array, factors))
    return total


def moments_gap(model, backend, **options):
    """Return the largest difference between any probe's moments on a model, and on its stored matrix under NumPy."""
    stored = model.tosparse()
    reach = 1.01 * abs(stored).sum(axis=1).max() + 0.1
    options = {"degree": 20, "probes": 3, "seed": 1, "bounds": (-reach, 1.1 * reach)} | options
    ours = gpusde.moments(model, backend=backend, **options)
    return np.abs(ours.samples - gpusde.moments(stored, backend="numpy", **options).samples).max()

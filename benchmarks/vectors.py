"""Time evolution, eigenpairs and f(A) v beside SciPy and PRIMME, at equal accuracy."""

import argparse
from functools import partial

import numpy as np
from scipy.sparse.linalg import eigsh, expm_multiply

import gpusde

from .common import describe_machine, print_table, side_by_side

_PHASE = 200  # the time, times the half-width
_PAIRS = 100
_CENTRE = 1.0  # of the window, well inside the band
_TOLERANCE = 1e-10  # on the residuals, as a share of the half-width
_AGREEMENT = 1e-9


def compared(job, peer, times, difference):
    """Return a row of the table, or stop if the answers differ."""
    if not difference < _AGREEMENT:
        raise SystemExit(f"{job}: {peer} differs by {difference:.1g}")
    theirs, ours = times
    return job, peer, f"{theirs:.3g} s", f"{ours:.3g} s", f"**{theirs / ours:.3g}×**", f"{difference:.0e}"


def evolution():
    H = gpusde.gallery.lattice((50, 50, 50), disorder=4).matrix
    state = np.exp(1j * np.arange(H.shape[0])) / np.sqrt(H.shape[0])
    time = _PHASE / eigsh(H, 1, which="LA", tol=1e-3, return_eigenvectors=False)[0]
    generator = -1j * time * H
    calls = [lambda: expm_multiply(generator, state), lambda: gpusde.physics.evolve(H, state, time)]
    calls[1]()
    times, (theirs, ours) = side_by_side(calls, 3)
    yield compared("`evolve`, 50³ lattice", "`expm_multiply`", times, np.linalg.norm(theirs - ours))


def second_product():
    L = gpusde.graphs.laplacian(abs(gpusde.gallery.lattice((40, 50)).matrix))
    v = np.cos(np.arange(2000)) / np.sqrt(1000)
    F, generator = gpusde.matrix_function(L, lambda x: np.exp(-x)), -L
    F @ v
    times, (theirs, ours) = side_by_side([lambda: expm_multiply(generator, v), lambda: F @ v], 51)
    yield compared("a second `F @ v`, exp(−L), n = 2000", "`expm_multiply`", times, np.linalg.norm(theirs - ours))


def interior_pairs(shape, with_primme):
    """Yield the rows for the pairs nearest to one energy. gpusde is given their window, and a rival their number."""
    H = gpusde.gallery.lattice(shape, disorder=4).matrix
    gpusde.eigenpairs(H, near=np.inf, count=8, tol=0.01)
    calls = {"`eigsh`, shift and invert": lambda: eigsh(H.tocsc(), _PAIRS, sigma=_CENTRE, tol=_TOLERANCE)[0]}
    if with_primme:
        import primme

        calls["PRIMME"] = lambda: primme.eigsh(H, _PAIRS, which=_CENTRE, tol=_TOLERANCE)[0]

    times, theirs = side_by_side(list(calls.values()), 1)
    reach = np.abs(theirs[0] - _CENTRE).max() + _AGREEMENT
    ours = partial(gpusde.eigenpairs, H, window=(_CENTRE - reach, _CENTRE + reach), tol=_TOLERANCE, progress=False)
    (own_time,), ((own, _),) = side_by_side([ours], 1)
    job = f"{_PAIRS} interior pairs, {' × '.join(map(str, shape))} lattice"
    for peer, time, values in zip(calls, times, theirs, strict=True):
        yield compared(job, peer, (time, own_time), np.abs(np.sort(values) - own).max())


CASES = {
    "evolve": evolution,
    "product": second_product,
    "pairs": lambda: interior_pairs((32, 32, 32), with_primme=False),
    "flat": lambda: interior_pairs((181, 181), with_primme=False),
    "primme": lambda: interior_pairs((10, 10, 10), with_primme=True),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    names = parser.parse_args().cases or CASES
    describe_machine()
    header = "job", "peer", "peer's time", "gpusde", "ratio", "answers differ by"
    print_table(header, (row for name in names for row in CASES[name]()))


if __name__ == "__main__":
    main()

"""The matrices that the benchmarks share."""

import numpy as np
import scipy.sparse as sp

from gpusde._cli.workloads import LATTICE_RADIUS, anderson, power_law

__all__ = ["LATTICE_RADIUS", "anderson", "anderson_rows", "circulant_graph", "power_law", "wigner"]


def anderson_rows(side, start, stop):
    """Rows start..stop of such a lattice, built without the rest."""
    sites = np.arange(start, stop, dtype=np.int32)
    columns = [sites]
    for stride in (1, side, side**2):
        place = sites // stride % side
        columns += [sites + ((place + step) % side - place) * stride for step in (-1, 1)]
    data = np.full((len(sites), 7), -1.0)
    data[:, 0] = 4 * (sites * 0.6180339887498949 % 1) - 2
    indptr = 7 * np.arange(len(sites) + 1, dtype=np.int32)
    rows = sp.csr_array((data.ravel(), np.column_stack(columns).ravel(), indptr), (len(sites), side**3))
    rows.sort_indices()
    return rows


def wigner(n=8000):
    """A dense symmetric matrix whose spectrum is a semicircle on [-1, 1]."""
    A = np.random.default_rng(0).standard_normal((n, n))
    return (A + A.T) / np.sqrt(8 * n)


def circulant_graph(n, degree):
    """Each vertex joined to those at `degree` random offsets."""
    offsets = np.random.default_rng(0).choice(np.arange(1, n // 2, dtype=np.int32), degree // 2, replace=False)
    columns = (np.arange(n, dtype=np.int32)[:, None] + np.append(offsets, -offsets)) % n
    columns.sort()
    return sp.csr_array((np.ones(columns.size), columns.ravel(), degree * np.arange(n + 1, dtype=np.int32)))

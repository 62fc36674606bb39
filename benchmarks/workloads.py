"""The matrices that the benchmarks share."""

import numpy as np
import scipy.sparse as sp
import scipy.spatial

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


def shuffled(A):
    """The same matrix with its rows and columns in a random order."""
    order = np.random.default_rng(0).permutation(A.shape[0]).astype(A.indices.dtype)
    return A[order][:, order].sorted_indices()


def heisenberg(spins=20):
    """A ring of spins 1/2 with S_i . S_j between neighbors, on all 2^spins states. Its norm is below 0.46 spins."""
    states = np.arange(2**spins, dtype=np.int32)
    H, energies = 0, np.full(len(states), spins / 4)
    for site in range(spins):
        pair = 1 << site | 1 << (site + 1) % spins
        unlike = states[np.bitwise_count(states & pair) == 1]
        energies[unlike] -= 0.5
        H += sp.csr_array((np.full(len(unlike), 0.5), (unlike, unlike ^ pair)), shape=(len(states),) * 2)
    return sp.csr_array(H + sp.diags_array(energies))


def finite_elements(points=500_000):
    """The stiffness matrix of linear triangles on random points of a square, scaled to a unit diagonal, minus 1.

    The points are numbered as they were drawn, which is as disorderly as a mesher gets. Its spectrum is in [-1, 2].
    """
    xy = np.random.default_rng(0).random((points, 2))
    triangles = scipy.spatial.Delaunay(xy).simplices
    sides = xy[np.roll(triangles, 1, axis=1)] - xy[np.roll(triangles, -1, axis=1)]  # opposite each corner
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    local = sides @ sides.transpose(0, 2, 1) / (4 * areas[:, None, None])
    K = sp.csr_array((local.ravel(), (triangles.repeat(3, axis=1).ravel(), np.tile(triangles, 3).ravel())))
    scale = sp.diags_array(K.diagonal() ** -0.5)
    return sp.csr_array(scale @ K @ scale - sp.eye_array(points))


def hessian_like(outliers=10, n=4000):
    """Eigenvalues: a narrow bulk round 0 with a longer side to the right, and some far above it."""
    rng = np.random.default_rng(0)
    bulk = 0.02 * rng.standard_normal(n - outliers) + 0.02 * rng.random(n - outliers) ** 3
    return np.sort(np.append(bulk, np.geomspace(1, 20, outliers)))


def hessian_blocks(outliers, n, block):
    """A block-diagonal matrix with those eigenvalues and random eigenvectors, and the eigenvalues."""
    rng, levels = np.random.default_rng(0), hessian_like(outliers, n)
    Q = np.linalg.qr(rng.standard_normal((n // block, block, block)))[0]
    blocks = Q * rng.permutation(levels).reshape(-1, 1, block) @ Q.transpose(0, 2, 1)
    return sp.csr_array(sp.block_diag((blocks + blocks.transpose(0, 2, 1)) / 2)), levels


def gaussian_kernel(width, noise, points=1500):
    """Of random points in the unit square, plus `noise` times the identity."""
    xy = np.random.default_rng(0).random((points, 2))
    return np.exp(-scipy.spatial.distance.cdist(xy, xy, "sqeuclidean") / (2 * width**2)) + noise * np.eye(points)


def preferential_attachment(n, edges):
    """The adjacency of a Barabási-Albert graph."""
    import networkx

    return networkx.to_scipy_sparse_array(networkx.barabasi_albert_graph(n, edges, seed=0), dtype=float)

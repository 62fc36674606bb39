"""Random spectra, and the methods that reconstruct them."""

import numpy as np

METHODS = ("mm", "maxent", "kpm", "slq")


def planted_levels(rng, n):
    """A mixture of atoms, bumps and slabs, some of them on the edges."""
    parts = rng.multinomial(n, rng.dirichlet(np.ones(rng.integers(1, 5))))
    widths = rng.choice([0, 0, 0.01, 0.3, 1], len(parts))
    groups = [
        rng.uniform(-1.2, 1.2) + width * rng.standard_normal(count) for count, width in zip(parts, widths, strict=True)
    ]
    return np.concatenate(groups).clip(-1, 1)

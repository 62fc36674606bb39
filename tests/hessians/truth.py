"""Dense Hessians that share no code with the package's."""

import numpy as np


def dense(H):
    return H @ np.eye(H.shape[0])


def by_differences(torch, parameters, loss, step=1e-5):
    """Return the Hessian of `loss()` from central differences of its gradient, which need no second derivative."""
    parameters = list(parameters)

    def gradient(entries, at, change):
        value = entries[at].item()
        entries[at] = value + change
        parts = torch.autograd.grad(loss(), parameters, materialize_grads=True)
        entries[at] = value
        return torch.cat([part.ravel() for part in parts]).numpy()

    flat = [each.data.view(-1) for each in parameters]
    rows = [gradient(own, at, step) - gradient(own, at, -step) for own in flat for at in range(len(own))]
    return np.array(rows) / (2 * step)


def assert_equal(H, truth, tolerance=1e-7):
    assert np.linalg.norm(dense(H) - truth) <= tolerance * np.linalg.norm(truth)

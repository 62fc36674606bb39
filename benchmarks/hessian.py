"""The Hessian of a small network, trained here on the handwritten digits that scikit-learn ships."""

import numpy as np
import scipy.optimize
from sklearn.datasets import load_digits

PIXELS, HIDDEN, CLASSES, DECAY = 64, 40, 10, 1e-4
SIZE = (PIXELS + 1) * HIDDEN + (HIDDEN + 1) * CLASSES


def _with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


def loss_and_gradient(weights, images, targets):
    """Cross-entropy with weight decay, for one hidden tanh layer. It is analytic, so weights may be complex."""
    first, second = np.split(weights, [(PIXELS + 1) * HIDDEN])
    first, second = first.reshape(-1, HIDDEN), second.reshape(-1, CLASSES)
    hidden = np.tanh(images @ first)
    logits = _with_ones(hidden) @ second
    chances = np.exp(logits - logits.real.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    errors = (chances - targets) / len(images)
    gradients = images.T @ (errors @ second[:-1].T * (1 - hidden**2)), _with_ones(hidden).T @ errors
    loss = DECAY * weights @ weights / 2 - np.log((chances * targets).sum(axis=1)).mean()
    return loss, np.concatenate(gradients, axis=None) + DECAY * weights


def trained_hessian():
    """3010 by 3010, after 100 steps of L-BFGS. A complex step differentiates the gradient exactly."""
    digits = load_digits()
    data = _with_ones(digits.data / 16), np.eye(CLASSES)[digits.target]
    start = 0.1 * np.random.default_rng(0).standard_normal(SIZE)
    weights = scipy.optimize.minimize(loss_and_gradient, start, data, "L-BFGS-B", jac=True, options={"maxiter": 100}).x
    H = np.array([loss_and_gradient(weights + 1e-20j * unit, *data)[1].imag for unit in np.eye(SIZE)]) / 1e-20
    return (H + H.T) / 2

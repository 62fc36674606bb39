"""Eigenvalues with their eigenvectors."""

from collections.abc import Iterator

from .._base.common import Array, Floats
from . import text


class Eigenpairs:
    """Some eigenvalues of a matrix with their eigenvectors, from `gpusde.eigenpairs`.

    It unpacks into `values` and `vectors`.

    Attributes
    ----------
    values : ndarray
        The eigenvalues in rising order, each as often as it occurs.
    vectors : array
        The orthonormal eigenvectors, as columns. For `gpusde.generalized` they are the x of H x = E S x, and are
        orthonormal under S. They are a CuPy array if the matrix is on a GPU or the call named one.
    residuals : ndarray
        The norm of A x - value x for each pair. An eigenvalue of A lies within that distance of each value.

    Examples
    --------
    >>> values, vectors = gpusde.eigenpairs(np.diag([3.0, 1.0, 2.0]), near=np.inf, count=1)
    >>> values.round(9).tolist(), abs(vectors).round(9).tolist()
    ([3.0], [[1.0], [0.0], [0.0]])
    """

    def __init__(self, values: Floats, vectors: Array, residuals: Floats) -> None:
        self.values = values
        self.vectors = vectors
        self.residuals = residuals

    def __iter__(self) -> Iterator[Array]:
        return iter((self.values, self.vectors))

    def _summary(self) -> dict[str, str]:
        lines = {"count": str(len(self.values)), "rows": str(len(self.vectors))}
        if len(self.values):
            lines |= {"lowest": f"{self.values[0]:.8g}", "highest": f"{self.values[-1]:.8g}"}
            lines["residual"] = text.rounded_up(self.residuals.max(), 2)
        return lines

    def __repr__(self) -> str:
        return f"Eigenpairs({', '.join(f'{name}={value}' for name, value in self._summary().items())})"

    def _repr_html_(self) -> str:
        return text.html_table(self._summary())

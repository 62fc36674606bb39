"""A value for every row."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.common import Array, Floats, PathLike
from .._base.docstrings import with_shared_docs
from .._io import results
from .._record.resolved import Run
from . import text


@with_shared_docs
class Diagonal:
    """A value for every row of a matrix, from `gpusde.diagonal`, `gpusde.local_map` or `gpusde.load`.

    It unpacks into `value` and `stderr`.

    Attributes
    ----------
    value : ndarray
        The values, with the matrix's rows along the first axis.
    stderr : ndarray
        Their standard errors from the probes' noise.
    error : ndarray
        How far each may be off, at about 95%. This covers truncation and rounding as well.
    {run attributes}

    Examples
    --------
    >>> value, stderr = gpusde.diagonal(np.diag([1.0, 2.0]), np.square)
    >>> value.round(6).tolist()
    [1.0, 4.0]
    """

    def __init__(self, run: Run, value: Array, stderr: Floats, error: Floats) -> None:
        self._run = run
        self.value = value
        self.stderr = stderr
        self.error = error
        self.bounds = run.bounds
        self.n = run.n
        self.degree = run.degree
        self.seed = run.seed

    def __iter__(self) -> Iterator[Array]:
        return iter((self.value, self.stderr))

    @with_shared_docs
    def save(self, path: PathLike) -> None:
        """Write the values and their errors to a file.

        {save}

        Examples
        --------
        >>> gpusde.diagonal(np.diag([1.0, 2.0]), np.square).save("diagonal.npz")
        >>> gpusde.load("diagonal.npz").value.round(6).tolist()
        [1.0, 4.0]
        """
        results.write_resolved(path, "diagonal", self._run, {}, value=self.value, stderr=self.stderr, error=self.error)

    @classmethod
    def _restored(cls, run: Run, header: dict[str, Any], arrays: dict[str, Array]) -> "Diagonal":
        value, stderr, error = (arrays[name] for name in ("value", "stderr", "error"))
        if not (value.shape == stderr.shape == error.shape and len(value) == run.n and np.isfinite(value).all()):
            raise ValueError("its values do not match its header, or are not finite")
        return cls(run, value, stderr, error)

    def __repr__(self) -> str:
        return f"Diagonal(shape={self.value.shape}, {text.describe_resolved(self._run)})"

    def _repr_html_(self) -> str:
        typical = {"median size": np.abs(self.value), "median stderr": self.stderr, "median error": self.error}
        lines = {name: f"{np.median(values):.3g}" for name, values in typical.items()}
        return text.html_table({"shape": str(self.value.shape), **lines, **text.summarise_resolved(self._run)})

"""A value for every row."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.common import Array, Floats, PathLike
from .._io import results
from .._record.resolved import Run
from . import text


class Diagonal:
    """From `gpusde.diagonal`, `gpusde.local_map` or `gpusde.load`. It unpacks into `value` and `stderr`.

    Attributes:
        value: With the matrix's rows along its first axis.
        stderr: The probes' noise.
        error: It also covers truncation and rounding, at about 95% for each entry.
        bounds, n, degree, seed: Of the run.
    """

    def __init__(self, run: Run, value: Array, stderr: Floats, error: Floats) -> None:
        self._run, self.value, self.stderr, self.error = run, value, stderr, error
        self.bounds, self.n, self.degree, self.seed = run.bounds, run.n, run.degree, run.seed

    def __iter__(self) -> Iterator[Array]:
        return iter((self.value, self.stderr))

    def save(self, path: PathLike) -> None:
        """Write a .npz file, atomically and to exactly this path, for `gpusde.load` or plain NumPy."""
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

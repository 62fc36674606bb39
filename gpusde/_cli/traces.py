"""`--trace`: the functions that it knows, and its lines of output."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import entr

from .._calls.traces import logdet, trace
from .._reconstruct.traces.trace import Trace
from .._results import text

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "log": np.log,
    "inverse": np.reciprocal,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "entropy": entr,
}


def function(name: str) -> Callable[[Any], Any]:
    """Return the function that a value of `--trace` names."""
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    try:
        time = float(name.removeprefix("heat:")) if name.startswith("heat:") else math.nan
    except ValueError:
        time = math.nan
    if not math.isfinite(time):
        raise ValueError(f"--trace must be one of {', '.join(_FUNCTIONS)}, or heat:T with a number T, not {name!r}")
    return lambda x: np.exp(-time * x)


def of_matrix(A: Any, name: str, **options: Any) -> Trace:
    """Estimate the named trace of A by a run of its own."""
    return logdet(A, **options) if name == "log" else trace(A, function(name), **options)


def describe(traces: dict[str, Trace]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the traces twice: as data for JSON, where infinity is null, and as lines of text."""
    data = {}
    lines = {}
    for name, each in traces.items():
        parts = {"value": each.value, "stderr": each.stderr, "error": each.error}
        data[name] = {part: number if math.isfinite(number) else None for part, number in parts.items()}
        lines[f"trace of {name}"] = f"{each.value:.8g} (error {text.rounded_up(each.error, 2)}, at about 95%)"
    return data, lines

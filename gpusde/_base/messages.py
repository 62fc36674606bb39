"""Warnings, and the phrases that warnings and errors are made of."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


_is_quiet = ContextVar("is_quiet", default=False)


def warn(message: str) -> None:
    """Issue a `UserWarning`, attributed to the first caller outside this package."""
    if _is_quiet.get():
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop our own warnings, in this thread alone. Python's warning filters are shared by all threads."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def byte_size(count: float) -> str:
    """Return a number of bytes as text, such as "1.5 GiB"."""
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} PiB"


def dtype_advice(dtype: Any, bits: int) -> str | None:
    """Return the option that asks for a precision of so many bits, or None if this one has them already."""
    if np.finfo(dtype).bits == bits:
        return None
    name = f"complex{2 * bits}" if np.dtype(dtype).kind == "c" else f"float{bits}"
    return f"dtype='{name}'"


def try_any_of(*remedies: str | None) -> str:
    """Return a sentence that offers these remedies, leaving out any that is None."""
    *first, last = filter(None, remedies)
    return f"Try {', '.join(first)}, or {last}." if first else f"Try {last}."

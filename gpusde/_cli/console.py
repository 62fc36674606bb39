"""Standard streams that may be closed or broken, and text that is safe to show."""

import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from typing import Any, TextIO

_MODES = {"stdin": "r", "stdout": "w", "stderr": "w"}


def printable(text: str) -> str:
    """Escape the characters that would drive a terminal, or be illegal in XML."""
    return "".join(ascii(sign)[1:-1] if _is_control(sign) else sign for sign in text)


def _is_control(sign: str) -> bool:
    return unicodedata.category(sign) in ("Cc", "Cs") or sign in "\ufffe\uffff"


def discard(stream: TextIO) -> None:
    """Send what a stream still holds, and all that follows, to the null device.

    Otherwise Python would try to flush it once more as it exits, and complain.
    """
    os.dup2(nowhere := os.open(os.devnull, os.O_WRONLY), stream.fileno())
    os.close(nowhere)


def flush_or_discard(stream: TextIO) -> None:
    """Flush a stream, or give it up if it is broken."""
    try:
        stream.flush()
    except OSError:
        discard(stream)


class _UnfailingStream:
    """A stream that ignores write errors, since a message that nobody can read should not cost the run."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            return self._stream.write(text)
        except OSError:
            discard(self._stream)
            return len(text)

    def flush(self) -> None:
        flush_or_discard(self._stream)


@contextmanager
def standard_streams() -> Iterator[None]:
    """Make the standard streams safe to use while the block runs, even if they are closed or broken."""
    # Opened in this order, each takes over its closed descriptor, which a result's file would get otherwise.
    for name, mode in _MODES.items():
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name need not fit the locale
    try:
        with redirect_stderr(_UnfailingStream(sys.stderr)):
            yield
    finally:
        flush_or_discard(sys.stdout)

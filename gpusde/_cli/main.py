"""Dispatch, messages and exit codes."""

import errno
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from . import console
from .parser import build_parser

# The exit statuses, which docs/cli.md lists.
FAILED = 1
BAD_INPUT = 2
NO_RESOURCES = 3
INTERRUPTED = 130
_PATH_ERRORS = (errno.ELOOP, errno.ENAMETOOLONG, errno.EROFS, errno.EINVAL, errno.ENXIO, errno.ENODEV, errno.EILSEQ)
"""The mistakes in a path for which Python has no class of exception."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    with console.standard_streams():
        return _run(build_parser().parse_args(argv))


def _run(arguments: Namespace) -> int:
    """Run one command. Its warnings and errors become lines on stderr, and an exit status."""
    arguments.speaks = True
    arguments.warnings = []

    def say(kind: str, message: Any) -> None:
        if arguments.speaks:
            lines = map(console.printable, f"gpusde: {kind}: {message}".split("\n"))
            print(*lines, sep="\n", file=sys.stderr, flush=True)

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        arguments.warnings.append(str(message))
        say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries, of which some are UserWarnings too
        warnings.showwarning = show_warning
        try:
            status = import_module(f".{arguments.command}", __package__).run(arguments)
            sys.stdout.flush()
            return int(status)
        except BrokenPipeError:  # as after `| head`
            return FAILED
        except (KeyboardInterrupt, InterruptedError):
            say("error", "interrupted")
            return INTERRUPTED
        except (ValueError, TypeError, OSError, MemoryError, RuntimeError) as error:
            named = isinstance(error, OSError) and error.filename is not None
            say("error", f"{error.filename}: {error.strerror}" if named else str(error) or "out of memory")  # type: ignore[union-attr]
            return _exit_code(error)


def _exit_code(error: Exception) -> int:
    """Tell the user's mistakes from failures and from a lack of resources."""
    mistakes = (ValueError, TypeError, FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
    if isinstance(error, mistakes) or getattr(error, "errno", None) in _PATH_ERRORS:
        return BAD_INPUT
    return FAILED if isinstance(error, RuntimeError) else NO_RESOURCES

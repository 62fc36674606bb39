"""Finding what is wrong with a path, before the work starts."""

import os
from collections.abc import Sequence
from pathlib import Path

from .._base.atomic import check_writable
from .._base.messages import warn
from .parser import STANDARD


def picture_format(path: str) -> str:
    """Return the format that a picture's suffix names, and refuse one that Matplotlib cannot write."""
    from matplotlib.backend_bases import FigureCanvasBase

    suffix = Path(path).suffix[1:].lower() or "png"
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot draw {path}: use a suffix such as .png, .pdf or .svg")
    return suffix


def check(sources: Sequence[str | None], plot: str | None, *others: str | None) -> None:
    """Refuse results' paths that cannot be written, or that would overwrite an input or each other."""
    seen = {os.path.realpath(source) for source in sources if source and source != STANDARD}
    for path in (path for path in (plot, *others) if path is not None):
        check_writable(path)
        if (resolved := os.path.realpath(path)) in seen:
            raise ValueError(f"{path} is named twice, so one file would overwrite the other")
        if path == STANDARD:
            warn("only --csv takes - for standard output, so a file of that name is written; say ./- if that is meant")
        seen.add(resolved)
    if plot is not None:
        picture_format(plot)

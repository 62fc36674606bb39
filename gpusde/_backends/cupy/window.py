"""The launch shapes that keep a step's rows in the device's level 2 cache until their last use.

A lattice's row of X is read by its own plane and by those on either side. Between its first use and its last, the cache
sees the rows that the warps have *in flight*, and two more planes. So the rows in flight are limited, and a plane that
is too wide is walked in *strips*. Both follow from what the device reports, so one device always adds in one order.
"""

from typing import NamedTuple

from .kernels import Launcher

_IN_FLIGHT_SHARE = 0.5  # of the cache; the warps drift apart, which widens the window that they need
_USABLE_SHARE = 0.9  # of the cache, as its sets do not fill evenly
_MIN_BLOCKS = 2  # on a multiprocessor; with fewer, waiting for the memory costs more than reading a row again


class Window(NamedTuple):
    """How one kernel moves through a lattice."""

    blocks: int
    strip_bytes: float
    """The most that a step may read for one plane of a strip."""


def choose_window(launch: Launcher, name: str, block_bytes: float) -> Window:
    """Return the window of a kernel, of which one block reads so many bytes in a turn."""
    fitting = int(_IN_FLIGHT_SHARE * launch.cache_bytes / (block_bytes * launch.processors))
    blocks = min(max(fitting, _MIN_BLOCKS) * launch.processors, launch.resident_blocks(name))
    in_flight = min(blocks * block_bytes, _IN_FLIGHT_SHARE * launch.cache_bytes)
    return Window(blocks, (_USABLE_SHARE * launch.cache_bytes - in_flight) / 2)

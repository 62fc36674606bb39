"""The progress bar."""

import sys
import threading
import time

from .._backends.engine import Engine

_REFRESH = 0.25  # seconds between synchronisations with a device


class Progress:
    """Counts products. Left to itself it shows only in a terminal or notebook, and only on long work."""

    def __init__(self, wanted: bool | None, total: int) -> None:
        self._bar, self._lock, self._waited = None, threading.Lock(), time.monotonic()
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if wanted or (wanted is None and watched):
            from tqdm import tqdm

            delay = 0 if wanted else 2
            self._bar = tqdm(total=total, desc="moments", unit=" products", delay=delay, leave=bool(wanted))

    def add(self, products: int, engine: Engine) -> None:
        if self._bar is None:
            return
        if time.monotonic() - self._waited > _REFRESH:
            engine.wait()  # or the bar would count launches
            self._waited = time.monotonic()
        with self._lock:
            self._bar.update(products)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

"""The progress bar."""

import sys
import threading
import time

from .._backends.engine import Engine

_REFRESH = 0.25  # in seconds between waits for a device, which is as often as an eye follows a bar


class Progress:
    """A bar that counts products. Unless it is asked for, it shows only on long work in a terminal or notebook."""

    def __init__(self, wanted: bool | None, total: int | None, label: str = "moments") -> None:
        self._bar = None
        self._lock = threading.Lock()
        self._waited = time.monotonic()
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if wanted or (wanted is None and watched):
            from tqdm import tqdm

            delay = 0 if wanted else 2
            self._bar = tqdm(total=total, desc=label, unit=" products", delay=delay, leave=bool(wanted))

    def add(self, products: int, engine: Engine) -> None:
        """Count products that this engine has been given."""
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

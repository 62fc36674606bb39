"""Threads that live for one call, which makes concurrent calls and forks safe."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..._base.resources import thread_count

_WORK_PER_THREAD = 100_000  # on fewer entries, waking a thread costs more than it saves


class Threads:
    """A pool of as many threads as `work` entries can keep busy."""

    def __init__(self, work: int, ranks_per_node: int = 1) -> None:
        self.count = max(1, min(thread_count(ranks_per_node), work // _WORK_PER_THREAD))
        self._pool: ThreadPoolExecutor | None = None

    def run(self, job: Callable[[int], Any]) -> list[Any]:
        """Run job(0), job(1), ... at the same time, and return their results. The caller's thread takes the first."""
        self._pool = self._pool or ThreadPoolExecutor(self.count, "gpusde")
        others = [self._pool.submit(job, thread) for thread in range(1, self.count)]
        return [job(0), *(other.result() for other in others)]

    def on_rows(self, rows: int, job: Callable[[slice], Any]) -> list[Any]:
        """Run the job on equal slices of the rows, one for each thread."""
        cuts = np.linspace(0, rows, self.count + 1).astype(np.int64).tolist()
        return self.run(lambda thread: job(slice(cuts[thread], cuts[thread + 1])))

    def split_entries(self, indptr: Any) -> list[int]:
        """Return the ends of runs of rows with equally many entries, one run for each thread."""
        shares = (int(indptr[-1]) * np.arange(self.count) // self.count).astype(indptr.dtype)
        return [*np.searchsorted(indptr, shares).tolist(), len(indptr) - 1]

    def on_entries(self, indptr: Any, job: Callable[[int, int], Any]) -> list[Any]:
        """Run job(first row, end row) for each of those runs."""
        cuts = self.split_entries(indptr)
        return self.run(lambda thread: job(cuts[thread], cuts[thread + 1]))

    def close(self) -> None:
        """End the threads. A later job starts new ones."""
        if self._pool:
            self._pool.shutdown()
        self._pool = None

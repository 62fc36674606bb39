"""Work that a device has been given, and runs as late as CUDA allows: when the host waits for it."""

import threading
from collections import defaultdict, deque

DEPTH = 1024  # launches that a real queue holds before the host has to wait
_NON_BLOCKING = 1  # cudaStreamNonBlocking


class Mark:
    """A place in a queue, as an event records it."""

    def __init__(self, queue):
        self.queue, self.reached = queue, False

    def __call__(self):
        self.reached = True


class Queues:
    """One for each non-blocking stream. A device's other streams all wait for its null stream, and share one."""

    def __init__(self):
        self.lock = threading.RLock()  # also as a library's fibers and shared memory are static
        self._queues, self._streams = defaultdict(deque), {}

    def new_stream(self, handle, device, flags):
        self._streams[handle] = device, handle if flags & _NON_BLOCKING else 0
        return handle

    def of(self, device, stream):
        return self._queues[self._streams.get(stream, (device, 0))]

    def add(self, queue, work):
        with self.lock:
            queue.append(work)
            if len(queue) > DEPTH:
                queue.popleft()()

    def run(self, queue, until=None):
        with self.lock:
            while queue and not (until and until.reached):
                queue.popleft()()

    def run_device(self, device):
        with self.lock:
            for (owner, _), queue in list(self._queues.items()):
                if owner == device:
                    self.run(queue)

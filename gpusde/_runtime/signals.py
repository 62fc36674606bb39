"""SIGTERM and SIGINT during a run that has a checkpoint to save first."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 0.5  # in seconds that a fatal signal waits while there is nothing to save yet


@contextmanager
def deferred_signals(stop: threading.Event, has_begun: threading.Event) -> Iterator[None]:
    """Turn either signal into `stop`, and deliver it once the workers have saved.

    Until a worker `has_begun` there is nothing to save, and compiling the kernels can take many seconds. So a
    signal that would end the process then waits only briefly.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    reminders: list[threading.Timer] = []

    def catch(number: int, frame: Any) -> None:
        if caught and number == signal.SIGINT:
            raise KeyboardInterrupt  # the user insists
        stop.set()
        if not has_begun.is_set() and before[number] == signal.SIG_DFL:
            if caught:
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)
            reminders.append(threading.Timer(_PATIENCE, signal.raise_signal, [number]))
            reminders[-1].start()
        caught.append(number)

    numbers = [n for n in (signal.SIGTERM, signal.SIGINT) if signal.getsignal(n) not in (None, signal.SIG_IGN)]
    before = {int(number): signal.getsignal(number) for number in numbers}
    try:
        for number in numbers:
            signal.signal(number, catch)
        yield
    finally:
        for reminder in reminders:
            reminder.cancel()
        for number in numbers:
            signal.signal(number, before[number])
        if caught:
            signal.raise_signal(caught[0])

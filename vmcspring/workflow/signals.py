"""Stopping at the end of an iteration when a signal asks for it."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

from vmcspring.parallel import cluster

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@contextlib.contextmanager
def stop_requests() -> Iterator[Callable[[], str | None]]:
    """Yield a function that names the signal that any process has received, or returns None."""
    received, largest = 0, cluster.LateLargest()

    def record(number: int, _: object) -> None:
        nonlocal received
        if number == received == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        received = number

    def requested() -> str | None:
        number = largest(received)
        return signal.Signals(number).name if number else None

    may_handle = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, record) for number in STOP_SIGNALS if may_handle}
    try:
        yield requested
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

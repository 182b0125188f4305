"""Stopping when a signal asks for it: after an iteration, or at once if nothing would be lost."""

import contextlib
import dataclasses
import signal
import threading
from collections.abc import Callable, Iterator

from vmcspring.errors import Interrupted
from vmcspring.parallel import cluster

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@dataclasses.dataclass
class _Signals:
    received: int = 0
    stage: str | None = None  # one that may be cut short

    def stop_if_free_to(self) -> None:
        if self.received and self.stage:
            raise interruption(signal.Signals(self.received).name, self.stage)


_signals = _Signals()


def interruption(name: str, where: str) -> Interrupted:
    return Interrupted(f"{name} stopped the run in {where}. Run the same command again to resume.")


@contextlib.contextmanager
def stop_requests() -> Iterator[Callable[[], str | None]]:
    """Yield a function that names the signal that any process has received, or returns None."""
    largest = cluster.LateLargest()

    def record(number: int, _: object) -> None:
        if number == _signals.received == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        _signals.received = number
        _signals.stop_if_free_to()

    def requested() -> str | None:
        number = largest(_signals.received)
        return signal.Signals(number).name if number else None

    may_handle = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, record) for number in STOP_SIGNALS if may_handle}
    try:
        yield requested
    finally:
        _signals.received = 0
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextlib.contextmanager
def interruptible(stage: str) -> Iterator[None]:
    """A signal ends this stage at once. Several processes must instead agree on where to stop."""
    _signals.stage = None if cluster.is_shared() else stage
    try:
        _signals.stop_if_free_to()
        yield
    finally:
        _signals.stage = None

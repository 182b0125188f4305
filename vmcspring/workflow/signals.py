"""Stopping when a signal asks for it: after an iteration, or at once if nothing would be lost.

A cluster sends one warning before it ends a job, so every signal must end in `Interrupted`,
whenever it comes.
"""

import contextlib
import dataclasses
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from vmcspring.errors import Interrupted, VmcSpringError
from vmcspring.parallel import cluster

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@dataclasses.dataclass
class _Signals:
    received: int = 0  # the number of a signal that has not yet stopped a run
    stage: str | None = None  # the name of the current stage, if that may be cut short

    def record(self, number: int, _: object) -> None:
        if number == self.received == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        self.received = number
        self.stop_if_interruptible()

    def stop_if_interruptible(self) -> None:
        # Several processes must instead agree on where to stop.
        if self.received and self.stage and not cluster.is_shared():
            raise interruption(signal.Signals(self.received).name, self.stage)


_signals = _Signals()


def interruption(name: str, where: str) -> Interrupted:
    return Interrupted(f"{name} stopped the run in {where}. Run the same command again to resume.")


def _install_handlers() -> dict[signal.Signals, Any]:
    """Return the handlers that were replaced. Only the main thread can have any."""
    may_handle = threading.current_thread() is threading.main_thread()
    return {number: signal.signal(number, _signals.record) for number in STOP_SIGNALS if may_handle}


def stop_between_runs() -> None:
    """From now on, a signal outside any run raises `Interrupted` too, and does not kill.

    This lasts as long as the process, so it is for our own commands and not for a user's program.
    """
    _signals.stage = "the work between runs"
    _install_handlers()


@contextlib.contextmanager
def stop_requests() -> Iterator[Callable[[], str | None]]:
    """Yield a function that names the signal that any process has received, or returns None.

    A signal that comes after the last call of that function raises `Interrupted` at the end of the
    block, so that a scan or a user's loop does not go on to its next run.
    """
    largest = cluster.LateLargest()

    def requested() -> str | None:
        number = largest(_signals.received)
        return signal.Signals(number).name if number else None

    def stop_if_requested() -> None:
        if number := cluster.largest(_signals.received):
            raise interruption(signal.Signals(number).name, "its last steps, which are saved")

    outer_stage, _signals.stage = _signals.stage, None
    previous = _install_handlers()
    try:
        yield requested
        stop_if_requested()
    except VmcSpringError as error:
        # A scan or a study goes on after a run that has failed.
        if not isinstance(error, Interrupted) and not cluster.is_shared() and _signals.received:
            name = signal.Signals(_signals.received).name
            raise Interrupted(f"{name} came as the run failed: {error}") from error
        raise
    finally:
        _signals.stage = outer_stage
        if outer_stage is None:  # else it is kept for the next run
            _signals.received = 0
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextlib.contextmanager
def interruptible(stage: str) -> Iterator[None]:
    """A signal ends this stage at once, as nothing in it would be lost."""
    outer_stage, _signals.stage = _signals.stage, stage
    try:
        _signals.stop_if_interruptible()
        yield
    finally:
        _signals.stage = outer_stage


def is_the_program() -> bool:
    """Whether ending the process ends no more than this command, unlike in a user's program."""
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    name = spec.name if spec else Path(sys.argv[0]).name
    return name.partition(".")[0] == "vmcspring"

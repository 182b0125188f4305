"""The interface through which a run reports its progress, notes and warnings."""

import warnings
from collections.abc import Callable

from vmcspring.array_types import Metrics

Callback = Callable[[str, int, dict[str, float]], object]  # phase, iteration, metrics


class Reporter:
    """The base class, which is silent except for warnings. `cli.progress.Console` prints."""

    def note(self, text: str) -> None:
        """Report a line of information."""

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)

    def begin(self, label: str, done: int, total: int) -> None:
        """Start a burn-in or a phase of `total` steps, of which `done` are already made."""

    def progress(self, done: int, metrics: Metrics) -> None:
        """Report the steps made so far, and the last one's metrics (empty in a burn-in)."""

    def resize(self, total: int) -> None:
        """Change the `total` that `begin` was given."""

    def end(self) -> None:
        """Finish what `begin` started."""

    def expect(self, seconds: float) -> None:
        """Report the estimated time that the whole run still needs."""


class CombinedReporter(Reporter):
    """Forwards every call to each of several reporters, in order."""

    def __init__(self, *reporters: Reporter) -> None:
        self._reporters = reporters

    def note(self, text: str) -> None:
        for reporter in self._reporters:
            reporter.note(text)

    def warn(self, text: str) -> None:
        for reporter in self._reporters:
            reporter.warn(text)

    def begin(self, label: str, done: int, total: int) -> None:
        for reporter in self._reporters:
            reporter.begin(label, done, total)

    def progress(self, done: int, metrics: Metrics) -> None:
        for reporter in self._reporters:
            reporter.progress(done, metrics)

    def resize(self, total: int) -> None:
        for reporter in self._reporters:
            reporter.resize(total)

    def end(self) -> None:
        for reporter in self._reporters:
            reporter.end()

    def expect(self, seconds: float) -> None:
        for reporter in self._reporters:
            reporter.expect(seconds)


class CallbackReporter(Reporter):
    """Hands each iteration's metrics to a user's function, as plain numbers."""

    def __init__(self, callback: Callback) -> None:
        self._callback = callback

    def warn(self, text: str) -> None:
        pass

    def begin(self, label: str, done: int, total: int) -> None:
        self._phase = label

    def progress(self, done: int, metrics: Metrics) -> None:
        if metrics:  # a burn-in has none
            numbers = {k: x if isinstance(x, int) else float(x) for k, x in metrics.items()}
            self._callback(self._phase, done, numbers)

"""What the workflow tells whoever is watching."""

import warnings
from collections.abc import Callable

from vmcspring.aliases import Metrics

Callback = Callable[[str, int, dict[str, float]], object]  # phase, iteration, metrics


class Reporter:
    """Says nothing, apart from warnings. `cli.progress` has the one that talks."""

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)

    def begin(self, label: str, done: int, total: int) -> None:
        """A stretch of work begins: a burn-in, or a phase's iterations."""

    def progress(self, done: int, metrics: Metrics) -> None:
        pass

    def end(self) -> None:
        pass

    def expect(self, seconds: float) -> None:
        """The whole run has about this long to go."""


class Together(Reporter):
    """Tells each of several reporters, in order."""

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

    def end(self) -> None:
        for reporter in self._reporters:
            reporter.end()

    def expect(self, seconds: float) -> None:
        for reporter in self._reporters:
            reporter.expect(seconds)


class Calling(Reporter):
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

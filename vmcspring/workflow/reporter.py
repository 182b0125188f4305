"""What the workflow tells whoever is watching."""

import warnings

from vmcspring.aliases import Metrics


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

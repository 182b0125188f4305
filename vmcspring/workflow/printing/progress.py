"""Progress as a bar on a terminal, and as sparse plain lines in a log."""

import math
import sys
import time

from tqdm import tqdm

from vmcspring.array_types import Metrics
from vmcspring.workflow.printing.durations import duration
from vmcspring.workflow.reporter import Reporter

BAR_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}, {remaining} left{postfix}"
# A log gets a line after each tenth of a phase, within these bounds.
SHORTEST_GAP = 5  # seconds between lines, so that a quick phase does not flood the log
LONGEST_GAP = 900  # seconds between lines, so that a slow phase shows that it is alive


class PlainLines(Reporter):
    """Turns progress into an occasional line of text, for a subclass's `note` to write."""

    def expect(self, seconds: float) -> None:
        self.note(f"Expected duration: about {duration(seconds)} more, compilation aside.")

    def begin(self, label: str, done: int, total: int) -> None:
        self._label, self._total = label, total
        self._means: dict[str, float] = {}
        self._counts: dict[str, int] = {}
        self._logged: tuple[int, float] | None = None

    def resize(self, total: int) -> None:
        self._total = total

    def progress(self, done: int, metrics: Metrics) -> None:
        self._smooth(metrics)
        # The clock starts after the first iteration, which waits for the compiler.
        self._logged = self._logged or (done, time.monotonic())
        count, gap = done - self._logged[0], time.monotonic() - self._logged[1]
        tenth = count >= self._total / 10 and gap >= SHORTEST_GAP
        if tenth or gap >= LONGEST_GAP or (done == self._total and metrics):
            left = f"{duration((self._total - done) * gap / max(count, 1))} left"
            parts = [f"{self._label} {done}/{self._total}", self._status()]
            self.note("  ".join(filter(None, [*parts, left * (done < self._total)])))
            self._logged = (done, time.monotonic())

    def _smooth(self, metrics: Metrics) -> None:
        """Update the displayed means: over the last tenth or so in training, otherwise over all."""
        is_updated = "rejected" in metrics  # only phases that update psi report this
        for name in ("energy", "variance", "loss"):
            if name in metrics and math.isfinite(value := float(metrics[name])):
                count = self._counts[name] = self._counts.get(name, 0) + 1
                window = 1 + min(count / 10, 1000) if is_updated else count
                mean = self._means.get(name, value)
                self._means[name] = mean + (value - mean) / window

    def _status(self) -> str:
        forms = {"energy": "E {:.5f} Ha", "variance": "variance {:.2g}", "loss": "loss {:.2g}"}
        return ", ".join(forms[name].format(value) for name, value in self._means.items())


class Console(PlainLines):
    """Prints to standard output: a progress bar on a terminal, and plain lines otherwise."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None

    def note(self, text: str) -> None:
        tqdm.write(text, file=sys.stdout)
        sys.stdout.flush()

    def warn(self, text: str) -> None:
        tqdm.write(f"warning: {text}", file=sys.stderr)

    def begin(self, label: str, done: int, total: int) -> None:
        super().begin(label, done, total)
        if sys.stdout.isatty() and total:
            self._bar = tqdm(
                desc=label,
                initial=done,
                total=total,
                file=sys.stdout,
                bar_format=BAR_FORMAT,
                dynamic_ncols=True,
                mininterval=0.25,
                leave=not label.endswith("burn-in"),
            )

    def resize(self, total: int) -> None:
        super().resize(total)
        if self._bar is not None:
            self._bar.total = total

    def progress(self, done: int, metrics: Metrics) -> None:
        if self._bar is None:
            super().progress(done, metrics)
        else:
            self._smooth(metrics)
            self._bar.set_postfix_str(self._status(), refresh=False)
            self._bar.update(done - self._bar.n)

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

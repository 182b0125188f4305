"""Writing one phase's metrics, samples and checkpoints as it runs."""

import time
from types import TracebackType

from vmcspring.array_types import Metrics
from vmcspring.config import Settings
from vmcspring.parallel import cluster
from vmcspring.phases import PHASE_KINDS
from vmcspring.phases.state import State, to_checkpoint
from vmcspring.storage import RunFolder
from vmcspring.storage.events import EventLog
from vmcspring.storage.files import Journal
from vmcspring.storage.metrics import MetricsLog
from vmcspring.storage.samples import Samples


class Recorder:
    """Writes a phase's files, continuing after iteration `done`. Only the first process writes."""

    def __init__(self, folder: RunFolder, settings: Settings, phase: str, done: int) -> None:
        self._folder, self._phase = folder, phase
        self.settings = settings  # which each checkpoint holds
        self._writes = cluster.is_first()
        self._saved_at = time.monotonic()
        self._journals: list[Journal] = []
        self._per_walker: dict[str, tuple[Samples, Journal]] = {}
        self._logs: list[MetricsLog | EventLog] = []
        if self._writes:
            folder.tidy(phase, done)
            self._logs = [folder.open_metrics(phase, done)]
            self._logs += [EventLog(folder.path / phase)] if settings.tensorboard else []
            kept = PHASE_KINDS.get(phase).journals(settings, folder, phase)
            self._per_walker = {name: (s, s.open_journal(done)) for name, s in kept.items()}
            self._journals = [*self._logs, *(journal for _, journal in self._per_walker.values())]

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        for journal in self._journals:
            journal.close()

    def record(self, state: State, metrics: Metrics, save: bool) -> None:
        """Log an iteration, and write a checkpoint if one is due or `save` asks for it."""
        if not self._writes:
            return
        for name, (samples, journal) in self._per_walker.items():
            journal.append(samples.encode(metrics.pop(name)))
        for log in self._logs:
            log.add(metrics)
        policy = self.settings.checkpoint
        overdue = time.monotonic() - self._saved_at >= 60 * policy.minutes
        if save or overdue or state.iteration % policy.every == 0:
            self.save(state)

    def save(self, state: State) -> None:
        if not self._writes:
            return
        for journal in self._journals:  # rows must be on disk before their checkpoint is
            journal.sync()
        self._folder.write_checkpoint(to_checkpoint(state, self.settings, self._phase))
        self._saved_at = time.monotonic()

"""Jobs on this machine: in this process, or in workers that live as long as the campaign."""

import contextlib
import dataclasses
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from multiprocessing import connection
from typing import Any

import jax

from vmcspring.array_types import Metrics
from vmcspring.campaigns.defaults import device_here
from vmcspring.campaigns.executors.tasks import Outcome, Runner, Task, UserCode
from vmcspring.campaigns.jobs import Failure
from vmcspring.errors import Interrupted
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.signals import stop_between_runs

MEMORY_FRACTION = "XLA_PYTHON_CLIENT_MEM_FRACTION"
USUAL_FRACTION = 0.75  # of a card, which JAX allows one process
NEWS = ("Resuming", "Extending", "Keeping", "Iterations for")  # notes that one run alone has


class InProcess:
    """One job at a time, on all of this process's devices."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter, self._runner, self._tasks = reporter, Runner(), list[Task]()

    def start(self, task: Task) -> bool:
        if self._tasks or task.is_taken:
            return False
        self._tasks.append(task)
        return True

    def wait(self, seconds: float) -> dict[str, Outcome]:
        task = self._tasks.pop()
        self._reporter.note(f"\n== {task.key} ==")
        has_start = task.config.get("restore") or task.config.get("warm_start")
        return {task.key: self._runner.run(task, _Relay(self._reporter, not has_start))}

    def stop(self) -> None:
        pass


class _Relay(Reporter):
    """Passes on a run's progress and warnings, and of its notes the news and perhaps the plan."""

    def __init__(self, reporter: Reporter, shows_plan: bool) -> None:
        self._reporter, self._in_plan = reporter, shows_plan

    def note(self, text: str) -> None:
        if self._in_plan or text.startswith(NEWS):
            self._reporter.note(text)
        self._in_plan &= bool(text)  # an empty line ends the plan

    def warn(self, text: str) -> None:
        self._reporter.warn(text)

    def begin(self, label: str, done: int, total: int) -> None:
        self._reporter.begin(label, done, total)

    def progress(self, done: int, metrics: Metrics) -> None:
        self._reporter.progress(done, metrics)

    def end(self) -> None:
        self._reporter.end()

    def expect(self, seconds: float) -> None:
        self._reporter.expect(seconds)


@dataclasses.dataclass
class _Worker:
    process: Any
    pipe: connection.Connection
    key: str | None = None  # of the job that it runs


class LocalWorkers:
    """Each worker has a share of the cores, and of the GPUs if there are any."""

    def __init__(self, count: int, code: UserCode, reporter: Reporter) -> None:
        self._count, self._code, self._reporter = count, code, reporter
        self._workers: dict[int, _Worker] = {}

    def start(self, task: Task) -> bool:
        busy = {number for number, worker in self._workers.items() if worker.key}
        if len(busy) == self._count or task.is_taken:
            return False
        # A worker's share of a card must not decide the recipe.
        task = dataclasses.replace(task, device=device_here(task.config))
        number = next(number for number in range(self._count) if number not in busy)
        if number not in self._workers or not self._workers[number].process.is_alive():
            self._workers[number] = self._launched(number)
        self._workers[number].key = task.key
        with contextlib.suppress(BrokenPipeError):  # `wait` will find that it has died
            self._workers[number].pipe.send(task)
        self._reporter.note(f"Worker {number} runs {task.key}, in {task.folder.path}.")
        return True

    def _launched(self, number: int) -> _Worker:
        context = multiprocessing.get_context("spawn")  # JAX's threads do not survive a fork
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._code))
        with _inherited_share(number, self._count):
            process.start()
        theirs.close()
        return _Worker(process, ours)

    def wait(self, seconds: float) -> dict[str, Outcome]:
        busy = {worker.key: worker for worker in self._workers.values() if worker.key}
        ready = connection.wait([worker.pipe for worker in busy.values()], seconds)
        outcomes = {}
        for key, worker in busy.items():
            if worker.pipe in ready:
                try:
                    outcomes[key] = worker.pipe.recv()
                except (EOFError, ConnectionError):
                    worker.process.join()
                    outcomes[key] = Failure(_cause_of_death(worker.process.exitcode))
                worker.key = None
        return outcomes

    def stop(self) -> None:
        for worker in self._workers.values():
            worker.pipe.close()
            if worker.key:
                worker.process.terminate()  # it saves first
        for worker in self._workers.values():
            worker.process.join()


def share_of(items: Sequence[Any], number: int, count: int) -> Sequence[Any]:
    """What worker `number` of `count` gets. Of too few `items` it gets one, in turn with others."""
    if count > len(items):
        return [items[number % len(items)]]
    return items[number * len(items) // count : (number + 1) * len(items) // count]


def gpu_environment(cards: Sequence[str], number: int, count: int) -> dict[str, str]:
    """The variables that give worker `number` of `count` its cards, or its share of one."""
    environment = {"CUDA_VISIBLE_DEVICES": ",".join(share_of(cards, number, count))}
    if count > len(cards):
        sharers = len(range(number % len(cards), count, len(cards)))
        fraction = float(os.environ.get(MEMORY_FRACTION, USUAL_FRACTION)) / sharers
        environment[MEMORY_FRACTION] = f"{fraction:.3g}"
    return environment


@contextlib.contextmanager
def _inherited_share(number: int, count: int) -> Iterator[None]:
    """A process that starts within this has its share before any library counts the cores."""
    with contextlib.ExitStack() as stack:
        if hasattr(os, "sched_setaffinity"):
            cores = sorted(os.sched_getaffinity(0))
            stack.callback(os.sched_setaffinity, 0, cores)
            os.sched_setaffinity(0, share_of(cores, number, count))
        if jax.default_backend() == "gpu":
            visible = os.environ.get("CUDA_VISIBLE_DEVICES")
            cards = visible.split(",") if visible else [*map(str, range(jax.local_device_count()))]
            for name, value in gpu_environment(cards, number, count).items():
                if name in os.environ:
                    stack.callback(os.environ.__setitem__, name, os.environ[name])
                else:
                    stack.callback(os.environ.pop, name)
                os.environ[name] = value
        yield


def _cause_of_death(code: int) -> str:
    if code == Interrupted.exit_code:
        return "A signal stopped its worker. Run the same command again to resume."
    how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"ended with code {code}"
    return f"Its worker {how}. Run the same command again to resume."


class _Silent(Reporter):
    """A run's warnings are in its log and in its result."""

    def warn(self, text: str) -> None:
        pass


def _serve(pipe: connection.Connection, code: UserCode) -> None:
    """A worker's life. It saves and ends on a signal, and if the campaign's process is killed."""

    def stop_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)  # type: ignore[arg-type]

    with contextlib.suppress(Interrupted, KeyboardInterrupt, EOFError, ConnectionError):
        stop_between_runs()
        threading.Thread(target=stop_with_parent, daemon=True).start()
        code.load()
        runner = Runner()
        while True:
            pipe.send(runner.run(pipe.recv(), _Silent()))
    os._exit(Interrupted.exit_code)  # an orderly exit would wait for the compiler

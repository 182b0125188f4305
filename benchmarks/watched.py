"""Runs one command or one line of Python for `benchmarks.commands`, and notes when things happen.

It imports nothing that the command would not.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

events: list[tuple[str, float, float]] = []  # what, the wall time and the processor time


def note(what: str) -> None:
    events.append((what, time.time(), time.process_time()))


def watch_runs() -> None:
    import jax

    from vmcspring.workflow.printing.logbook import Logbook

    begin_run, progress = Logbook.kept_in, Logbook.progress

    def kept_in(self: Logbook, folder: Any) -> Any:
        note("run")
        return begin_run(self, folder)

    def noting(self: Logbook, done: int, metrics: Any) -> None:
        if "energy" in metrics:
            note("iteration")
        progress(self, done, metrics)

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        if event.endswith("backend_compile_duration"):  # also for one that is found in the cache
            note("program")

    Logbook.kept_in, Logbook.progress = kept_in, noting  # type: ignore[method-assign]
    jax.monitoring.register_event_duration_secs_listener(listen)


def main(record: str, iterates: bool, call: str | list[str]) -> None:
    if iterates:
        watch_runs()
    if isinstance(call, str):
        import vmcspring

        eval(call, {"vmcspring": vmcspring})
    else:
        from vmcspring.__main__ import main as command

        if code := command(call):
            sys.exit(code)
    Path(record).write_text(json.dumps(events), "utf-8")


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))

"""Turning errors into short messages and exit codes."""

import functools
import os
import sys
import traceback
from collections.abc import Callable

from vmcspring.errors import Interrupted, VmcSpringError

KEYBOARD_EXIT = 130
CLOSED_PIPE_EXIT = 141  # what a shell reports for any other program in `program | head`


def _quiet_in_a_pipe(main: Callable[..., int]) -> Callable[..., int]:
    """End without a traceback when the reader of the output leaves."""

    @functools.wraps(main)
    def guarded(argv: list[str] | None = None) -> int:
        try:
            try:
                return main(argv)
            finally:
                sys.stdout.flush()  # or a closed pipe would show only as Python shuts down
        except BrokenPipeError:
            _discard_output()
            return _leave(CLOSED_PIPE_EXIT)

    return guarded


def with_exit_codes(function: Callable[[list[str]], None]) -> Callable[..., int]:
    """Make `main(argv=None) -> exit code` of a function that raises our errors."""

    @_quiet_in_a_pipe
    @functools.wraps(function)
    def main(argv: list[str] | None = None) -> int:
        try:
            function(sys.argv[1:] if argv is None else argv)
        except Interrupted as error:  # every process stops together, so they can part in order
            print(error, file=sys.stderr)
            from vmcspring.workflow.signals import is_the_program  # loaded by now

            if not _has_peers() and is_the_program():
                _leave(error.exit_code, at_once=True)
            return error.exit_code
        except VmcSpringError as error:
            print(f"error: {error}", file=sys.stderr)
            return _leave(error.exit_code)
        except KeyboardInterrupt:
            print("Stopped. Run the same command again to resume.", file=sys.stderr)
            return _leave(KEYBOARD_EXIT, at_once=True)
        except Exception as error:
            if not _has_peers():
                raise
            if "gloo" not in str(error).lower() and "nccl" not in str(error).lower():
                traceback.print_exc()
            print(
                f"error: this process failed, or lost another: {str(error).splitlines()[:1]}\n"
                "Start all processes again to resume.",
                file=sys.stderr,
            )
            return _leave(1)
        return 0

    return main


def _discard_output() -> None:
    """What is still buffered would fail again at the exit. `2>&1` closes both streams."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _has_peers() -> bool:
    return "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized()


def _leave(code: int, at_once: bool = False) -> int:
    """An orderly exit waits for the compiler, and for peers that may be dead or waiting too."""
    if at_once or _has_peers():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    return code

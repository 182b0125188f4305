"""Huge memory pages for the commands, where Linux gives them only to those who ask.

XLA's CPU runtime maps its large work arrays anew in every step. In 4 kB pages that is thousands of
page faults an iteration. glibc asks for huge ones only if told so as the process starts.
"""

import contextlib
import os
import platform
import sys
from collections.abc import Mapping
from pathlib import Path

POLICY = Path("/sys/kernel/mm/transparent_hugepage/enabled")
TUNABLE = "glibc.malloc.hugetlb"
# glibc may drop its own variable from a privileged process, which must not restart for ever.
RESTARTED = "VMCSPRING_RESTARTED"


def huge_page_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """What to add to a new process's `environment`. A user's own choice stands."""
    tunables = environment.get("GLIBC_TUNABLES", "")
    if TUNABLE in tunables or not _given_on_request():
        return {}
    return {"GLIBC_TUNABLES": f"{tunables}:{TUNABLE}=1".lstrip(":")}


def restart_with_huge_pages() -> None:
    """Replace this process by the same command, which keeps its id and its open files."""
    if os.environ.pop(RESTARTED, None) or not _is_our_own_process():
        return
    if variables := huge_page_variables(os.environ):
        arguments = [sys.executable, *sys.orig_argv[1:]]
        with contextlib.suppress(OSError):
            os.execve(sys.executable, arguments, os.environ | variables | {RESTARTED: "1"})


def _given_on_request() -> bool:
    try:
        return "[madvise]" in POLICY.read_text() and platform.libc_ver()[0] == "glibc"
    except OSError:
        return False


def _is_our_own_process() -> bool:
    """A user's program that calls a command's `main` must not be run twice."""
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    if spec is not None:
        return spec.name.startswith("vmcspring.")
    return len(sys.orig_argv) > 1 and Path(sys.orig_argv[1]).name == "vmcspring"

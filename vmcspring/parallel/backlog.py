"""Keeping Python from running too far ahead of the devices.

A CPU device takes 32 unfinished programs. Each further launch waits on one of XLA's threads, which
the earlier programs need in order to meet in a collective: with several devices, all wait for ever.
"""

import collections
import contextlib
from typing import Any

import jax

# Enough to keep a device busy, and leaves room for the small programs that run between steps.
MOST_UNFINISHED = 12
_launched: collections.deque[jax.Array] = collections.deque()


def pace(results: Any) -> None:
    """Note the results of a program just launched, and wait if too many are still to come."""
    if leaves := jax.tree.leaves(results):
        _launched.append(min(leaves, key=lambda leaf: leaf.size))  # all are ready together
    while len(_launched) > MOST_UNFINISHED:
        # A program's failure is for the reader of its results to raise, not for a later launch.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            _launched.popleft().block_until_ready()

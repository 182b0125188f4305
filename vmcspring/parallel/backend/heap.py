"""Keeping freed memory for the next step, where the C library is glibc.

XLA's CPU runtime allocates a step's work arrays as one block, which glibc would give back after
every step. Touching it anew is slow, above all in a virtual machine that returns it to its host.
"""

import ctypes
import os
import platform

M_TOP_PAD = -2  # mallopt's number, from malloc.h, for the spare bytes that the heap keeps
M_MMAP_THRESHOLD = -3  # and for the size from which a block is mapped afresh
THREAD_HEAP = 64 * 2**20  # bytes; glibc maps any larger block of a thread afresh, whatever we ask
OWN_CHOICES = ("top_pad", "mmap_threshold", "trim_threshold")


def keep_freed_memory() -> None:
    """Have glibc keep freed blocks for reuse, unless the user has tuned its allocator."""
    tunables = os.environ.get("GLIBC_TUNABLES", "")
    if any(name in tunables or f"MALLOC_{name.upper()}_" in os.environ for name in OWN_CHOICES):
        return
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        # An older glibc refuses this threshold, and the pad alone would fix it at 128 kB.
        if mallopt(M_MMAP_THRESHOLD, THREAD_HEAP):
            mallopt(M_TOP_PAD, THREAD_HEAP)


def return_freed_memory() -> None:
    """Give freed memory back to the system. The compiler frees more than a run itself needs."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)

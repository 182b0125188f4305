import os
import platform
import subprocess
import sys

import pytest

# A thread fills and frees a block, as a step does, and prints how many MB are then still held.
PROGRAM = """
import threading, psutil
from vmcspring.parallel.backend.heap import keep_freed_memory

def step():
    before = psutil.Process().memory_info().rss
    block = b"x" * 50_000_000
    del block
    print(round((psutil.Process().memory_info().rss - before) / 1e6))

keep_freed_memory()
threading.Thread(target=step).start()
"""
LIBRARY, VERSION = platform.libc_ver()


@pytest.mark.skipif(LIBRARY != "glibc" or VERSION < "2.35", reason="needs glibc 2.35")
@pytest.mark.parametrize(
    ("choice", "held"),
    [
        ({}, 50),
        ({"MALLOC_TOP_PAD_": "131072"}, 0),
        ({"GLIBC_TUNABLES": "glibc.malloc.mmap_threshold=131072"}, 0),
    ],
)
def test_a_freed_block_is_kept_unless_the_user_has_tuned_the_heap(choice, held):
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=os.environ | choice)
    assert int(output) == pytest.approx(held, abs=10)

"""The kind of device that a run has, and its memory."""

import contextlib
from pathlib import Path
from typing import Any, NamedTuple

import psutil

SMALL_CARD = 6e9  # bytes; assumed of an accelerator that does not say


class Device(NamedTuple):
    """All that defaults may depend on. The number of devices is not among it."""

    platform: str = "cpu"
    memory: float = 0  # bytes that JAX may use of one accelerator

    @classmethod
    def of(cls, device: Any, memory_gb: float | None = None) -> "Device":
        return cls(device.platform, 0 if device.platform == "cpu" else memory_of(device, memory_gb))


CPU = Device()


def memory_of(device: Any, memory_gb: float | None = None) -> float:
    """Bytes on one accelerator, or on a CPU those of the whole process, unless they are given.

    It is what the machine has, not what is free, so that a resumed run makes the same choices.
    """
    if memory_gb:
        return memory_gb * 1e9
    if device.platform == "cpu":
        return min([psutil.virtual_memory().total, *_cgroup_limits()])
    return _allocator_limit(device) or SMALL_CARD


def memory_warnings(device: Any, memory_gb: float | None = None) -> list[str]:
    if memory_gb or device.platform == "cpu" or _allocator_limit(device):
        return []
    return [
        f"The allocator does not say how much memory the {device.device_kind} has, so "
        f"{SMALL_CARD / 1e9:g} GB are assumed. Set compute.memory_gb."
    ]


def _allocator_limit(device: Any) -> int | None:
    return (device.memory_stats() or {}).get("bytes_limit")


def _cgroup_limits() -> list[int]:
    """The limits that a container or a batch scheduler puts on this process."""
    values = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"  # versions 1 and 2
            group = Path(path.lstrip("/"))
            files = [Path("/sys/fs/cgroup", controller, g, name) for g in (group, *group.parents)]
            values += [file.read_text().strip() for file in files if file.exists()]
    return [int(value) for value in values if value.isdecimal()]

"""Chunk sizes that suit the devices, and whether a run fits their memory."""

import math
from typing import Any

import jax
import numpy as np

from vmcspring.backend.devices import memory_of
from vmcspring.compilation.footprint import Footprint
from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.parallel import Layout, cluster
from vmcspring.phases import PHASE_KINDS

# On a CPU a chunk's widest array should stay in the core's cache. These count floats.
CPU_CHUNK = 200_000
CPU_LAPLACIAN_CHUNK = 400_000
CPU_GRAM_TILE = 768
# A GPU wants all the work that fits, so chunks take this share of its memory.
GPU_CHUNK_SHARE = 0.25
GPU_GRAM_TILE = 4096
LIVE_ARRAYS = 8  # of the widest size, alive at once in a forward pass
PROCESS_BYTES = 0.9e9  # Python, the libraries, the compiler and freed memory that is kept
POOL_SAMPLES = 2**16  # of each finished state, for the overlaps of those above it


def memory_budget(settings: Settings, device: Any) -> float:
    return memory_of(device, settings.compute.memory_gb)


def chunk_sizes(
    settings: Settings, footprint: Footprint, platform: str, budget: float
) -> dict[str, int]:
    floats = GPU_CHUNK_SHARE * budget / np.dtype(settings.dtype).itemsize
    widest_jet = footprint.widest * (3 * settings.molecule.n_electrons + 2)
    sizes = {
        "chunk": floats / (2 * footprint.saved),
        "laplacian_chunk": floats / (LIVE_ARRAYS * widest_jet),
        "gram_tile": min(GPU_GRAM_TILE, math.sqrt(floats / LIVE_ARRAYS)),
    }
    if platform == "cpu":
        cached = (CPU_CHUNK / footprint.widest, CPU_LAPLACIAN_CHUNK / widest_jet, CPU_GRAM_TILE)
        sizes = {name: min(sizes[name], size) for name, size in zip(sizes, cached, strict=True)}
    return {k: getattr(settings.compute, k) or max(1, round(size)) for k, size in sizes.items()}


def device_bytes(settings: Settings, footprint: Footprint, layout: Layout, phase: str) -> float:
    """The most that one device holds during `phase`. docs/scaling.md explains the terms."""
    schedule, n = settings.schedule(phase), settings.molecule.n_electrons
    walkers = schedule.walkers
    own = -(-walkers // layout.mesh.size)
    state = 8 * footprint.parameters + 3 * n * walkers * (2 * schedule.mcmc_steps + 4)
    laplacian = min(own, layout.laplacian_chunk) * LIVE_ARRAYS * footprint.widest * (3 * n + 2)
    work = PHASE_KINDS.get(phase).work_floats(settings, footprint, layout, phase)
    return np.dtype(settings.dtype).itemsize * (state + max(laplacian, work))


def states_bytes(settings: Settings, footprint: Footprint, copies: int) -> float:
    """What several states add: each one's parameters and samples, and the sums for each pair."""
    count, itemsize = settings.states.count, np.dtype(settings.dtype).itemsize
    pool = 3 * settings.molecule.n_electrons * max(POOL_SAMPLES, 4 * settings.train.walkers)
    pairs = 40 * 8 * settings.inference.walkers * count**2  # 40 arrays in float64
    return itemsize * count * (copies * footprint.parameters + pool) + pairs if count > 1 else 0


class TooLarge(InputError):
    """The job needs more memory than there is."""

    def __init__(self, message: str, needed: float = 0) -> None:
        super().__init__(message)
        self.needed = needed  # bytes


def plan(settings: Settings, footprint: Footprint) -> tuple[Layout, float]:
    """Return the layout and the estimated peak bytes, or refuse a job that cannot fit."""
    device = jax.local_devices()[0]
    on_cpu = device.platform == "cpu"
    sharing = jax.local_device_count() if on_cpu else 1
    # All processes must cut their work alike, so the smallest budget holds for all.
    budget = -1e6 * cluster.largest(-int(min(memory_budget(settings, device) / 1e6, 2**30)))
    sizes: dict[str, Any] = chunk_sizes(settings, footprint, device.platform, budget / sharing)
    layout = Layout.over(**sizes)

    def journals(phase: str) -> int:
        """The bytes of what it keeps of each walker, with their copies in float64."""
        schedule, kept = settings.schedule(phase), PHASE_KINDS.get(phase).per_walker
        return 20 * len(kept) * schedule.longest * schedule.walkers

    needs = {
        phase: sharing * device_bytes(settings, footprint, layout, phase)
        + on_cpu * (PROCESS_BYTES + journals(phase))
        for phase in settings.schedules()
    }
    phase = max(needs, key=needs.__getitem__)
    if needs[phase] > budget:
        schedule, section = settings.schedule(phase), settings.section_of(phase)
        length = f"{section}.{'max_' * (schedule.longest > schedule.iterations)}iterations"
        remedies = [f"{section}.walkers", "model.width"]
        remedies += [length] if journals(phase) else []
        remedies += ["compute.cpu_devices"] if sharing > 1 else []
        raise TooLarge(
            f"The {phase} phase needs an estimated {needs[phase] / 1e9:,.1f} GB of memory"
            f"{'' if on_cpu else ' per device'}, and the budget is {budget / 1e9:,.1f} GB. "
            f"Lower {' or '.join(remedies)}; if there is more memory, set compute.memory_gb.",
            needs[phase],
        )
    total = needs[phase] + states_bytes(settings, footprint, sharing)
    if total > budget:
        raise TooLarge(
            f"states.count={settings.states.count:,} needs an estimated {total / 1e9:,.1f} GB of "
            f"memory, and the budget is {budget / 1e9:,.1f} GB. Lower states.count or "
            "inference.walkers; if there is more memory, set compute.memory_gb.",
            total,
        )
    return layout, total

"""Chunk sizes that suit the devices, and whether a run fits their memory."""

import math
from typing import Any

import jax
import numpy as np

from vmcspring.backend.devices import memory_of
from vmcspring.config import Settings
from vmcspring.config.components import build_observables
from vmcspring.errors import InputError
from vmcspring.observables import chunk_for
from vmcspring.optimizers.gram import STRIP_PER_TILE
from vmcspring.parallel import Layout, cluster
from vmcspring.phases.footprint import Footprint, differentiates_laplacian, needs_gram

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
    schedule, n = getattr(settings, phase), settings.molecule.n_electrons
    walkers = schedule.walkers
    own = -(-walkers // layout.mesh.size)
    state = 8 * footprint.parameters + 3 * n * walkers * (2 * schedule.mcmc_steps + 4)
    laplacian = min(own, layout.laplacian_chunk) * LIVE_ARRAYS * footprint.widest * (3 * n + 2)
    if differentiates_laplacian(settings, phase):
        work = (own + 2 * walkers) * footprint.parameters + 5 * walkers**2
        work += min(own, layout.laplacian_chunk) * footprint.saved * (3 * n + 2)
    elif needs_gram(settings, phase):
        strip = min(STRIP_PER_TILE * layout.gram_tile, footprint.parameters)
        work = own * footprint.factors + walkers**2
        work += walkers * max(2 * footprint.gathered + strip, 4 * walkers)  # building T, or solving
        work += min(own, layout.chunk) * footprint.saved
    elif phase == "inference":
        work = 3 * 64 * len(settings.molecule.symbols) * walkers
        if settings.inference.forces:  # a backward pass through the Laplacian
            chunk = chunk_for(build_observables(settings), layout)
            work += min(own, chunk) * footprint.saved * (3 * n + 2)
    else:
        work = 2 * own * footprint.saved
    return np.dtype(settings.dtype).itemsize * (state + max(laplacian, work))


def states_bytes(settings: Settings, footprint: Footprint, copies: int) -> float:
    """What several states add: each one's parameters and samples, and the sums for each pair."""
    count, itemsize = settings.states.count, np.dtype(settings.dtype).itemsize
    pool = 3 * settings.molecule.n_electrons * max(POOL_SAMPLES, 4 * settings.train.walkers)
    pairs = 40 * 8 * settings.inference.walkers * count**2  # 40 arrays in float64
    return itemsize * count * (copies * footprint.parameters + pool) + pairs if count > 1 else 0


def plan(settings: Settings, footprint: Footprint) -> tuple[Layout, float]:
    """Return the layout and the estimated peak bytes, or refuse a job that cannot fit."""
    device = jax.local_devices()[0]
    on_cpu = device.platform == "cpu"
    sharing = jax.local_device_count() if on_cpu else 1
    # All processes must cut their work alike, so the smallest budget holds for all.
    budget = -1e6 * cluster.largest(-int(min(memory_budget(settings, device) / 1e6, 2**30)))
    sizes: dict[str, Any] = chunk_sizes(settings, footprint, device.platform, budget / sharing)
    layout = Layout.over(**sizes)

    needs = {
        phase: sharing * device_bytes(settings, footprint, layout, phase) + on_cpu * PROCESS_BYTES
        for phase in settings.schedules()
    }
    if on_cpu and "inference" in needs:  # the samples, and their copies in float64
        needs["inference"] += 20 * settings.inference.longest * settings.inference.walkers
    phase = max(needs, key=needs.__getitem__)
    if needs[phase] > budget:
        length = f"inference.{'max_' * bool(settings.inference.target_error)}iterations"
        remedies = [f"{phase}.walkers", "model.width"]
        remedies += [length] if phase == "inference" else []
        remedies += ["compute.cpu_devices"] if sharing > 1 else []
        raise InputError(
            f"The {phase} phase needs an estimated {needs[phase] / 1e9:,.1f} GB of memory"
            f"{'' if on_cpu else ' per device'}, and the budget is {budget / 1e9:,.1f} GB. "
            f"Lower {' or '.join(remedies)}; if there is more memory, set compute.memory_gb."
        )
    total = needs[phase] + states_bytes(settings, footprint, sharing)
    if total > budget:
        raise InputError(
            f"states.count={settings.states.count:,} needs an estimated {total / 1e9:,.1f} GB of "
            f"memory, and the budget is {budget / 1e9:,.1f} GB. Lower states.count or "
            "inference.walkers; if there is more memory, set compute.memory_gb."
        )
    return layout, total

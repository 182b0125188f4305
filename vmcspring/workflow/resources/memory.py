"""Chunk sizes that suit the devices, and whether a run fits their memory.

Formulas in the model's `Footprint` give a first estimate at no cost. Where that is large, or would
refuse the run, the phase's steps are compiled and the compiler's own figure takes its place.
"""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.optimizers.implicit_spring import BACKWARD_MEMORY
from vmcspring.parallel import cluster
from vmcspring.parallel.backend.devices import memory_of
from vmcspring.parallel.backend.products import Products
from vmcspring.parallel.layout import Layout
from vmcspring.phases import PHASE_KINDS
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.workflow.resources.costs import expected_iterations

CPU_CHUNK = 200_000  # floats in a chunk's widest array, so that it stays in the core's cache
CPU_LAPLACIAN_CHUNK = 400_000  # the same for the Laplacian, counting 3n + 2 channels for any array
CPU_GRAM_TILE = 768  # rows, for the same reason
GPU_CHUNK_SHARE = 0.25  # of a GPU's memory that a chunk may take, as it wants all work that fits
GPU_GRAM_TILE = 4096  # rows; a product of this size already fills a GPU
LIVE_ARRAYS = 8  # of a tile's size, alive at once in the Gram matrix
LIVE_JETS = 2.2  # of the widest size, alive at once in a local energy; the compiler finds 1 to 3.5
PARAMETER_COPIES = 8  # the parameters and the optimizer's state, of this and the queued iteration
PROCESS_BYTES = 0.9e9  # Python, the libraries, the compiler and freed memory that is kept
POOL_SAMPLES = 2**16  # of each finished state, for the overlaps of those above it


def memory_budget(settings: Settings, device: Any) -> float:
    return memory_of(device, settings.compute.memory_gb)


def chunk_sizes(
    settings: Settings, footprint: Footprint, platform: str, budget: float
) -> dict[str, int]:
    """The fields of a `Layout` for a device with `budget` bytes, unless the config sets them."""
    floats = GPU_CHUNK_SHARE * budget / np.dtype(settings.dtype).itemsize
    jets = max(LIVE_JETS * footprint.widest_jet, footprint.saved_jets / BACKWARD_MEMORY)
    sizes = {
        "chunk": floats / max(footprint.saved, LIVE_JETS * footprint.widest),
        "laplacian_chunk": floats / jets,
        "gram_tile": min(GPU_GRAM_TILE, math.sqrt(floats / LIVE_ARRAYS)),
    }
    if platform == "cpu":
        dense_jet = footprint.widest * (3 * settings.molecule.n_electrons + 2)
        cached = (CPU_CHUNK / footprint.widest, CPU_LAPLACIAN_CHUNK / dense_jet, CPU_GRAM_TILE)
        sizes = {name: min(sizes[name], size) for name, size in zip(sizes, cached, strict=True)}
    return {k: getattr(settings.compute, k) or max(1, round(size)) for k, size in sizes.items()}


def products_of(settings: Settings, platform: str) -> Products:
    """How to multiply matrices. Tensor cores serve only real float32 numbers, on a GPU."""
    compute = settings.compute
    if platform == "cpu" or settings.dtype != "float32" or settings.molecule.is_complex:
        return Products(kernels=compute.kernels)
    stages = compute.sampling_products, compute.laplacian_products, compute.gram_products
    return Products(*stages, compute.kernels)


def device_bytes(settings: Settings, footprint: Footprint, layout: Layout, phase: str) -> float:
    """The most that one device holds during `phase`, by the formulas of docs/scaling.md."""
    schedule, n = settings.schedule(phase), settings.molecule.n_electrons
    walkers = schedule.walkers
    own = -(-walkers // layout.mesh.size)
    chains = 3 * n * walkers * (2 * schedule.mcmc_steps + 4)  # with their random numbers
    state = PARAMETER_COPIES * footprint.parameters + chains
    laplacian = min(own, layout.laplacian_chunk) * LIVE_JETS * footprint.widest_jet
    work = PHASE_KINDS.get(phase).work_floats(settings, footprint, layout, phase)
    return np.dtype(settings.dtype).itemsize * (state + max(laplacian, work))


def compiled_bytes(shared: SharedSteps, phase: str) -> int:
    """The most that one device holds in any step of `phase`, according to the compiler."""
    built = PHASE_KINDS.get(phase)(phase, shared)
    return max(step.memory for step in (built.sampler, *built.steps))


def _estimated_bytes(shared: SharedSteps, footprint: Footprint, phase: str, spare: float) -> float:
    """The most that one device holds during `phase`, where it has `spare` bytes for that."""
    settings, layout = shared.settings, shared.layout
    by_formula = device_bytes(settings, footprint, layout, phase)
    if layout.platform == "cpu":  # below this, Python and the libraries take most of the memory
        small = min(spare, PROCESS_BYTES / jax.local_device_count())
    else:
        small = GPU_CHUNK_SHARE * spare
    if by_formula <= small:
        return by_formula
    # The state and the Gram matrix have known sizes. If they alone are too large, as with a
    # million walkers, even tracing the steps could take hours.
    no_activations = dataclasses.replace(footprint, saved=0, saved_jets=0, widest_jet=0)
    known = device_bytes(settings, no_activations, layout, phase)
    if known > spare:
        return by_formula
    return max(known, compiled_bytes(shared, phase))


def states_bytes(settings: Settings, footprint: Footprint, copies: int) -> float:
    """What several states add: each one's parameters and samples, and the sums for each pair."""
    count, itemsize = settings.states.count, np.dtype(settings.dtype).itemsize
    pool = 3 * settings.molecule.n_electrons * max(POOL_SAMPLES, 4 * settings.train.walkers)
    pairs = 40 * 8 * settings.inference.walkers * count**2  # 40 arrays in float64
    return itemsize * count * (copies * footprint.parameters + pool) + pairs if count > 1 else 0


def _journal_bytes(settings: Settings, phase: str) -> int:
    """What a phase keeps of each walker in every iteration, with the copies in float64.

    A phase with a target error is taken to end there. Its `max_iterations` can be 100 times more.
    """
    iterations = expected_iterations(dataclasses.replace(settings, minutes=None), phase)
    kept = PHASE_KINDS.get(phase).per_walker
    return 20 * len(kept) * iterations * settings.schedule(phase).walkers


class TooLarge(InputError):
    """The job needs more memory than there is."""

    def __init__(self, message: str, needed: float = 0) -> None:
        super().__init__(message)
        self.needed = needed  # bytes


def plan(settings: Settings, footprint: Footprint) -> tuple[Layout, float]:
    """Return the layout and the estimated peak bytes, or refuse a job that cannot fit."""
    device = jax.local_devices()[0]
    on_cpu = device.platform == "cpu"
    sharing = jax.local_device_count() if on_cpu else 1  # the devices that share the budget
    # All processes must cut their work alike, so the smallest budget holds for all.
    budget = -1e6 * cluster.largest(-int(min(memory_budget(settings, device) / 1e6, 2**30)))
    sizes: dict[str, Any] = chunk_sizes(settings, footprint, device.platform, budget / sharing)
    layout = Layout.over(**sizes, products=products_of(settings, device.platform))
    shared = SharedSteps(settings, layout, footprint.params)

    def needed(phase: str) -> float:
        by_host = on_cpu * (PROCESS_BYTES + _journal_bytes(settings, phase))
        spare = (budget - by_host) / sharing
        return by_host + sharing * _estimated_bytes(shared, footprint, phase, spare)

    needs = {phase: needed(phase) for phase in settings.schedules()}
    phase = max(needs, key=needs.__getitem__)
    if needs[phase] > budget:
        schedule, section = settings.schedule(phase), settings.section_of(phase)
        length = f"{section}.{'max_' * (schedule.longest > schedule.iterations)}iterations"
        remedies = [f"{section}.walkers", "model.width"]
        remedies += [length] if _journal_bytes(settings, phase) else []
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

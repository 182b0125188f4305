"""The time of an iteration's stages: by default, with other kernels, and on tensor cores."""

import itertools
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from benchmarks.gpu_accuracy import ERRORS, Comparison
from benchmarks.gpu_job import Job, Row, started
from benchmarks.harness import RateMeter, seconds_of
from vmcspring.config import Settings
from vmcspring.config.components import build_model, build_move, build_optimizer
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.parallel.backend.products import ACCURATE, FULL, KERNELS, ONE_PASS
from vmcspring.phases import OptimizationPhase, State
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.steps import Step, compile_ahead, held_bytes
from vmcspring.phases.loop import iterate
from vmcspring.physics.hamiltonian.quadrature import spherical_rule
from vmcspring.physics.sampling import MOVES
from vmcspring.workflow.resources.memory import device_bytes

TUNED_ON = "oxygen_spring"
TARGET_MILLISECONDS = {"carbon_spring": 10, "oxygen_spring": 15}  # an iteration, on an H100
REPEATS, SMALL_REPEATS = 30, 3
WORTHWHILE = 0.95  # of the default's time; a smaller gain could be noise
# For each stage, the key that sets its arithmetic, and the values to try beside float32.
ARITHMETIC = {
    "sampling": ("compute.sampling_products", ACCURATE[1:]),
    "local energy": ("compute.laplacian_products", ACCURATE[1:]),
    "update": ("compute.gram_products", (*ACCURATE[1:], ONE_PASS)),
}
UPDATES_PER_PASS = 3  # a model's fast one-electron updates that cost about one forward pass


def move_passes(settings: Settings) -> int:
    """The cost of one Metropolis move of all electrons, in forward passes of the network."""
    abilities, n = MOVES.abilities(build_move(settings)), settings.molecule.n_electrons
    if abilities.moves_one_electron:
        return -(-n // UPDATES_PER_PASS) if MODELS.abilities(build_model(settings)).moved else n
    return 3 if abilities.needs_gradient else 1


def quadrature_passes(settings: Settings) -> int:
    """How many forward passes the semilocal part adds to a local energy."""
    order, pairs = settings.quadrature.order, settings.quadrature.pairs
    if not (order and pairs):
        return 0
    cores = sum(bool(p and p.channels) for p in settings.molecule.potentials_by_atom)
    return 1 + len(spherical_rule(order)[1]) * min(pairs, cores * settings.molecule.n_electrons)


def floors(settings: Settings, footprint: Footprint) -> dict[str, float]:
    """The GFLOP of each stage's matrix products. docs/performance.md says what is counted."""
    train, abilities = settings.train, OPTIMIZERS.abilities(build_optimizer(settings, "train"))
    each_pass = 2e-9 * footprint.forward_products * train.walkers
    channels, gram = 3 * settings.molecule.n_electrons + 2, footprint.gram_products
    update = 3 * each_pass
    if abilities.differentiates_laplacian:
        update, gram = channels * update, footprint.parameters
    return {
        "sampling": (move_passes(settings) * train.mcmc_steps + settings.sampler.jumps) * each_pass,
        "local energy": (channels + quadrature_passes(settings)) * each_pass,
        "update": update + abilities.needs_gram * 1e-9 * train.walkers**2 * gram,
    }


def _steps(phase: OptimizationPhase) -> dict[str, Step]:
    return {"sampling": phase.sampler, "local energy": phase.measure, "update": phase.update}


def _await(steps: list[Step]) -> None:
    """Compile side by side, and wait for all. Autotuning would disturb a timing, and be misled."""
    compile_ahead(steps, [])
    for step in steps:
        step.compiled.exception()


def _timer(job: Job, usual: OptimizationPhase, state: State) -> Callable[..., float]:
    """(stage, phase) -> its median milliseconds, always for this `state` of the `usual` phase."""
    params, walkers, replicate = state.params, state.chain.walkers, usual.shared.layout.replicate
    energies = usual.measure(params, walkers)[0].total
    arguments: dict[str, Any] = {
        "sampling": (params, state.chain, replicate(True)),
        "local energy": (params, walkers, state.chain.key),
        "update": (params, state.carry, walkers, energies, replicate(np.int32(1))),
    }

    def milliseconds(stage: str, phase: OptimizationPhase) -> float:
        step, repeats = _steps(phase)[stage], SMALL_REPEATS if job.small else REPEATS
        seconds = [seconds_of(step, *arguments[stage])[0] for _ in range(1 + repeats)]
        return 1000 * float(np.median(seconds[1:]))

    return milliseconds


def _speed_rows(job: Job, system: str) -> Iterator[Row]:
    """Each stage by itself, and then whole iterations in the real loop, with the host's share."""
    phase = job.phase(system, {})
    _await(phase.steps)
    state = phase.advance(started(phase))[0]
    settings, layout = phase.shared.settings, phase.shared.layout
    footprint = Footprint.of(settings)
    milliseconds, gflop, rate = (
        _timer(job, phase, state),
        floors(settings, footprint),
        RateMeter()(),
    )

    def row(what: str, taken: float, gflop: float) -> Row:
        floor = 1000 * gflop / rate
        against = f"{floor:.3g} ms at {rate:,.0f} GFLOP/s"
        return system, what, f"{taken:.3g} ms", against, f"{taken / floor:.1f} x"

    for stage in gflop:
        yield row(stage, milliseconds(stage, phase), gflop[stage])
    rounds = itertools.islice(
        iterate(phase, state), 1, 1 + (SMALL_REPEATS if job.small else REPEATS)
    )
    taken = 1000 * float(np.median([metrics["seconds"] for _, metrics in rounds]))
    label = f"iteration of {phase.schedule.optimizer}, {phase.schedule.walkers} walkers"
    yield row(label, taken, sum(gflop.values()))
    if most := TARGET_MILLISECONDS.get(system):
        yield system, "target", f"{taken:.3g} ms", f"{most} ms", job.against_target(taken, most)

    held = max(held_bytes(step.compiled.result()) for step in phase.steps)
    estimate = device_bytes(settings, footprint, layout, "train")
    against = f"{estimate / 1e9:.3g} GB by formula"
    yield system, "memory", f"{held / 1e9:.3g} GB", against, f"{held / estimate:.1f} x"


def speed(job: Job) -> Iterator[Row]:
    for system in TARGET_MILLISECONDS:
        yield from _speed_rows(job, system)


def larger(job: Job) -> Iterator[Row]:
    for system in ("oxygen_kfac", "n2_spring", "ethylene", "gas"):
        yield from _speed_rows(job, system)


def _did_not_run(what: str) -> Row:
    """XLA cannot make every product with every kernel. That rules out a choice, and no more."""
    traceback.print_exc()
    return TUNED_ON, what, "XLA failed", "check.log", "ruled out"


def _kernel_rows(job: Job, totals: dict[str | None, float]) -> Iterator[Row]:
    """Time each stage by default and with each kind of kernel, and add the times up in `totals`."""
    phases = {name: job.phase(TUNED_ON, {"compute.kernels": name}) for name in (None, *KERNELS)}
    _await([step for phase in phases.values() for step in phase.steps])
    milliseconds = _timer(job, phases["cublas"], started(phases["cublas"]))
    for name, phase in phases.items():
        label = f"{name or 'default'} kernels"
        try:
            times = {stage: milliseconds(stage, phase) for stage in _steps(phase)}
        except jax.errors.JaxRuntimeError:
            yield _did_not_run(label)
            continue
        totals[name] = sum(times.values())
        parts = ", ".join(f"{stage} {taken:.3g}" for stage, taken in times.items())
        yield TUNED_ON, label, f"{totals[name]:.3g} ms", parts, ""


def _keep_fastest(job: Job, key: str, times: dict[Any, float], default: Any) -> Row:
    best = min(times, key=times.__getitem__, default=default)
    is_faster = best != default and times[best] < WORTHWHILE * times.get(default, np.inf)
    job.keep_faster(key, best if is_faster else None)
    choice = f"--config.{key}={best}" if is_faster else f"the default {key}"
    return TUNED_ON, "to use", choice, "", "too small to tell" if job.small else ""


def kernels(job: Job) -> Iterator[Row]:
    totals: dict[str | None, float] = {}
    yield from _kernel_rows(job, totals)
    yield _keep_fastest(job, "compute.kernels", totals, default=None)


def untuned(job: Job) -> Iterator[Row]:
    """As `kernels`, in a process that does not autotune, like those of a run on several GPUs."""
    yield from _kernel_rows(job, {})


def products(job: Job) -> Iterator[Row]:
    """Each stage in each arithmetic, with the faster kernels. An inaccurate one is not kept."""
    chosen = {key: value for key, value in job.faster.items() if key == "compute.kernels"}
    chosen |= job.given
    comparison = Comparison(job, TUNED_ON, chosen)
    milliseconds = _timer(job, comparison.phase, comparison.state)
    for stage, (key, choices) in ARITHMETIC.items():
        phases = {name: job.phase(TUNED_ON, chosen | {key: name}) for name in (FULL, *choices)}
        _await([*comparison.phase.steps, *(_steps(phase)[stage] for phase in phases.values())])
        (what, most), times = ERRORS[stage], {}
        for name, phase in phases.items():
            try:
                taken, error = milliseconds(stage, phase), comparison.error(stage, phase)
            except jax.errors.JaxRuntimeError:
                yield _did_not_run(f"{stage} in {name}")
                continue
            if is_accurate := error <= most:
                times[name] = taken
            verdict = "ok" if is_accurate else "ruled out"
            yield TUNED_ON, f"{stage} in {name}", f"{taken:.3g} ms", f"{what}: {error:.1e}", verdict
        yield _keep_fastest(job, key, times, default=FULL)

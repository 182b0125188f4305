"""The parts of `benchmarks.gpu`. Each yields rows of what, found, against and a verdict."""

import dataclasses
import fcntl
import itertools
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import vmcspring
from benchmarks.gpu import FAILED, NO_GPU
from benchmarks.harness import RateMeter, seconds_of
from vmcspring.backend import process
from vmcspring.compilation.footprint import Footprint
from vmcspring.compilation.shared_steps import SharedSteps, StepAtNuclei
from vmcspring.compilation.steps import compile_ahead
from vmcspring.config import Settings, preset_names, schema
from vmcspring.config.components import build_optimizer
from vmcspring.config.ecp import quadrature_passes
from vmcspring.config.loading import override
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.parallel import Layout
from vmcspring.parallel.layout import on_host
from vmcspring.phases import OptimizationPhase, State
from vmcspring.phases.base import move_passes
from vmcspring.phases.loop import burn_in, iterate
from vmcspring.resources.memory import chunk_sizes, plan
from vmcspring.sampling import Chain, initial_step_width, initial_walkers
from vmcspring.verdict.energy import CHEMICAL_ACCURACY
from vmcspring.workflow.request import prepare

Row = tuple[str, str, str, str]
# Of float32 against float64.
MOST_LOG_ERROR, MOST_ENERGY_ERROR, MOST_UPDATE_ERROR = 1e-4, 1e-3, 2e-2
SMALL = {"model.width": 8, "model.pair_width": 4, "model.layers": 2, "model.determinants": 2}
SMALL |= {f"{phase}.walkers": 32 for phase in ("pretrain", "train", "inference")}
SMALL |= {"pretrain.iterations": 20, "train.iterations": 20, "inference.iterations": 40}


@dataclasses.dataclass
class Job:
    system: str
    small: bool
    scratch: str
    have_the_device_alone: Callable[[], None]

    def config(self, changes: dict[str, Any]) -> dict[str, Any]:
        molecule, _, ecp = self.system.partition(" ")
        plain = {"system": {"molecule": molecule, "ecp": ecp or None}}
        base = vmcspring.preset(self.system) if self.system in preset_names() else plain
        place = {"workdir": str(Path(self.scratch, str(os.getpid())))}
        return override(base, place | (SMALL if self.small else {}) | changes)

    def phase(self, changes: dict[str, Any], on_cpu: bool = False) -> OptimizationPhase:
        settings = prepare(self.config(changes | {"train.burn_in": 200}), print).settings
        footprint = Footprint.of(settings)
        layout = plan(settings, footprint)[0]
        if on_cpu:
            sizes = chunk_sizes(settings, footprint, "cpu", 8e9)
            layout = Layout.over(jax.devices("cpu")[:1], **sizes)
        return OptimizationPhase("train", SharedSteps(settings, layout, footprint.params))


def judged(what: str, found: Any, most: float) -> Row:
    return what, f"{found:.1e}", f"at most {most:.0e}", "ok" if found <= most else FAILED


def machine(job: Job) -> Iterator[Row]:
    devices = jax.local_devices()
    found = f"{len(devices)} x {devices[0].device_kind}, JAX {jax.__version__}"
    yield "devices", found, "", NO_GPU if devices[0].platform == "cpu" else "ok"
    yield "float32 product", f"{RateMeter()():,.0f} GFLOP/s", "", ""


def training(job: Job) -> Iterator[Row]:
    """A default run. A small one can only be held to the variational bound."""
    start = time.monotonic()
    result = vmcspring.run(job.config({}))
    assert result.difference_mha is not None and result.error is not None
    above, error = result.difference_mha, 1000 * result.error
    most = np.inf if job.small else 1000 * CHEMICAL_ACCURACY
    found = f"{above:.2f} ± {error:.2f} in {time.monotonic() - start:.0f} s"
    verdict = "ok" if -4 * error < above < most + 2 * error else FAILED
    yield "mHa above the reference", found, f"0 to {most:g}", verdict


def started(phase: OptimizationPhase) -> State:
    """Random parameters, and walkers that have settled in their psi."""
    shared, key = phase.shared, np.zeros(2, np.uint32)
    walkers = initial_walkers(shared.molecule, phase.schedule.walkers, np.random.default_rng(0))
    chain: Any = [np.float32(walkers), np.float32(initial_step_width(shared.molecule)), key]
    state = phase.begin(shared.initial_params(key), shared.layout.replicate(Chain(*chain)))
    return [state for state, _ in burn_in(phase, state)][-1]


def accuracy(job: Job) -> Iterator[Row]:
    """float32 on the devices against float64 on the CPU, from the same parameters and walkers."""
    sizes = {} if job.small else {"train.walkers": 256}
    phase = job.phase(sizes)
    compile_ahead([phase.measure, phase.sampler], [phase.update])
    state = started(phase)
    single = on_host((state.params, state.chain.walkers))
    double = jax.tree.map(np.float64, single)

    def both(changes: dict[str, Any], compute: Callable[..., Any]) -> tuple[Any, Any]:
        found = compute(job.phase(sizes | changes) if changes else phase, *single)
        with process.numerics("float64"):
            exact = job.phase(sizes | changes | {"dtype": "float64"}, on_cpu=True)
            return found, compute(exact, *double)

    found, exact = both({}, _logs)
    yield judged("median error of log|psi|", np.median(np.abs(found - exact)), MOST_LOG_ERROR)
    found, energies = both({}, _energies)
    error = np.median(np.abs(found - energies))
    yield judged("median error of a local energy, Ha", error, MOST_ENERGY_ERROR)

    def update(phase: OptimizationPhase, params: Any, walkers: np.ndarray) -> np.ndarray:
        carry, lowered = phase.first_carry(params, walkers), energies.astype(walkers.dtype)
        after = on_host(phase.update(params, carry, walkers, lowered, np.int32(1))[0])
        return np.asarray(ravel_pytree(jax.tree.map(np.subtract, after, params))[0])

    others = ["minsr", "minsr_momentum", "kfac", "adam"] * (job.system in preset_names())
    for name in [phase.schedule.optimizer, *others]:
        with mock.patch.object(jax.random, "rademacher", _signs_as_in_float32):
            found, exact = both({"train.optimizer": name} if name in others else {}, update)
        error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
        yield judged(f"relative error of {name}'s update", error, MOST_UPDATE_ERROR)


def _signs_as_in_float32(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """KFAC's, which would be others in 64-bit mode."""
    return 2 * jax.random.bernoulli(key, np.float32(0.5), shape) - 1


def _logs(phase: OptimizationPhase, params: Any, walkers: np.ndarray) -> np.ndarray:
    shared, layout = phase.shared, phase.shared.layout
    step = StepAtNuclei(
        shared,
        lambda params, walkers, ansatz: layout.map(ansatz.log_abs, params, walkers, layout.chunk),
        lambda: (shared.params, phase.walkers),
    )
    return on_host(step(params, walkers))


def _energies(phase: OptimizationPhase, params: Any, walkers: np.ndarray) -> np.ndarray:
    """Without a pseudopotential's term, whose random points are others in 64-bit mode."""
    terms = on_host(phase.measure(params, walkers)[0].terms)
    return terms["kinetic"] + terms["coulomb"]


def floors(settings: Settings) -> dict[str, float]:
    """The GFLOP of each stage's matrix products. docs/performance.md says what is counted."""
    footprint, train = Footprint.of(settings), settings.train
    abilities = OPTIMIZERS.abilities(build_optimizer(settings, "train"))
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


def speed(job: Job) -> Iterator[Row]:
    """Each stage by itself, and then whole iterations in the real loop, with the host's share."""
    phase, repeats = job.phase({"train.iterations": 10**6}), 3 if job.small else 30
    compile_ahead(phase.steps, [])
    state = phase.advance(started(phase))[0]
    params, walkers = state.params, state.chain.walkers
    energies = phase.measure(params, walkers)[0].total
    stages: dict[str, Callable[[], Any]] = {
        "sampling": lambda: phase.sample(state),
        "local energy": lambda: phase.measure(params, walkers),
        "update": lambda: phase.update(params, state.carry, walkers, energies, np.int32(1)),
    }
    meter, gflop = RateMeter(), floors(phase.shared.settings)
    job.have_the_device_alone()
    rate = meter()

    def row(what: str, seconds: Any, gflop: float) -> Row:
        taken, floor = 1000 * np.median(seconds), 1000 * gflop / rate
        against = f"{floor:.3g} ms for {gflop:.3g} GFLOP"
        return what, f"{taken:.3g} ms", against, f"{taken / floor:.1f} x"

    for name, stage in stages.items():
        yield row(name, [seconds_of(stage)[0] for _ in range(repeats)], gflop[name])
    rounds = itertools.islice(iterate(phase, state), 1, 1 + repeats)
    label = f"iteration of {phase.schedule.optimizer}, {phase.schedule.walkers} walkers"
    yield row(label, [metrics["seconds"] for _, metrics in rounds], sum(gflop.values()))


def main(part: str, system: str, small: bool, scratch: str) -> None:
    # Rows get the real standard output to themselves, whatever a library prints.
    rows = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    process.configure(schema.Compute(cache=False))
    with Path(scratch, "device.lock").open("a") as lock, process.numerics("float32"):
        fcntl.flock(lock, fcntl.LOCK_SH)
        job = Job(system, small, scratch, lambda: fcntl.flock(lock, fcntl.LOCK_EX))
        for row in {f.__name__: f for f in (machine, training, accuracy, speed)}[part](job):
            print(json.dumps(row), file=rows, flush=True)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

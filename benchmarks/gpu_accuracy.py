"""float32 on the devices against float64 on the CPU, from the same parameters and walkers."""

import functools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from benchmarks.gpu import FAILED
from benchmarks.gpu_job import Job, Keys, Row, started
from vmcspring.parallel.backend import process
from vmcspring.parallel.backend.products import multiplying_in
from vmcspring.parallel.layout import on_host
from vmcspring.phases import OptimizationPhase
from vmcspring.phases.compilation.shared_steps import StepAtNuclei
from vmcspring.phases.compilation.steps import compile_ahead

# For each stage of an iteration: what is compared, and the largest error that passes.
ERRORS = {
    "sampling": ("median error of log|psi|", 1e-4),
    "local energy": ("median error of a local energy, Ha", 1e-3),
    "update": ("relative error of the update", 2e-2),
}
FEW_WALKERS = 256  # for a default network, whose update in float64 would take the CPU too long


class Comparison:
    """A state of one system, and the stages' results for it in float64."""

    def __init__(self, job: Job, system: str, changes: Keys) -> None:
        self._job, self._system, self._changes = job, system, changes
        self.phase = job.phase(system, changes)
        compile_ahead([self.phase.sampler, self.phase.measure], [self.phase.update])
        self.state = started(self.phase)
        self._single = on_host((self.state.params, self.state.chain.walkers))
        self._exact = functools.cache(self._in_float64)

    def error(self, stage: str, phase: OptimizationPhase) -> float:
        """The error of `stage` in `phase`, which may have other products or another optimizer."""
        name = phase.schedule.optimizer
        is_own = stage != "update" or name == self.phase.schedule.optimizer
        exact = self._exact(stage, None if is_own else name)
        errors = self._computing(stage)(phase, *self._single) - exact
        if stage == "update":
            return float(np.linalg.norm(errors) / np.linalg.norm(exact))
        return float(np.median(np.abs(errors)))

    def _computing(self, stage: str) -> Callable[..., np.ndarray]:
        if stage == "update":
            return functools.partial(_update, self._exact("local energy", None))
        return _logs if stage == "sampling" else _energies

    def _in_float64(self, stage: str, optimizer: str | None) -> np.ndarray:
        changes = {"dtype": "float64"} | ({"train.optimizer": optimizer} if optimizer else {})
        with process.numerics("float64"):
            phase = self._job.phase(self._system, self._changes | changes, on_cpu=True)
            return self._computing(stage)(phase, *jax.tree.map(np.float64, self._single))


def _logs(phase: OptimizationPhase, params: Any, walkers: np.ndarray) -> np.ndarray:
    """log|psi| in the arithmetic of the phase's moves."""
    shared, layout = phase.shared, phase.shared.layout

    def logs(params: Any, walkers: jax.Array, ansatz: Any) -> jax.Array:
        with multiplying_in(layout.products.sampling):
            return layout.map(ansatz.log_abs, params, walkers, layout.chunk)

    step = StepAtNuclei(shared, logs, lambda: (shared.params, phase.walkers))
    return on_host(step(params, walkers))


def _energies(phase: OptimizationPhase, params: Any, walkers: np.ndarray) -> np.ndarray:
    """Without a pseudopotential's term, whose random points are others in 64-bit mode."""
    terms = on_host(phase.measure(params, walkers)[0].terms)
    return terms["kinetic"] + terms["coulomb"]


def _update(
    energies: np.ndarray, phase: OptimizationPhase, params: Any, walkers: np.ndarray
) -> np.ndarray:
    """The first step that the optimizer adds to the parameters, as one vector."""
    with mock.patch.object(jax.random, "rademacher", _signs_as_in_float32):
        carry, lowered = phase.first_carry(params, walkers), energies.astype(walkers.dtype)
        after = on_host(phase.update(params, carry, walkers, lowered, np.int32(1))[0])
    return np.asarray(ravel_pytree(jax.tree.map(np.subtract, after, params))[0])


def _signs_as_in_float32(key: jax.Array, shape: tuple[int, ...], dtype: Any = int) -> jax.Array:
    """The random signs of KFAC and MARCH, which would be others in 64-bit mode."""
    return (2 * jax.random.bernoulli(key, np.float32(0.5), shape) - 1).astype(dtype)


def _rows(job: Job, system: str, changes: Keys, others: tuple[str, ...] = ()) -> Iterator[Row]:
    """Each stage of the system's own iteration, and the updates of `others` optimizers."""
    comparison = Comparison(job, system, changes)
    cases = [(stage, comparison.phase) for stage in ERRORS]
    cases += [("update", job.phase(system, changes | {"train.optimizer": name})) for name in others]
    for stage, phase in cases:
        (what, most), error = ERRORS[stage], comparison.error(stage, phase)
        what += f" of {phase.schedule.optimizer}" * (stage == "update")
        yield system, what, f"{error:.1e}", f"at most {most:.0e}", "ok" if error <= most else FAILED


def _with_few_walkers(job: Job) -> Keys:
    return {} if job.small else {"train.walkers": FEW_WALKERS}


def accuracy(job: Job) -> Iterator[Row]:
    """All that the oxygen and ethylene runs compute."""
    yield from _rows(job, "oxygen_spring", {}, others=("kfac",))
    yield from _rows(job, "ethylene", _with_few_walkers(job))


def optimizers(job: Job) -> Iterator[Row]:
    """The remaining optimizers, and the default network of an atom."""
    yield from _rows(job, "C", _with_few_walkers(job))
    yield from _rows(job, "carbon_minsr", _with_few_walkers(job), ("minsr_momentum", "adam"))

"""The stages of an iteration, for all four optimizers in turn, on one state."""

import dataclasses
import time
from collections import defaultdict
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.harness import RateMeter, seconds_of
from vmcspring.config import preset
from vmcspring.config.resolve import resolve
from vmcspring.optimizers import Jacobian
from vmcspring.optimizers.curvature import Blocks
from vmcspring.parallel.backend import process
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.compilation.steps import Step
from vmcspring.phases.optimization import OptimizationPhase
from vmcspring.phases.state import from_checkpoint
from vmcspring.storage import find_checkpoint
from vmcspring.workflow.resources.memory import plan

OPTIMIZERS = ("spring", "minsr", "minsr_momentum", "kfac")


def _without_curvature(phase: OptimizationPhase) -> Step:
    """The update, with the Gram matrix or KFAC's factors taken as given.

    The Gram matrix is then a large difference of two timings, where the solve would be a small one.
    """

    def update(params: Any, carry: Any, *rest: Any) -> Any:
        def as_it_was(*arguments: Any, measure: Any = Blocks.measure) -> Any:
            return measure(*arguments)[0], carry.curvature

        with (
            mock.patch.object(Jacobian, "gram", lambda self: jnp.diag(self.weights)),
            mock.patch.object(Blocks, "measure", as_it_was),
        ):
            return phase._update(params, carry, *rest)

    energies = phase.shared.shaped(phase.schedule.walkers)
    return phase.step_at_nuclei(update, energies, jax.ShapeDtypeStruct((), np.int32))


def measure(system: str, workdir: str, repeats: int) -> dict[str, Any]:
    """Return the seconds of each stage in each repeat, and the rate around each iteration."""
    settings = {name: resolve(preset(f"{system}_{name}"))[0] for name in OPTIMIZERS}
    process.configure(dataclasses.replace(settings["spring"].compute, cache=False))
    with process.numerics("float32"):
        footprint = Footprint.of(settings["spring"])
        layout, _ = plan(settings["spring"], footprint)
        state = from_checkpoint(find_checkpoint(workdir, print), layout)
        params, walkers = state.params, state.chain.walkers
        phases = {
            name: OptimizationPhase("train", SharedSteps(settings[name], layout, footprint.params))
            for name in OPTIMIZERS
        }
        spring = phases["spring"]
        steps = {"sampling": spring.sampler, "energy": spring.measure}
        steps |= {name: phase.update for name, phase in phases.items()}
        steps |= {f"{name} solve": _without_curvature(phase) for name, phase in phases.items()}

        compiling, memory = {}, {}
        for name, step in steps.items():
            start = time.perf_counter()
            use = step.compiled.result().memory_analysis()
            compiling[name] = time.perf_counter() - start
            memory[name] = use.temp_size_in_bytes + use.argument_size_in_bytes  # type: ignore[union-attr]

        rest = walkers, spring.measure(params, walkers)[0].total, np.int32(1)
        arguments: dict[str, tuple] = {
            n: (params, p.first_carry(params, walkers), *rest) for n, p in phases.items()
        }
        arguments |= {f"{name} solve": arguments[name] for name in phases}
        arguments |= {"sampling": (params, state.chain, np.True_), "energy": (params, walkers)}

        meter, seconds, rates = RateMeter(), defaultdict(list), defaultdict(list)
        for _ in range(repeats):
            rate = meter()
            for name in OPTIMIZERS:
                # An update that follows another finds its memory warm, so each gets a real
                # iteration's order.
                for stage in ("sampling", "energy", name):
                    label = f"{name} {'update' if stage == name else stage}"
                    seconds[label].append(seconds_of(steps[stage], *arguments[stage])[0])
                before, rate = rate, meter()
                rates[name].append((before + rate) / 2)
            for name in (f"{name} solve" for name in OPTIMIZERS):
                seconds[name].append(seconds_of(steps[name], *arguments[name])[0])
    return {"seconds": seconds, "rates": rates, "compiling": compiling, "memory": memory}

"""The compiled steps that add the penalties to the local energies."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from vmcspring.array_types import Metrics, Params
from vmcspring.config.components import build_penalties
from vmcspring.config.schema import Schedule
from vmcspring.errors import InputError
from vmcspring.models import Ansatz, Psi
from vmcspring.phases.compilation.shared_steps import KEY, SharedSteps, StepAtNuclei, walker_keys
from vmcspring.phases.compilation.steps import Step
from vmcspring.physics.penalties import PENALTIES, LowerState, Penalty, Trial
from vmcspring.physics.sampling import Chain

PENALTIES_STREAM = 110  # labels the penalties' random numbers, apart from those of other steps


class Penalties:
    """The penalties of a run: those on psi alone, and those against each lower state.

    A lower state is an argument of the compiled step, so one compilation serves any number of them.
    """

    def __init__(self, shared: SharedSteps, schedule: Schedule) -> None:
        self._shared, self._schedule = shared, schedule
        penalties = list(build_penalties(shared.settings).values())
        pairwise = [each for each in penalties if PENALTIES.abilities(each).per_lower_state]
        lower = LowerState(shared.params, shared.walkers(schedule), shared.shaped())  # type: ignore[arg-type]
        self._single_state = self._step([each for each in penalties if each not in pairwise], None)
        self._per_lower_state = self._step(pairwise if shared.lower_states else [], lower)
        self.steps: list[Step] = [
            step for step in (self._single_state, self._per_lower_state) if step
        ]

    def add(
        self, params: Params, chain: Chain, energies: jax.Array, iteration: int
    ) -> tuple[jax.Array, Metrics]:
        """Return energies[walkers] plus the penalties, and the mean penalty as a metric."""
        calls: list[tuple[Callable[..., Any], LowerState | None]] = []
        if self._single_state:
            calls.append((self._single_state, None))
        if self._per_lower_state:
            count = self._schedule.walkers
            calls += [
                (self._per_lower_state, s.batch(iteration, count))
                for s in self._shared.lower_states
            ]
        total, metrics = energies, {}
        for step, lower in calls:
            total, metrics = step(params, chain.walkers, chain.key, energies, total, lower)
        return total, metrics

    def _step(self, penalties: Sequence[Penalty], lower: LowerState | None) -> Step | None:
        if not penalties:
            return None
        shared, each = self._shared, self._shared.shaped(self._schedule.walkers)
        shapes = shared.params, shared.walkers(self._schedule), KEY, each, each, lower
        step = StepAtNuclei(shared, functools.partial(self._add, penalties), lambda: shapes)
        step.suits_any_geometry = all(PENALTIES.abilities(p).suits_any_geometry for p in penalties)
        return step

    def _add(
        self,
        penalties: Sequence[Penalty],
        params: Params,
        walkers: jax.Array,
        key: jax.Array,
        energies: jax.Array,
        total: jax.Array,
        lower: LowerState | None,
        ansatz: Ansatz,
    ) -> tuple[jax.Array, Metrics]:
        for number, penalty in enumerate(penalties):
            keys = walker_keys(jax.random.fold_in(key, number), PENALTIES_STREAM, len(walkers))
            trial = Trial(Psi(ansatz, params), walkers, energies, keys, self._shared.layout, lower)
            values = penalty(trial)
            if jnp.shape(values) != energies.shape or jnp.iscomplexobj(values):
                raise InputError(
                    f"states.penalties: {type(penalty).__name__} must return one real number for "
                    "each walker."
                )
            total += values.astype(total.dtype)
        added = total - energies
        return total, {"penalty": jnp.mean(added, where=jnp.isfinite(added))}

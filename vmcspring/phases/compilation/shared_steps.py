"""The compiled steps that several phases use, so that each compiles once."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import ShapeDtypeStruct

from vmcspring.array_types import LogAbs, Metrics, Params
from vmcspring.config import Settings
from vmcspring.config.components import build_hamiltonian, build_model, build_move
from vmcspring.config.schema import Optimization, Schedule
from vmcspring.models import Ansatz, Psi, init_params
from vmcspring.parallel.backend.products import Products, multiplying_in
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.steps import Step
from vmcspring.physics.hamiltonian import Energies
from vmcspring.physics.sampling import Chain, Sampler
from vmcspring.statistics.clipping import summarize

KEY = ShapeDtypeStruct((2,), np.uint32)
# A chain's random key is folded with these, to get numbers independent of the sampler's own.
TERMS_STREAM = 101  # for terms of the Hamiltonian, such as a pseudopotential's quadrature
OBSERVABLES_STREAM = 102  # for observables


def walker_keys(key: jax.Array, stream: int, walkers: int) -> jax.Array:
    """A key [walkers, 2] for each walker, whatever the number of devices."""
    return jax.random.split(jax.random.fold_in(key, stream), walkers)


class StepAtNuclei(Step):
    """Compiles `function(*arguments, ansatz)`, and is called with the `arguments` alone.

    The nuclear positions are an input of the compiled program, not constants in it, so that the
    same program serves every geometry.
    """

    suits_any_geometry = True

    def __init__(
        self,
        shared: "SharedSteps",
        function: Callable[..., Any],
        arguments: Callable[[], tuple],
        **kind: bool,
    ) -> None:
        def at_nuclei(positions: jax.Array, *values: Any) -> Any:
            return function(*values, shared.ansatz.at(positions))

        self._positions = shared.nuclear_positions
        shape = shared.shaped(*self._positions.shape)
        super().__init__(shared.layout, at_nuclei, lambda: (shape, *arguments()), **kind)

    def __call__(self, *arguments: Any) -> Any:
        return super().__call__(self._positions, *arguments)


class _Measurer(StepAtNuclei):
    def __call__(self, params: Params, walkers: jax.Array, key: Any = None) -> Any:
        return super().__call__(params, walkers, np.zeros(2, np.uint32) if key is None else key)


class _Sampler(StepAtNuclei):
    rounds = 1  # of its program in one call; the acceptance is that of the last

    def __call__(self, params: Params, chain: Chain, tune: jax.Array) -> Any:
        for _ in range(self.rounds):
            chain, acceptance = super().__call__(params, chain, tune)
        return chain, acceptance


class SharedSteps:
    """A model and a Hamiltonian on their devices. `params` are the shapes of the parameters."""

    def __init__(self, settings: Settings, layout: Layout, params: Params) -> None:
        self.settings = settings
        self.layout = layout
        self.params = params
        self.molecule = settings.molecule
        self.model = build_model(settings)
        self.ansatz = Ansatz.of(self.model, self.molecule, params)
        self.log_abs = self.ansatz.log_abs
        self.hamiltonian = build_hamiltonian(settings)
        self.nuclear_positions = layout.replicate(self.molecule.positions.astype(settings.dtype))
        self.initial_params = StepAtNuclei(
            self, self._initial_params, lambda: (KEY,), runs_once=True
        )
        self.initial_params.kind = ("initial parameters",)
        self.lower_states: Sequence[Any] = ()  # the `FoundState`s that this one lies above
        self.own_start: Any = None  # the PySCF calculation that `pretrain.start` was given
        self._steps: dict[tuple, Step] = {}

    def shaped(self, *shape: int) -> ShapeDtypeStruct:
        return ShapeDtypeStruct(shape, self.settings.dtype)

    def walkers(self, schedule: Schedule) -> ShapeDtypeStruct:
        return self.shaped(schedule.walkers, self.molecule.n_electrons, 3)

    def _products(self, schedule: Schedule) -> Products:
        """Only training may take a faster arithmetic. What is reported keeps full precision."""
        return self.layout.products if isinstance(schedule, Optimization) else Products()

    def sampler(self, schedule: Schedule) -> Step:
        """The step (params, chain, tune) -> (chain, acceptance) that samples the model's psi^2.

        Twice the moves of training are made as two rounds of its program, which saves compiling.
        """
        train = self.settings.train
        is_twice = (schedule.walkers, schedule.mcmc_steps) == (train.walkers, 2 * train.mcmc_steps)
        if is_twice:
            schedule = dataclasses.replace(schedule, mcmc_steps=train.mcmc_steps)
        step = self.sampler_of(lambda ansatz: ansatz.log_abs, self.params, schedule, is_model=True)
        step.rounds = 1 + is_twice
        kind = schedule.walkers, schedule.mcmc_steps, self._products(schedule).sampling
        return self._shared(step, "sample", *kind)

    def _shared(self, step: Step, *kind: Any) -> Step:
        step.kind = kind
        step.take_over(self._steps.setdefault(kind, step))
        return step

    def sampler_of(
        self,
        target: Callable[[Ansatz], LogAbs],
        params: Any,
        schedule: Schedule,
        is_model: bool = False,
    ) -> _Sampler:
        """A sampler of any log|psi|, which `target` makes from the ansatz at the nuclei.

        `params` are the shapes of that function's parameters. If it `is_model`, one-electron moves
        can use the model's own cheap updates.
        """
        moves, move = self.settings.sampler, build_move(self.settings)

        def sample(params: Any, chain: Chain, tune: jax.Array, ansatz: Ansatz) -> Any:
            updates = ansatz.updates if is_model else None
            sampler = Sampler(
                ansatz.nuclei, target(ansatz), self.layout, move, moves.scaled, moves.jumps, updates
            )
            with multiplying_in(self._products(schedule).sampling):
                return sampler.sample(params, chain, tune, schedule.mcmc_steps)

        chain = Chain(self.walkers(schedule), self.shaped(), KEY)  # type: ignore[arg-type]
        return _Sampler(self, sample, lambda: (params, chain, ShapeDtypeStruct((), bool)))

    def measurer(self, schedule: Schedule) -> Step:
        """(params, walkers, the chain's key) -> (local energies, their summary)."""
        arithmetic = self._products(schedule).laplacian

        def measure(*arguments: Any) -> tuple[Energies, Metrics]:
            with multiplying_in(arithmetic):
                return self._measure(*arguments)

        step = _Measurer(
            self, measure, lambda: (self.params, self.walkers(schedule), KEY), is_long=True
        )
        return self._shared(step, "measure", schedule.walkers, arithmetic)

    def _initial_params(self, key: jax.Array, ansatz: Ansatz) -> Params:
        positions = jax.numpy.zeros((self.molecule.n_electrons, 3), self.settings.dtype)
        return init_params(ansatz.model, key, positions)

    def _measure(
        self, params: Params, walkers: jax.Array, key: jax.Array, ansatz: Ansatz
    ) -> tuple[Energies, Metrics]:
        def energy(params: Params, row: tuple[jax.Array, jax.Array]) -> Energies:
            return self.hamiltonian.local_energy(Psi(ansatz, params), *row)

        rows = walkers, walker_keys(key, TERMS_STREAM, len(walkers))
        energies = self.layout.map(energy, params, rows, self.layout.laplacian_chunk)
        return energies, summarize(energies.total)

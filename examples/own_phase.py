"""How often two electrons are close: vmcspring train --config=examples/own_phase.py"""

import dataclasses

import jax.numpy as jnp

import vmcspring
from vmcspring.phases import Phase
from vmcspring.statistics.estimates import estimate


@vmcspring.register_phase("encounters")
class Encounters(Phase):
    per_walker = ("is_close",)  # kept for every walker, in encounters/is_close.h5

    @dataclasses.dataclass(frozen=True)
    class Options:
        radius: float = 0.5  # extra.options.radius, in bohr

    def __init__(self, name, shared):
        super().__init__(name, shared)
        self.look = self.step_with_carry(self.first_two_are_close)

    def first_two_are_close(self, params, carry, walkers):
        return jnp.linalg.norm(walkers[:, 0] - walkers[:, 1], axis=-1) < self.options.radius

    def advance(self, state):
        chain, acceptance = self.sample(state, tune=False)
        is_close = self.look(state.params, state.carry, chain.walkers)
        state = state._replace(chain=chain, iteration=state.iteration + 1)
        return state, {"acceptance": acceptance, "is_close": is_close}

    def conclude(self, result, folder, final):
        share = estimate(folder.samples(self.shared.settings, self.name, "is_close").read())
        found = {"encounters": {"value": share.mean, "error": share.error}}
        return dataclasses.replace(result, observables=result.observables | found)


def get_config():
    config = vmcspring.default_config()
    config.name = "He_encounters"
    config.system.molecule = "He"
    config.extra.phases = "encounters"
    return config

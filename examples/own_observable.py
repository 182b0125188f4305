"""The size of an atom: vmcspring train --config=examples/own_observable.py"""

import dataclasses

import jax.numpy as jnp

import vmcspring


@vmcspring.register_observable("r_squared")
@dataclasses.dataclass(frozen=True)
class RSquared:
    def measure(self, sample):
        return jnp.sum((sample.positions - sample.nuclei.positions[0]) ** 2, axis=1).mean()

    def summarize(self, means):  # optional: functions of means, with their error bars
        return {"rms_radius": means.of(lambda square: square**0.5, "r_squared")}


def get_config():
    config = vmcspring.default_config()
    config.name = "He_r_squared"
    config.system.molecule = "He"
    config.inference.observables = "r_squared"
    return config

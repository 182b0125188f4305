"""One determinant and a pair factor: vmcspring train --config=examples/own_model.py"""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

import vmcspring


@vmcspring.register_model("slater_jastrow")
class SlaterJastrow(nn.Module):
    molecule: vmcspring.Molecule  # filled in by vmcspring
    width: int = 16  # model.width
    decay: float = 1.0  # model.options.decay

    @nn.compact
    def __call__(self, positions):  # [n, 3] in bohr, spin-up first
        n = len(positions)
        vectors = positions[:, None] - self.molecule.positions
        lengths = jnp.linalg.norm(vectors, axis=-1)
        spins = np.where(np.arange(n) < self.molecule.n_up, 1.0, -1.0)[:, None]
        inputs = jnp.concatenate([vectors.reshape(n, -1), lengths, spins], axis=-1)
        orbitals = nn.Dense(n)(jnp.tanh(nn.Dense(self.width)(inputs)))
        envelope = jnp.exp(-self.decay * lengths).sum(axis=-1, keepdims=True)
        sign, log_abs = jnp.linalg.slogdet(orbitals * envelope)

        first, second = np.triu_indices(n, k=1)
        apart = jnp.linalg.norm(positions[first] - positions[second], axis=-1)
        strength = self.param("strength", nn.initializers.constant(0.5), ())
        return sign, log_abs + strength * jnp.sum(apart / (1 + apart))


def get_config():
    config = vmcspring.default_config()
    config.name = "He_slater_jastrow"
    config.system.molecule = "He"
    config.model.name = "slater_jastrow"
    config.model.options.decay = 1.7
    return config

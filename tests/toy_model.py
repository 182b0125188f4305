"""A wavefunction in closed form, for runs that are not about the network. It compiles at once."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

import vmcspring


@vmcspring.register_model("toy")
class Toy(nn.Module):
    """psi = exp(-sum_i zeta_i r_i), for an atom with at most one electron of each spin."""

    molecule: vmcspring.Molecule

    follows_nuclei = True

    def setup(self):
        self.zeta = self.param("zeta", nn.initializers.constant(1.5), (self.molecule.n_electrons,))

    def _arms(self, positions):
        vectors = positions - self.molecule.positions[0].astype(positions.dtype)
        return vectors, jnp.linalg.norm(vectors, axis=1)

    def __call__(self, positions):
        return jnp.ones((), positions.dtype), -self.zeta @ self._arms(positions)[1]

    def derivatives(self, positions):
        vectors, lengths = self._arms(positions)
        slopes = self.zeta / lengths
        return -(slopes[:, None] * vectors).ravel(), -2 * slopes.sum()

    def orbitals(self, positions):
        values = jnp.exp(-self.zeta * self._arms(positions)[1])
        return (values * np.eye(len(positions), dtype=positions.dtype))[None]


def get_config():
    return {"model": {"name": "toy"}}

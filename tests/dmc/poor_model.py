"""A poor wavefunction in closed form and without nodes, for He, H2 and far copies of them."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

import vmcspring
from vmcspring import jets
from vmcspring.models.geometry import electron_electron, electron_nucleus


@vmcspring.register_model("poor")
class Poor(nn.Module):
    """Electron pair k has the orbital sum_I exp(-zeta r_I), over the atoms of fragment k alone."""

    molecule: vmcspring.Molecule
    zeta: float = 2.0
    reach: float = 1.0  # of the electrons' cusp

    takes_jets = True
    follows_nuclei = True

    def setup(self):
        self.stretch = self.param("stretch", nn.initializers.ones, ())

    def __call__(self, positions):
        n, dtype = len(positions), positions.dtype
        atoms = len(self.molecule.symbols)
        fragment = np.arange(n) % self.molecule.n_up
        is_own = fragment[:, None] == np.arange(atoms) * self.molecule.n_up // atoms
        lengths = electron_nucleus(self.molecule, positions)[1]
        shells = jets.elementwise(lambda r: jnp.exp(-self.zeta * r) * is_own[..., None], lengths)
        orbitals = jets.elementwise(jnp.log, shells.sum(axis=1))
        reach = self.reach * self.stretch
        is_pair = (fragment[:, None] == fragment)[..., None]
        apart = electron_electron(positions)[1]
        cusps = jets.elementwise(lambda r: is_pair * reach * r / (reach + r) / 4, apart)
        return jnp.ones((), dtype), orbitals.sum() + cusps.sum()


@vmcspring.register_model("lopsided")
class Lopsided(nn.Module):
    """H2 after Heitler and London, a(1) b(2) + weight b(1) a(2). At weight 1 it is a singlet."""

    molecule: vmcspring.Molecule
    weight: float = 0.3

    def setup(self):
        self.reach = self.param("reach", nn.initializers.ones, ())

    def __call__(self, positions):
        lengths = electron_nucleus(self.molecule, positions)[1][..., 0]
        orbitals = jnp.exp(-lengths) + 0.1 * jnp.exp(-lengths[:, ::-1])
        pairs = orbitals[0, 0] * orbitals[1, 1] + self.weight * orbitals[0, 1] * orbitals[1, 0]
        apart = jnp.linalg.norm(positions[0] - positions[1])
        cusp = self.reach * apart / (self.reach + apart) / 2
        return jnp.ones((), positions.dtype), jnp.log(pairs) + cusp


def get_config():
    return {"model": {"name": "poor"}}

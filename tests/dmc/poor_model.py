"""A poor wavefunction in closed form and without nodes, for He, H2 and far copies of them."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

import vmcspring
from vmcspring import jets
from vmcspring.models import Cache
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


@vmcspring.register_model("poor_in_turn")
class PoorInTurn(Poor):
    """The same, but it claims one-electron updates."""

    def cache(self, positions):
        return Cache(positions, *self(positions))

    def moved(self, before, electron, to):
        after = self.cache(before.positions_with(electron, to))
        return after.over(before), after


def get_config():
    return {"model": {"name": "poor"}}

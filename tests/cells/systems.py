"""Cells that several tests share, and a model that is the mean field's determinant alone."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets, read_molecule, register_model
from vmcspring.models import OrbitalNet
from vmcspring.models.space.periodic import plane_waves
from vmcspring.physics.mean_field.basis import default_basis
from vmcspring.physics.mean_field.choice import mean_field_of
from vmcspring.systems import Molecule

FCC = 1 - np.eye(3)
SKEWED = np.array([[4.0, 0.3, -0.2], [1.7, 4.4, 0.5], [-1.1, 1.9, 5.2]])
OTHER_VECTORS = np.array([[1, 3, 0], [0, 1, -2], [1, 4, -1]])  # of the same lattice


def gas(electrons=14, rs=2, **keys):
    return read_molecule("electron_gas", electrons=electrons, rs=rs, **keys)


def gas_keys(electrons=14, rs=2, **keys):
    keys = {"molecule": "electron_gas", "electrons": electrons, "rs": rs} | keys
    return {f"system.{key}": value for key, value in keys.items()} | {"model.name": "orbitalnet"}


def lithium_hydride_keys(**keys):
    keys = {"molecule": "Li 0 0 0; H 2.0305 2.0305 2.0305", "cell": 2.0305 * FCC} | keys
    return {f"system.{key}": value for key, value in keys.items()} | {"model.name": "orbitalnet"}


def lithium_hydride(**keys):
    return read_molecule("Li 0 0 0; H 2.0305 2.0305 2.0305", cell=2.0305 * FCC, **keys)


@register_model("bloch_determinant")
class Determinant(nn.Module):
    molecule: Molecule

    periodic = True
    follows_nuclei = False

    @nn.compact
    def __call__(self, positions):
        field = mean_field_of(self.molecule, default_basis(self.molecule))
        with jax.ensure_compile_time_eval():
            coefficients = field.solve()[0].astype(positions.dtype)
        sign, log_abs = jnp.linalg.slogdet(field.matrix(coefficients, positions))
        return sign, log_abs + self.param("scale", nn.initializers.zeros, ())


@register_model("plane_wave_nodes")
class PlaneWaveNodes(OrbitalNet):
    """The gas's determinant, which training cannot change, times the network's Jastrow factor."""

    def rows(self, heard):
        return heard.electrons.orbitals, super().rows(heard)[1]

    def electrons(self, positions, is_up):
        own = super().electrons(positions, is_up)
        return own._replace(orbitals=fixed_waves(self.molecule, positions, is_up))


def fixed_waves(molecule, positions, is_up):
    waves = molecule.cell.waves(molecule.n_up)
    both = plane_waves(positions, waves)
    each = jets.linear(lambda x: (x[..., : len(waves)] + x[..., len(waves) :]) / 2, both)
    return jets.concatenate([each * is_up, each * ~is_up])

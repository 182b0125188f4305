"""What every inference measures: the energy's parts, the dipole and the radial density."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.errors import InputError
from vmcspring.models.geometry import electron_nucleus
from vmcspring.physics.observables.base import Sample, register_observable
from vmcspring.physics.observables.means import Means
from vmcspring.systems import Molecule

ADDED = "term:"  # the prefix of any term other than the kinetic and the Coulomb energy
# Shell radii in bohr. They crowd near the nucleus, where the density changes fastest.
RADIAL_EDGES = 8 * np.linspace(0, 1, 65) ** 2


@register_observable("energy_parts")
@dataclasses.dataclass(frozen=True)
class EnergyParts:
    """The kinetic energy T, the potential energy V (all other terms), and each term of V.

    The virial ratio -V / T is reported only where its exact value is 2: with a Coulomb potential
    alone, in open space.
    """

    is_in_open_space: bool = True  # False in a cell, where the virial theorem has a pressure term

    def measure(self, sample: Sample) -> dict[str, jax.Array]:
        terms = dict(sample.energies.terms)
        if "potential" in terms:
            raise InputError("system.terms: the name 'potential' is taken by the sum of the terms.")
        del terms["coulomb"]  # follows from the others
        parts = {"kinetic": terms.pop("kinetic"), "potential": sample.energies.potential}
        return parts | {ADDED + name: value for name, value in terms.items()}

    def summarize(self, means: Means) -> dict[str, Any]:
        added = [name for name in means.names if name.startswith(ADDED)]
        summary: dict[str, Any] = dict.fromkeys(added)
        summary |= {name.removeprefix(ADDED): means.mean(name) for name in added}
        summary["coulomb"] = means.of(lambda total, *rest: total - sum(rest), "potential", *added)
        if self.is_in_open_space and not added:
            summary["virial_ratio"] = means.of(lambda v, t: -v / t, "potential", "kinetic")
        return summary


def dipole_moment(molecule: Molecule, positions: jax.Array) -> jax.Array:
    """The dipole [3] in e bohr, about the centre of nuclear charge (which matters for ions).

    The centre is that of the bare nuclei, so that pseudopotentials do not move it.
    """
    shares = molecule.atomic_numbers[:, None] / molecule.atomic_numbers.sum()
    center = (shares * molecule.positions).sum(axis=0)
    dipole = -jnp.sum(positions - center.astype(positions.dtype), axis=0)
    if not molecule.core_electrons:
        return dipole
    cores = np.array(molecule.core_electrons)[:, None] * (molecule.positions - center)
    return dipole - cores.sum(axis=0).astype(positions.dtype)


@register_observable("dipole")
@dataclasses.dataclass(frozen=True)
class Dipole:
    vectors = ("dipole",)

    def measure(self, sample: Sample) -> jax.Array:
        return dipole_moment(sample.nuclei, sample.positions)

    def summarize(self, means: Means) -> dict[str, Any]:
        """The dipole's magnitude |d|, with the noise's bias subtracted from |d|^2.

        Within three error bars of zero the dipole has no direction, so all components' errors
        count.
        """
        dipole = means.mean("dipole")
        square, noise = (float(np.sum(np.square(dipole[part]))) for part in ("value", "error"))
        size = max(square - noise, 0) ** 0.5
        error = means.of(np.linalg.norm, "dipole")["error"] if square > 9 * noise else noise**0.5
        return {"dipole_magnitude": {"value": size, "error": error}}


def radial_density(molecule: Molecule, positions: jax.Array) -> jax.Array:
    """Electrons per bohr, 4 pi r^2 rho(r), in each shell about each nucleus: [nuclei, shells]."""
    lengths = electron_nucleus(molecule, positions)[1]
    edges = RADIAL_EDGES.astype(positions.dtype)
    inside = (edges[:-1] <= lengths) & (lengths < edges[1:])
    return jnp.sum(inside, axis=0, dtype=positions.dtype) / np.diff(edges)


@register_observable("radial_density")
@dataclasses.dataclass(frozen=True)
class RadialDensity:
    def measure(self, sample: Sample) -> jax.Array:
        return radial_density(sample.nuclei, sample.positions)

    def summarize(self, means: Means) -> dict[str, Any]:
        return {"radial_density": means.mean("radial_density") | {"edges": RADIAL_EDGES.tolist()}}

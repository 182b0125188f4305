"""What every inference measures: the energy's parts, the dipole and the radial density."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.errors import InputError
from vmcspring.models.geometry import electron_nucleus
from vmcspring.observables.base import Sample, register_observable
from vmcspring.observables.means import Means
from vmcspring.systems import Molecule

ADDED = "term:"  # marks the terms beyond a free molecule's
# Shell radii in bohr. They crowd near the nucleus, where the density changes fastest.
RADIAL_EDGES = 8 * np.linspace(0, 1, 65) ** 2


@register_observable("energy_parts")
@dataclasses.dataclass(frozen=True)
class EnergyParts:
    """`potential` is all but `kinetic`. -V / T is 2 only if the potential is Coulomb's alone."""

    is_free: bool = True  # a cell holds it under pressure, which the virial theorem would need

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
        if self.is_free and not added:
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
        """Noise adds its own square to |d|^2, so that is taken off.

        A dipole that noise could explain has no direction, and all components' errors count.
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

"""Giving each state of a small CI one irreducible representation."""

import dataclasses
from typing import Any

import numpy as np

from vmcspring.physics.irreps import AbelianGroup
from vmcspring.physics.mean_field.small_ci import SmallCI

MOST_STATES = 240  # that are classified, from the lowest up
CONFIGURATIONS = 128  # at which they are compared with their images
MIXED = 2e-3  # hartree; states this close may have come out of the diagonalization mixed


def of_symmetry(states: SmallCI, mole: Any, group: AbelianGroup, irrep: str) -> SmallCI:
    """The lowest of the `states` that belong to `irrep`. Energies stay those above the lowest.

    Within each set of nearly degenerate states, the projector on `irrep` is fitted to their values
    at random configurations and at the images of those.
    """
    ends = np.flatnonzero(np.diff(states.energies, append=np.inf) > MIXED) + 1
    ends = ends[ends <= max(MOST_STATES, ends[0])]
    nuclei, rng = mole.atom_coords(), np.random.default_rng(0)
    center, shape = nuclei.mean(axis=0), (CONFIGURATIONS, mole.nelectron)
    spread = rng.uniform(0.3, 2, (*shape, 1)) * rng.normal(size=(*shape, 3))
    offsets = rng.choice(nuclei, shape) + spread - center

    def values(matrix: np.ndarray) -> np.ndarray:
        functions = mole.eval_gto("GTOval_cart", (offsets @ matrix + center).reshape(-1, 3))
        return states.values(functions.reshape(*shape, -1), ends[-1])

    images = np.array([values(matrix) for matrix in group.matrices])
    projected = np.tensordot(group.characters[irrep], images, 1) / len(images)
    mixtures, identity = [], np.eye(len(states.energies))
    for own in map(slice, [0, *ends[:-1]], ends):
        sizes = np.linalg.norm(images[0][:, own], axis=1, keepdims=True) + 1e-300
        projector = np.linalg.lstsq(images[0][:, own] / sizes, projected[:, own] / sizes)[0]
        shares, vectors = np.linalg.eigh(projector + projector.T)
        kept = vectors[:, shares > 1]
        # The spin keeps states of equal energy from mixing again.
        order = states.energies[own] + MIXED * states.spin_squared[own]
        turned = kept @ np.linalg.eigh(kept.T * order @ kept)[1]
        mixtures.append(identity[:, own] @ turned)
    mixture = np.hstack(mixtures)
    mixture = mixture[:, np.argsort(states.energies @ mixture**2, kind="stable")]
    return dataclasses.replace(
        states,
        energies=states.energies @ mixture**2,
        vectors=states.vectors @ mixture,
        spin_squared=states.spin_squared @ mixture**2,
    )

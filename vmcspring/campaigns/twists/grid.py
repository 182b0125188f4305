"""The twists of a grid, with those that symmetry makes alike counted as one."""

import itertools
from collections.abc import Sequence

import numpy as np

from vmcspring.systems import Molecule
from vmcspring.systems.cell import Triple

SAME_PLACE = 2e-3  # bohr; files round their coordinates
SAME_TWIST = 1e-5


def symmetries(molecule: Molecule) -> np.ndarray:
    """The rotations [count, 3, 3] that take the cell and, after some shift, its atoms to itself."""
    assert molecule.cell is not None
    lattice, positions, numbers = molecule.cell.lattice, molecule.positions, molecule.atomic_numbers
    if not molecule.symbols:
        return lattice.rotations

    def fits(moved: np.ndarray) -> bool:
        distances = np.linalg.norm(lattice.shortest(moved[:, None] - positions), axis=-1)
        return bool(((distances < SAME_PLACE) & (numbers[:, None] == numbers)).any(axis=1).all())

    def is_symmetry(rotation: np.ndarray) -> bool:
        turned = (positions - positions[0]) @ rotation
        return any(fits(turned + target) for target in positions[numbers == numbers[0]])

    return np.array(list(filter(is_symmetry, lattice.rotations)))


def monkhorst_pack_shift(grid: Sequence[int]) -> Triple:
    """The twist that puts a grid symmetrically about Gamma, and off the boundary of the zone.

    That is half a step along each axis with an even count. Unshifted, such a grid holds Gamma and
    the boundary, where the bands have their extremes and shells their highest degeneracy.
    """
    first, second, third = (0.0 if count % 2 else 0.5 / count for count in grid)
    return first, second, third


def weighted_twists(
    molecule: Molecule, grid: Sequence[int], rotations: np.ndarray
) -> dict[Triple, float]:
    """The cell's own twist plus (a, b, c) / grid, each with its share. -k is always like k."""
    assert molecule.cell is not None
    reciprocal = molecule.cell.reciprocal_vectors
    actions = reciprocal @ np.concatenate([rotations, -rotations]) @ np.linalg.inv(reciprocal)
    twists = molecule.cell.twist + np.array(list(itertools.product(*map(range, grid)))) / grid
    twists -= np.ceil(twists.round(12) - 0.5)
    weights, is_left = {}, np.ones(len(twists), bool)
    while is_left.any():
        first = twists[is_left.argmax()]
        gaps = twists[:, None] - first @ actions
        is_alike = (np.abs(gaps - gaps.round()).max(axis=-1) < SAME_TWIST).any(axis=1)
        weights[tuple((first.round(12) + 0.0).tolist())] = float(np.mean(is_alike & is_left))
        is_left &= ~is_alike
    return weights

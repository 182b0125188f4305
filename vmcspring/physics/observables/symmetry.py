"""Projecting dipoles and forces onto what the point group of the nuclei allows.

A network has no built-in symmetry, and such observables are wrong to first order in its error. The
exact state's density keeps every operation of the point group if the state is not degenerate. A
member of a degenerate level keeps fewer, and its forces may truly distort the nuclei (Jahn-Teller).
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orthogonal_procrustes

from vmcspring.systems import Molecule

SAME_PLACE = 1e-3  # bohr. It covers rounded coordinates, and is below any finite-difference step
# Of |<psi| g psi>|. A degenerate state has an operation g that leaves under 0.6.
LEAST_OVERLAP = 0.8


class Operation(NamedTuple):
    """A point-group operation, which takes nucleus i to the position of nucleus `images[i]`."""

    matrix: np.ndarray  # [3, 3], orthogonal, about the mean of the nuclear positions
    images: np.ndarray  # [nuclei]


def point_group(molecule: Molecule, field: Sequence[float] | None = None) -> list[Operation]:
    """The operations that keep the nuclei, and a uniform `field`, as they are.

    For an atom or a linear molecule it is D2h or C2v, which forbids the same vectors.
    """
    return _operations(molecule.positions, molecule.atomic_numbers, field)


def exactly_symmetric(molecule: Molecule) -> np.ndarray:
    """The nuclei [nuclei, 3] about their mean, without what rounding has taken from a symmetry."""
    points = molecule.positions - molecule.positions.mean(axis=0)
    for _ in range(3):  # each round leaves the square of the error
        points = symmetrized(points[None], _operations(points, molecule.atomic_numbers))[0]
    return points


def _operations(
    nuclei: np.ndarray, kinds: np.ndarray, field: Sequence[float] | None = None
) -> list[Operation]:
    points = nuclei - nuclei.mean(axis=0)
    if field:  # as one more point, of a kind of its own
        points = np.vstack([points, np.asarray(field) / np.linalg.norm(field)])
        kinds = np.append(kinds, 0)
    is_alike, group = kinds[:, None] == kinds, []
    for matrix in _candidates(points, is_alike):
        gaps = np.linalg.norm((points @ matrix.T)[:, None] - points, axis=-1)
        images = np.where(is_alike, gaps, np.inf).argmin(axis=1)
        # The axes, weighted lightly, settle the directions that the points leave open.
        before = np.vstack([points, SAME_PLACE**0.5 * np.eye(3)])
        after = np.vstack([points[images], SAME_PLACE**0.5 * matrix.T])
        best = orthogonal_procrustes(before, after)[0].T
        misses = np.linalg.norm(points @ best.T - points[images], axis=1)
        if misses.max() < SAME_PLACE and np.allclose(best, matrix, atol=0.1):
            group.append(Operation(best, images[: len(nuclei)]))
    return group


def _candidates(points: np.ndarray, is_alike: np.ndarray) -> list[np.ndarray]:
    """Orthogonal matrices [3, 3] that may map the points onto themselves.

    An operation is fixed, up to a reflection, by where it takes two of the points.
    """
    radii = np.linalg.norm(points, axis=1)
    first = radii.argmax()
    axis = points[first] / radii[first] if radii[first] > SAME_PLACE else np.eye(3)[0]
    from_axis = np.linalg.norm(np.cross(axis, points), axis=1)
    if from_axis.max() < SAME_PLACE:
        axes = np.column_stack([axis, null_space(axis[None])])
        return [axes * signs @ axes.T for signs in itertools.product([1, -1], repeat=3)]

    def frame(one: int, other: int) -> np.ndarray:
        normal = np.cross(points[one], points[other])
        axes = np.column_stack([points[one], np.cross(normal, points[one]), normal])
        return axes / np.linalg.norm(axes, axis=0)

    second = from_axis.argmax()
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    may_map = is_alike & (np.abs(radii[:, None] - radii) < SAME_PLACE)
    fits = np.abs(distances - distances[first, second]) < 2 * SAME_PLACE
    return [
        frame(*pair) * [1, 1, sign] @ frame(first, second).T
        for pair in np.argwhere(np.outer(may_map[first], may_map[second]) & fits)
        for sign in (1, -1)
    ]


def kept_by_state(
    group: list[Operation], overlap_with_image: Callable[[np.ndarray], float]
) -> list[Operation]:
    """The operations that leave the exact state's density as it is.

    An operation that is its own inverse, and commutes with all others, multiplies any level by 1
    or -1, so it is always kept. The others are kept only if the state is not degenerate, as judged
    by `overlap_with_image`, which returns <psi| g psi> for a matrix g.
    """

    def is_always_kept(g: np.ndarray) -> bool:
        errors = [g @ g - np.eye(3), *(g @ h - h @ g for h, _ in group)]
        return bool(np.abs(errors).max() < 0.1)

    always = [operation for operation in group if is_always_kept(operation.matrix)]
    others = (matrix for matrix, _ in group if not is_always_kept(matrix))
    return group if all(abs(overlap_with_image(g)) > LEAST_OVERLAP for g in others) else always


def symmetrized(vectors: np.ndarray, group: list[Operation]) -> np.ndarray:
    """The symmetric part of vectors[walkers, 3], or of one on each nucleus [walkers, nuclei, 3]."""
    permutations = [np.eye(len(i))[:, i] if vectors.ndim == 3 else 1 for _, i in group]
    mean = np.mean([np.kron(p, g) for p, (g, _) in zip(permutations, group, strict=True)], axis=0)
    # With rounded coordinates the mean is only nearly a projector.
    weights, directions = np.linalg.eigh(mean + mean.T)
    projector = directions[:, weights > 1] @ directions[:, weights > 1].T
    return (vectors.reshape(len(vectors), -1) @ projector.round(12)).reshape(vectors.shape)

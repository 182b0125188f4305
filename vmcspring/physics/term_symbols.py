"""A state's name: its irreducible representation, its term, and the size of its level.

All follow from psi at a few rotated and reflected copies of each walker. The estimates have no
noise for a pure state, so one batch of walkers is enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from vmcspring.physics.irreps import AbelianGroup, abelian_group
from vmcspring.physics.observables.symmetry import point_group
from vmcspring.systems import Molecule

# A matrix g [3, 3] -> psi(g R) / psi(R) at each walker R, drawn from psi^2.
Ratios = Callable[[np.ndarray], np.ndarray]

LEAST_SHARE = 0.9  # of a state's norm, for it to bear a name
SPIN_TOLERANCE = 0.25  # of <S^2>
ANGLE = 0.3  # radians; the step of the second difference that gives an angular momentum's square
SCATTER = 0.3  # the most that its local values typically miss by, in gaps to the next eigenvalue
ATOMIC_LETTERS = "SPDFGHIKL"
LINEAR_LETTERS = ("Sigma", "Pi", "Delta", "Phi", "Gamma")
INVERSION = -np.eye(3)


class Name(NamedTuple):
    """Each is None if the state is not pure."""

    symmetry: str | None = None  # such as B1u
    term: str | None = None  # such as 3P, 1Delta_g or 3B1
    degeneracy: int | None = None  # of its level, apart from spin


def overlap(ratios: np.ndarray) -> float:
    """<psi| g psi> as the mean of 2 r / (1 + r^2), which unlike r is bounded at the nodes."""
    return float(np.nanmean(2 / (ratios + 1 / ratios)))


def name_of(molecule: Molecule, ratios: Ratios, spin_squared: float | None) -> Name:
    group = abelian_group(molecule)
    overlaps = np.array([1, *(overlap(ratios(g)) for g in group.matrices[1:])])
    shares = {name: np.mean(row * overlaps) for name, row in group.characters.items()}
    symmetry = next((name for name, share in shares.items() if share > LEAST_SHARE), None)
    if group.whole == "SO3":
        letter, degeneracy = _of_atom(ratios)
    elif group.whole in ("Dooh", "Coov"):
        letter, degeneracy = _of_linear_molecule(group, ratios)
    else:
        letter, degeneracy = _of_other_molecule(molecule, ratios, symmetry)
    multiplicity = _multiplicity(spin_squared, molecule)
    term = f"{multiplicity}{letter}" if multiplicity and letter else None
    return Name(symmetry, term, degeneracy)


def _multiplicity(spin_squared: float | None, molecule: Molecule) -> int | None:
    allowed = range(abs(molecule.spin) + 1, molecule.n_electrons + 2, 2)
    if spin_squared is None:
        return None
    return next((m for m in allowed if abs((m * m - 1) / 4 - spin_squared) < SPIN_TOLERANCE), None)


def _quantum_number(ratios: Ratios, axes: np.ndarray, eigenvalues: np.ndarray) -> int | None:
    """Which of the `eigenvalues` the sum of L_a^2 over the `axes` has at most walkers, if any."""
    turns = Rotation.from_rotvec(ANGLE * np.concatenate([axes, -axes])).as_matrix()
    local = np.sum([1 - ratios(turn) for turn in turns], axis=0) / ANGLE**2
    # The second difference falls short of the derivative, by this much for a single axis.
    expected = eigenvalues * np.sinc(ANGLE * np.sqrt(eigenvalues / len(axes)) / (2 * np.pi)) ** 2
    misses = np.nanmedian(np.abs(local[:, None] - expected[:-1]), axis=0) / np.diff(eigenvalues)
    return int(misses.argmin()) if misses.min() < SCATTER else None


def _sign(ratios: Ratios, operation: np.ndarray, even: str, odd: str) -> str | None:
    found = overlap(ratios(operation))
    return None if abs(found) < 2 * LEAST_SHARE - 1 else even if found > 0 else odd


def _joined(*parts: str | None) -> str | None:
    return None if None in parts else "".join(map(str, parts))


def _of_atom(ratios: Ratios) -> tuple[str | None, int | None]:
    numbers = np.arange(len(ATOMIC_LETTERS) + 1)
    total = _quantum_number(ratios, np.eye(3), numbers * (numbers + 1))
    return (None, None) if total is None else (ATOMIC_LETTERS[total], 2 * total + 1)


def _of_linear_molecule(group: AbelianGroup, ratios: Ratios) -> tuple[str | None, int | None]:
    along = _quantum_number(ratios, group.axes[2:], np.arange(len(LINEAR_LETTERS) + 1) ** 2)
    if along is None:
        return None, None
    parity = _sign(ratios, INVERSION, "_g", "_u") if group.whole == "Dooh" else ""
    mirror = np.eye(3) - 2 * np.outer(group.axes[0], group.axes[0])
    reflection = "" if along else _sign(ratios, mirror, "+", "-")
    return _joined(LINEAR_LETTERS[along], parity, reflection), 2 if along else 1


def _of_other_molecule(
    molecule: Molecule, ratios: Ratios, symmetry: str | None
) -> tuple[str | None, int | None]:
    """A degenerate level has Mulliken's letter, and any other its Abelian name.

    By Schur's orthogonality, the mean of <psi| g psi>^2 over the whole group is 1 / degeneracy.
    """
    matrices = [matrix for matrix, _ in point_group(molecule)]
    others = [g for g in matrices if not np.allclose(g, np.eye(3), atol=0.1)]
    size = len(matrices) / (1 + sum(overlap(ratios(g)) ** 2 for g in others))
    if round(size) == 1:
        return symmetry, 1
    if len(matrices) == len(abelian_group(molecule).matrices) or round(size) > 5:
        return None, None
    has_inversion = any(np.allclose(g, INVERSION, atol=0.1) for g in matrices)
    parity = _sign(ratios, INVERSION, "g", "u") if has_inversion else ""
    return _joined("ETGH"[round(size) - 2], parity), round(size)

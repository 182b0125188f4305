"""Whether a displacement is too small for the noise of what is differenced across it."""

import dataclasses

import numpy as np
from ase import units

WAVENUMBERS = units._hbar * 1e10 / (units._e * units._amu) ** 0.5 / units.invcm  # of eV / A^2 amu
HIGHEST_FALSE_MODE = 300  # cm^-1; such noise moves a true mode at 1500 cm^-1 by about 30
HIGHEST_FALSE_FORCE = 0.1  # eV / angstrom
LONGEST_STEP = 0.1  # angstrom; beyond it a bond is far from harmonic


@dataclasses.dataclass(frozen=True)
class Displacement:
    atom: int
    length: float  # angstrom


def find_displacement(positions: np.ndarray, earlier: list[np.ndarray]) -> Displacement | None:
    """The shortest step from an earlier geometry in one coordinate alone, as ASE takes them."""
    moves = [np.abs(positions - other) for other in earlier if other.shape == positions.shape]
    single = [move for move in moves if np.count_nonzero(move > 1e-7) == 1]
    if not single:
        return None
    move = min(single, key=np.max)
    return Displacement(int(move.argmax()) // 3, round(float(move.max()), 7))


def noise_in_frequencies(step: Displacement, errors: np.ndarray, masses: np.ndarray) -> str | None:
    """A warning, if the forces' `errors` [atoms, 3] would swamp a central difference."""
    stiffness = errors.max(axis=1) / (2**0.5 * step.length)
    false_mode = WAVENUMBERS * np.sqrt(np.max(stiffness / np.sqrt(masses * masses[step.atom])))
    if false_mode <= HIGHEST_FALSE_MODE:
        return None
    return (
        f"A displacement of {step.length:g} angstrom is too small for force errors of "
        f"{errors.max():.2g} eV/angstrom. In Vibrations, this noise alone can give a mode of "
        f"{false_mode:.0f} cm^-1, real or imaginary. "
        + _advice(step.length * (false_mode / HIGHEST_FALSE_MODE) ** 2)
    )


def noise_in_forces(step: Displacement, energy_error: float) -> str | None:
    """A warning, if the energy's error would swamp a central difference."""
    false_force = energy_error / (2**0.5 * step.length)
    if false_force <= HIGHEST_FALSE_FORCE or step.length > LONGEST_STEP / 10:
        return None
    return (
        f"A displacement of {step.length:g} angstrom is too small for an energy error of "
        f"{energy_error:.2g} eV. A force from such a difference is off by {false_force:.2g} "
        "eV/angstrom. Take the calculator's own forces."
    )


def _advice(needed: float) -> str:
    if needed <= LONGEST_STEP:
        return f"Set delta to at least {np.ceil(needed * 100) / 100:g}, or measure longer."
    longer = np.ceil((needed / LONGEST_STEP) ** 2)
    return f"Set delta={LONGEST_STEP:g}, and inference.iterations {longer:.0f} times as high."

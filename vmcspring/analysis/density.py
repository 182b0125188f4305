"""A run's density matrix, and the density that follows from it."""

import dataclasses
from typing import Any

import numpy as np

from vmcspring.errors import InputError
from vmcspring.physics.mean_field.density_basis import density_mole
from vmcspring.storage import Result, RunFolder
from vmcspring.systems import Molecule

POINTS_AT_ONCE = 20_000  # bounds the memory for the basis functions' values
LOWEST_DENSITY = 1e-5  # electrons per bohr^3; cubes and figures end at this density
SHORTEST_REACH = 3  # bohr; the least margin around the nuclei
LONGEST_REACH = 60  # bohr; the farthest that the density's tail is followed


@dataclasses.dataclass(frozen=True, eq=False)
class Density:
    """A one-electron density matrix, with its natural orbitals and their occupations.

    Matrices are in the atomic orbitals of PySCF's `mole`, as those of `make_rdm1` and `mo_coeff`
    are. `occupations` and `orbitals` have the keys "total", "up" and "down".
    """

    molecule: Molecule
    basis: str
    mole: Any
    matrix: np.ndarray  # [up and down, functions, functions]
    occupations: dict[str, np.ndarray]  # [orbitals], largest first
    orbitals: dict[str, np.ndarray]  # [functions, orbitals]

    def at(self, points: np.ndarray, spin: bool = False) -> np.ndarray:
        """The density in electrons per bohr^3 at points[..., 3] in bohr, or the spin density.

        Far from the nuclei, noise can make the total density negative. It is then set to zero.
        """
        matrix, flat = self.matrix[0] + (-1 if spin else 1) * self.matrix[1], points.reshape(-1, 3)
        values = np.empty(len(flat))
        for start in range(0, len(flat), POINTS_AT_ONCE):
            functions = self.mole.eval_gto("GTOval", flat[start : start + POINTS_AT_ONCE])
            values[start : start + POINTS_AT_ONCE] = np.sum(functions @ matrix * functions, axis=1)
        return (values if spin else np.maximum(values, 0)).reshape(points.shape[:-1])

    def reach(self, least: float = LOWEST_DENSITY) -> float:
        """How far past the outermost nuclei, in bohr, the density is still above `least`."""
        nuclei, steps = self.molecule.positions, np.arange(0, LONGEST_REACH, 0.25)
        rays = np.concatenate([np.eye(3), -np.eye(3)])[:, None] * steps[:, None]
        points = nuclei[:, None, None] + rays
        outside = np.maximum(nuclei.min(axis=0) - points, points - nuclei.max(axis=0)).max(axis=-1)
        return float(outside[self.at(points) > least].max(initial=SHORTEST_REACH))


def density_of(result: Result, state: int = 0) -> Density:
    """The density of one state of a result that was run with `inference.density_matrix`."""
    if "density_matrix" not in result.observables:
        raise InputError(
            f"{result.workdir} has no density matrix. Measure it with `vmcspring evaluate` and "
            "--config.inference.density_matrix=true."
        )
    molecule = RunFolder(result.workdir).read_settings().molecule
    arrays, basis = result.arrays("density_matrix", state), result.arrays("basis_share", state)
    ends, name = {"total": "", "up": "_up", "down": "_down"}, str(basis["basis"])
    mole = density_mole(molecule, name)
    if mole.nao != arrays["value"].shape[-1]:
        raise InputError(f"PySCF's basis {name} is not the one that {result.workdir} was run with.")
    return Density(
        molecule,
        name,
        mole,
        arrays["value"],
        {k: result.arrays(f"natural_occupations{end}", state)["value"] for k, end in ends.items()},
        {k: arrays[f"natural_orbitals{end}"] for k, end in ends.items()},
    )

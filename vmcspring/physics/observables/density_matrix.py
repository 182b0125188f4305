"""The one-body density matrix of each spin in a Gaussian basis, and its natural orbitals.

    <p|gamma|q> = sum_i < integral dr' phi_p(r_i) phi_q(r') t >,   t = psi(r_i -> r') / psi

The sum is over the electrons of one spin, and r' is drawn from T(r' | r_i). The plain weight
t / T(r' | r_i) diverges at the nodes. But the same pair of points also comes up with the electron
at r', and weighting both ways by their chances (the balance heuristic) gives a bounded one:

    w = 2 t / (T(r' | r_i) + t^2 T(r_i | r'))
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import isotonic_regression

from vmcspring.physics.mean_field.density_basis import density_mole, orthonormal_orbitals
from vmcspring.physics.observables.base import Sample
from vmcspring.physics.observables.gaussians import Basis, ShellProposal
from vmcspring.physics.observables.means import Means
from vmcspring.systems import Molecule

INTEGRALS = "density_matrix:integrals"
# Each electron is moved once, and they share this many more moves. A sample's other work grows
# with the electrons too, from a floor that its Metropolis moves set.
SHARED_MOVES = 12
GROUPS = 4  # of walkers, left out in turn (cross-validation); more would correlate their noise


def natural_orbitals(by_walker: np.ndarray, means: Means) -> tuple[dict[str, Any], np.ndarray]:
    """Occupations, largest first, and their vectors [m, m], of matrices [walkers, m, m].

    Noise pushes a matrix's eigenvalues apart: it splits equal ones, and makes up small ones. So
    each group of walkers measures the occupations of the orbitals that the other groups find.
    Neighbours that then come out in the wrong order get their mean.
    """
    total = np.tensordot(means.counts, by_walker, 1)
    occupations = np.empty(by_walker.shape[:2])
    for group in np.array_split(np.arange(len(by_walker)), min(GROUPS, len(by_walker))):
        vectors = np.linalg.eigh(total - np.tensordot(means.counts[group], by_walker[group], 1))[1]
        occupations[group] = np.sum(vectors * (by_walker[group] @ vectors), axis=1)
    found = means.average(occupations[:, ::-1])
    found["value"] = isotonic_regression(found["value"], increasing=False).x.tolist()
    return found, np.linalg.eigh(total)[1][:, ::-1]


@dataclasses.dataclass(frozen=True)
class DensityMatrix:
    molecule: Molecule
    basis: str

    def __post_init__(self) -> None:
        _ = self.mole  # refuses a basis that does not fit

    @functools.cached_property
    def mole(self) -> Any:
        return density_mole(self.molecule, self.basis)

    @property
    def floats(self) -> int:
        return 2 * int(self.mole.nao) ** 2

    def measure(self, sample: Sample) -> dict[str, jax.Array]:
        """The integrals <p|gamma|q> as [spin, functions, functions].

        The basis is not orthogonal. `summarize` applies its overlap matrix, which depends on the
        geometry.
        """
        basis, proposal, n = Basis(self.mole), ShellProposal(self.mole), len(sample.positions)
        nuclei = jnp.asarray(sample.nuclei.positions, sample.positions.dtype)
        moves = 1 + SHARED_MOVES // n
        electrons = np.repeat(np.arange(n), moves)
        here, keys = sample.positions[electrons], jax.random.split(sample.key, len(electrons))
        there = jax.vmap(functools.partial(proposal.draw, nuclei))(here, keys)

        cache = sample.psi.cache(sample.positions)
        ratios = jax.lax.map(lambda move: sample.psi.moved(cache, *move)[0], (electrons, there))
        density = jax.vmap(functools.partial(proposal.density, nuclei))
        weights = 2 / (density(here, there) / ratios + density(there, here) * ratios)

        left = basis(nuclei, sample.positions)
        right = (weights[:, None] * basis(nuclei, there)).reshape(n, moves, -1).mean(axis=1)
        spins = slice(self.molecule.n_up), slice(self.molecule.n_up, n)
        return {INTEGRALS: jnp.stack([left[spin].T @ right[spin] for spin in spins])}

    def summarize(self, means: Means) -> dict[str, Any]:
        """Occupations, and the matrix and natural orbitals as coefficients, as in PySCF."""
        x, integrals = orthonormal_orbitals(self.mole), means.by_walker[INTEGRALS]
        gamma = x.T @ (integrals + integrals.swapaxes(-1, -2)) @ x / 2  # [walkers, spin, m, m]
        matrix = {part: np.array(v) for part, v in means.average(x @ gamma @ x.T).items()}
        held = np.trace(gamma.sum(axis=1), axis1=1, axis2=2) / self.molecule.n_electrons
        summary = {INTEGRALS: None, "basis_share": means.average(held) | {"basis": self.basis}}
        for end, each in {"": gamma.sum(axis=1), "_up": gamma[:, 0], "_down": gamma[:, 1]}.items():
            summary[f"natural_occupations{end}"], vectors = natural_orbitals(each, means)
            matrix[f"natural_orbitals{end}"] = x @ vectors
        return summary | {"density_matrix": matrix}

"""Atom-centred Slater-type basis functions, from which `OrbitalNet` builds its orbitals."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.core_shapes import EXPONENTS, coefficients_by_atom
from vmcspring.models.space import space_of
from vmcspring.systems import Molecule
from vmcspring.systems.shells import highest_shell

# Per bohr: the even-tempered series of b, by which a function decays faster than the common tail.
EXTRA_DECAY_RATES = 0.4 * 2.0 ** np.arange(12)
LARGEST_RATE = 3.3  # of b, per innermost radius; the series ends here for each atom
SMALLEST_ANGULAR_RATE = 0.15  # of b for l > 0, per bohr; at zero, r^l would grow without bound
IN_CORES_SIZE = 0.3  # the factor on the `in_cores` functions where they enter the orbitals
CUSP_RANGE = 0.5  # the decay length of the nuclear cusp term, in units of 1 / Z bohr
FIT_RADIUS = 6.0  # how far from a nucleus orbitals are fitted, in decay lengths 1 / kappa


def harmonics(components: Sequence[Tensor], degree: int) -> list[Tensor]:
    """The 2l + 1 real solid harmonics r^l Y_lm of (x, y, z), for l = `degree` = 1, 2 or 3.

    They are normalized only up to factors of order one.
    """
    x, y, z = components
    if degree == 1:
        return [x, y, z]
    xx, yy, zz = x * x, y * y, z * z
    if degree == 2:
        return [x * y, y * z, z * x, (xx - yy) / 2, (2 * zz - xx - yy) / 3.5]
    planar, axial = xx + yy, zz - (xx + yy) / 4
    parts = [x * y * z, z * (xx - yy) / 2, x * (xx - 3 * yy) / 5, y * (3 * xx - yy) / 5]
    return [*parts, x * axial / 1.6, y * axial / 1.6, z * (zz - 1.5 * planar) / 4]


class Functions(NamedTuple):
    """The basis at the n electrons. Each field is [n, the number of such functions]."""

    shaped: Tensor  # the full functions, of which the orbitals are linear combinations
    smooth: Tensor  # the network's inputs: without rho_l / rho_0, whose square is too sharp
    spherical: Tensor  # the functions with l = 0
    in_cores: Tensor  # (rho_1 / rho_0 - 1) times x, y, z and r^2, by core; None without any
    log_factor: Tensor  # [n, 1]: the log of the factor that all orbitals share


@dataclasses.dataclass(frozen=True)
class AtomicBasis:
    """Slater-type functions about each nucleus, divided by a factor that all orbitals share:

        r^l Y_lm exp(-(kappa + b) s) rho_l / (rho_0 w),    w = sum over nuclei of exp(-kappa s).

    Here s is the distance from a nucleus, rounded off within that atom's innermost radius, kappa is
    the decay rate of psi's tail, and b is a shell's extra decay rate. rho_l is the radial shape
    within a pseudopotential's core (see `core_shapes`). Dividing by w keeps the functions of order
    one at any distance, and largest for the nearest nuclei. The shared factor is the product of w,
    every rho_0 and the nuclear cusps.

    Arrays have the shells along their last axis, which a CPU vectorizes.
    """

    molecule: Molecule
    kappa: jax.Array  # per bohr
    resolves_shells: bool = True
    # Without a diffuse s function, training spreads an anion by lowering kappa, and loses its tail.
    diffuse_rates: tuple[float, ...] = (SMALLEST_ANGULAR_RATE,)

    def __call__(self, positions: Tensor) -> Functions:
        atoms = np.arange(len(self.molecule.symbols))
        squares = self._offsets(positions, atoms)[1]
        # Any shift of the exponents cancels. This one keeps a distant electron from underflow.
        nearest = self._decay(atoms, jets.value_of(squares)).min(axis=-1, keepdims=True)
        lift = jax.lax.stop_gradient(nearest)
        tails = jets.elementwise(lambda q: jnp.exp(lift - self._decay(atoms, q)), squares)
        total = tails.sum(-1, keepdims=True)
        inverse = jets.elementwise(jnp.reciprocal, total)

        shells = [self._shells(positions, degree, lift, inverse) for degree in self.degrees]
        shaped = [part for with_shape, _ in shells for part in with_shape]
        smooth = [part for _, without in shells for part in without]
        in_cores = self._in_cores(positions) if len(self.cores) else None
        shaped += [] if in_cores is None else [in_cores * IN_CORES_SIZE]
        near = jets.elementwise(self._log_near_nuclei, squares).sum(-1, keepdims=True)
        log_factor = jets.elementwise(jnp.log, total) + near - lift
        return Functions(
            jets.concatenate(shaped), jets.concatenate(smooth), smooth[0], in_cores, log_factor
        )

    @property
    def cores(self) -> np.ndarray:
        """The indices of the atoms whose pseudopotential has semilocal channels."""
        return np.flatnonzero([bool(p and p.channels) for p in self.molecule.potentials_by_atom])

    @property
    def degrees(self) -> range:
        return range(min(highest_shell(self.molecule) + 1, 3) + 1)

    @property
    def reach(self) -> jax.Array | float:
        """The distance from a nucleus, in bohr, up to which orbitals are fitted."""
        return FIT_RADIUS / self.kappa

    def owners(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The atom of each function, for the fields `shaped`, `spherical` and `in_cores`."""
        by_degree = [np.tile(self._atoms(degree), 2 * degree + 1) for degree in self.degrees]
        in_cores = np.tile(self.cores, 4)
        return np.concatenate([*by_degree, in_cores]), by_degree[0], in_cores

    def fitting_points(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Random points [*shape, 3], crowded near the nuclei, where walkers are too rare."""
        directions = rng.normal(size=(*shape, 3))
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        radii = self.reach * rng.uniform(0.01, 1, (*shape, 1)) ** 1.5
        return rng.choice(self.molecule.positions, shape) + radii * directions

    def _atoms(self, degree: int) -> np.ndarray:
        """The atom of each shell with l = `degree`."""
        atoms = range(len(self.molecule.symbols))
        return np.repeat(atoms, [len(self.rates(atom, degree)) for atom in atoms])

    def rates(self, atom: int, degree: int) -> np.ndarray:
        """The extra decay rate b, per bohr, of each of an atom's shells with l = `degree`.

        Beyond He, an atom also has two polarization shells of the first unoccupied l.
        """
        series = EXTRA_DECAY_RATES[
            EXTRA_DECAY_RATES * self.molecule.inner_radii[atom] <= LARGEST_RATE
        ]
        if degree > highest_shell(self.molecule):
            return (
                EXTRA_DECAY_RATES[[0, 2]] if self.molecule.atomic_numbers[atom] > 2 else np.empty(0)
            )
        if degree > 1 and self.molecule.atomic_numbers[atom] <= 2:
            return np.empty(0)
        if degree:
            return np.r_[SMALLEST_ANGULAR_RATE, series[1:]]
        return np.r_[0, self.diffuse_rates, series]

    def _shells(
        self, positions: Tensor, degree: int, lift: jax.Array, inverse: Tensor
    ) -> tuple[list[Tensor], list[Tensor]]:
        """An array [n, shells] for each m: first with the factor rho_l / rho_0, then without."""
        molecule, dtype = self.molecule, positions.dtype
        if not len(atoms := self._atoms(degree)):
            return [], []
        by_atom = [self.rates(atom, degree) for atom in range(len(molecule.symbols))]
        rates = np.concatenate(by_atom).astype(dtype)
        # The sharper a function, the smaller it is made, or it would spike the local energy.
        sizes = (rates + EXTRA_DECAY_RATES[0]) ** degree / (
            1 + rates / molecule.inner_radii[atoms] / 4
        )
        # At a bare nucleus, psi's part with l > 0 has a kink that the cusp does not give it.
        is_kinked = (molecule.cusp_charges[atoms] > 0) & (degree > 0)

        def radial(squares: jax.Array) -> jax.Array:
            lengths = jnp.where(is_kinked, jnp.sqrt(squares), self._rounded(atoms, squares))
            logs = lift - self._decay(atoms, squares) - rates * lengths
            return sizes.astype(dtype) * jnp.exp(logs)

        offsets, squares = self._offsets(positions, atoms)
        shells = jets.elementwise(radial, squares) * inverse
        smooth = [part * shells for part in harmonics(offsets, degree)] if degree else [shells]
        if not (degree and molecule.potentials):
            return smooth, smooth
        shape = jets.elementwise(lambda q: jnp.exp(self._log_shape(atoms, q, degree)), squares)
        return [part * shape for part in smooth], smooth

    def _in_cores(self, positions: Tensor) -> Tensor:
        offsets, squares = self._offsets(positions, self.cores)
        excess = jets.elementwise(lambda q: jnp.expm1(self._log_shape(self.cores, q, 1)), squares)
        return jets.concatenate([part * excess for part in (*offsets, squares)])

    def _offsets(self, positions: Tensor, atoms: np.ndarray) -> tuple[tuple[Tensor, ...], Tensor]:
        """x, y and z from each of these nuclei, and the squared distance, all [n, atoms]."""
        return space_of(self.molecule).offsets(positions, self.molecule.positions, atoms)

    def _rounded(self, atoms: np.ndarray, squares: jax.Array) -> jax.Array:
        radii = self.molecule.inner_radii[atoms].astype(squares.dtype)
        return jnp.sqrt(squares + radii**2) - radii

    def _decay(self, atoms: np.ndarray, squares: jax.Array) -> jax.Array:
        return self.kappa * self._rounded(atoms, squares)

    def _log_shape(self, atoms: np.ndarray, squares: jax.Array, degree: int | None) -> Tensor:
        """log(rho_l / rho_0) for l = `degree`, or log rho_0 if `degree` is None."""
        table = coefficients_by_atom(self.molecule, degree or 0)
        table = table if degree is None else table - coefficients_by_atom(self.molecule, 0)
        exponents = EXPONENTS / self.molecule.inner_radii[:, None] ** 2
        terms = zip(*(x[atoms].T.astype(squares.dtype) for x in (table, exponents)), strict=True)
        gaussians = (size * jnp.exp(-exponent * squares) for size, exponent in terms if size.any())
        return sum(gaussians, jnp.zeros_like(squares))

    def _log_near_nuclei(self, squares: jax.Array) -> jax.Array:
        atoms = np.arange(len(self.molecule.symbols))
        return self.log_cusps(squares) + self._log_shape(atoms, squares, None)

    def log_cusps(self, squares: jax.Array) -> jax.Array:
        """Terms of log|psi| with Kato's slope -Z, from the squared distances [n, nuclei].

        Z (s - r), with s the rounded distance, turns exp(-Z s) into a 1s orbital exp(-Z r). A term
        with an r^3 in its expansion adds one ~ Z^3 r to the local energy, which the basis
        functions, being even in r, cannot cancel.
        """
        charges = self.molecule.cusp_charges.astype(squares.dtype)
        if self.resolves_shells:
            radii = self.molecule.inner_radii.astype(squares.dtype)
            return charges * radii**2 / (jnp.sqrt(squares + radii**2) + jnp.sqrt(squares))
        ranges = CUSP_RANGE / np.maximum(np.abs(charges), 1)
        return charges * ranges * jnp.exp(-jnp.sqrt(squares) / ranges)

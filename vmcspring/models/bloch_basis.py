"""Functions of one electron in a periodic cell: atomic ones and plane waves."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.atomic_basis import AtomicBasis, Functions
from vmcspring.models.space import space_of
from vmcspring.models.space.periodic import plane_waves
from vmcspring.systems import Cell
from vmcspring.systems.lattice import one_of_each_sign

FEWEST_WAVES_BESIDE_ATOMS = 14  # plane waves, which describe the density between the atoms
WAVES_PER_GIVEN_CELL = 6  # plane waves for each copy of the given cell in a supercell


@dataclasses.dataclass(frozen=True)
class BlochBasis(AtomicBasis):
    """Real basis functions that obey a cell's twisted boundary conditions.

    At a real twist k, each function keeps or changes its sign from one cell to the next. At any
    other twist the functions are periodic, and the network multiplies psi by exp(i k . r). A
    function about the nucleus R has the Bloch phase exp(i k . (r - R - v)), where v is the periodic
    form of r - R that `Space.seen` gives. That phase is constant near each image of R.

    The `smooth` functions are always periodic. The electron gas has just one, a constant.
    """

    @property
    def cell(self) -> Cell:
        assert self.molecule.cell is not None
        return self.molecule.cell

    @property
    def wavevectors(self) -> np.ndarray:
        """Wavevectors [m, 3], each for a cosine and a sine. The gas takes its occupied ones."""
        count = max(self.molecule.n_up, self.molecule.n_down)
        if self.molecule.symbols:
            count = max(FEWEST_WAVES_BESIDE_ATOMS, WAVES_PER_GIVEN_CELL * self.cell.copies)
        waves = self.cell.waves(count)
        return one_of_each_sign(waves if self.cell.is_real else waves - self.cell.wavevector)

    def __call__(self, positions: Tensor) -> Functions:
        waves = plane_waves(positions, self.wavevectors)
        if not self.molecule.symbols:
            zeros = 0 * jets.components(positions)[0]
            return Functions(waves, zeros + 1, waves, None, zeros)
        atomic = super().__call__(positions)
        factors = self._twists(positions)

        def twisted(functions: Tensor, owners: np.ndarray) -> list[Tensor]:
            if not factors:
                return [functions]
            return [functions * jets.linear(lambda f: f[..., owners], each) for each in factors]

        shaped, spherical, in_cores = self.owners()
        has_cores = atomic.in_cores is not None
        return atomic._replace(
            shaped=jets.concatenate([*twisted(atomic.shaped, shaped), waves]),
            spherical=jets.concatenate([twisted(atomic.spherical, spherical)[0], waves]),
            in_cores=twisted(atomic.in_cores, in_cores)[0] if has_cores else None,
        )

    def turned(self, kernel: np.ndarray) -> np.ndarray:
        """The gas's orbitals of `kernel[spins * functions, :]`, with phases advanced by pi / 2."""
        blocks = kernel.reshape(-1, 2, len(self.wavevectors), kernel.shape[1])
        return (blocks[:, ::-1] * [[[1]], [[-1]]]).reshape(kernel.shape)

    def _twists(self, positions: Tensor) -> list[Tensor]:
        """The Bloch phases [n, atoms], as a list of real arrays that is empty at k = 0.

        At a real twist the list holds the phase's real part. Otherwise it holds cos(k . v) and
        sin(k . v), as the network supplies exp(i k . r).
        """
        k, centers = self.cell.wavevector, self.molecule.positions
        if not k.any():
            return []
        space, atoms = space_of(self.molecule), np.arange(len(centers))
        k, centers = k.astype(positions.dtype), centers.astype(positions.dtype)
        seen = space.offsets(positions, centers, atoms)[0]
        angles = sum(part * size for part, size in zip(seen, k, strict=True))
        if not self.cell.is_real:
            return [jets.elementwise(wave, angles) for wave in (jnp.cos, jnp.sin)]
        along = sum(part * size for part, size in zip(jets.components(positions), k, strict=True))
        return [jets.elementwise(jnp.cos, along - centers @ k - angles)]

    def fitting_points(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Random points [*shape, 3]: half near the nuclei, if any, and the rest uniform."""
        anywhere = rng.uniform(-0.5, 0.5, (*shape, 3)) @ self.cell.lattice.basis
        if not self.molecule.symbols:
            return anywhere
        is_near = rng.uniform(size=(*shape, 1)) < 0.5
        return np.where(is_near, super().fitting_points(shape, rng), anywhere)

    @property
    def reach(self) -> jax.Array | float:
        return min(float(super().reach), self.cell.lattice.longest / 2)

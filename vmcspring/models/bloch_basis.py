"""Functions of one electron in a periodic cell: atomic ones and plane waves."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.atomic_basis import AtomicBasis, Functions
from vmcspring.space import space_of
from vmcspring.space.periodic import plane_waves
from vmcspring.systems import Cell
from vmcspring.systems.lattice import one_of_each_sign

FEWEST_WAVES_BESIDE_ATOMS = 14
WAVES_PER_GIVEN_CELL = 6  # of a supercell


@dataclasses.dataclass(frozen=True)
class BlochBasis(AtomicBasis):
    """Real functions that change sign across the cell as a real twist asks.

    At any other twist they are periodic, and the network multiplies by exp(i k . r). With v the
    vector from a nucleus R as the space has it `seen`, its functions take on the factor
    exp(i k . (r - R - v)), which is constant about each of its images.

    The `smooth` functions are always periodic. In the gas there is one, a constant.
    """

    @property
    def cell(self) -> Cell:
        assert self.molecule.cell is not None
        return self.molecule.cell

    @property
    def wavevectors(self) -> np.ndarray:
        """[m, 3], each of a cosine and a sine. The gas has those that it fills."""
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

    def _twists(self, positions: Tensor) -> list[Tensor]:
        """That factor [n, atoms]: its real part, or over exp(i k . r) both parts."""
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
        """Half of them fill the cell."""
        anywhere = rng.uniform(-0.5, 0.5, (*shape, 3)) @ self.cell.lattice.basis
        if not self.molecule.symbols:
            return anywhere
        is_near = rng.uniform(size=(*shape, 1)) < 0.5
        return np.where(is_near, super().fitting_points(shape, rng), anywhere)

    @property
    def reach(self) -> jax.Array | float:
        return min(float(super().reach), self.cell.lattice.longest / 2)

"""The phase of `OrbitalNet`: none in open space or at a real twist, and else a Bloch phase."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.parts import Matrices
from vmcspring.models.space.periodic import projected
from vmcspring.systems import Molecule


class Real:
    parts = 1  # real matrices that make up one Slater matrix

    def joined(self, rows: Tensor) -> Tensor:
        """The network's real outputs [n, parts * orbitals] as the orbitals [n, orbitals]."""
        return rows

    def on_psi(self, sign: jax.Array, log_abs: Tensor, positions: Tensor) -> tuple[Tensor, Tensor]:
        return sign, log_abs

    def on_orbitals(self, matrices: jax.Array, positions: jax.Array) -> jax.Array:
        return matrices

    def in_parts(self, target: Matrices, determinants: int) -> Matrices:
        """The real matrices that the network must put out for its orbitals to be `target`'s."""
        return target


@dataclasses.dataclass(frozen=True)
class Twisted(Real):
    """Each orbital is exp(i k . r) times a periodic function, with a real and an imaginary part."""

    wavevector: np.ndarray  # k, per bohr
    parts = 2

    def _angles(self, positions: Tensor) -> Tensor:
        """k . r_i as [n, 1]."""
        return projected(positions, self.wavevector[:, None])

    def joined(self, rows: Tensor) -> Tensor:
        half = rows.shape[-1] // 2
        return jets.linear(lambda x: x[..., :half] + 1j * x[..., half:], rows)

    def on_psi(self, sign: jax.Array, log_abs: Tensor, positions: Tensor) -> tuple[Tensor, Tensor]:
        return jets.with_phase(sign, log_abs, self._angles(positions).sum())

    def on_orbitals(self, matrices: jax.Array, positions: jax.Array) -> jax.Array:
        return matrices * jnp.exp(1j * self._angles(positions))

    def in_parts(self, target: Matrices, determinants: int) -> Matrices:
        def real_and_imaginary(positions: jax.Array) -> jax.Array:
            periodic = target(positions) * jnp.exp(-1j * self._angles(positions))
            periodic = jnp.broadcast_to(periodic, (determinants, *periodic.shape[-2:]))
            return jnp.concatenate([periodic.real, periodic.imag])

        return real_and_imaginary


def twist_of(molecule: Molecule) -> Real:
    cell = molecule.cell
    return Real() if cell is None or cell.is_real else Twisted(cell.wavevector)

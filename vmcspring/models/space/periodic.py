"""The space of a periodic cell."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.space.base import Offsets
from vmcspring.models.space.ewald import Ewald
from vmcspring.parallel.backend.sine import sine_of_turns
from vmcspring.systems import Molecule
from vmcspring.systems.lattice import Lattice


def projected(vectors: Tensor, matrix: np.ndarray) -> Tensor:
    """vectors[..., k] @ matrix[k, m] for a small k, as sums that fuse with what follows."""
    rows = matrix.astype(vectors.dtype)
    return jets.linear(lambda v: sum(v[..., k, None] * row for k, row in enumerate(rows)), vectors)  # type: ignore[arg-type, return-value]


def plane_waves(vectors: Tensor, wavevectors: np.ndarray) -> Tensor:
    """cos(k . r) for each of wavevectors[m, 3] and then sin(k . r), as [..., 2m]."""
    lags = np.repeat([0.25, 0], len(wavevectors)).astype(vectors.dtype)
    turns = projected(vectors, np.tile(wavevectors.T / (2 * np.pi), 2)) + lags
    return jets.elementwise(sine_of_turns, turns)


class Periodic:
    """The `Space` of a cell with these lattice vectors [3, 3]."""

    def __init__(self, vectors: Any) -> None:
        self.lattice = Lattice(vectors)
        self.extent = self.lattice.longest

    def displacement(self, vectors: Tensor) -> Tensor:
        values = jax.lax.stop_gradient(jets.value_of(vectors))
        shift = self._whole_cells(values)
        start, best, gain = values - shift, jnp.zeros_like(values), jnp.zeros_like(values[..., :1])
        for step in self.lattice.shortcuts.astype(values.dtype):
            own = 2 * projected(start, step[:, None]) - step @ step
            best, gain = jnp.where(own > gain, step, best), jnp.maximum(own, gain)
        return vectors - (shift + best)

    def translations(self, reach: float) -> np.ndarray:
        # No image is closer than the displacement, so the one by T is at least |T| / 2 away.
        return self.lattice.within(max(2 * reach, self.lattice.inradius))

    def wrapped(self, positions: jax.Array) -> jax.Array:
        return positions - self._whole_cells(positions)

    def _whole_cells(self, vectors: jax.Array) -> jax.Array:
        return projected(jnp.round(projected(vectors, self.lattice.inverse)), self.lattice.basis)

    def seen(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """Smooth periodic forms of vectors[..., 3] and of their squared lengths [..., 1].

        The lattice's `axes` are reciprocal vectors G with weights w such that r = sum w G t and r^2
        = sum w t^2, where t = G . r. Here t and t^2 are replaced by periodic functions with a
        relative error of order t^4.
        """

        def angle(turns: jax.Array) -> jax.Array:
            return sine_of_turns(turns) * (1 + 2 / 3 * sine_of_turns(turns / 2) ** 2)

        def square(turns: jax.Array) -> jax.Array:
            half = sine_of_turns(turns / 2) ** 2
            return 4 * half * (1 + half / 3)

        waves, weights = self.lattice.axes
        turns = projected(vectors, waves.T / (2 * np.pi))
        return (
            projected(jets.elementwise(angle, turns), weights[:, None] * waves),
            projected(jets.elementwise(square, turns), weights[:, None]),
        )

    def offsets(self, positions: Tensor, centers: Any, chosen: np.ndarray) -> Offsets:
        vectors, squares = self.seen(positions[:, None] - centers.astype(positions.dtype))
        x, y, z, squares = (
            jets.linear(partial(jnp.take, indices=chosen, axis=-1), part.reshape(len(part), -1))
            for part in (*jets.components(vectors), squares)
        )
        return (x, y, z), squares

    def coulomb(self, nuclei: Molecule, positions: jax.Array) -> jax.Array:
        charges = np.r_[-np.ones(len(positions)), nuclei.charges]
        places = jnp.concatenate([positions, nuclei.positions.astype(positions.dtype)])
        return Ewald(self.lattice).energy(charges, self.wrapped(places), self.displacement)

"""Vectors and lengths between the particles of one configuration, in bohr."""

import jax.numpy as jnp

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.space import space_of
from vmcspring.models.space.base import squared_lengths
from vmcspring.systems import Molecule


def spin_blocks(molecule: Molecule) -> dict[str, slice]:
    """Return the rows of each spin that has electrons."""
    blocks = {"up": slice(0, molecule.n_up), "down": slice(molecule.n_up, molecule.n_electrons)}
    return {spin: rows for spin, rows in blocks.items() if rows.stop > rows.start}


def length(vectors: Tensor) -> Tensor:
    """Lengths [..., 1] of vectors [..., 3]."""
    return jets.elementwise(jnp.sqrt, squared_lengths(vectors))


def electron_nucleus(molecule: Molecule, positions: Tensor) -> tuple[Tensor, Tensor]:
    """r_i - R_I as [n, nuclei, 3], to the nearest image, and its length as [n, nuclei, 1]."""
    vectors = positions[:, None] - molecule.positions.astype(positions.dtype)
    vectors = space_of(molecule).displacement(vectors)
    return vectors, length(vectors)


def electron_images(molecule: Molecule, positions: Tensor, reach: float) -> tuple[Tensor, Tensor]:
    """`electron_nucleus` for every periodic image that may lie within `reach` bohr.

    The shapes are [n, images * nuclei, 3] and [n, images * nuclei, 1], ordered image by image.
    """
    steps = space_of(molecule).translations(reach).astype(positions.dtype)
    vectors = electron_nucleus(molecule, positions)[0][:, None] + steps[:, None]
    vectors = vectors.reshape(len(positions), -1, 3)
    return vectors, length(vectors)


def electron_electron(positions: Tensor) -> tuple[Tensor, Tensor]:
    """Return r_i - r_j as [n, n, 3], and its length as [n, n, 1]."""
    vectors = jets.differences(positions)
    # The square root has no derivative at zero, so the diagonal is moved away and then masked.
    diagonal = jnp.eye(len(positions), dtype=positions.dtype)[..., None]
    return vectors, length(vectors + diagonal) * (1 - diagonal)

"""Moving the nuclei: rigidly, or with their electrons (Filippi and Umrigar 2000)."""

import jax
import jax.numpy as jnp
import numpy as np


def warp_weights(positions: jax.Array, nuclei: jax.Array) -> jax.Array:
    """The share w[..., nuclei] of each nucleus's move that an electron at positions[..., 3] takes.

    w_I is proportional to |r - R_I|^-4. The shares add up to one, and are 1 at the nucleus itself.
    """
    squares = jnp.sum((positions[..., None, :] - nuclei) ** 2, axis=-1)
    return jax.nn.softmax(-2 * jnp.log(squares + jnp.finfo(squares.dtype).tiny), axis=-1)


def warped(positions: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Where electrons at positions[..., 3] go when the nuclei move from old[nuclei, 3] to `new`."""
    return positions + np.asarray(warp_weights(jnp.asarray(positions), jnp.asarray(old))) @ (
        new - old
    )


def internal_projector(nuclei: np.ndarray) -> np.ndarray:
    """The matrix [3 m, 3 m] that takes the net force and torque out of forces on nuclei[m, 3]."""
    arms = nuclei - nuclei.mean(axis=0)
    translations = [np.broadcast_to(axis, nuclei.shape) for axis in np.eye(3)]
    rotations = [np.cross(axis, arms) for axis in np.eye(3)]
    rigid = np.reshape(translations + rotations, (6, -1))
    # A linear molecule has only two rotations.
    return np.eye(nuclei.size) - np.linalg.pinv(rigid, rtol=1e-8) @ rigid

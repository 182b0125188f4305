"""Unbiased random quadrature: over a sphere, and over a sum of terms of unequal size."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np


def spherical_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors [points, 3] and weights [points] that average polynomials of this degree.

    Orders 0 to 3 and 5 take 1, 2, 4, 6 and 12 points; Lebedev's rules follow, with 26 for order 7.
    """
    if order > 5:
        from scipy.integrate import lebedev_rule

        points, weights = lebedev_rule(order | 1)
        return points.T, weights / weights.sum()
    signs, golden = list(itertools.product((1, -1), repeat=2)), (1 + 5**0.5) / 2
    icosahedron = [np.roll((0, a, b * golden), shift) for a, b in signs for shift in range(3)]
    corners = {
        0: [(0, 0, 1)],
        1: [(0, 0, 1), (0, 0, -1)],
        2: [(a, b, a * b) for a, b in signs],
        3: [*np.eye(3), *-np.eye(3)],
    }
    points = np.array(corners.get(order, icosahedron), float)
    return points / np.linalg.norm(points[0]), np.full(len(points), 1 / len(points))


def randomly_rotated(points: jax.Array, key: jax.Array, copies: int) -> jax.Array:
    """points[p, 3] -> [copies, p, 3], each copy under a uniformly random rotation of its own."""
    quaternion = jax.random.normal(key, (copies, 1, 4), points.dtype)
    quaternion /= jnp.linalg.norm(quaternion, axis=-1, keepdims=True)
    real, axis = quaternion[..., :1], quaternion[..., 1:]
    return points + 2 * jnp.cross(axis, jnp.cross(axis, points) + real * points)


def draw_by_size(sizes: jax.Array, key: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """Indices and factors, each [count], so that sum(factors x[indices]) is sum(x) on average.

    `sizes` are rough values of |x|. Entry j is drawn with probability p_j = min(1, c size_j), where
    the p_j add up to `count`, and is weighted by 1 / p_j. So the large ones are always taken, as
    they are. The draw is systematic: one comb of `count` teeth is laid over the running sum of p.
    """
    if count >= len(sizes):
        return jnp.arange(len(sizes)), jnp.ones_like(sizes)
    # The floor keeps c finite where all sizes underflow. The draw is a constant to derivatives,
    # which makes them exact on average too.
    sizes, order = jax.lax.top_k(jax.lax.stop_gradient(sizes) + 1e-20, len(sizes))
    tails = jnp.cumsum(sizes[::-1])[::-1][:count]
    scale = jnp.max(np.arange(count, 0, -1).astype(sizes.dtype) / tails)
    probabilities = jnp.minimum(1, scale * sizes)
    teeth = jax.random.uniform(key, (), sizes.dtype) + np.arange(count).astype(sizes.dtype)
    drawn = jnp.sum(jnp.cumsum(probabilities)[:-1] <= teeth[:, None], axis=1)
    return order[drawn], 1 / probabilities[drawn]

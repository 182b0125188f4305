"""Fixed functions of the vector between two electrons, and their cusp."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.cusps import cusp_part, smooth_part

# Four radial functions and two vectors, for like spins and then again for unlike.
RATES = np.tile([0.3, 0.8, 2, 5, *[0.4] * 3, *[1.5] * 3], 2)  # per bohr
AXES = np.tile(np.hstack([np.zeros((3, 4)), np.eye(3), np.eye(3)]), 2)
IS_VECTOR = AXES.any(axis=0)
FOR_ALIKE = np.arange(len(RATES)) < len(RATES) / 2
# The sharper a function, the smaller it is made, or it would spike the local energy.
SIZES = np.where(IS_VECTOR, np.minimum(RATES, 0.8), np.minimum(1, RATES**-1.5))
REVERSAL = np.where(IS_VECTOR, -1, 1)  # takes the functions of r_i - r_j to those of r_j - r_i
# [functions, 3]: their sum that is close to the gradient of a usual pair's Jastrow factor.
USUAL_GRADIENT = (AXES * (RATES == 1.5) * np.where(FOR_ALIKE, 0.35, 0.7)).T


class Pairs(NamedTuple):
    functions: Tensor  # [..., functions]
    cusps: Tensor  # [..., 1]: each pair's term of log|psi|, with Kato's slope


def pair_basis(
    vectors: Tensor,
    squares: Tensor,
    is_alike: Any,
    is_distinct: Any,
    cusp_ranges: jax.Array,
    unit: float = 1,
) -> Pairs:
    """Of vectors[..., 3] and their squared lengths, with masks, all [..., 1].

    The functions are stretched by `unit`. All is zero for an electron paired with itself.
    """
    tables = RATES / unit, AXES / unit, SIZES
    rates, axes, sizes = (table.astype(vectors.dtype) for table in tables)
    squares += (~is_distinct).astype(vectors.dtype)
    lengths = jets.elementwise(jnp.sqrt, squares)
    is_used = is_distinct & (is_alike == FOR_ALIKE)

    def radial(r: jax.Array) -> jax.Array:
        # Between unlike spins, psi's part with l = 1 has a kink that the cusp does not give it.
        seen = jnp.where(IS_VECTOR & ~FOR_ALIKE, r, smooth_part(r, 1 / rates))
        return is_used * sizes * jnp.exp(-rates * seen)

    def cusp(r: jax.Array) -> jax.Array:
        like, unlike = cusp_part(r, cusp_ranges[0]) / 4, cusp_part(r, cusp_ranges[1]) / 2
        return is_distinct * jnp.where(is_alike, like, unlike)

    angular = jets.linear(lambda v: v @ axes, vectors) + (~IS_VECTOR).astype(vectors.dtype)
    return Pairs(jets.elementwise(radial, lengths) * angular, jets.elementwise(cusp, lengths))

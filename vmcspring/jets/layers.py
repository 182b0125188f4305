"""Dense layers and nonlinearities."""

from collections.abc import Callable, Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp

from vmcspring.jets.channels import LAPLACIAN, VALUE, common_reach, gradient_product, only
from vmcspring.jets.jet import Jet, Tensor, value_of
from vmcspring.parallel.backend.fusion import is_wide, stored


class Dense(nn.Dense):
    """`flax.linen.Dense`, with the same parameters."""

    def __call__(self, inputs: Tensor) -> Tensor:
        if not isinstance(inputs, Jet):
            return super().__call__(inputs)
        product = inputs.with_data(inputs.data @ self.get_variable("params", "kernel"))
        return product + self.get_variable("params", "bias") if self.use_bias else product


def linear(function: Callable[[jax.Array], jax.Array], x: Tensor) -> Tensor:
    """A linear map of the last axis alone, such as a choice or a reordering of features."""
    return x.with_data(function(x.data)) if isinstance(x, Jet) else function(x)


def components(vectors: Tensor) -> list[Tensor]:
    """x, y and z of vectors[..., 3], each [..., 1]."""
    return [linear(lambda v, at=at: v[..., at, None], vectors) for at in range(3)]  # type: ignore[misc]


def elementwise(function: Callable[[jax.Array], jax.Array], x: Tensor) -> Tensor:
    """y = f(x), where each entry of y depends on the one entry of x that broadcasts to it.

    grad y = f' grad x and lap y = f' lap x + f'' |grad x|^2.
    """
    if not isinstance(x, Jet):
        return function(x)
    ones = jnp.ones_like(x.value)
    (value, slope), (_, curvature) = jax.jvp(
        lambda z: jax.jvp(function, (z,), (ones,)), (x.value,), (ones,)
    )
    value, slope, curvature = (stored(part)[..., None, :] for part in (value, slope, curvature))
    bend = only(LAPLACIAN, x.data) * (curvature * gradient_product(x.data, x.data, x.reach))
    return x.with_data(jnp.where(only(VALUE, x.data), value, slope * x.data + bend))


def tanh(x: Tensor, plain: Callable[[jax.Array], jax.Array] = jnp.tanh) -> Tensor:
    """grad y = (1 - y^2) grad x and lap y = (1 - y^2) (lap x - 2 y |grad x|^2).

    `plain` is the form of tanh that plain arrays take.
    """
    kept = (lambda y: y) if is_wide(value_of(x)) else stored
    if not isinstance(x, Jet):
        return kept(plain(x))
    data = kept(x.data)
    value = jnp.tanh(data[..., VALUE, None, :])
    bend = only(LAPLACIAN, data) * (2 * value * gradient_product(data, data, x.reach))
    return x.with_data(kept(jnp.where(only(VALUE, data), value, (1 - value**2) * (data - bend))))


def concatenate(parts: Sequence[Tensor], axis: int = -1) -> Tensor:
    """Join arrays, jets or both. Note that the default is the last axis."""
    found = [part.keeping(axis % part.ndim) for part in parts if isinstance(part, Jet)]
    if not found:
        return jnp.concatenate(parts, axis)
    reach = common_reach({jet.reach for jet in found})
    like = found[0].widened(reach)
    jets = [part.widened(reach) if isinstance(part, Jet) else like.constant(part) for part in parts]
    axis %= like.ndim
    return Jet(jnp.concatenate([jet.data for jet in jets], axis + (axis == like.ndim - 1)), reach)

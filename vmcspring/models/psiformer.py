"""Psiformer (von Glehn, Spencer and Pfau, 2023): self-attention between electrons."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.errors import InputError
from vmcspring.models.base import register_model
from vmcspring.models.cusps import seen_nuclear_lengths
from vmcspring.models.determinants import DeterminantNetwork, orthogonal_dense
from vmcspring.models.geometry import electron_nucleus
from vmcspring.models.parts import Parts, Streams
from vmcspring.systems import Molecule


class AttentionLayer(nn.Module):
    """h <- h + attention(h), then h <- h + tanh(W h + b), on features [n, width]."""

    heads: int

    @nn.compact
    def __call__(self, features: jax.Array) -> jax.Array:
        n, width = features.shape
        # Plain dense layers, unlike Flax's attention, give KFAC a Kronecker block for each map.
        query, key, value = (
            orthogonal_dense(width, gain=1, use_bias=False)(features).reshape(n, self.heads, -1)
            for _ in range(3)
        )
        scores = jnp.einsum("ihd,jhd->hij", query, key) * (width // self.heads) ** -0.5
        mixed = jnp.einsum("hij,jhd->ihd", jax.nn.softmax(scores), value).reshape(n, width)
        features += orthogonal_dense(width, gain=1, use_bias=False)(mixed)
        return features + jnp.tanh(orthogonal_dense(width, gain=1)(features))


class Attention(nn.Module):
    width: int
    layers: int
    heads: int

    @nn.compact
    def __call__(self, streams: Streams) -> Streams:
        features = orthogonal_dense(self.width, gain=1, name="embedding")(streams.one)
        for layer in range(self.layers):
            features = AttentionLayer(self.heads, name=f"layer_{layer}")(features)
        return Streams(features)


def logarithmic_inputs(molecule: Molecule, nuclear_cusp: bool, positions: jax.Array) -> Streams:
    """Inputs that grow as log r, so that a distant electron does not saturate the attention."""
    n, (vectors, lengths) = len(positions), electron_nucleus(molecule, positions)
    seen = seen_nuclear_lengths(molecule, lengths, nuclear_cusp)
    inputs = jnp.concatenate([vectors * (jnp.log1p(lengths) / lengths), jnp.log1p(seen)], -1)
    spins = np.where(np.arange(n) < molecule.n_up, 1, -1).astype(positions.dtype)
    return Streams(jnp.concatenate([inputs.reshape(n, -1), spins[:, None]], -1))


@register_model("psiformer")
class Psiformer(DeterminantNetwork):
    """Electrons meet only through attention, so the electron cusp comes from the cusp factor."""

    width: int = 256
    layers: int = 4
    heads: int = 4
    electron_cusp: bool = True

    recipe = "baseline"
    psi_version = 1

    def __post_init__(self) -> None:
        if self.heads < 1 or self.width % self.heads:
            raise InputError(
                f"model.width ({self.width}) must be a multiple of model.options.heads "
                f"({self.heads})."
            )
        super().__post_init__()

    def parts(self) -> Parts:
        inputs = functools.partial(logarithmic_inputs, self.molecule, self.nuclear_cusp)
        backbone = Attention(self.width, self.layers, self.heads)
        return super().parts()._replace(inputs=inputs, backbone=backbone)

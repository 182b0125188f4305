"""The matrix O-bar of per-sample gradients, which is never formed."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from vmcspring.array_types import Params
from vmcspring.optimizers.factors import Factors, factored_gradient
from vmcspring.optimizers.gram import gram_matrix
from vmcspring.parallel.backend.products import multiplying_in, rounded_for
from vmcspring.parallel.layout import Layout, in_chunks, pad_rows, snug_split


@dataclasses.dataclass(frozen=True)
class Jacobian:
    """O-bar[s] = sqrt(w_s) (grad f(x_s) - sum_t w_t grad f(x_t)), as [samples, parameters].

    `factors` and `plain` are sharded by sample, and may end in padding rows that never count.
    """

    factors: dict[int, Factors]  # by leaf number
    plain: jax.Array  # [rows, other parameters]
    weights: jax.Array  # w[samples]
    params: Params  # for its structure and shapes
    layout: Layout
    centered: bool
    parts: int = 1  # equal blocks of samples, each with weights that sum to one and its own mean

    @classmethod
    def of(
        cls,
        function: Callable[[Params, Any], jax.Array],
        params: Params,
        samples: Any,
        weights: jax.Array,
        layout: Layout,
        centered: bool = True,
        parts: int = 1,
    ) -> "Jacobian":
        """Differentiate the scalar `function(params, sample)` at every row of `samples`."""

        def gradient(params: Params, sample: Any) -> tuple[dict[int, Factors], jax.Array]:
            factors, others = factored_gradient(function, params, sample)
            return factors, _flatten([others[leaf] for leaf in sorted(others)], weights.dtype)

        gradients = layout.map(gradient, params, samples, layout.chunk, gather=False)
        # T and `apply` must use the very same O-bar, as the solve magnifies any difference.
        factors, plain = rounded_for(layout.products.gram, gradients)
        return cls(factors, plain, weights, params, layout, centered, parts)

    @property
    def null_vector(self) -> jax.Array:
        """The unit vector [samples] that centring makes O-bar^T send to zero; else zeros.

        With several parts, it is a row for each.
        """
        roots = jnp.sqrt(self.weights) * self.centered
        return roots if self.parts == 1 else roots * self._spread(jnp.eye(self.parts, dtype=bool))

    def _spread(self, by_part: jax.Array) -> jax.Array:
        """[..., parts] -> [..., samples]."""
        return jnp.repeat(by_part, len(self.weights) // self.parts, axis=-1)

    def _sums(self, values: jax.Array) -> jax.Array:
        """For each of values[..., samples], the sum over its part."""
        return self._spread(values.reshape(*values.shape[:-1], self.parts, -1).sum(axis=-1))

    def squared_lengths(self) -> jax.Array:
        """|grad f(x_s)|^2 [samples], neither weighted nor centred."""

        def own_squares(_: None, rows: jax.Array) -> jax.Array:
            # All at once, XLA would store the squares of the whole Jacobian.
            size = snug_split(len(rows), self.layout.chunk)[1]
            return in_chunks(lambda row: row @ row, rows, size)

        squares = self.layout.per_device(own_squares, sharded_results=True)(None, self.plain)
        for inputs, cotangents in self.factors.values():
            squares += jnp.sum((inputs @ inputs.mT) * (cotangents @ cotangents.mT), axis=(1, 2))
        return self.layout.gathered(squares)[: len(self.weights)]

    def gram(self) -> jax.Array:
        """T = O-bar O-bar^T, as [samples, samples]."""
        return self.gram_and_sizes()[0]

    def gram_and_sizes(self) -> tuple[jax.Array, jax.Array]:
        """T, and its diagonal [samples] before centring, to which its rounding is proportional."""
        layers, shares = list(self.factors.values()), self.weights / self.parts
        with multiplying_in(self.layout.products.gram):
            gram = gram_matrix(layers, self.plain, shares, self.centered, self.layout)
        sizes = self.weights * jnp.diag(gram)
        if self.centered:
            by_part = self.weights * self._spread(jnp.eye(self.parts, dtype=bool))
            means = by_part @ gram  # [parts, samples]
            rest = means.T - self._spread(means @ by_part.T).T
            gram = (gram - self._spread(means.T).T) - self._spread(rest)
        return gram * jnp.outer(jnp.sqrt(self.weights), jnp.sqrt(self.weights)), sizes

    def scaled(self, scales: Params) -> "Jacobian":
        """Each column times its scale. Those of a layer in `factors` must be an outer product."""
        leaves = jax.tree.leaves(scales)
        factors = {
            n: Factors(inputs * leaves[n][:, 0], cotangents * (leaves[n][0] / leaves[n][0, 0]))
            for n, (inputs, cotangents) in self.factors.items()
        }
        others = [leaf for number, leaf in enumerate(leaves) if number not in factors]
        plain = self.plain * _flatten(others, self.plain.dtype)
        return dataclasses.replace(self, factors=factors, plain=plain)

    def apply(self, direction: Params) -> jax.Array:
        """O-bar direction, as [samples], for a `direction` shaped like the parameters."""
        leaves = jax.tree.leaves(direction)
        others = [leaf for number, leaf in enumerate(leaves) if number not in self.factors]
        change = self.plain @ _flatten(others, self.plain.dtype)
        for number, (inputs, cotangents) in self.factors.items():
            change += jnp.sum((inputs @ leaves[number]) * cotangents, axis=(1, 2))
        change = self.layout.gathered(change)[: len(self.weights)]
        if self.centered:
            change -= self._sums(self.weights * change)
        return jnp.sqrt(self.weights) * change

    def apply_transposed(self, vector: jax.Array) -> Params:
        """O-bar^T vector, shaped like the parameters, for a `vector[samples]`."""
        shares = jnp.sqrt(self.weights) * vector
        if self.centered:
            shares -= self.weights * self._sums(shares)
        shares = self.layout.shard(pad_rows(shares, len(self.plain)))

        others, start = shares @ self.plain, 0
        templates, structure = jax.tree.flatten(self.params)
        leaves = []
        for number, template in enumerate(templates):
            if number in self.factors:
                inputs, cotangents = self.factors[number]
                scaled = shares[:, None, None] * cotangents
                # Summing over two axes at once, XLA would first copy the inputs, transposed.
                leaves.append(jax.lax.collapse(inputs, 0, 2).T @ jax.lax.collapse(scaled, 0, 2))
            else:
                size = math.prod(template.shape)
                leaves.append(others[start : start + size].reshape(template.shape))
                start += size
        return jax.tree.unflatten(structure, leaves)


def _flatten(leaves: list[jax.Array], dtype: jnp.dtype) -> jax.Array:
    return jnp.concatenate([jnp.zeros(0, dtype), *map(jnp.ravel, leaves)])

"""KFAC's blocks of the Fisher matrix, and their estimates from one batch.

A dense layer's kernel and bias share a Kronecker block. Any other parameter has a diagonal one.
"""

import dataclasses
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Literal

from vmcspring.array_types import Params
from vmcspring.optimizers import factors
from vmcspring.optimizers.base import Batch


class Kronecker(NamedTuple):
    """F = inputs x cotangents / rows, for a layer z = a W + b that acts on rows of a walker."""

    inputs: jax.Array  # E[sum over rows of a a^T], where a ends in a 1 if there is a bias
    cotangents: jax.Array  # 2 E[sum over rows of d d^T], with d = d log|psi| / dz
    rows: jax.Array | None  # E[rows on which psi depends]; None for a layer on a single vector


Block: TypeAlias = Kronecker | jax.Array


class Layer(NamedTuple):
    kernel: int  # the number of a leaf
    bias: int | None
    products: list[int]  # the numbers of the equations that use the kernel
    is_repeated: bool

    @property
    def first_leaf(self) -> int:
        return self.kernel if self.bias is None else min(self.kernel, self.bias)


@dataclasses.dataclass(frozen=True)
class Blocks:
    """How a model's parameters fall into blocks. Each is known by its first leaf's number.

    A layer's share of a gradient is one matrix, the kernel's rows and then the bias.
    """

    program: ClosedJaxpr
    structure: Any
    layers: dict[int, Layer]
    others: list[int]

    @classmethod
    def of(cls, params: Params, batch: Batch) -> "Blocks":
        program = factors.trace(batch.log_abs, params, batch.positions[0])
        leaves, structure = jax.tree.flatten(params)
        layers = []
        for kernel, products in factors.all_kernels(program, len(leaves)).items():
            rows = len(factors.shape_of(program.eqns[products[0]].invars[0])) > 1
            bias = _bias_of(program, products, len(leaves))
            layers.append(Layer(kernel, bias, products, rows or len(products) > 1))
        taken = {leaf for layer in layers for leaf in (layer.kernel, layer.bias)}
        others = [leaf for leaf in range(len(leaves)) if leaf not in taken]
        return cls(program, structure, {layer.first_leaf: layer for layer in layers}, others)

    def zeros(self, params: Params) -> dict[int, Block]:
        leaves = jax.tree.leaves(params)
        blocks: dict[int, Block] = {leaf: jnp.zeros_like(leaves[leaf]) for leaf in self.others}
        for leaf, layer in self.layers.items():
            (inputs, outputs), dtype = leaves[layer.kernel].shape, leaves[layer.kernel].dtype
            inputs += layer.bias is not None
            rows = jnp.zeros((), dtype) if layer.is_repeated else None
            left, right = (jnp.zeros((n, n), dtype) for n in (inputs, outputs))
            blocks[leaf] = Kronecker(left, right, rows)
        return blocks

    def tree(self, shares: dict[int, jax.Array]) -> Params:
        """The blocks' shares of a gradient, shaped like the parameters."""
        leaves = dict(shares)
        for leaf, layer in self.layers.items():
            if layer.bias is not None:
                leaves[layer.kernel], leaves[layer.bias] = shares[leaf][:-1], shares[leaf][-1]
        return self.structure.unflatten([leaves[leaf] for leaf in sorted(leaves)])

    def measure(self, params: Params, batch: Batch) -> tuple[dict[int, Any], dict[int, Block]]:
        """The energy's gradient and the curvature by block, from one backward pass.

        A diagonal block is the square of a sum over walkers with random signs, whose mean is the
        sum of their squares. The signs follow from the iteration.
        """
        key = jax.random.PRNGKey(jnp.int32(batch.iteration))
        signs = jax.random.rademacher(key, batch.weights.shape).astype(batch.weights.dtype)
        rows = batch.positions, batch.residuals, signs
        gradient, sums = batch.layout.weighted_sum(self._sums, params, rows, batch.weights)
        return gradient, sums | {leaf: sums[leaf] ** 2 for leaf in self.others}

    def _sums(self, params: Params, chunk: Any, weights: jax.Array) -> tuple[Any, Any]:
        positions, residuals, signs = chunk
        kernels = {layer.kernel: layer.products for layer in self.layers.values()}
        factored, plain = jax.vmap(
            lambda walker: factors.gradient_by_kernels(self.program, kernels, params, walker)
        )(positions)
        roots, pulls = jnp.sqrt(weights), 2 * residuals

        gradient = {leaf: jnp.tensordot(weights * pulls, plain[leaf], 1) for leaf in self.others}
        sums: dict[int, Block] = {
            leaf: jnp.tensordot(2**0.5 * roots * signs, plain[leaf], 1) for leaf in self.others
        }
        for leaf, layer in self.layers.items():
            inputs, cotangents = factored[layer.kernel]
            rows = None
            if layer.is_repeated:  # a masked row, as of an electron paired with itself, is none
                is_used = jnp.any(cotangents != 0, axis=2, keepdims=True)
                inputs, rows = inputs * is_used, jnp.sum(weights[:, None, None] * is_used)
            if layer.bias is not None:
                inputs = jnp.pad(inputs, ((0, 0), (0, 0), (0, 1)), constant_values=1)
            a, d, pulled = (
                jax.lax.collapse(roots[:, None, None] * factor, 0, 2)
                for factor in (inputs, cotangents, pulls[:, None, None] * cotangents)
            )
            gradient[leaf], sums[leaf] = a.T @ pulled, Kronecker(a.T @ a, 2 * (d.T @ d), rows)
        return gradient, sums


def _bias_of(program: ClosedJaxpr, products: list[int], leaves: int) -> int | None:
    """The leaf that is added to every row of each of these products, and has no other use."""
    uses = factors.equations_using(program)
    views = {eqn.outvars[0]: eqn.invars[0] for eqn in program.eqns if _repeats_rows(eqn)}

    def added_to(product: Any) -> Any:
        readers: list[Any] = [program.eqns[reader] for reader in uses[product]]
        if len(readers) != 1 or readers[0].primitive is not jax.lax.add_p:
            return None
        first, second = readers[0].invars
        term = second if first is product else first
        if isinstance(term, Literal) or readers[0].outvars[0].aval.shape != product.aval.shape:
            return None
        while term in views and len(uses[term]) == 1:
            term = views[term]
        is_own = term.aval.shape == product.aval.shape[-1:] and len(uses[term]) == len(products)
        return term if is_own else None

    terms = {added_to(program.eqns[number].outvars[0]) for number in products}
    parameters = program.jaxpr.invars[:leaves]
    return next((leaf for leaf, known in enumerate(parameters) if terms == {known}), None)


def _repeats_rows(equation: Any) -> bool:
    """Whether it only changes the axes before the last, as a layer does with its bias."""
    if equation.primitive not in (jax.lax.reshape_p, jax.lax.broadcast_in_dim_p):
        return False
    before, after = equation.invars[0].aval.shape, equation.outvars[0].aval.shape
    axes = equation.params.get("broadcast_dimensions", range(len(after)))
    return bool(before) and before[-1:] == after[-1:] and axes[-1] == len(after) - 1

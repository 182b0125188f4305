"""One sample's gradient, with each dense kernel's part left as a product of two factors.

A kernel W that is applied to r rows, z = a W, has the gradient a^T d, where d is the cotangent of
z. Kernels are found in the traced program, not by layer type: a parameter counts only if matrix
products are its sole use. So the result is exact for any function, with weights shared or tied.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from vmcspring.array_types import Params
from vmcspring.parallel.backend.versions import bind, callee

SMALL_KERNEL = 1024  # entries; up to here factors save less than their extra operations cost

Apply = Callable[[JaxprEqn, list[Any]], Sequence[Any]]


class Factors(NamedTuple):
    inputs: jax.Array  # a[..., r, in]
    cotangents: jax.Array  # d[..., r, out]


def trace(function: Callable[..., jax.Array], params: Params, sample: Any) -> ClosedJaxpr:
    """The program of `function`, whose first inputs are the leaves of `params`.

    The calls that `nn.jit` and `nn.remat` make are opened, so that their kernels can be found.
    """
    program = jax.make_jaxpr(function)(params, sample)
    if not any(map(_calls_a_product, program.eqns)):
        return program

    def opened(params: Params, sample: Any) -> jax.Array:
        leaves = jax.tree.leaves(params)

        def apply(equation: JaxprEqn, operands: list[Any]) -> Sequence[Any]:
            takes_parameter = any(operand is leaf for operand in operands for leaf in leaves)
            if takes_parameter and (called := callee(equation)) and _calls_a_product(equation):
                return evaluate(called, operands, apply)
            return bind(equation, *operands)

        return evaluate(program, [*leaves, *jax.tree.leaves(sample)], apply)[0]

    return jax.make_jaxpr(opened)(params, sample)


def _calls_a_product(equation: JaxprEqn) -> bool:
    called = callee(equation)
    return called is not None and any(
        inner.primitive is jax.lax.dot_general_p or _calls_a_product(inner) for inner in called.eqns
    )


def equations_using(program: ClosedJaxpr) -> dict[Any, list[int]]:
    """Map each variable to the numbers of the equations that read it."""
    uses = defaultdict(list)
    for number, equation in enumerate(program.eqns):
        for variable in equation.invars:
            if not isinstance(variable, Literal):
                uses[variable].append(number)
    return uses


def all_kernels(program: ClosedJaxpr, leaves: int) -> dict[int, list[int]]:
    """Map each leaf that only multiplies rows to the numbers of the equations that use it."""
    uses = equations_using(program)
    return {
        leaf: uses[variable]
        for leaf, variable in enumerate(program.jaxpr.invars[:leaves])
        if uses[variable]
        and all(_multiplies_rows(program.eqns[number], variable) for number in uses[variable])
    }


def find_kernels(program: ClosedJaxpr, leaves: int) -> dict[int, list[int]]:
    """Those of `all_kernels` whose gradient is smaller as factors."""

    def is_smaller(shape: tuple[int, ...], numbers: list[int]) -> bool:
        rows = count_rows([program.eqns[number] for number in numbers])
        return max(rows * sum(shape), SMALL_KERNEL) < math.prod(shape)

    kernels = all_kernels(program, leaves).items()
    return {leaf: uses for leaf, uses in kernels if is_smaller(program.in_avals[leaf].shape, uses)}


def count_rows(equations: list[JaxprEqn]) -> int:
    return sum(math.prod(shape_of(equation.invars[0])[:-1]) for equation in equations)


def shape_of(variable: Any) -> tuple[int, ...]:
    return variable.aval.shape


def _multiplies_rows(equation: JaxprEqn, kernel: Any) -> bool:
    if equation.primitive is not jax.lax.dot_general_p:
        return False
    rows, matrix = equation.invars
    last_with_first = (((len(shape_of(rows)) - 1,), (0,)), ((), ()))
    return (
        matrix is kernel
        and rows is not kernel
        and len(shape_of(kernel)) == 2
        and equation.params["dimension_numbers"] == last_with_first
        and equation.outvars[0].aval.dtype == rows.aval.dtype == kernel.aval.dtype  # type: ignore[attr-defined]
    )


def evaluate(program: ClosedJaxpr, arguments: Sequence[Any], apply: Apply) -> list[Any]:
    """Run `program`, with `apply(equation, operands)` giving each equation's outputs."""
    values: dict[Any, Any] = dict(zip(program.jaxpr.constvars, program.consts, strict=True))
    values |= zip(program.jaxpr.invars, arguments, strict=True)

    def read(variables: Sequence[Any]) -> list[Any]:
        return [v.val if isinstance(v, Literal) else values[v] for v in variables]

    for equation in program.eqns:
        values |= zip(equation.outvars, apply(equation, read(equation.invars)), strict=True)
    return read(program.jaxpr.outvars)


def factored_gradient(
    function: Callable[..., jax.Array], params: Params, sample: Any
) -> tuple[dict[int, Factors], dict[int, jax.Array]]:
    """The gradient of the scalar `function(params, sample)`, keyed by leaf number.

    Returns the kernels' factors, and the plain gradients of all other leaves.
    """
    program = trace(function, params, sample)
    kernels = find_kernels(program, len(jax.tree.leaves(params)))
    return gradient_by_kernels(program, kernels, params, sample)


def gradient_by_kernels(
    program: ClosedJaxpr, kernels: dict[int, list[int]], params: Params, sample: Any
) -> tuple[dict[int, Factors], dict[int, jax.Array]]:
    """`factored_gradient` of a traced function, with a choice of its `kernels`."""
    leaves = dict(enumerate(jax.tree.leaves(params)))

    def tapped(others: dict[int, jax.Array], taps: dict[int, jax.Array]) -> tuple[jax.Array, Any]:
        """A tap is added to a product, so the gradient by it is the product's cotangent."""
        inputs, counter = {}, itertools.count()

        def apply(equation: JaxprEqn, operands: list[Any]) -> Sequence[Any]:
            number, outputs = next(counter), bind(equation, *operands)
            if number not in taps:
                return outputs
            inputs[number] = operands[0]
            return [outputs[0] + taps[number]]

        arguments = [*(leaves | others).values(), *jax.tree.leaves(sample)]
        return evaluate(program, arguments, apply)[0], inputs

    others = {leaf: value for leaf, value in leaves.items() if leaf not in kernels}
    taps = {
        number: jnp.zeros(shape_of(program.eqns[number].outvars[0]), leaves[leaf].dtype)
        for leaf, numbers in kernels.items()
        for number in numbers
    }
    (plain, cotangents), inputs = jax.grad(tapped, (0, 1), has_aux=True)(others, taps)

    def as_rows(arrays: dict[int, jax.Array], numbers: list[int]) -> jax.Array:
        return jnp.concatenate([arrays[n].reshape(-1, arrays[n].shape[-1]) for n in numbers])

    factors = {
        leaf: Factors(as_rows(inputs, numbers), as_rows(cotangents, numbers))
        for leaf, numbers in kernels.items()
    }
    return factors, plain

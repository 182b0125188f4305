"""A model's traced program, rewritten so that kfac-jax finds only blocks that it can estimate.

kfac-jax matches patterns in the program of the whole batch. It takes the first axis of a matched
layer's input for the walkers, does not see into calls, and fails inside loops. A parameter that no
pattern finds gets a diagonal block, which always works, and a copy is enough to hide one.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from vmcspring.array_types import LogAbs, Params
from vmcspring.optimizers.factors import equations_using, evaluate, trace
from vmcspring.parallel.backend.versions import bind

CONTROL_FLOW = ("scan", "while", "cond")
VIEWS = ("reshape", "broadcast_in_dim", "convert_element_type")  # patterns see through these


def batched_log_abs(log_abs: LogAbs, params: Params, positions: jax.Array) -> jax.Array:
    """log|psi| [walkers] at positions[walkers, n, 3], computed in a way that suits kfac-jax."""
    program = trace(log_abs, params, positions[0])
    uses = equations_using(program)
    # Kronecker blocks fail on a kernel that is used twice or has over two axes.
    leaves = [
        jnp.copy(leaf) if leaf.ndim > 2 or len(uses[variable]) > 1 else leaf
        for leaf, variable in zip(jax.tree.leaves(params), program.jaxpr.invars, strict=False)
    ]
    return jax.vmap(functools.partial(_one_walker, program, leaves))(positions)


def _one_walker(program: ClosedJaxpr, leaves: list[jax.Array], positions: jax.Array) -> jax.Array:
    """Run `program` under `vmap`."""
    # Each parameter's own shape, also under the variables that are views of it.
    shapes = {v: leaf.shape for v, leaf in zip(program.jaxpr.invars, leaves, strict=False)}
    bias_shapes: dict[Any, tuple[int, ...]] = {}  # what each dense product could take as a bias

    def apply(equation: JaxprEqn, operands: list[Any]) -> Sequence[Any]:
        name = equation.primitive.name
        variables: list[Any] = [None if isinstance(v, Literal) else v for v in equation.invars]
        own = [shapes.get(variable) for variable in variables]

        def hidden(keep: Any = None) -> list[Any]:
            pairs = zip(operands, own, strict=True)
            return [x if shape in (None, keep) else jnp.copy(x) for x, shape in pairs]

        if name in CONTROL_FLOW:  # kfac-jax does not look into a call
            return jax.jit(functools.partial(bind, equation))(*operands)
        if name in VIEWS and own[0] is not None:
            shapes[equation.outvars[0]] = own[0]
        elif _is_dense(equation) and own[1] is not None:
            bias_shapes[equation.outvars[0]] = own[1][1:]
            if not _differs_by_walker(operands[0]):  # an embedding of the spins or the nuclei
                operands = [_once_per_walker(operands[0], positions), operands[1]]
        elif name == "dot_general" or not any(map(_differs_by_walker, operands)):
            operands = hidden()
        elif name == "add" and (products := bias_shapes.keys() & variables):
            operands = hidden(keep=bias_shapes[products.pop()])
        return bind(equation, *operands)

    return evaluate(program, [*leaves, positions], apply)[0]


def _is_dense(equation: JaxprEqn) -> bool:
    """Whether this is rows[..., in] @ kernel[in, out]."""
    if equation.primitive.name != "dot_general":
        return False
    rows, kernel = (variable.aval.ndim for variable in equation.invars)  # type: ignore[attr-defined]
    return kernel == 2 and equation.params["dimension_numbers"] == (((rows - 1,), (0,)), ((), ()))


def _differs_by_walker(value: Any) -> bool:
    return getattr(value, "batch_dim", None) is not None


@jax.jit
def _once_per_walker(value: jax.Array, positions: jax.Array) -> jax.Array:
    """`value` itself, to which `vmap` now gives an axis of walkers."""
    return jnp.where(positions[0, 0] > 0, value, value)

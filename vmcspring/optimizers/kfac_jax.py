"""KFAC on kfac-jax's curvature estimator, which is what `kfac` is tested against."""

import dataclasses
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Var, jaxpr_as_fun

from vmcspring.array_types import Params
from vmcspring.errors import InputError
from vmcspring.optimizers.base import Batch, register_optimizer
from vmcspring.optimizers.kfac import Kfac
from vmcspring.optimizers.kfac_program import batched_log_abs
from vmcspring.parallel.backend import versions


@register_optimizer("kfac_jax")
@dataclasses.dataclass(frozen=True)
class KfacJax(Kfac):
    """The same method as `kfac`, with the blocks that kfac-jax finds and estimates."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not find_spec("kfac_jax") or versions.is_newer_than(versions.NEWEST_FOR_KFAC_JAX):
            raise InputError(
                'it needs kfac-jax and the older JAX which that runs on: pip install ".[kfac-jax]" '
                "in a clone. The optimizer kfac is the same method, and needs neither."
            )

    def init(self, params: Params, batch: Batch) -> Any:
        return curvature_estimator(batch).init(
            jax.random.PRNGKey(0), (params, batch.positions), None, None
        )

    def add_curvature(self, estimator: Any, params: Params, state: Any, batch: Batch) -> Any:
        def add(state: Any, key: jax.Array, arguments: tuple[Params, jax.Array]) -> Any:
            return estimator.update_curvature_matrix_estimate(
                state,
                ema_old=self.curvature_ema,
                ema_new=1.0,
                identity_weight=self.damping,
                batch_size=len(batch.positions),
                rng=key,
                func_args=arguments,
            )

        key = jax.random.PRNGKey(jnp.int32(batch.iteration))
        return _in_fixed_order(add, state, key, (params, batch.layout.shard(batch.positions)))

    def direction(self, params: Params, state: Any, batch: Batch) -> tuple[Params, Params, Any]:
        estimator = curvature_estimator(batch)
        state = self.add_curvature(estimator, params, state, batch)
        gradient = batch.energy_gradient(params)
        solved = estimator.multiply_inverse(
            state, gradient, self.damping, exact_power=False, use_cached=False, pmap_axis_name=None
        )
        return gradient, solved, state


def _in_fixed_order(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function`, with each of its constant arrays made just before its first use.

    kfac-jax makes its zeros in the order of a set. That differs from launch to launch, and so the
    program would never be found in the compilation cache.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    waiting: dict[Any, JaxprEqn] = {}
    ordered: list[JaxprEqn] = []

    def make(variables: Sequence[Any]) -> None:
        ordered.extend(waiting.pop(v) for v in variables if isinstance(v, Var) and v in waiting)

    for equation in program.eqns:
        if len(equation.outvars) == 1 and not any(isinstance(v, Var) for v in equation.invars):
            waiting[equation.outvars[0]] = equation
        else:
            make(equation.invars)
            ordered.append(equation)
    make(program.jaxpr.outvars)
    program = program.replace(jaxpr=program.jaxpr.replace(eqns=ordered))
    leaves = jaxpr_as_fun(program)(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def curvature_estimator(batch: Batch) -> Any:
    import kfac_jax  # slow to import

    def tagged(params: Params, positions: jax.Array) -> jax.Array:
        logs = batched_log_abs(batch.log_abs, params, positions)
        kfac_jax.register_normal_predictive_distribution(logs[:, None])
        return logs.mean()

    return kfac_jax.BlockDiagonalCurvature(
        tagged,
        # Random signs leave the Kronecker factors exact. Diagonal blocks square the batch's summed
        # gradient, and would be up to N times too large without them.
        default_estimation_mode="fisher_curvature_prop",
        distributed_multiplies=False,
        distributed_cache_updates=False,
        auto_register_kwargs={"graph_patterns": dense_patterns()},
    )


def dense_patterns() -> tuple[Any, ...]:
    """Patterns for Flax's dense layer under `vmap`, once per walker, electron or pair.

    kfac-jax's own patterns find the kernel there but leave the bias in a diagonal block.
    """
    from kfac_jax import tag_graph_matcher

    def apply_dense(inputs: jax.Array, params: Any) -> Any:
        variables = {"params": {"kernel": params[0], "bias": params[1]}}
        return jax.vmap(lambda x: nn.Dense(len(params[1])).apply(variables, x))(inputs)

    defaults: Any = tag_graph_matcher.DENSE_GRAPH_PATTERNS
    with_bias = [
        tag_graph_matcher.GraphPattern(
            name=f"flax_{pattern.name}",
            tag_primitive=pattern.tag_primitive,
            compute_func=apply_dense,
            parameters_extractor_func=pattern.parameters_extractor_func,
            example_args=pattern.example_args,
        )
        for pattern in defaults
        if "dense_with_bias_with_reshape" in pattern.name
        and np.ndim(pattern.example_args[1][0]) == 2
    ]
    return (*with_bias, *defaults)

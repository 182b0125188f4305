"""The gradient and the Laplacian of log|psi|, by the fastest way that a model offers."""

import warnings
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from vmcspring.array_types import LogAbs, LogPsi, Params
from vmcspring.jets import Jet
from vmcspring.models.base import MODELS, as_log_abs, as_log_psi
from vmcspring.parallel.backend.fusion import storing
from vmcspring.systems import Molecule

# (params, positions[n, 3]) -> the gradient [3n] and the Laplacian of log|psi|
Derivatives = Callable[[Params, jax.Array], tuple[jax.Array, jax.Array]]
Expansion = Callable[[Params, jax.Array], tuple[jax.Array, ...]]  # log|psi|, then its `Derivatives`


def general_derivatives(log_abs: LogAbs) -> Derivatives:
    """The forward Laplacian of any model, by folx."""
    import folx  # slow to import, and a model that takes jets does without

    def derivatives(params: Params, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        with storing(False):  # folx would take a barrier's whole Hessian
            result = folx.forward_laplacian(lambda x: log_abs(params, x.reshape(-1, 3)))(
                positions.ravel()
            )
        return result.jacobian.dense_array, result.laplacian

    return derivatives


def _complex_derivatives(log_psi: LogPsi) -> Derivatives:
    """The gradient and Laplacian of log psi = log|psi| + i phase, from full Hessians."""

    def derivatives(params: Params, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        def log_and_phase(flat: jax.Array) -> jax.Array:
            sign, log_abs = log_psi(params, flat.reshape(-1, 3))
            return jnp.stack([log_abs, jnp.angle(sign)])

        flat, units = positions.ravel(), jnp.array([1, 1j])
        with storing(False):
            gradients, hessians = jax.jacrev(log_and_phase)(flat), jax.hessian(log_and_phase)(flat)
        return units @ gradients, units @ jnp.trace(hessians, axis1=1, axis2=2)

    return derivatives


def _without_jets(model: nn.Module) -> Derivatives:
    molecule = getattr(model, "molecule", None)
    if isinstance(molecule, Molecule) and molecule.is_complex:
        return _complex_derivatives(as_log_psi(model))
    return general_derivatives(as_log_abs(model))


def with_value(log_abs: LogAbs, derivatives: Derivatives) -> Expansion:
    return lambda params, positions: (log_abs(params, positions), *derivatives(params, positions))


def _by_jets(model: nn.Module) -> Expansion:
    def expansion(params: Params, positions: jax.Array) -> tuple[jax.Array, ...]:
        try:
            jet: Any = model.apply({"params": params}, Jet.of_positions(positions))[1]
            return jet.value[0], jet.gradient[:, 0], jet.laplacian[0]
        except (TypeError, AttributeError, ValueError, IndexError) as error:
            warnings.warn(
                f"{type(model).__name__} does something that jets cannot "
                f"({str(error)[:80]}), so it takes the slower general Laplacian. Write it with "
                "vmcspring.jets, or set `takes_jets = False` in the class.",
                stacklevel=1,
            )
        return with_value(as_log_abs(model), _without_jets(model))(params, positions)

    return expansion


def fastest_derivatives(model: nn.Module) -> Derivatives:
    """The model's own method `derivatives`, or else jets if it `takes_jets`, or else folx."""
    abilities = MODELS.abilities(model)
    if abilities.derivatives:
        return lambda params, x: model.apply({"params": params}, x, method="derivatives")  # type: ignore[return-value]
    if abilities.takes_jets:
        return lambda params, x: _by_jets(model)(params, x)[1:]  # type: ignore[return-value]
    return _without_jets(model)


def fastest_expansion(model: nn.Module) -> Expansion:
    """log|psi| with its gradient and Laplacian, in a single pass if the model takes jets."""
    abilities = MODELS.abilities(model)
    if abilities.takes_jets and not abilities.derivatives:
        return _by_jets(model)
    return with_value(as_log_abs(model), fastest_derivatives(model))

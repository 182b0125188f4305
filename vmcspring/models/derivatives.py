"""The gradient and the Laplacian of log|psi|, by the fastest way that a model offers."""

import warnings
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from vmcspring.aliases import LogAbs, Params
from vmcspring.backend.fusion import storing
from vmcspring.jets import Jet
from vmcspring.models.base import MODELS, as_log_abs, as_log_psi
from vmcspring.systems import Molecule

# (params, positions[n, 3]) -> the gradient [3n] and the Laplacian of log|psi|
Derivatives = Callable[[Params, jax.Array], tuple[jax.Array, jax.Array]]
Expansion = Callable[[Params, jax.Array], tuple[jax.Array, ...]]  # log|psi| itself, and those two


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


def _by_general_means(model: nn.Module) -> Derivatives:
    """With the phase's as imaginary parts, if the model's system makes psi complex."""
    modulus = general_derivatives(as_log_abs(model))
    molecule = getattr(model, "molecule", None)
    if not (isinstance(molecule, Molecule) and molecule.is_complex):
        return modulus

    def derivatives(params: Params, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        def phase(flat: jax.Array) -> jax.Array:
            return jnp.angle(as_log_psi(model)(params, flat.reshape(-1, 3))[0])

        gradient, laplacian = modulus(params, positions)
        slope, bend = jax.linearize(jax.grad(phase), positions.ravel())
        trace = jnp.trace(jax.vmap(bend)(jnp.eye(positions.size, dtype=positions.dtype)))
        return gradient + 1j * slope, laplacian + 1j * trace

    return derivatives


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
        return with_value(as_log_abs(model), _by_general_means(model))(params, positions)

    return expansion


def fastest_derivatives(model: nn.Module) -> Derivatives:
    """The model's own method `derivatives`, or else jets if it `takes_jets`, or else folx."""
    abilities = MODELS.abilities(model)
    if abilities.derivatives:
        return lambda params, x: model.apply({"params": params}, x, method="derivatives")  # type: ignore[return-value]
    if abilities.takes_jets:
        return lambda params, x: _by_jets(model)(params, x)[1:]  # type: ignore[return-value]
    return _by_general_means(model)


def fastest_expansion(model: nn.Module) -> Expansion:
    """Jets carry the value along, so it needs no pass of its own."""
    abilities = MODELS.abilities(model)
    if abilities.takes_jets and not abilities.derivatives:
        return _by_jets(model)
    return with_value(as_log_abs(model), fastest_derivatives(model))

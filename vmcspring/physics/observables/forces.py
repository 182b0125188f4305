"""The forces on the nuclei: minus the derivative of the variational energy, parameters fixed.

    F_I = -< dE_L/dR_I + 2 (E_L - E) d log(|psi| sqrt J)/dR_I >

In d/dR_I the electrons move along with the nucleus, by the space warp of Filippi and Umrigar
(2000), whose Jacobian is J. That changes no mean, and cancels the 1/r^2 that gives the bare
Hellmann-Feynman force its infinite variance. The second term is Pulay's.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.array_types import Params
from vmcspring.errors import InputError
from vmcspring.jets.splitting import splitting_determinants
from vmcspring.models import Ansatz, Psi
from vmcspring.physics.observables.base import Sample, register_observable
from vmcspring.physics.observables.means import Means
from vmcspring.physics.observables.nuclear_motion import warp_weights

# The means from which `_force` follows, in the order of its arguments.
INGREDIENTS = ("force:weight", "force:slope", "force:product", "force:response", "force:energy")
# Samples are damped within this distance of a node, in units of 1 / (the typical |grad log psi|).
NODE_RANGE = 0.2


def node_weight(x: jax.Array) -> jax.Array:
    """Pathak and Wagner's (2020) damping, at x = the distance from the node over its range.

    Both terms of the force grow as 1 / distance^2 at a node, so their variance is infinite. This
    weight goes to zero as x^2 and has the mean 1, which leaves a bias of the order of range^3.
    """
    square = jnp.minimum(x, 1) ** 2
    return square * (9 + square * (7 * square - 15))


def require_movable(ansatz: Ansatz, params: Params, positions: Any) -> None:
    """Refuse a model whose psi does not depend on the nuclear positions. Only shapes are read."""
    if ansatz.follows_nuclei:
        nuclei = jax.ShapeDtypeStruct(ansatz.nuclei.positions.shape, positions.dtype)
        program = jax.make_jaxpr(lambda at, *rest: ansatz.at(at).log_abs(*rest))
        jaxpr = program(nuclei, params, positions).jaxpr
        if any(var is jaxpr.invars[0] for equation in jaxpr.eqns for var in equation.invars):
            return
    raise InputError(
        "inference.forces needs a model that follows the nuclei, and "
        f"{type(ansatz.model).__name__} does not. It must have a field `molecule`, and compute "
        "with self.molecule.positions by jax.numpy, not by NumPy."
    )


class PrecisePsi(Psi):
    """A `Psi` whose Laplacian stays accurate in float32 when differentiated once more."""

    def derivatives(self, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        with splitting_determinants():
            return super().derivatives(positions)


def _force(
    weight: np.ndarray, slope: np.ndarray, product: np.ndarray, response: np.ndarray, energy: Any
) -> np.ndarray:
    """F [nuclei, 3] in hartree per bohr, from means with the `node_weight` w.

    With D = d log(|psi| sqrt J)/dR, the arguments are <w>, <w dE_L/dR>, <w E_L D>, <w D> and <E_L>.
    """
    return -(slope + 2 * (product - energy * response)) / weight


@register_observable("forces")
@dataclasses.dataclass(frozen=True)
class Forces:
    node_range: float = NODE_RANGE

    differentiates_energy = True
    vectors = ("force:slope", "force:product", "force:response")

    def measure(self, sample: Sample) -> dict[str, jax.Array]:
        electrons = sample.positions
        nuclei = jnp.asarray(sample.nuclei.positions, electrons.dtype)
        shares = warp_weights(electrons, nuclei)  # [n, nuclei]

        def local_energy(electrons: jax.Array, nuclei: jax.Array) -> jax.Array:
            psi = PrecisePsi(sample.psi.ansatz.at(nuclei), sample.psi.params)
            return sample.hamiltonian.local_energy(psi, electrons, sample.key).total

        def log_abs(electrons: jax.Array, nuclei: jax.Array) -> jax.Array:
            return sample.psi.at(nuclei)(electrons)[1]

        energy, (by_electrons, by_nuclei) = jax.value_and_grad(local_energy, (0, 1))(
            electrons, nuclei
        )
        slope = by_nuclei + shares.T @ by_electrons
        drift, by_nuclei = jax.grad(log_abs, (0, 1))(electrons, nuclei)
        log_jacobian = jax.vmap(jax.jacfwd(warp_weights), (0, None))(electrons, nuclei).sum(axis=0)
        response = by_nuclei + shares.T @ drift + log_jacobian / 2

        # Each nucleus holds two inner electrons, whose gradients are about its charge.
        typical = float(np.sqrt(2 * np.sum(sample.nuclei.charges**2)))
        weight = node_weight(typical / (self.node_range * jnp.linalg.norm(drift)))
        values = weight, weight * slope, weight * energy * response, weight * response, energy
        return dict(zip(INGREDIENTS, values, strict=True))

    def summarize(self, means: Means) -> dict[str, Any]:
        """`covariance` [3 nuclei, 3 nuclei] gives the error of any sum of components."""
        covariance = means.covariance(_force, *INGREDIENTS).tolist()
        forces = means.of(_force, *INGREDIENTS) | {"covariance": covariance}
        return dict.fromkeys(INGREDIENTS) | {"forces": forces}

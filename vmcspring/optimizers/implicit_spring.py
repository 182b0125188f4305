"""SPRING and MARCH with an implicit step in imaginary time."""

import dataclasses
import math

import jax

from vmcspring.array_types import Params
from vmcspring.errors import InputError
from vmcspring.models.derivatives import general_derivatives, with_value
from vmcspring.optimizers.base import Batch, register_optimizer
from vmcspring.optimizers.jacobian import Jacobian
from vmcspring.optimizers.march import March
from vmcspring.optimizers.spring import Spring
from vmcspring.parallel.layout import Layout
from vmcspring.physics.hamiltonian.terms import kinetic_energy

LONGEST_ROW = 3  # in medians of the rows' lengths
# A backward pass keeps every layer's derivatives, so it takes this many times fewer walkers at a
# time than the local energy does.
BACKWARD_MEMORY = 3


def backward_chunk(layout: Layout) -> int:
    """The walkers in one backward pass through the Laplacian."""
    return max(1, layout.laplacian_chunk // BACKWARD_MEMORY)


@register_optimizer("implicit_spring")
@dataclasses.dataclass(frozen=True)
class ImplicitSpring(Spring):
    """Algorithm 1 on the rows of O + tau dE_L/dtheta, in place of O.

    A mode of excitation energy w then decays at the rate eta w / (1 + tau w), not eta w. So the
    core's stiff modes no longer limit the learning rate, and the valence's slow ones can be taken
    quickly. This is akin to Rayleigh-Gauss-Newton (Webber and Lindsey, 2021). Only the kinetic
    energy is differentiated, which is exact for a local potential.
    """

    learning_rate: float = 0.1
    decay_rate: float = 3e-3
    damping: float = 3e-3
    mu: float = 0.95
    norm_constraint: float = 0.03
    tau: float = 0.1  # per hartree

    differentiates_laplacian = True
    takes_phase = False

    def __post_init__(self) -> None:
        if self.tau < 0:
            raise InputError(f"tau must not be negative, not {self.tau}.")

    def equations(self, params: Params, batch: Batch) -> tuple[Jacobian, jax.Array]:
        return batch.tempered(self.rows(params, batch), LONGEST_ROW)

    def rows(self, params: Params, batch: Batch) -> Jacobian:
        """The Jacobian of log|psi| + tau E_kinetic."""
        derivatives = batch.derivatives or general_derivatives(batch.log_abs)
        expansion = batch.expansion or with_value(batch.log_abs, derivatives)

        def stepped(params: Params, positions: jax.Array) -> jax.Array:
            log_abs, gradient, laplacian = expansion(params, positions)
            return log_abs + self.tau * kinetic_energy(gradient, laplacian)

        layout = dataclasses.replace(batch.layout, chunk=backward_chunk(batch.layout))
        return Jacobian.of(stepped, params, batch.positions, batch.weights, layout, batch.centered)


@register_optimizer("implicit_march")
@dataclasses.dataclass(frozen=True)
class ImplicitMarch(ImplicitSpring, March):
    """`March` on the rows of `ImplicitSpring`."""

    longest_row: float = LONGEST_ROW

    def __post_init__(self) -> None:
        ImplicitSpring.__post_init__(self)
        March.__post_init__(self)

    def equations(self, params: Params, batch: Batch) -> tuple[Jacobian, jax.Array]:
        return batch.tempered(self.rows(params, batch), self.longest_row or math.inf)

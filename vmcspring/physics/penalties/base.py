"""The `Penalty` protocol, and the `Trial` state that a penalty is evaluated on."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax

from vmcspring.array_types import Params
from vmcspring.models import Psi
from vmcspring.parallel.layout import Layout
from vmcspring.registry import Registry


@dataclasses.dataclass(frozen=True)
class PenaltyAbilities:
    """What a penalty's class may declare."""

    per_lower_state: bool = False  # call it once for each lower state, given as `trial.lower`
    suits_any_geometry: bool = True  # it reads the nuclei from `trial.psi` alone, if at all


PENALTIES = Registry("penalty", methods=["__call__"], abilities=PenaltyAbilities)
register_penalty = PENALTIES.register


class LowerState(NamedTuple):
    """A state that was found earlier, and no longer changes."""

    params: Params
    positions: jax.Array  # [walkers, n, 3], drawn from its own |psi|^2
    energy: jax.Array  # hartree


@dataclasses.dataclass(frozen=True)
class Trial:
    """The state that is being trained, and this iteration's walkers."""

    psi: Psi
    positions: jax.Array  # [walkers, n, 3] in bohr, spin-up first
    energies: jax.Array  # [walkers]: the local energies, unclipped
    keys: jax.Array  # [walkers, 2], fresh in every iteration
    layout: Layout
    lower: LowerState | None = None  # for a penalty that says `per_lower_state = True`

    def each(self, function: Callable[..., Any], *rows: Any, params: Params = None) -> Any:
        """`function(psi, *row)` for each row of the arrays `rows`, in chunks and on all devices.

        `psi` is this state, or the one with `params`.
        """
        return self.layout.map(
            lambda params, row: function(Psi(self.psi.ansatz, params), *row),
            self.psi.params if params is None else params,
            rows,
            self.layout.chunk,
        )


class Penalty(Protocol):
    """A term P added to the energy in training: a frozen dataclass of options, traced by JAX.

    The energy's gradient is 2 E[(E_L - E) grad log|psi|]. A penalty P whose gradient is
    2 E[(p - E[p]) grad log|psi|] is lowered along with it, by any optimizer, if p is added to E_L.
    For the mean of a Hermitian operator A, p is (A psi) / psi.
    """

    def __call__(self, trial: Trial) -> jax.Array:
        """The local value p [walkers] that is added to E_L, in hartree."""

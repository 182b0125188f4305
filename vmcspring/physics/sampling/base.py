"""The `Move` protocol of Metropolis-Hastings proposals, and the arguments of its methods."""

import dataclasses
from typing import NamedTuple, Protocol

import jax

from vmcspring.registry import Registry
from vmcspring.systems import Molecule


@dataclasses.dataclass(frozen=True)
class MoveAbilities:
    """What a move's class may declare."""

    needs_gradient: bool = False  # of log|psi|, in each `Site`
    moves_one_electron: bool = False  # so a `Site` has one row, and a step takes each in turn
    target_acceptance: float = 0.5  # towards which the step width is tuned


MOVES = Registry("move", methods=["propose", "log_ratio"], abilities=MoveAbilities)
register_move = MOVES.register


class Site(NamedTuple):
    """A configuration that a walker is at, or may go to."""

    positions: jax.Array  # [n, 3] in bohr
    log_density: jax.Array  # log |psi|^2
    gradient: jax.Array | None  # [n, 3] of log|psi|, for a move that says `needs_gradient = True`


class Attempt(NamedTuple):
    """What a move may use for one proposal, beside the walker's `Site`."""

    nuclei: Molecule
    step_width: jax.Array  # tuned towards the move's `target_acceptance`, or else one half
    scaled: bool  # sampler.scaled
    noise: jax.Array  # [n, 3], standard normal
    key: jax.Array  # for any other random numbers


class Move(Protocol):
    """A proposal distribution: a frozen dataclass of its options, traced by JAX."""

    def propose(self, here: Site, attempt: Attempt) -> jax.Array:
        """New positions [n, 3]."""

    def log_ratio(self, here: Site, there: Site, attempt: Attempt) -> jax.Array | float:
        """log q(there -> here) - log q(here -> there), for the density q of proposals."""

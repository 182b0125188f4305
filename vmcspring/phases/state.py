"""The state of a phase between two iterations, and its conversion to and from a checkpoint."""

from typing import Any, NamedTuple

import jax
import numpy as np

from vmcspring.array_types import Params
from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.parallel.layout import Layout
from vmcspring.physics.sampling import Chain
from vmcspring.storage import Checkpoint


class Health(NamedTuple):
    """What the watchdog and the spin guard remember between iterations.

    Medians and spreads are those of the local energy, in hartree, and None before the first
    iteration.
    """

    median: float | None = None  # running average
    spread: float | None = None  # running average of the median absolute deviation
    lowest_median: float | None = None  # the lowest that the running average has been
    lowest_spread: float | None = None
    strikes: int = 0  # iterations with a symptom of divergence, less the sound ones since
    rollbacks: int = 0
    failure: str | None = None  # the symptom, once rolling back has failed to cure it
    spin_contamination: float = 0.0  # the spin guard's running mean
    holds_spin: bool = False  # whether the spin penalty is switched on


class State(NamedTuple):
    params: Params
    chain: Chain
    carry: Any = None  # the optimizer's state, or inference's running means
    iteration: int = 0
    health: Health = Health()
    anchor: dict[str, Any] | None = None  # params, walkers and step_width to roll back to


def to_checkpoint(state: State, settings: Settings, phase: str) -> Checkpoint:
    # The carry may be any pytree, so only its leaves are saved, in order.
    carry = {f"{number:04d}": leaf for number, leaf in enumerate(jax.tree.leaves(state.carry))}
    arrays = {"params": state.params, **state.chain._asdict(), "carry": carry}
    arrays |= {"anchor": state.anchor} if state.anchor else {}
    arrays = jax.device_get(arrays)
    return Checkpoint(settings, phase, state.iteration, arrays, state.health._asdict())


def from_checkpoint(checkpoint: Checkpoint, layout: Layout) -> State:
    """The saved state on the devices, with its carry still a list of leaves."""
    arrays = layout.replicate(checkpoint.arrays)
    return State(
        params=arrays["params"],
        chain=Chain(*(arrays[name] for name in Chain._fields)),
        carry=[arrays["carry"][name] for name in sorted(arrays["carry"], key=int)],
        iteration=checkpoint.iteration,
        health=Health(**checkpoint.health),
        anchor=arrays.get("anchor"),
    )


def fits(template: Any, leaves: list[Any]) -> bool:
    """Whether the arrays `leaves` match the leaves of the pytree `template` in number and shape."""
    return [np.shape(leaf) for leaf in leaves] == [leaf.shape for leaf in jax.tree.leaves(template)]


def in_shape_of(template: Any, leaves: list[Any], what: str) -> Any:
    """Arrange saved `leaves` as the pytree `template`. If they do not fit, blame `what`."""
    if not fits(template, leaves):
        raise InputError(
            f"The checkpoint does not fit {what} as it is defined now: the arrays differ in shape "
            "or number. Go back to the definition that wrote the checkpoint."
        )
    return jax.tree.unflatten(jax.tree.structure(template), leaves)

"""All that changes during a phase, and its form in a checkpoint."""

from typing import Any, NamedTuple

import jax
import numpy as np

from vmcspring.aliases import Params
from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.parallel import Layout
from vmcspring.sampling import Chain
from vmcspring.storage import Checkpoint


class Health(NamedTuple):
    """What the host remembers. Running averages are None before the first iteration."""

    median: float | None = None
    spread: float | None = None
    lowest_median: float | None = None
    lowest_spread: float | None = None
    strikes: int = 0
    rollbacks: int = 0
    failure: str | None = None  # set once the run has given up
    spin_contamination: float = 0.0  # the spin guard's running mean
    holds_spin: bool = False  # whether it has put the penalty in force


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
    return [np.shape(leaf) for leaf in leaves] == [leaf.shape for leaf in jax.tree.leaves(template)]


def in_shape_of(template: Any, leaves: list[Any], what: str) -> Any:
    """Arrange saved `leaves` like `template`, or refuse if the code has changed since."""
    if not fits(template, leaves):
        raise InputError(
            f"The checkpoint does not fit {what} as it is defined now: the arrays differ in shape "
            "or number. Go back to the definition that wrote the checkpoint."
        )
    return jax.tree.unflatten(jax.tree.structure(template), leaves)

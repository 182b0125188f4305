"""Compiled steps that outlive a run, so that the next geometry is neither traced nor compiled."""

import contextlib
import contextvars
import json
from collections.abc import Iterator

from vmcspring.compilation.shared_steps import SharedSteps
from vmcspring.compilation.steps import Step
from vmcspring.config import Settings, schema

# These keys are in no compiled program, apart from pretraining's. Any other may be.
_NOT_COMPILED = {
    *("name", "workdir", "seed", "restore", "warm_start", "effort", "reference_source"),
    *("system.molecule", "system.frame", "system.reference", "train.iterations", "train.pace"),
    *("pretrain.iterations", "preliminary.iterations", "inference.iterations"),
    *("inference.max_iterations", "states.count", "state", "pretrain.target", "pretrain.start"),
    *("given", "recipe", "defaults_edition", "tensorboard", "minutes", "fitted_minutes"),
    *("checkpoint.every", "checkpoint.minutes", "checkpoint.keep"),
    *("dmc.iterations", "dmc.max_iterations", "dmc.target_error"),
}
_shelf: contextvars.ContextVar["StepShelf | None"] = contextvars.ContextVar("shelf", default=None)


class StepShelf:
    """Runs within `with shelf.in_use():` share the steps that take the nuclei as data."""

    def __init__(self) -> None:
        self.steps: dict[tuple, Step] = {}

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = _shelf.set(self)
        try:
            yield
        finally:
            _shelf.reset(token)


def a_shelf_in_use() -> contextlib.AbstractContextManager[None]:
    """The shelf that is in use already, or else a new one."""
    return (_shelf.get() or StepShelf()).in_use()


def _program_of(settings: Settings) -> str:
    values = schema.flatten(settings.to_dict())
    for key in ("name", "positions_bohr", "origins"):
        del values["molecule"][key]
    values["diffuse"] = settings.inference.density_matrix and settings.state > 0  # its basis is
    return json.dumps({k: v for k, v in values.items() if k not in _NOT_COMPILED}, sort_keys=True)


def shelve(steps: list[Step], shared: SharedSteps, owner: tuple) -> None:
    """Let `steps` call what their `owner` compiled in an earlier run, or leave them for later."""
    shelf = _shelf.get()
    if shelf is None or not shared.ansatz.follows_nuclei:
        return
    program = _program_of(shared.settings), type(shared.model), *owner
    for number, step in enumerate(steps):
        if step.suits_any_geometry:
            step.take_over(shelf.steps.setdefault((*program, number), step))

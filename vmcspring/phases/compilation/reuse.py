"""Compiled steps that outlive a run, so that the next geometry is neither traced nor compiled."""

import contextlib
import contextvars
import json
from collections.abc import Iterator

from vmcspring.config import Settings, schema
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.compilation.steps import Step

# These keys are in no compiled program, apart from pretraining's. Any other may be.
_NOT_COMPILED = {
    *("name", "workdir", "seed", "restore", "warm_start", "effort", "reference_source"),
    *("system.molecule", "system.frame", "system.reference", "train.iterations", "train.pace"),
    *("pretrain.iterations", "preliminary.iterations", "inference.iterations"),
    *("inference.max_iterations", "states.count", "state", "pretrain.target", "pretrain.start"),
    *("given", "recipe", "tensorboard", "minutes", "fitted_minutes"),
    *("checkpoint.every", "checkpoint.minutes", "checkpoint.keep"),
    *("dmc.iterations", "dmc.max_iterations", "dmc.target_error"),
}
_cache: contextvars.ContextVar["CompiledCache | None"] = contextvars.ContextVar(
    "cache", default=None
)


class CompiledCache:
    """A cache of compiled steps, which all runs within `with cache.in_use():` share.

    It holds the steps that take the nuclear positions as an input, and so suit any geometry.
    """

    def __init__(self) -> None:
        self.steps: dict[tuple, Step] = {}

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = _cache.set(self)
        try:
            yield
        finally:
            _cache.reset(token)


def compiled_cache_in_use() -> contextlib.AbstractContextManager[None]:
    """A context in which compiled steps are cached: in the enclosing cache, or in a new one."""
    return (_cache.get() or CompiledCache()).in_use()


def _program_of(settings: Settings) -> str:
    """A text that is equal for two runs if their steps compile to the same programs."""
    values = schema.flatten(settings.to_dict())
    for key in ("name", "positions_bohr", "origins"):
        del values["molecule"][key]
    # An excited state's density matrix is measured in a basis with diffuse functions.
    values["diffuse"] = settings.inference.density_matrix and settings.state > 0
    values["holds_spin"] = settings.holds_spin
    return json.dumps({k: v for k, v in values.items() if k not in _NOT_COMPILED}, sort_keys=True)


def cache_compiled(steps: list[Step], shared: SharedSteps, owner: tuple) -> None:
    """Give `steps` the programs that an earlier run has cached, or cache theirs for later runs.

    `owner` names the phase that the steps belong to. This needs a `CompiledCache` in use.
    """
    cache = _cache.get()
    if cache is None or not shared.ansatz.follows_nuclei:
        return
    program = _program_of(shared.settings), type(shared.model), *owner
    for number, step in enumerate(steps):
        if step.suits_any_geometry:
            step.take_over(cache.steps.setdefault((*program, number), step))

"""The parameters and walkers that a run starts from: new, restored, or from another geometry."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from vmcspring.array_types import Params
from vmcspring.errors import InputError
from vmcspring.models.base import params_by_name
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.physics.observables.nuclear_motion import warped
from vmcspring.physics.sampling import initial_step_width, initial_walkers
from vmcspring.storage import Checkpoint


def first_state(
    shared: SharedSteps,
    origin: Checkpoint | None,
    count: int,
    key: Callable[[str], np.ndarray],
    note: Callable[[str], None],
) -> tuple[Params, np.ndarray, float]:
    """Return the parameters, walkers[walkers, n, 3] and step width for the run's first phase.

    They come from the checkpoint `origin` if there is one, and are otherwise drawn for `count`
    walkers. A warm start shifts the electrons along with their nuclei.
    """
    settings = shared.settings
    width = initial_step_width(settings.molecule)
    if origin is None:
        for name in ("restore", "warm_start"):
            if source := getattr(settings, name):
                raise InputError(f"{name}: {source} is needed again, and is gone.")
        rng = np.random.default_rng(key("walkers"))
        params = shared.initial_params(key("params"))
        return params, initial_walkers(settings.molecule, count, rng), width

    verb = "Warm start from" if settings.warm_start else "Restored"
    note(f"{verb} {origin.path} ({origin.phase}, {origin.iteration:,}).")
    saved = params_by_name(shared.params, origin.arrays["params"])
    params = shared.layout.replicate(jax.tree.map(lambda x: x.astype(settings.dtype), saved))
    moves, walkers = settings.sampler, origin.arrays["walkers"]
    if dataclasses.replace(origin.settings.sampler, jumps=moves.jumps) == moves:
        width = origin.arrays["step_width"]
    if settings.warm_start:
        walkers = warped(walkers, origin.settings.molecule.positions, settings.molecule.positions)
    return params, walkers, width

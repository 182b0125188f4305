"""Everything that is checked before a run computes or writes."""

import contextlib
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from vmcspring.config import Settings
from vmcspring.config.comparison import (
    differences,
    list_changes,
    unfit_to_restore,
    unfit_to_warm_start,
)
from vmcspring.config.components import build_model
from vmcspring.config.diffusion import require_trained
from vmcspring.config.loading import AnyConfig, checked_values
from vmcspring.config.naming import RUNS
from vmcspring.config.resolve import resolve
from vmcspring.errors import InputError
from vmcspring.models import Ansatz, init_params
from vmcspring.models.updates import check_updates, has_own_updates
from vmcspring.parallel.backend import process
from vmcspring.parallel.backend.devices import Device, memory_warnings
from vmcspring.parallel.backend.versions import version_warnings
from vmcspring.physics.mean_field.choice import mean_field_of
from vmcspring.physics.mean_field.own_start import own_determinants
from vmcspring.physics.observables.forces import require_movable
from vmcspring.physics.sampling import initial_walkers
from vmcspring.storage import Checkpoint, RunFolder, find_checkpoint
from vmcspring.workflow.resuming import stored_settings_in

CHECKED_WALKERS = 5  # at which a user's one-electron updates are compared with full passes


@dataclasses.dataclass(frozen=True)
class Request:
    """A run as it was asked for, checked and complete."""

    settings: Settings
    origin: Checkpoint | None  # what `restore` or `warm_start` names
    own_start: Any = None  # the object that `pretrain.start` was given
    started: float = dataclasses.field(default_factory=time.monotonic)  # `minutes` count from here


def prepare(config: AnyConfig, warn: Callable[[str], None]) -> Request:
    """Resolve `config`, with the checkpoint that it restores, or raise `InputError`."""
    started, given = time.monotonic(), checked_values(config)
    if "restore" in given and "warm_start" in given:
        raise InputError(
            "Set restore or warm_start, not both: restore goes on at the same geometry, and "
            "warm_start at another."
        )
    key = "warm_start" if "warm_start" in given else "restore"
    restore = given.get(key)
    origin = restored = None
    if restore:
        try:
            origin = find_checkpoint(restore, warn)
            restored = origin.settings
        except InputError as error:
            restored = _already_restored(config)
            if restored is None:
                raise InputError(f"{key}: {error}") from error

    process.start_devices(given.get("compute.cpu_devices"))
    device, memory_gb = jax.local_devices()[0], given.get("compute.memory_gb")
    settings, warnings = resolve(config, restored, stored_settings_in, Device.of(device, memory_gb))
    warnings += version_warnings() + memory_warnings(device, memory_gb)
    if restored is not None:
        _refuse_unfit(restored, settings)
    if origin and settings.dmc.iterations and not settings.train.iterations:
        require_trained(origin.settings, origin.phase, origin.iteration, str(origin.path))
    if settings.pretrain.iterations:
        mean_field_of(settings.molecule, settings.pretrain.basis)  # refuses an unfit basis
    if (start := given.get("pretrain.start")) and settings.pretrain.iterations:
        own_determinants(start, settings.molecule, settings.pretrain.basis, 1)  # may refuse it
    if settings.inference.forces or "forces" in (settings.inference.observables or ()):
        _require_movable_model(settings)
    model = build_model(settings)
    if has_own_updates(model) and not type(model).__module__.startswith("vmcspring."):
        rng = np.random.default_rng(0)
        check_updates(model, initial_walkers(settings.molecule, CHECKED_WALKERS, rng))
    for warning in warnings:
        warn(warning)
    return Request(settings, origin, start, started)


def _require_movable_model(settings: Settings) -> None:
    model, molecule = build_model(settings), settings.molecule
    positions = jax.ShapeDtypeStruct((molecule.n_electrons, 3), "float32")
    params = jax.eval_shape(lambda x: init_params(model, jax.random.PRNGKey(0), x), positions)
    require_movable(Ansatz.of(model, molecule, params), params, positions)


def _refuse_unfit(origin: Settings, settings: Settings) -> None:
    unfit_to_move = unfit_to_warm_start(origin, settings)
    if settings.warm_start:
        if unfit_to_move:
            raise InputError(
                f"warm_start: {settings.warm_start} differs in more than its geometry:"
                f"{list_changes(unfit_to_move)}\nSet these as they were, or do without warm_start."
            )
    elif changed := unfit_to_restore(differences(origin, settings)):
        keys = [key for key in changed if key in settings.given] or ["system.molecule"]
        moving = "" if unfit_to_move else "\nFor another geometry, use warm_start, not restore."
        raise InputError(
            f"restore: {settings.restore} is for a different molecule or network:"
            f"{list_changes(changed)}\nA flag, a file or a preset has set these. To take them from "
            f"the checkpoint, add {' '.join(f'--config.{key}=None' for key in keys)}{moving}"
        )


def _already_restored(config: AnyConfig) -> Settings | None:
    """The stored settings of the run that `config` resumes, if its source checkpoint is gone.

    A run with checkpoints of its own no longer needs the one that it started from.
    """
    given = checked_values(config)
    # A default folder is named after the molecule, which only the missing checkpoint could tell.
    for path in [Path(given["workdir"])] if "workdir" in given else Path(RUNS).glob("*"):
        folder = RunFolder(path)
        if folder.holds_work():
            with contextlib.suppress(InputError):
                stored = folder.read_settings()
                began_elsewhere = stored.restore or stored.warm_start
                if began_elsewhere and resolve(config, stored, stored_settings_in)[
                    0
                ].workdir == str(path):
                    return stored
    return None

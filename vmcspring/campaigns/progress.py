"""How far a job has come, from its folder alone."""

from collections.abc import Mapping
from typing import Any

from vmcspring.campaigns.defaults import Defaults
from vmcspring.campaigns.jobs import Failure
from vmcspring.config import Settings
from vmcspring.config.comparison import as_the_user_made_them, differences, list_changes
from vmcspring.config.resolve import resolve
from vmcspring.errors import DivergenceError, InputError
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.campaign_folder import CampaignFolder, read_outcome
from vmcspring.workflow.resuming import finished_result, obstacles, stored_settings_in

FINISHED = "finished"
DIVERGED = "diverged"


def outcome_of(
    config: Mapping[str, Any], campaign: CampaignFolder, given: Mapping[str, Any]
) -> Result | Failure | None:
    """How a job has ended, or None if work is left. Refuses a folder that holds another run."""
    folder = RunFolder(config["workdir"])
    if campaign.damaged_part(folder) or not (folder.holds_work() or read_outcome(folder)):
        return None
    stored = folder.read_settings()
    settings = _resumed_settings(config, stored, Defaults.of(campaign))
    _refuse_changed_run(stored, settings, given, campaign.flag)
    if result := finished_result(settings, folder):
        return result
    outcome = read_outcome(folder)
    if outcome.get("status") == DIVERGED and differences(stored, settings).keys() <= {"restore"}:
        return Failure(outcome["reason"], DivergenceError)
    is_trained = outcome.get("status") == FINISHED and not settings.inference.iterations
    is_finished = is_trained and outcome["iterations"] == settings.train.iterations
    return Result(settings.workdir) if is_finished else None


def _resumed_settings(config: Mapping[str, Any], stored: Settings, defaults: Defaults) -> Settings:
    """What `config` asks of the `stored` run, which stands in for any run that it started from."""
    has_start = config.get("restore") or config.get("warm_start")
    with Defaults(None, defaults.device).in_force_for(config):
        return resolve(config, stored if has_start else None, stored_settings_in)[0]


def _refuse_changed_run(
    stored: Settings, settings: Settings, given: Mapping[str, Any], flag: str
) -> None:
    """Refuse one of many runs if its folder holds another calculation, naming the user's changes.

    `given` are the keys that the user set for all the runs. A run's own config differs from those:
    its molecule is read already, and its seed may follow from that molecule.
    """
    if not (changed := obstacles(stored, settings)):
        return
    of_system = {key: pair for key, pair in changed.items() if key.startswith("system.")}
    others = {key: pair for key, pair in changed.items() if key not in (*of_system, "seed")}
    if of_system:  # the seed and the defaults follow from the system
        named = {key: pair for key, pair in (of_system | others).items() if key in given}
        made = named if named.keys() & of_system.keys() else of_system | named
    else:
        made = as_the_user_made_them(others, stored, settings)
        made |= {"seed": ("another", given.get("seed", 0))} if "seed" in changed else {}
    raise InputError(
        f"{settings.workdir} holds a different calculation:{list_changes(made)}\nSet these as they "
        f"were, or start afresh with a new {flag}. Only effort, minutes and train.iterations can "
        "be raised in place."
    )

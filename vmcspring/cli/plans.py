"""A plan in words: its time, what its folder holds already, and where a value comes from."""

import re
from collections.abc import Collection

from vmcspring.config import Settings, schema
from vmcspring.config.layers import GIVEN, Offer
from vmcspring.config.loading import check_keys
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder
from vmcspring.workflow.planning import Plan
from vmcspring.workflow.printing.durations import duration
from vmcspring.workflow.request import Request
from vmcspring.workflow.resuming import check_folder, finished_result
from vmcspring.workflow.sources import check_source


def describe_costs(plan: Plan) -> list[str]:
    assert plan.minutes and plan.layout
    lines = [f"Expected time: about {duration(60 * plan.minutes)} from the start"]
    lines += [f"  {part:15}{duration(seconds):>10}" for part, seconds in plan.parts.items()]
    lines.append("Compiling takes less where an earlier run has left the programs in the cache.")
    if plan.settings.tolerance:
        lines.append("With a tolerance, the run may end sooner or, without minutes, far later.")
    elif plan.settings.minutes:
        lines.append("The run will time its iterations, and may then choose other lengths.")
    if plan.layout.mesh.devices.flat[0].platform != "cpu":
        lines.append("This estimate has been checked on CPUs only.")
    return lines


def describe_folder(request: Request) -> list[str]:
    settings = request.settings
    folder = RunFolder(settings.workdir)
    try:
        stored, result = check_folder(settings, folder), finished_result(settings, folder)
        check_source(request, folder, result is not None, lambda _: None)
    except InputError as error:
        return [f"`vmcspring train` would stop here, because {error}"]
    if stored is None:
        return []
    if result:
        return ["This run is finished, so `vmcspring train` would only print its result."]
    done = folder.count_metrics("train")
    return [f"The run has begun, and goes on from its {done:,} iterations of training."]


def explain(settings: Settings, key: str, flagged: Collection[str], file: str | None) -> str:
    """A key's value, source and meaning. `flagged` keys came by flag, and others from `file`."""
    key = key.removeprefix("--").removeprefix("config.")
    table, is_option, _ = key.partition(".options.")
    field = f"{table}.options" if is_option else key
    check_keys({field: None})
    keys = [name for name in settings.offers if name == key or name.startswith(f"{key}.")]
    if is_option and not keys:
        known = ", ".join(getattr(settings, table).options) or "none"
        raise InputError(f"--explain: this run has no {key}. Those that it has: {known}.")

    def source(name: str, offer: Offer) -> str:
        if offer.source != GIVEN:
            return offer.source
        return "given by your flag" if name in flagged else f"given by your config, {file}"

    lines = [] if keys else [f"{key} is empty, as the chosen class has no such options"]
    for name in keys:
        first, *others = settings.offers[name]
        lines.append(f"{name} = {first.value}  ({source(name, first)})")
        beaten = [offer for offer in others if offer.value not in (None, first.value)]
        lines += [f"  in place of {offer.value}  ({source(name, offer)})" for offer in beaten]
    if settings.minutes and key in schema.LENGTHS:
        lines.append("  The run will fit its lengths to minutes.")
    meaning = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", schema.description(field))  # without its links
    return "\n".join([*lines, meaning])

"""A plan's time in words, and what its folder holds already."""

from vmcspring.cli.progress import duration
from vmcspring.config import Settings
from vmcspring.config.diffusion import asks_for_other_dmc
from vmcspring.config.lengths import is_extended
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder
from vmcspring.workflow.planning import Plan
from vmcspring.workflow.resuming import check_folder


def describe_costs(plan: Plan) -> list[str]:
    assert plan.minutes and plan.layout
    lines = [f"Expected time: about {duration(60 * plan.minutes)} from the start"]
    lines += [f"  {part:15}{duration(seconds):>10}" for part, seconds in plan.parts.items()]
    lines.append("Compiling takes less where an earlier run has left the programs in the cache.")
    if plan.settings.minutes:
        lines.append("The run will time its iterations, and may then choose other lengths.")
    if plan.layout.mesh.devices.flat[0].platform != "cpu":
        lines.append("This estimate has been checked on CPUs only.")
    return lines


def describe_folder(settings: Settings) -> list[str]:
    folder = RunFolder(settings.workdir)
    try:
        stored = check_folder(settings, folder)
    except InputError as error:
        return [f"`vmcspring train` would stop here, because {error}"]
    if stored is None:
        return []
    is_same = not is_extended(stored, settings) and stored.states == settings.states
    if is_same and not asks_for_other_dmc(stored, settings) and folder.read_result():
        return ["This run is finished, so `vmcspring train` would only print its result."]
    done = folder.count_metrics("train")
    return [f"The run has begun, and goes on from its {done:,} iterations of training."]

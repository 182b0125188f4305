"""Say what a run would do, and the memory and the time that it would take. Nothing is written."""

import sys

from vmcspring.cli.exits import command
from vmcspring.cli.flags import Parser

EPILOG = """\
It takes the flags of `vmcspring train`. The time is for this machine, as busy as it is now.

examples:
  vmcspring plan --config.system.molecule=CH4 --config.system.ecp=ccecp
  vmcspring plan --config.system.molecule=examples/water.xyz --config.minutes=60
"""


@command
def main(argv: list[str]) -> None:
    parser = Parser("plan", __doc__, EPILOG)
    parser.add_argument("--config", metavar="FILE_OR_PRESET", help="without it, laptop defaults")
    flags, changes = parser.parse_with_changes(argv)

    from vmcspring.cli.plans import describe_costs, describe_folder
    from vmcspring.cli.progress import Console
    from vmcspring.cli.summary import describe_plan
    from vmcspring.config.loading import load_config, override
    from vmcspring.workflow.planning import plan_run
    from vmcspring.workflow.request import prepare

    config = override(load_config(flags.config) if flags.config is not None else {}, changes)
    settings = prepare(config, Console().warn).settings
    plan = plan_run(settings)
    if plan.refusal:
        raise plan.refusal
    assert plan.layout
    lines = describe_plan(plan.settings, plan.parameters, plan.layout, 1e9 * plan.memory_gb)
    print("\n".join([*lines, *describe_costs(plan), *describe_folder(settings)]))


if __name__ == "__main__":
    sys.exit(main())

"""Say what a run would do, and the memory and the time that it would take. Nothing is written."""

from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of

EPILOG = """\
It takes the flags of `vmcspring train`. The time is for this machine, as busy as it is now.

examples:
  vmcspring plan --config.system.molecule=CH4 --config.system.ecp=ccecp
  vmcspring plan --config.system.molecule=examples/water.xyz --config.minutes=60
  vmcspring plan --config.system.molecule=H2O --explain=train.walkers
"""


def add_flags(parser: Parser) -> None:
    parser.add_config_flag()
    parser.add_argument(
        "--explain", metavar="KEY", action="append", help="only say where this value comes from"
    )


def run(flags: Namespace) -> None:
    from vmcspring.cli.plans import describe_costs, describe_folder, explain
    from vmcspring.workflow.planning import plan_run
    from vmcspring.workflow.printing.progress import Console
    from vmcspring.workflow.printing.summary import describe_plan
    from vmcspring.workflow.request import prepare

    request = prepare(config_of(flags), Console().warn)
    settings = request.settings
    if flags.explain:
        print(
            "\n\n".join(
                explain(settings, key, flags.changes, flags.config) for key in flags.explain
            )
        )
        return
    plan = plan_run(settings)
    if plan.refusal:
        raise plan.refusal
    assert plan.layout
    lines = describe_plan(plan.settings, plan.parameters, plan.layout, 1e9 * plan.memory_gb)
    print("\n".join([*lines, *describe_costs(plan), *describe_folder(request)]))

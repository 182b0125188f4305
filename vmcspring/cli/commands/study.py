"""Run one of the SPRING paper's studies, or your own. Run it again to resume."""

import contextlib
import functools
import sys
from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import execution_of, print_plan
from vmcspring.errors import DivergenceError, InputError

EPILOG = """\
--config.KEY=VALUE sets a config key in every job. docs/studies.md describes the studies.

examples:
  vmcspring study --list
  vmcspring study carbon
  vmcspring study spring_mu --seeds=0,1 --config.train.iterations=2000
  vmcspring study table1 --scale=paper --list
  vmcspring study table1 --scale=paper --executor=slurm --slurm.gpus_per_node=1
  vmcspring study my_study.py
"""


def add_flags(parser: Parser) -> None:
    parser.takes_config_keys = True
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME", help="a study, or a Python file with get_study()")
    add("--scale", help="paper (needs GPUs), laptop (default), pretrained, short or tiny (a trial)")
    add("--output", metavar="FOLDER", help="for runs and reports (default: studies/<scale>)")
    add("--seeds", metavar="0,1,2", help="in place of the variants' own")
    parser.add_executor_flags()
    add = parser.add_mutually_exclusive_group().add_argument
    add("--list", action="store_true", help="list the studies, or with NAME its jobs, and stop")
    add("--dry_run", "--dry-run", action="store_true", help="print the jobs' minutes as JSON")
    add("--job", type=int, metavar="INDEX", help="run one job, after any that it still needs")
    add("--report", action="store_true", help="only write figures and tables of what has run")


def run(flags: Namespace) -> None:
    if flags.name is not None:
        _study(flags)
    elif flags.list and not (flags.changes or flags.scale or flags.output or flags.seeds):
        from vmcspring.studies.listing import list_studies

        print(list_studies())
    else:
        raise InputError("Name a study. `vmcspring study --list`, alone, names them all.")


def _seeds(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() for word in words):
        raise InputError(f"--seeds must be whole numbers with commas between, not {text!r}.")
    return [int(word) for word in words]


def _study(flags: Namespace) -> None:
    from vmcspring.studies.loading import load_study

    with contextlib.redirect_stdout(sys.stderr if flags.dry_run else sys.stdout):
        study, default_output = load_study(flags.name, flags.scale)
    if flags.seeds is not None:
        study = study.with_seeds(_seeds(flags.seeds))

    from vmcspring.campaigns.engine import run_campaign, survey
    from vmcspring.studies import outcomes
    from vmcspring.studies.campaign import StudyCampaign
    from vmcspring.studies.jobs import Plan
    from vmcspring.studies.listing import list_jobs
    from vmcspring.studies.report import report_folder
    from vmcspring.workflow.printing.progress import Console

    plan = Plan(study, flags.output or default_output, flags.changes)
    if flags.job is not None and not 0 <= flags.job < len(plan.jobs):
        raise InputError(f"--job must be from 0 to {len(plan.jobs) - 1}, not {flags.job}.")
    survey(StudyCampaign(plan, plan.jobs))  # refuses runs with other settings
    wanted = [] if flags.report else plan.jobs if flags.job is None else [plan.jobs[flags.job]]
    campaign = StudyCampaign(plan, wanted)
    execution = execution_of(flags, functools.partial(load_study, flags.name, flags.scale))
    if flags.list:
        print(list_jobs(plan))
        return
    if flags.dry_run:
        print_plan(campaign)
        return
    if flags.report and not any(job.folder.holds_run() for job in plan.jobs):
        raise InputError(f"No job of {study.name} has run in {plan.output}, so there is no report.")

    if flags.report:
        text: str | None = campaign.write_report()
    else:
        text, _ = run_campaign(campaign, execution, Console())
    if flags.job is not None:
        print(f"{wanted[0].name}: {outcomes.status(wanted[0])}")
    if text:
        print(f"\n{text}\nSaved in {report_folder(plan)}")
    ended = (outcomes.FINISHED, outcomes.DIVERGED)
    if left := [job for job in wanted if outcomes.status(job) not in ended]:
        cause = outcomes.reason(left[0]) or f"{left[0].name} is {outcomes.status(left[0])}"
        raise DivergenceError(f"{len(left)} of {len(wanted)} jobs could not run: {cause}.")

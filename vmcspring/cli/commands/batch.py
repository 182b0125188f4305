"""Find the energies of many systems, with a run for each. Run it again to resume."""

from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of, execution_of, print_plan
from vmcspring.errors import DivergenceError

EPILOG = """\
A system is a name, a geometry file, inline text or a finished run's folder. Any --config.KEY=VALUE
is as in `vmcspring train` and holds for each system, minutes too. Keys in brackets are for one
system alone. The table is <workdir>/batch.csv.

examples:
  vmcspring batch He Li Be --workers=2
  vmcspring batch O "O[system.spin=0,effort=2]" examples/water.xyz --config.system.ecp=ccecp
  vmcspring batch N2 CO --executor=slurm --slurm.partition=gpu --slurm.gpus_per_node=1
"""


def add_flags(parser: Parser) -> None:
    parser.add_argument("systems", nargs="+", metavar="SYSTEM")
    parser.add_campaign_flags(dry_run="the systems")


def run(flags: Namespace) -> None:
    from vmcspring.campaigns.batch import Batch, run_batch

    config, execution = config_of(flags), execution_of(flags)
    if flags.dry_run:
        print_plan(Batch(flags.systems, config))
    elif failed := run_batch(flags.systems, config, execution=execution).failed:
        raise DivergenceError(f"These systems failed, and are marked: {', '.join(failed)}.")

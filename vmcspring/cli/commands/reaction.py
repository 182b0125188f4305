"""Find an energy difference: the products' energy less the reactants'. Run it again to resume."""

from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of, execution_of, print_plan

EPILOG = """\
A species is a name, a geometry file, a finished run's folder or e-, after any count. A + that
separates has spaces around it. Any --config.KEY=VALUE is as in `vmcspring train` and holds for each
species, minutes too; only inference.target_error and dmc.target_error are those of the difference.
Keys in brackets are for one species alone. The result is <workdir>/reaction.json.

examples:
  vmcspring reaction "LiH -> Li + H"
  vmcspring reaction "Li -> Li+ + e-" --config.inference.target_error=0.0002
  vmcspring reaction "O -> O[system.spin=0]" --config.system.ecp=ccecp --workers=2
  vmcspring reaction "H2O -> O + 2 H" --config.system.ecp=ccecp --dry_run
"""


def add_flags(parser: Parser) -> None:
    parser.add_argument("equation", metavar="REACTION", help="in quotes")
    parser.add_campaign_flags(dry_run="the species")


def run(flags: Namespace) -> None:
    from vmcspring.campaigns.reactions.runner import Reaction, run_reaction

    config, execution = config_of(flags), execution_of(flags)
    if flags.dry_run:
        print_plan(Reaction(flags.equation, config))
    else:
        run_reaction(flags.equation, config, execution=execution)

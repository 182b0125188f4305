"""Find an energy difference: the products' energy less the reactants'. Run it again to resume."""

import json
from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of

EPILOG = """\
A species is a name, a geometry file, a finished run's folder or e-, after any count. A + that
separates has spaces around it. Any --config.KEY=VALUE is as in `vmcspring train` and holds for each
species, minutes too; only inference.target_error and dmc.target_error are those of the difference.
The result is <workdir>/reaction.json.

examples:
  vmcspring reaction "LiH -> Li + H"
  vmcspring reaction "Li -> Li+ + e-" --config.inference.target_error=0.0002
  vmcspring reaction "H2O -> O + 2 H" --config.system.ecp=ccecp --dry_run
"""


def add_flags(parser: Parser) -> None:
    parser.add_argument("equation", metavar="REACTION", help="in quotes")
    parser.add_run_flags(dry_run="the species")


def run(flags: Namespace) -> None:
    from vmcspring.campaigns.reactions.runner import Reaction, run_reaction

    config = config_of(flags)
    if flags.dry_run:
        print(json.dumps(Reaction(flags.equation, config).to_dict(), indent=1))
    else:
        run_reaction(flags.equation, config)

"""Find an energy difference: the products' energy less the reactants'. Run it again to resume."""

import json
import sys

from vmcspring.cli.exits import command
from vmcspring.cli.flags import Parser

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


@command
def main(argv: list[str]) -> None:
    parser = Parser("reaction", __doc__, EPILOG)
    parser.add_argument("equation", metavar="REACTION", help="in quotes")
    parser.add_argument("--config", metavar="FILE", help="without it, laptop defaults")
    parser.add_argument(
        "--dry_run", "--dry-run", action="store_true", help="print the species as JSON, and stop"
    )
    parser.add_cluster_flags()
    flags, changes = parser.parse_with_changes(argv)

    from vmcspring.cli.launch import join_and_load
    from vmcspring.reactions.runner import Reaction, run_reaction

    config = join_and_load(flags, changes)
    if flags.dry_run:
        print(json.dumps(Reaction(flags.equation, config).to_dict(), indent=1))
    else:
        run_reaction(flags.equation, config)


if __name__ == "__main__":
    sys.exit(main())

"""Average a periodic cell's energy over a grid of twists. Run it again to resume."""

import json
import sys

from vmcspring.cli.exits import command
from vmcspring.cli.flags import Parser

EPILOG = """\
The grid is Monkhorst and Pack's: an even count is shifted off the Gamma point by half a step. With
system.twist, the grid passes through that twist instead. Twists that symmetry makes alike are run
once. Any other --config.KEY=VALUE is as in `vmcspring train` and holds for each twist, minutes too.
The result is <workdir>/twists.json.

example:
  vmcspring twists --grid=4 \\
      --config.system.molecule=electron_gas --config.system.electrons=14 --config.system.rs=2
"""


@command
def main(argv: list[str]) -> None:
    parser = Parser("twists", __doc__, EPILOG)
    parser.add_argument("--config", metavar="FILE", help="without it, laptop defaults")
    parser.add_argument(
        "--grid", default="2", metavar="N or A,B,C", help="twists along each axis (2)"
    )
    parser.add_argument(
        "--dry_run", "--dry-run", action="store_true", help="print the twists as JSON, and stop"
    )
    parser.add_cluster_flags()
    flags, changes = parser.parse_with_changes(argv)

    from vmcspring.cli.launch import join_and_load
    from vmcspring.twisting.runner import Twists, run_twists

    config = join_and_load(flags, changes)
    if flags.dry_run:
        print(json.dumps(Twists(config, flags.grid).to_dict(), indent=1))
    else:
        run_twists(config, flags.grid)


if __name__ == "__main__":
    sys.exit(main())

"""Average a periodic cell's energy over a grid of twists. Run it again to resume."""

from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of, execution_of, print_plan

EPILOG = """\
The grid is Monkhorst and Pack's: an even count is shifted off the Gamma point by half a step. With
system.twist, the grid passes through that twist instead. Twists that symmetry makes alike are run
once. Any other --config.KEY=VALUE is as in `vmcspring train` and holds for each twist, minutes too;
only inference.target_error is that of the average. The result is <workdir>/twists.json.

example:
  vmcspring twists --grid=4 \\
      --config.system.molecule=electron_gas --config.system.electrons=14 --config.system.rs=2
"""


def add_flags(parser: Parser) -> None:
    parser.add_argument(
        "--grid", default="2", metavar="N or A,B,C", help="twists along each axis (2)"
    )
    parser.add_campaign_flags(dry_run="the twists")


def run(flags: Namespace) -> None:
    from vmcspring.campaigns.twists.runner import Twists, run_twists

    config, execution = config_of(flags), execution_of(flags)
    if flags.dry_run:
        print_plan(Twists(config, flags.grid))
    else:
        run_twists(config, flags.grid, execution=execution)

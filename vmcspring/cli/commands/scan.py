"""Find the energy along one coordinate. Run it again to resume, or to add points."""

from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of, execution_of, print_plan
from vmcspring.errors import DivergenceError, InputError

EPILOG = """\
system.molecule holds one placeholder, such as {r}, in inline text, a Z-matrix or a file. Or it is
a file with several frames, and needs no --values. The first point starts from scratch, and each
other from a neighbour. Any other --config.KEY=VALUE is as in `vmcspring train`, and holds for
every point. The table is <workdir>/scan.csv, and the figure <workdir>/scan.png. The placeholder may
also be in system.cell, and the electron gas takes --values=rs=1,2,5.

examples:
  vmcspring scan --config.system.molecule="H 0 0 0; H 0 0 {r}" --values=r=0.6,0.7,0.8,1.0
  vmcspring scan --config.system.molecule="Li; H 1 {r}" --values=r=1.3:2.0:8 \\
      --config.inference.forces=true
  vmcspring scan --config.system.molecule=path.xyz
"""


def add_flags(parser: Parser) -> None:
    parser.add_argument(
        "--values", metavar="NAME=A,B,...", action="append", help="or NAME=FIRST:LAST:COUNT"
    )
    parser.add_argument(
        "--from_scratch", "--from-scratch", action="store_true", help="start no point from another"
    )
    parser.add_campaign_flags(dry_run="the points")


def run(flags: Namespace) -> None:
    from vmcspring.campaigns.scans.runner import Scan, run_scan

    values, *more = flags.values or [None]
    if more:
        raise InputError("A scan has one coordinate, so give --values once.")

    config, execution = config_of(flags), execution_of(flags)
    if flags.dry_run:
        print_plan(Scan(config, values, flags.from_scratch))
        return
    result = run_scan(config, values, from_scratch=flags.from_scratch, execution=execution)
    if result.failed:
        raise DivergenceError(f"These points failed, and are marked: {', '.join(result.failed)}.")

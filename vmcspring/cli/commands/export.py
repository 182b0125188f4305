"""Write a run's density or natural orbitals for other programs, or draw a slice of the density."""

from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of

EPILOG = """\
The suffix chooses: .cube is the density, .molden the natural orbitals, and .png, .pdf or .svg a
slice of the density. If the run has no density matrix, that is measured first and kept in its
evaluations/. Any --config.KEY=VALUE of `evaluate` asks for a measurement with that setting.

examples:
  vmcspring export runs/LiH_spring --output=LiH.cube
  vmcspring export runs/Li_spring --output=Li_spin.cube --spin
  vmcspring export runs/LiH_spring --output=LiH.molden --config.inference.density_basis=cc-pvtz
"""


def add_flags(parser: Parser) -> None:
    parser.add_source_flags()
    add = parser.add_argument
    add("--output", required=True, metavar="FILE", help="a .cube, .molden or figure's file")
    add("--spin", action="store_true", help="the spin density, or the orbitals of each spin")
    add("--state", type=int, default=0, metavar="N", help="of a run with several; 0 is the lowest")
    add("--spacing", type=float, metavar="BOHR", help="of a cube's grid (default: 0.2)")


def run(flags: Namespace) -> None:
    from vmcspring.workflow.exporting import export_run

    config_of(flags)  # which registers the user's own classes
    options = {"spin": flags.spin, "state": flags.state, "spacing": flags.spacing}
    export_run(flags.source, flags.output, flags.changes, **options)

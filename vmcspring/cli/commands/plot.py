"""Draw the energy error and the variance of runs, finished or not, or of a study's curves.csv."""

import dataclasses
import math
import sys
from argparse import Namespace
from pathlib import Path

from vmcspring.cli.flags import Parser
from vmcspring.errors import InputError

EPILOG = """\
Each system gets a row of its own. Runs that differ only in their seed become one line with a band.

examples:
  vmcspring plot runs/He_spring --output=helium.png
  vmcspring plot runs/C_* --by=time --output=carbon.pdf
  vmcspring plot studies/laptop/carbon/curves.csv --output=carbon.svg
"""


def add_flags(parser: Parser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="run folders, or one curves.csv")
    add("--output", required=True, metavar="FILE", help="a .png, .pdf or .svg file")
    add("--by", choices=("iteration", "time"), help="the horizontal axis (default: iteration)")
    add("--window", type=int, metavar="N", help="iterations to average (default: a tenth)")
    add("--reference", type=float, metavar="HARTREE", help="in place of the runs' own")
    add(
        "--show",
        choices=("convergence", "q", "cost"),
        default="convergence",
        help="q is the norm constraint's scale factor, and cost the seconds per iteration",
    )


def run(flags: Namespace) -> None:
    paths, output = [Path(run).expanduser() for run in flags.runs], Path(flags.output).expanduser()
    from_file = any(path.is_file() for path in paths)
    if from_file and len(paths) > 1:
        file = next(path for path in paths if path.is_file())
        raise InputError(f"{file} is not a run folder. Give run folders, or one curves.csv alone.")
    if flags.window is not None and flags.window < 1:
        raise InputError(f"--window must be at least 1, not {flags.window}.")
    if flags.window and from_file:
        raise InputError(f"--window needs run folders: {paths[0]} is already smoothed.")
    if flags.reference is not None and not math.isfinite(flags.reference):
        raise InputError(f"--reference must be an energy in hartree, not {flags.reference}.")
    if flags.reference is not None and flags.show != "convergence":
        raise InputError(f"--reference has no effect on --show={flags.show}.")
    if flags.show == "cost" and (flags.by or flags.window):
        raise InputError("--by and --window have no effect on --show=cost.")

    from vmcspring.analysis import compare_runs, read_curves, save_figure
    from vmcspring.analysis.figures import figure_of
    from vmcspring.analysis.style import figure_format

    figure_format(output)
    curves = read_curves(paths[0]) if from_file else compare_runs(paths, flags.window, _warn)
    if flags.reference is not None:
        if not from_file and len({curve.panel for curve in curves}) > 1:
            raise InputError("--reference is one system's energy, but these runs are of several.")
        if len({curve.reference for curve in curves}) > 1:
            raise InputError("--reference is one system's energy, but these curves have several.")
        curves = [dataclasses.replace(curve, reference=flags.reference) for curve in curves]
    save_figure(figure_of(flags.show, curves, flags.by or "iteration"), output)
    print(f"Saved {output}")


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)

"""List the runs below some folders, running or not. It disturbs none of them."""

import sys
from argparse import Namespace
from typing import Any

from vmcspring.cli.flags import Parser
from vmcspring.workflow.printing.durations import duration

EPILOG = """\
An energy without an error bar is the mean of an unfinished run's latest iterations.

examples:
  vmcspring status
  vmcspring status runs --csv
"""
HEADER = (
    "folder",
    "system",
    "optimizer",
    "status",
    "phase",
    "progress",
    "left",
    "energy (Ha)",
    "warnings",
)


def add_flags(parser: Parser) -> None:
    parser.add_argument("folders", nargs="*", metavar="FOLDER", help="default: the current one")
    parser.add_argument("--csv", action="store_true", help="all columns, with all digits")


def run(flags: Namespace) -> None:
    from vmcspring.storage.status import COLUMNS, read_status

    rows = read_status(*flags.folders)
    if not rows:
        print(f"There are no runs below {', '.join(flags.folders) or '.'}", file=sys.stderr)
    if flags.csv:
        from vmcspring.analysis.tables import csv_table

        print(_encodable(csv_table(COLUMNS, (row.values() for row in rows))), end="")
    elif rows:
        table = [HEADER, *map(_cells, rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        print(_encodable("\n".join("  ".join(map(str.ljust, r, widths)).rstrip() for r in table)))


def _encodable(text: str) -> str:
    """A folder's name may be any bytes, and the terminal may know only ASCII."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _cells(row: dict[str, Any]) -> list[str]:
    energy = "" if row["energy"] is None else f"{row['energy']:.5f}"
    energy += "" if row["error"] is None else f" +/- {row['error']:.5f}"
    progress = f"{row['iteration']}/{row['iterations']}" if row["phase"] else ""
    left = duration(row["seconds_left"]) if row["seconds_left"] else ""
    cells = [*(row[name] or "" for name in HEADER[:5]), progress, left, energy, row["warnings"]]
    return ["".join(c if c.isprintable() else "?" for c in cell) for cell in cells]

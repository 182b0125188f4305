"""Tables as CSV and as Markdown, in which a user's text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from vmcspring.storage.files import write_atomically

# A spreadsheet evaluates a cell that starts with one of these, unless an apostrophe comes first.
FORMULA_STARTS = ("=", "+", "-", "@", "'")
# It also reads text as numbers, dates, times or truth values: 007, 1e5, 3/4, mar1, true.
MONTHS = "january february march april may june july august september october november december"
MONTH = "|".join(dict.fromkeys(name[:n] for name in MONTHS.split() for n in (9, 4, 3)))
CONVERTED = re.compile(rf"true|false|(?=.*\d)(?:[-+\d\s.,:/%()$€£e]|{MONTH}|[ap]m)+", re.IGNORECASE)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        is_at_risk = value.lstrip().startswith(FORMULA_STARTS) or CONVERTED.fullmatch(value.strip())
        return f"'{value}" if is_at_risk else value
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value


def csv_text(cell: str) -> str:
    """The text that `write_csv` was given for this cell."""
    return cell.removeprefix("'")


def csv_table(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """The table as CSV text. None and NaN become empty cells."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    write_atomically(path, csv_table(header, rows).encode())


def markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis, and is easier to read as it is.
    return re.sub(r"[\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table, padded to read well in a terminal too, without its empty columns."""
    cells = [[markdown_text(cell) for cell in row] for row in (header, *rows)]
    columns = [column for column in zip(*cells, strict=True) if any(column[1:])]
    padded = []
    for head, *body in columns:
        width = max(3, len(head), *map(len, body))
        padded.append([head.ljust(width), "-" * width, *(cell.ljust(width) for cell in body)])
    return "".join(f"| {' | '.join(row)} |\n" for row in zip(*padded, strict=True))

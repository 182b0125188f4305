"""Tables and values as the manual writes them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Cells are Markdown. They are not padded, so that one changed cell is one changed line."""
    first, *others = (
        "|" + "".join(" " + cell.replace("|", r"\|") + " |" if cell else " |" for cell in row)
        for row in (header, *rows)
    )
    return "\n".join([first, "|" + "---|" * len(header), *others])


def value(setting: Any) -> str:
    match setting:
        case None:
            return ""
        case bool():
            return str(setting).lower()
        case int():
            return f"{setting:,}" if setting >= 10_000 else str(setting)
        case float():
            return f"{setting:g}"
    return f"`{setting}`"

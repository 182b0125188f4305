"""The data blocks of a CIF file, as gemmi parses them: values by tag."""

import dataclasses
import math
import re
from typing import Any

from vmcspring.errors import InputError
from vmcspring.systems.readers.text import find_number, split_long_file

# A list of CIF 2, such as an mCIF's propagation vector [0 0 1/2]. gemmi parses only CIF 1.
_LIST_OF_NUMBERS = re.compile(r"(?<!\S)\[[-+\d ./,]*\](?!\S)")
_UNCERTAINTY = re.compile(r"\(\d*\)$")  # as in 4.083(2)


@dataclasses.dataclass(frozen=True)
class Block:
    """Tags are in lower case, with `_cell.length_a` spelled `_cell_length_a`."""

    name: str
    columns: dict[str, list[list[str]]]  # the values of each tag, for each time that it appears
    where: str = ""  # for messages

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where} {problem}")

    def has(self, pattern: str) -> bool:
        """Whether the start of any tag that has a value matches `pattern`."""
        return any(re.match(pattern, tag) and any(self.column(tag)) for tag in self.columns)

    def column(self, *tags: str) -> list[str]:
        """The values of the first of `tags` that has any. Unknown ones, "?" and ".", are ""."""
        for tag in tags:
            first, *others = self.columns.get(tag, [[]])
            if any(other != first for other in others):
                raise self.error(
                    f"gives {tag} twice in one data block. Start each structure with its own "
                    "data_ line."
                )
            if any(first):
                return first
        return []

    def text(self, *tags: str) -> str:
        """The value of a tag that takes just one, or ""."""
        first, *others = self.column(*tags) or [""]
        if others:
            raise self.error(f"has {len(others) + 1} values of {tags[0]}, which takes one.")
        return first

    def number(self, *tags: str) -> float | None:
        text = self.text(*tags)
        return self.as_number(text, tags[0]) if text else None

    def as_number(self, text: str, what: str) -> float:
        number = find_number(_UNCERTAINTY.sub("", text))
        if number is None or not math.isfinite(number):
            raise self.error(f"has {text[:40] or '?'!r} as {what}, which must be a number.")
        return number


def read_blocks(text: str, source: str) -> list[Block]:
    from gemmi import cif

    lines = [_LIST_OF_NUMBERS.sub("?", line.text) for line in split_long_file(text, source)]
    try:
        # CIF 1 is ASCII. Level 0 lets blocks share a name, as those of joined files do.
        document = cif.read_string("\n".join(lines).encode("ascii", "replace"), check_level=0)
    except (ValueError, RuntimeError) as error:
        found = re.match(r"\w+:(\d+)\S* (.*)", str(error))
        place, problem = (f", line {found[1]}", found[2]) if found else ("", error)
        raise InputError(
            f"{source}{place}: this is not valid CIF ({problem}). Look for a stray or missing "
            "value, or for one with spaces and no quotes."
        ) from error
    return [Block(block.name, _columns_of(block)) for block in document]


def _columns_of(block: Any) -> dict[str, list[list[str]]]:
    from gemmi import cif

    columns: dict[str, list[list[str]]] = {}
    for item in block:
        if item.loop is None and item.pair is None:  # a dictionary's save frame
            continue
        tags, values = (
            (item.pair[:1], item.pair[1:]) if item.pair else (item.loop.tags, item.loop.values)
        )
        for index, tag in enumerate(tags):
            column = [cif.as_string(value).strip() for value in values[index :: len(tags)]]
            column = ["" if value in ("?", ".") else value for value in column]
            columns.setdefault(tag.lower().replace(".", "_"), []).append(column)
    return columns

"""From bytes to lines, fields and numbers, as editors, spreadsheets and Fortran write them."""

import dataclasses
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from vmcspring.errors import InputError
from vmcspring.systems import limits

# With more to choose from, charset-normalizer reads a short Western file as Japanese. Latin-1
# takes any bytes, so another code page garbles only a comment.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_INVISIBLE = "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\x1a"  # \x1a ends old DOS files
_PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys(_DASHES, "-") | dict.fromkeys("\u201c\u201d", '"') | dict.fromkeys(_INVISIBLE, "")
)
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_NUMBER = re.compile(
    r"(?P<mantissa>[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))"
    # 1e-3, Fortran's 1D-3, Mathematica's 1*^-3, and 1.0-100 where Fortran ran out of room.
    r"(?:(?:[edq]|\*\^|\*10\^)(?P<exponent>[+-]?\d+)|(?P<bare_exponent>-[1-3]\d\d))?",
    re.IGNORECASE | re.ASCII,
)


@dataclasses.dataclass(frozen=True)
class Line:
    text: str
    where: str  # for messages, such as "water.xyz, line 3"

    @functools.cached_property
    def content(self) -> str:
        """The text before any remark, which starts with #, ! or //."""
        return re.split(r"[#!]|//", self.text, maxsplit=1)[0].strip()

    @functools.cached_property
    def fields(self) -> list[str]:
        """The columns. Commas separate them unless something else does, as in "H 0 0 0,74"."""
        fields = self.content.replace(";", " ").replace('"', " ").split()
        if len(fields) < 4 or "," in fields[0] or any(f.strip(",") != f for f in fields[:4]):
            return " ".join(fields).replace(",", " ").split()
        return fields

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def quoted(self) -> str:
        text = " ".join(self.text.split())
        return repr(text if len(text) <= 60 else text[:57] + "...")


def exists(path: Path) -> bool:
    try:
        return path.expanduser().exists()
    except (OSError, ValueError, RuntimeError):  # inline text need not be a possible path
        return False


def read_file_text(path: Path, key: str) -> str:
    """Return a file's text. Messages name `key`, the setting that gave the path."""
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}.") from error
    if len(data) > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{key}: {path} is over the limit of {limits.MAX_FILE_BYTES // 10**6} MB. "
            "Copy the part you want to a file of its own."
        )
    return decode(data, str(path))


def decode(data: bytes, where: str) -> str:
    """Turn a file's bytes into text."""
    from charset_normalizer import from_bytes

    # Its statistics are for prose, and mislead it on tables of numbers, so it samples only two
    # bytes and rejects no encoding in which the whole file is valid.
    found = from_bytes(data, cp_isolation=_ENCODINGS, steps=1, chunk_size=2, threshold=math.inf)
    text = str(found.best()).rstrip("\0")
    if "\0" in text:
        raise InputError(f"{where} is not a text file. If it should be one, save it as UTF-8.")
    return text


def with_plain_line_ends(text: str) -> str:
    return _LINE_END.sub("\n", text)


def split_long_file(text: str, source: str) -> list[Line]:
    """Like `split_lines`, with the higher limit for formats that hold much besides atoms."""
    return split_lines(text, source, limits.MAX_LINES_OF_OTHER_FORMATS)


def split_lines(text: str, source: str, max_lines: int | None = None) -> list[Line]:
    """Number the lines, and replace typographic spaces, dashes and digits by plain ones."""
    max_lines = max_lines or limits.MAX_LINES
    # Not str.splitlines, which also breaks at characters that a comment may hold.
    raw_lines = _LINE_END.split(text, maxsplit=max_lines)
    if "".join(raw_lines[max_lines:]):
        raise InputError(
            f"{source} is over the limit of {max_lines} lines. "
            "Copy the frame you want to a file of its own."
        )
    lines = []
    for number, raw in enumerate(raw_lines, start=1):
        where = f"{source}, line {number}"
        if len(raw) > limits.MAX_LINE_LENGTH:
            raise InputError(f"{where} is over the limit of {limits.MAX_LINE_LENGTH} characters.")
        lines.append(Line(unicodedata.normalize("NFKC", raw).translate(_PLAIN_CHARACTERS), where))
    return lines


def skipped_note(lines: Sequence[Line]) -> tuple[str, ...]:
    """Return the note that tells the user of lines that were not read, if there are any."""
    if not lines:
        return ()
    more = f" and {len(lines) - 1} more" if lines[1:] else ""
    return (f"Skipped: {lines[0].where} ({lines[0].quoted()}){more}.",)


def find_number(field: str) -> float | None:
    """Return the number that `field` spells, or None. Nothing is ever evaluated."""
    match = _NUMBER.fullmatch(field)
    if match and ("." in field or not match["bare_exponent"]):
        exponent = match["exponent"] or match["bare_exponent"] or "0"
        return float(f"{match['mantissa'].replace(',', '.')}e{exponent}")
    if field.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return math.nan
    return None


def read_number(field: str, line: Line) -> float:
    number = find_number(field)
    if number is None or not math.isfinite(number):
        raise line.error(f"{field[:40]!r} is not a finite number, in {line.quoted()}.")
    return number


def read_position(fields: list[str], line: Line) -> list[float]:
    return [read_number(field, line) for field in fields]


def read_integer(field: str, line: Line) -> int:
    if not re.fullmatch(r"[+-]?\d{1,9}", field, re.ASCII):
        raise line.error(f"{field[:40]!r} is not a whole number, in {line.quoted()}.")
    return int(field)


def are_numbers(fields: list[str]) -> bool:
    return all(find_number(field) is not None for field in fields)

"""From bytes to lines, fields and numbers, as editors, spreadsheets and Fortran write them."""

import codecs
import dataclasses
import functools
import math
import re
import unicodedata
from pathlib import Path

from vmcspring.errors import InputError
from vmcspring.systems import limits

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_INVISIBLE = "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\x1a"  # 1a ends old DOS files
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
        """The text without any remark."""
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


def read_file_text(path: Path, key: str) -> str:
    """The text of the file that the setting `key` leads to."""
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
    """Decode a text file. A wrong guess among legacy code pages can only garble a comment."""
    text = _decode(data).rstrip("\0")
    if "\0" in text:
        raise InputError(f"{where} is not a text file.")
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    for encoding, high_bytes in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[0:400:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def with_plain_line_ends(text: str) -> str:
    return _LINE_END.sub("\n", text.lstrip("\ufeff"))


def split_long_file(text: str, source: str) -> list[Line]:
    """Split a format whose files hold much besides atoms, as a log does."""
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

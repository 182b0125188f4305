"""Rules that check one config value. Each also reads the text of a command-line flag."""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from vmcspring.errors import suggest

# A rule returns the clean value, or raises ValueError with the end of "<key> must be ...".
Rule = Callable[[Any], Any]


def _finite(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def integer(least: int, most: int) -> Rule:
    def check(value: Any) -> int:
        number = _finite(value)
        if number is None or not number.is_integer() or not least <= number <= most:
            raise ValueError(f"a whole number from {least:,} to {most:,}, not {value!r}.")
        return int(number)

    return check


def real(least: float, most: float = 1e30, *, above: bool = False) -> Rule:
    def check(value: Any) -> float:
        number = _finite(value)
        if number is None or not least <= number <= most or (above and number == least):
            lower = f"above {least:g}" if above else f"of at least {least:g}"
            upper = f" and at most {most:g}" if most < 1e30 or (number or 0) > most else ""
            raise ValueError(f"a finite number {lower}{upper}, not {value!r}.")
        return number

    return check


def or_off(rule: Rule) -> Rule:
    """Also accept "off", which is stored as 0."""
    return lambda value: 0.0 if str(value).lower() in ("off", "false") else rule(value)


def one_of(*choices: str) -> Rule:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            hint = suggest(str(value), choices)
            raise ValueError(f"one of {', '.join(choices)}, not {value!r}.{hint}")
        return value

    return check


def boolean(value: Any) -> bool:
    word = str(value).lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"true or false, not {value!r}.")
    return word in ("true", "yes", "on", "1")


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"some text, not {value!r}.")
    return str(value)


def path(value: Any) -> str:
    # A shell leaves the ~ of --config.workdir=~/run as it is.
    return os.path.normpath(os.path.expanduser(text(value)))  # noqa: PTH111


def folder_name(value: Any) -> str:
    name = text(value)
    if "/" in name or name in (".", ".."):
        raise ValueError(f"a plain folder name, not {value!r}. For a path, set workdir.")
    return name


def reference(value: Any) -> float | str:
    number = _finite(value)
    if value != "paper" and number is None:
        raise ValueError(f"an energy in hartree, or 'paper', not {value!r}.")
    return "paper" if number is None else number


def vector(value: Any) -> list[float] | None:
    """Three numbers. Three zeros are the same as nothing."""
    parts = re.split(r"[,\s]+", value.strip(" ()[]")) if isinstance(value, str) else value
    found = [_finite(part) for part in parts] if isinstance(parts, Iterable) else []
    if len(found) != 3 or None in found:
        raise ValueError(f"three numbers x,y,z, not {value!r}.")
    return [number + 0.0 for number in found] if any(found) else None  # type: ignore[operator]


def time_steps(value: Any) -> list[float]:
    """One or more different positive numbers, largest first."""
    parts = re.split(r"[,\s]+", value.strip(" ,()[]")) if isinstance(value, str) else value
    found = [_finite(part) or 0 for part in (parts if isinstance(parts, Iterable) else [parts])]
    if not found or min(found) <= 0:
        raise ValueError(f"positive numbers with commas between them, not {value!r}.")
    if len(set(found)) < len(found):
        raise ValueError(f"different numbers, not {value!r}.")
    return sorted(found, reverse=True)


def names(value: Any) -> list[str]:
    parts = re.split(r"[,\s]+", value) if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or not all(isinstance(part, str) for part in parts):
        raise ValueError(f"names with commas between them, not {value!r}.")
    return list(dict.fromkeys(filter(None, parts)))


def table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"a table of options, set one by one as options.NAME, not {value!r}.")
    return dict(value)


def anything(value: Any) -> Any:
    return value

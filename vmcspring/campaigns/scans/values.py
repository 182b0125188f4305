"""The values of a scan's coordinate, from text such as "r=0.6,0.8" or "r=1:6:11"."""

import math
import re

import numpy as np

from vmcspring.errors import InputError

NAME = r"[A-Za-z_]\w*"
MOST_POINTS = 10_000
_FORMS = "Write NAME=0.6,0.8,1.0, or NAME=FIRST:LAST:COUNT for evenly spaced values."


def spelled(value: float) -> str:
    """A value as it goes into a geometry, and into its folder's name."""
    return np.format_float_positional(value + 0.0, precision=10, fractional=False, trim="-")


def read_values(text: str) -> tuple[str, list[float]]:
    """The coordinate's name and its values, in the order given and each once."""
    name, equals, listing = (part.strip() for part in text.partition("="))
    if not equals or not re.fullmatch(NAME, name):
        raise InputError(f"--values: {text!r} does not begin with a placeholder's name. {_FORMS}")
    if "=" in listing:
        raise InputError(f"--values: a scan has one coordinate, and {text!r} names several.")
    values = [value for part in re.findall(r"[^,\s]+", listing) for value in _expanded(part)]
    if not values:
        raise InputError(f"--values: {name} has no values. {_FORMS}")
    return name, list(dict.fromkeys(float(spelled(value)) for value in values))


def _expanded(part: str) -> list[float]:
    try:
        numbers = [float(word) for word in part.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
        raise InputError(f"--values: {part!r} is neither a number nor a range. {_FORMS}")
    if len(numbers) == 1:
        return numbers
    first, last, count = numbers
    if not count.is_integer() or not 2 <= count <= MOST_POINTS:
        raise InputError(
            f"--values: the last number of {part!r} counts the points, so it must be a whole "
            f"number from 2 to {MOST_POINTS:,}. It is not their spacing."
        )
    digits = 4 - math.floor(math.log10(abs(last - first) / count or 1))  # for short folder names
    return [first, *np.linspace(first, last, int(count))[1:-1].round(digits).tolist(), last]

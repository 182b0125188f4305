"""A source's geometries, or frames. Only the chosen one is read, so the others may be broken."""

import dataclasses
from collections.abc import Callable, Sequence

from vmcspring.errors import InputError
from vmcspring.systems.geometry import Geometry, choose_frame


@dataclasses.dataclass(frozen=True)
class Frame:
    read: Callable[[str], Geometry]  # takes the origin to report, such as "water.pdb, frame 2"
    label: str = ""  # for messages, such as "alternate location B"
    is_current: bool = False  # the file marks this frame as the one to use


@dataclasses.dataclass(frozen=True)
class ParsedSource:
    """A source that is split into frames once, however many of them are read."""

    frames: Sequence[Frame]
    where: str


def read_frame(frames: Sequence[Frame], frame: int | None, source: str) -> Geometry:
    """Read frame number `frame`. If that is None, read the current frame or the only one."""
    if frame is None:
        frame = next((index for index, each in enumerate(frames) if each.is_current), None)
    try:
        index = choose_frame(len(frames), frame, source)
    except InputError as error:
        labels = [f"{index} is {each.label}" for index, each in enumerate(frames) if each.label]
        if not labels:
            raise
        raise InputError(f"{error} Here {'; '.join(labels[:4])}.") from None
    return frames[index].read(f"{source}, frame {index}" if frames[1:] else source)


def check_count(declared: int, held: int, where: str, what: str = "atom") -> None:
    """Refuse a file whose own count of rows is not what was found."""
    if declared != held:
        raise InputError(
            f"{where}: the file declares {declared} {what}{'s' * (declared != 1)} and holds "
            f"{held}. Correct the count or the list of {what}s."
        )

"""Opening a geometry file and handing it to the reader of its format."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

from vmcspring.errors import InputError, suggest
from vmcspring.systems import limits
from vmcspring.systems.geometry import Geometry
from vmcspring.systems.readers import formats, libraries, turbomole, xyz
from vmcspring.systems.readers.companions import read_xtb_files, with_statements_beside
from vmcspring.systems.readers.frames import Frame, ParsedSource
from vmcspring.systems.readers.text import exists, read_file_text

_XYZ_SUFFIXES = ("", ".xyz", ".extxyz", ".txt", ".csv", ".tsv", ".dat", ".zmat")
_XTB_OPTIMIZATION = "xtbopt.log"  # whose last frame is the result


def parse_file(path: Path, text: str | None = None) -> ParsedSource:
    """Split a file into frames. A scan passes its `text`, with the placeholder filled in."""
    if text is None:
        _require_file(path)
        with _explaining_format(path, formats.recognize("", path)):
            text = read_file_text(path, "system.molecule")
    file_format = formats.recognize(text, path)
    with _explaining_format(path, file_format):
        frames = _find_frames(text, file_format, path)
    from_xtb_files = read_xtb_files(path.parent)

    def read(frame: Frame, origin: str) -> Geometry:
        with _explaining_format(path, file_format):
            geometry = frame.read(origin)
        limits.check_atom_count(len(geometry.symbols), geometry.origin)
        return dataclasses.replace(with_statements_beside(geometry, from_xtb_files), name=path.stem)

    frames = [dataclasses.replace(frame, read=functools.partial(read, frame)) for frame in frames]
    if path.name == _XTB_OPTIMIZATION:
        frames[-1] = dataclasses.replace(frames[-1], is_current=True)
    return ParsedSource(frames, str(path))


def _find_frames(text: str, file_format: str | None, path: Path) -> list[Frame]:
    source = str(path)
    if file_format in (None, formats.XYZ):
        return xyz.find_frames(text, source, from_file=True)
    if file_format in libraries.FORMATS:
        return libraries.find_frames(text, file_format, source)
    if file_format == "turbomole" and (frames := turbomole.find_frames(text, source, path)):
        return frames
    return formats.find_frames(text, file_format, source)


@contextlib.contextmanager
def _explaining_format(path: Path, file_format: str | None) -> Iterator[None]:
    """Add to an error that the file was tried as XYZ only because its format is unknown."""
    try:
        yield
    except InputError as error:
        if file_format or path.suffix.lower() in _XYZ_SUFFIXES:
            raise
        from ase.io.formats import extension2format  # slow to import

        advice = "Copy its atoms to an XYZ file."
        if path.suffix.lower()[1:] in extension2format.keys() - {"out", "json"}:
            advice = f"`ase convert {path.name} {path.stem}.xyz` may convert it."
        raise InputError(
            f"{error} It was read as XYZ, because it is in no format that vmcspring knows. {advice}"
        ) from error


def _require_file(path: Path) -> None:
    if not exists(path):
        try:
            neighbours = [entry.name for entry in path.parent.iterdir()]
        except (OSError, ValueError):
            neighbours = []
        raise InputError(
            f"system.molecule: there is no file {str(path)[:200]!r}."
            f"{suggest(path.name[:200], neighbours)}"
        )

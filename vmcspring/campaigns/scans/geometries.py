"""The geometries of a scan: a text or a cell with one placeholder, or the frames of a file."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.campaigns.scans.values import NAME, spelled
from vmcspring.config.loading import AnyConfig, checked_values, given_values
from vmcspring.config.schema import nest
from vmcspring.errors import InputError
from vmcspring.systems import Molecule, limits, read_molecule
from vmcspring.systems.periodic import is_gas
from vmcspring.systems.readers import files
from vmcspring.systems.readers.frames import ParsedSource
from vmcspring.systems.readers.text import decode
from vmcspring.systems.reading import parse_source
from vmcspring.systems.report import is_in_a_box

FRAME = "frame"
EXAMPLE = '--config.system.molecule="H 0 0 0; H 0 0 {r}" --values=r=0.6,0.8,1.0'
ATOMS_STAY = (
    "The cell varies and the atoms stay where they are, so the crystal is distorted. To scale them "
    "too, put the placeholder in their coordinates, or give a periodic file."
)
_PLACEHOLDER = re.compile(rf"\{{({NAME})\}}")
_NUDGE = 2e-3  # of the coordinate; more than readers forgive at the end of a range


def _filled(text: str, name: str, value: float) -> str:
    return re.sub(rf"(-?)\{{{name}\}}", lambda found: spelled(-value if found[1] else value), text)


@dataclasses.dataclass(frozen=True)
class Frames:
    source: ParsedSource
    options: Mapping[str, Any]  # those of `read_molecule`

    name = FRAME

    def molecule(self, value: float) -> Molecule:
        if value < 0 or not float(value).is_integer():
            raise InputError(f"Frames are counted 0, 1, 2 and so on, and {value:g} is none.")
        return read_molecule(self.source, **{**self.options, "frame": int(value)})

    def tangent(self, value: float) -> np.ndarray | None:
        return None


@dataclasses.dataclass(frozen=True)
class Template:
    name: str
    text: str  # inline text, a file's content, or a file's name
    file: Path | None  # whose content `text` is
    options: Mapping[str, Any]

    def molecule(self, value: float) -> Molecule:
        text = _filled(self.text, self.name, value)
        if self.file is None:
            return read_molecule(self._existing(text, value), **self.options)
        return read_molecule(files.parse_file(self.file, text), **self.options)

    def _existing(self, text: str, value: float) -> str:
        """In a file's name, 2 may be spelled 2.0."""
        other = self.text.replace(f"{{{self.name}}}", repr(float(value)))
        return other if files.exists(Path(other)) and not files.exists(Path(text)) else text

    def tangent(self, value: float) -> np.ndarray | None:
        """d(positions)/d(value) [nuclei, 3] in bohr, from one side at the end of a range."""
        sides = {}
        for nudged in (value - _NUDGE, value, value + _NUDGE):
            with contextlib.suppress(InputError):
                sides[float(spelled(nudged))] = self.molecule(nudged).positions
        if len(sides) < 2:
            return None
        return (sides[max(sides)] - sides[min(sides)]) / (max(sides) - min(sides))


@dataclasses.dataclass(frozen=True)
class Cells:
    """The placeholder is in the `keys` that size a cell, and perhaps among the atoms too."""

    name: str
    source: Any
    keys: Mapping[str, str]
    options: Mapping[str, Any]

    def molecule(self, value: float) -> Molecule:
        sizes = {key: _filled(text, self.name, value) for key, text in self.keys.items()}
        checked = checked_values(nest(sizes)).items()
        options = {**self.options, **{key.removeprefix("system."): size for key, size in checked}}
        text, file = _text_of(self.source)
        if _PLACEHOLDER.search(text):
            return Template(self.name, text, file, options).molecule(value)
        molecule = read_molecule(self.source, **options)
        assert molecule.cell is not None
        if len(molecule.symbols) < 2 * molecule.cell.copies or is_in_a_box(molecule):
            return molecule
        alone = {key: options[key] for key in ("unit", "frame", "ecp")}
        with contextlib.suppress(InputError):
            if read_molecule(self.source, **alone).cell:
                return molecule
        doubts = (*molecule.origins.doubts, ATOMS_STAY)
        return dataclasses.replace(
            molecule, origins=dataclasses.replace(molecule.origins, doubts=doubts)
        )

    def tangent(self, value: float) -> np.ndarray | None:
        return None


Geometries = Frames | Template | Cells


def varied_keys(config: AnyConfig, name: str | None) -> dict[str, str]:
    """Those of a cell's size that hold a placeholder. The gas's rs needs none to be scanned."""
    values = given_values(config)
    texts = {key: str(values.get(key)) for key in ("system.cell", "system.rs")}
    if name == "rs" and is_gas(values.get("system.molecule")):
        texts["system.rs"] = "{rs}"
    varied = {key: text for key, text in texts.items() if _PLACEHOLDER.search(text)}
    for key, text in varied.items():
        if others := set(_PLACEHOLDER.findall(text)) - {name}:
            raise InputError(
                f"{key} has the placeholder {{{min(others)}}}. A scan takes one, with its values "
                f"as in --values={min(others)}=4.0,4.1,4.2."
            )
    return varied


def read_geometries(
    source: Any, name: str | None, options: Mapping[str, Any], varied: Mapping[str, str] = {}
) -> tuple[Geometries, list[float]]:
    """The geometries that `source` describes, and their own values, which only frames have.

    `name` is that of the values that were given, if any, and `varied` are the `varied_keys`.
    """
    if source is None:
        raise InputError(f"A scan needs system.molecule, as in: vmcspring scan {EXAMPLE}")
    if name and varied:
        return Cells(name, source, varied, options), []
    text, file = _text_of(source)
    found = sorted(set(_PLACEHOLDER.findall(text)))
    if len(found) > 1:
        listed = ", ".join(f"{{{each}}}" for each in found)
        raise InputError(f"system.molecule has the placeholders {listed}, and a scan takes one.")
    if found:
        if found != [name]:
            raise InputError(
                f"system.molecule has the placeholder {{{found[0]}}}. Give its values, as in "
                f"--values={found[0]}=0.6,0.8,1.0" + (f", and not those of {name}." if name else "")
            )
        return Template(found[0], text, file, options), []
    if name not in (None, FRAME):
        raise InputError(f"system.molecule has no placeholder {{{name}}}. An example: {EXAMPLE}")
    if options["frame"] is not None:
        raise InputError("A scan takes every frame. For some, write --values=frame=0,2,4 instead.")
    parsed = parse_source(source)
    count = len(parsed.frames)
    if count < 2:
        raise InputError(
            "system.molecule is one geometry. A scan needs a file with several, or a "
            f"placeholder: {EXAMPLE}"
        )
    return Frames(parsed, options), [float(frame) for frame in range(count)]


def _text_of(source: Any) -> tuple[str, Path | None]:
    """The text that may hold a placeholder, and the file that it is from."""
    if not isinstance(source, str | os.PathLike):
        return "", None
    path = Path(source)
    if not (files.exists(path) and path.expanduser().is_file()):
        return os.fspath(source), None
    with contextlib.suppress(OSError):  # the reader will say what is wrong
        if path.expanduser().stat().st_size <= limits.MAX_FILE_BYTES:
            return decode(path.expanduser().read_bytes(), str(path)), path
    return "", None

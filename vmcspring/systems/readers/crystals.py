"""CIF and POSCAR files, as ASE reads them, and checks of what it hands back."""

import dataclasses
import functools
import io
import re
import warnings
from typing import Any

from vmcspring.errors import InputError
from vmcspring.systems.geometry import Geometry, in_angstrom
from vmcspring.systems.readers.frames import Frame
from vmcspring.systems.readers.objects import from_ase
from vmcspring.systems.readers.text import with_plain_line_ends

TITLES: dict[str, str] = {"cif": "a CIF file", "vasp": "a POSCAR file"}
FULL_OCCUPANCY = 0.999


def find_frames(file_format: str, text: str, source: str) -> list[Frame]:
    import ase.io  # slow to import

    text, title = with_plain_line_ends(text), TITLES[file_format]
    if file_format == "vasp":
        text = _with_named_elements(text, source)
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", UserWarning)
            stream: Any = io.StringIO(text)
            if file_format == "cif":  # ASE reads it as bytes
                stream = io.BytesIO(text.encode("ascii", "replace"))
            found = ase.io.read(stream, ":", file_format)
    except Exception as error:  # it has no exception of its own for a bad file
        raise InputError(
            f"{source} is {title}, but ASE cannot read a periodic cell from it "
            f"({type(error).__name__}: {str(error)[:200]}). It may be cut short or malformed."
        ) from error
    if not found:
        raise InputError(f"{source} is {title}, in which ASE finds no periodic cell with atoms.")
    said = (str(remark.message) for remark in remarks if remark.category is UserWarning)
    # ASE remarks on a crystal system's name whenever it does not need it.
    doubts = tuple(f"On {source}, ASE says: {x}" for x in said if "crystal system" not in x)
    return [Frame(functools.partial(_geometry, atoms, title, doubts)) for atoms in found]


def _with_named_elements(text: str, source: str) -> str:
    """Without their line, ASE would guess them from the title or from files nearby."""
    lines = text.rstrip().split("\n")
    if len(lines) > 5 and re.match(r"\s*\d", lines[5]):
        raise InputError(
            f"{source} has the old POSCAR layout, which names no elements. Put their symbols on a "
            "line above their counts."
        )
    return "\n".join(lines) + "\n"


def _geometry(atoms: Any, title: str, doubts: tuple[str, ...], origin: str) -> Geometry:
    for site in atoms.info.get("occupancy", {}).values():
        if len(site) > 1 or not all(_is_full(share) for share in site.values()):
            raise InputError(
                f"{origin} has a site that is only partly filled, by {', '.join(site)}. A "
                "simulation needs whole atoms, so write one ordered arrangement."
            )
    geometry = from_ase(atoms, origin)
    statements = dataclasses.replace(geometry.statements, unit=in_angstrom(title))
    return dataclasses.replace(geometry, statements=statements, doubts=doubts)


def _is_full(share: Any) -> bool:
    return share in (".", "?") or float(share) >= FULL_OCCUPANCY

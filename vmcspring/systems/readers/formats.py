"""Recognizing a file's format by its content, or else by its name."""

import re
from collections.abc import Callable
from pathlib import Path

from vmcspring.errors import InputError
from vmcspring.systems.readers import (
    cif,
    cjson,
    gaussian_input,
    gaussian_log,
    gen,
    libraries,
    molfile,
    pdb,
    poscar,
    turbomole,
    xsf,
)
from vmcspring.systems.readers.frames import Frame
from vmcspring.systems.readers.rows import looks_like_atom
from vmcspring.systems.readers.text import Line, with_plain_line_ends

XYZ = "xyz"

# Formats have ASE's names, so that the name in a message also works with `ase convert`.
FORMAT_BY_SUFFIX = {
    ".mol": "sdf",
    ".sdf": "sdf",
    ".pdb": "proteindatabank",
    ".gjf": "gaussian-in",
    ".com": "gaussian-in",
    ".log": "gaussian-out",
    ".coord": "turbomole",
    ".tmol": "turbomole",
    ".gen": "gen",
    ".cjson": "cjson",
    ".xsf": "xsf",
    ".cif": "cif",
    ".mcif": "cif",
    ".vasp": "vasp",
    ".poscar": "vasp",
}
_FORMAT_BY_NAME = {"coord": "turbomole", "poscar": "vasp", "contcar": "vasp", "xdatcar": "vasp"}
# A pattern that the text of each format holds.
_SIGNATURES = {
    "sdf": r"^M  END\b",
    "proteindatabank": r"^(?:ATOM  |HETATM).{24}(?:[ \d-]{4}\.\d{3}){3}",
    "gaussian-in": r"\A\s*(?:%(?:chk|mem|nproc\w*) *=|#.+\n *\n.+\n *\n *[+-]?\d+[ ,]+\d+ *$)",
    "gaussian-out": r"^ *Entering Gaussian System|^ *(?:Input|Standard|Z-Matrix) orientation:",
    "turbomole": r"^ *\$coord\b",
    "cjson": r'"chemical ?json" *:',
    "cif": r"^[ \t]*_(?:cell[_.]length_a|atom_site[_.]fract_x)\s",
    "vasp": rf"\A{poscar.HEADER}",
}
_READERS: dict[str, Callable[[str, str], list[Frame]]] = {
    "sdf": molfile.find_frames,
    "proteindatabank": pdb.find_frames,
    "gaussian-in": gaussian_input.find_frames,
    "gaussian-out": gaussian_log.find_frames,
    "turbomole": turbomole.find_frames,
    "gen": gen.find_frames,
    "cjson": cjson.find_frames,
    "xsf": xsf.find_frames,
    "cif": cif.find_frames,
    "vasp": poscar.find_frames,
}


def find_format(path: Path) -> str | None:
    return _FORMAT_BY_NAME.get(path.name.lower()) or FORMAT_BY_SUFFIX.get(path.suffix.lower())


def recognize(text: str, path: Path) -> str | None:
    """Return a file's format, or None. Outputs quote their inputs, so the first match counts."""
    text = with_plain_line_ends(text)
    count, _, atom, *_ = [*text.lstrip()[:20_000].split("\n"), "", ""]
    # A POSCAR's title may be a number, and its vector "4 0 0" looks like an atom of beryllium.
    is_poscar = re.match(poscar.HEADER, text, re.MULTILINE | re.IGNORECASE)
    if count.strip().isdecimal() and looks_like_atom(Line(atom, "")) and not is_poscar:
        return XYZ
    signatures = _SIGNATURES | {name: kind.signature for name, kind in libraries.FORMATS.items()}
    starts = {
        name: found.start()
        for name, pattern in signatures.items()
        if (found := re.search(pattern, text, re.MULTILINE | re.IGNORECASE))
    }
    named = find_format(path) or libraries.FORMAT_BY_SUFFIX.get(path.suffix.lower())
    # The suffix decides among several signatures, except for .log, which every program uses.
    if not starts or (named in starts and named != "gaussian-out"):
        return named
    return min(starts, key=starts.__getitem__)


def find_frames(text: str, file_format: str, source: str) -> list[Frame]:
    frames = _READERS[file_format](text, source)
    if not frames:
        raise InputError(f"{source} holds no geometry in the format {file_format}.")
    return frames

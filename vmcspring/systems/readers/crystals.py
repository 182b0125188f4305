"""CIF and POSCAR files, as ASE reads them once what it would guess at is settled or refused."""

import contextlib
import dataclasses
import functools
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

from vmcspring.errors import InputError
from vmcspring.systems.elements import ELEMENTS
from vmcspring.systems.geometry import Geometry, in_angstrom
from vmcspring.systems.readers.frames import Frame, check_count
from vmcspring.systems.readers.objects import from_ase
from vmcspring.systems.readers.text import with_plain_line_ends

CIF, POSCAR = "a CIF file", "a POSCAR file"
OPERATIONS = r"_space_group_symop[_.]operation_xyz|_symmetry_equiv_pos_as_xyz"
ROUNDED_SIXTHS = {round(k / 6, digits): k / 6 for k in range(-6, 7) for digits in (3, 4, 5)}


@contextlib.contextmanager
def _using_ase(title: str, source: str) -> Iterator[list[Any]]:
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", UserWarning)
            yield remarks
    except InputError:
        raise
    except Exception as error:  # it has no exception of its own for a bad file
        raise InputError(
            f"{source} is {title}, but ASE cannot read a periodic cell from it "
            f"({type(error).__name__}: {str(error)[:200]}). It may be cut short or malformed."
        ) from error


def _geometry(atoms: Any, title: str, origin: str, doubts: list[str]) -> Geometry:
    geometry = from_ase(atoms, origin)
    statements = dataclasses.replace(geometry.statements, unit=in_angstrom(title))
    return dataclasses.replace(geometry, statements=statements, doubts=tuple(doubts))


def _element(word: str, where: str, among: Any = ELEMENTS, is_label: bool = False) -> str:
    """Of a type such as NA or Fe3+. A site's label in capitals may also be N with a letter A."""
    letters = re.split(r"[^A-Za-z]", word)[0]
    readings = {letters.capitalize(), *letters[:1] * (is_label and letters.isupper())}
    found = {"H" if reading == "D" else reading for reading in readings} & set(among)
    if len(found) != 1:
        raise InputError(f"{where}: {word!r} names no one element. Write its usual symbol.")
    return found.pop()


def poscar_frames(text: str, source: str) -> list[Frame]:
    from ase.io import read  # slow to import

    lines = with_plain_line_ends(text).split("\n")
    with _using_ase(POSCAR, source):
        names, counts = (re.split(r"[!#]", line)[0].split() for line in lines[5:7])
        if names[0].isdecimal():  # ASE would guess from the title, or from files nearby
            raise InputError(
                f"{source} has the old POSCAR layout, which names no elements. Put their symbols "
                "on a line above their counts."
            )
        if any("." in name for name in names):
            raise InputError(f"{source} has fractional atoms, such as H1.25. Give whole ones.")
        check_count(len(counts), len(names), source, "element")
        lines[5] = " ".join(_element(name, source) for name in names)
        start = 8 + lines[7].lstrip().lower().startswith("s")  # for "Selective dynamics"
        rows = [bool(re.match(r"\s*[-+.\d]", line)) for line in lines[start:]]
        end = start + [*rows, False].index(False)  # velocities follow an empty line
        check_count(sum(map(int, counts)), end - start, source)
        atoms = read(io.StringIO("\n".join(lines[:end])), format="vasp")
    return [Frame(lambda origin: _geometry(atoms, POSCAR, origin, []))]


def cif_frames(text: str, source: str) -> list[Frame]:
    from ase.io.cif import parse_cif  # slow to import

    with _using_ase(CIF, source):
        stream = io.BytesIO(with_plain_line_ends(text).encode("ascii", "replace"))
        blocks = [dict(block) for block in parse_cif(stream) if block.has_structure()]
    if not blocks:
        raise InputError(f"{source} is {CIF}, in which ASE finds no periodic cell with atoms.")
    return [Frame(functools.partial(_read_block, tags)) for tags in blocks]


def _read_block(tags: dict[str, Any], origin: str) -> Geometry:
    from ase.io.cif import CIFBlock

    with _using_ase(CIF, origin) as remarks:
        parts = re.findall(r"([A-Z][a-z]?)([\d.]*)", str(tags.get("_chemical_formula_sum", "")))
        formula = {"H" if s == "D" else s: float(count or 1) for s, count in parts}
        formula = formula if formula.keys() <= set(ELEMENTS) else {}
        types = tags.get("_atom_site_type_symbol")
        tags = tags | {
            "_atom_site_type_symbol": [
                _element(word, origin, (not types and formula) or ELEMENTS, is_label=not types)
                for word in types or tags["_atom_site_label"]
            ]
        }
        for key in tags.keys() & {f"_atom_site_fract_{axis}" for axis in "xyz"}:
            tags[key] = [ROUNDED_SIXTHS.get(value, value) for value in tags[key]]
        atoms = CIFBlock("", _with_sure_symmetry(tags, origin)).get_atoms()
    doubts = [f"On {origin}, ASE says: {r.message}" for r in remarks if r.category is UserWarning]
    held = Counter(atoms.symbols)
    shares = ((held[s] / len(atoms), n / sum(formula.values())) for s, n in formula.items())
    if any(abs(found - stated) > 1e-3 for found, stated in shares):
        doubts.append(
            f"{origin} gives the formula {tags['_chemical_formula_sum']}, and its sites make "
            f"{atoms.get_chemical_formula()}. Check that no atoms are missing."
        )
    return _geometry(atoms, CIF, origin, doubts)


def _with_sure_symmetry(tags: dict[str, Any], origin: str) -> dict[str, Any]:
    """ASE ignores a space group's setting, so only its operations or a group with one will do."""
    from ase.spacegroup.spacegroup import Spacegroup, SpacegroupError

    def stated(pattern: str) -> Any:
        values = (value for key, value in tags.items() if re.search(pattern, key))
        return next((value for value in values if value not in ("?", ".", "", [])), None)

    group, number, name = 1, stated("(it|tables)_number"), stated("name_h-m") or stated("name_hall")
    if not stated(OPERATIONS) and (number or name):
        group = 0
        with contextlib.suppress(SpacegroupError):
            known = Spacegroup(int(number) if number else name)
            is_standard = "".join(str(name or known.symbol).split()) == known.symbol.replace(
                " ", ""
            )
            group = known.no * is_standard
            group *= not Spacegroup(known.no, setting=2)  # which only some groups have
        if not group:
            raise InputError(
                f"{origin} lists no symmetry operations, and the space group {name or number} can "
                "be set up in several ways. Save it with its operations, or in P 1."
            )
    rest = {
        key: value
        for key, value in tags.items()
        if re.match(OPERATIONS, key) or not key.startswith(("_space_group", "_symmetry"))
    }
    return rest | {"_space_group_it_number": group}

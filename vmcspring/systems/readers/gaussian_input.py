"""Gaussian's input: jobs of Link 0 commands, a route, a title and a molecule, between blank lines.

Only the route holds keywords. The title is free text, and sets nothing.
"""

import functools
import itertools
import re
from collections.abc import Sequence

from vmcspring.errors import InputError
from vmcspring.systems.geometry import (
    UNIT_BY_SPELLING,
    Geometry,
    Stated,
    Statements,
    Unusable,
    ignored_request,
    merge_statements,
)
from vmcspring.systems.readers.comment import multiplicity_statement, whole_statement
from vmcspring.systems.readers.frames import Frame
from vmcspring.systems.readers.gaussian_atoms import read_atoms, split_fields
from vmcspring.systems.readers.text import Line, split_long_file

Section = list[Line]
Route = dict[str, list[str]]  # the options of each keyword, in lower case

# The whole molecule's pair comes first, then those of any fragments or ONIOM layers.
_CHARGE_AND_MULTIPLICITY = re.compile(r"[+-]?\d+(?:[\s,/]+[+-]?\d+)+[\s,]*", re.ASCII)
_KEYWORD = re.compile(r"([^\s,/=()]+)(?:\s*=?\s*\(((?:[^()]|\([^()]*\))*)\)|\s*=\s*([^\s,/]+))?")
_SURROUNDINGS = {"charge": "point charges", "field": "an electric field", "scrf": "a solvent"}
_NEW_VALUE = re.compile(r"[BADL](?:\s+\d+){2,4}\s+[+-]?=?-?\d*\.\d*", re.IGNORECASE)


def find_frames(text: str, source: str) -> list[Frame]:
    frames: list[Frame] = []
    jobs = [_split_route(sections) for sections in _split_jobs(split_long_file(text, source))]
    # A job that reads a checkpoint has no atoms of its own.
    with_atoms = [(route, sections) for route, sections in jobs if not _reads_checkpoint(route)]
    if jobs and not with_atoms:
        raise InputError(
            f"{source} takes its atoms from a checkpoint (Geom=Check). Give the log of the job "
            "that wrote the checkpoint instead."
        )
    notes: tuple[str, ...] = ()
    if len(with_atoms) < len(jobs):
        notes = (f"The jobs of {source} that take their atoms from a checkpoint are skipped.",)
    for route, sections in with_atoms:
        for molecule, *rest in _find_molecules(route, sections, source):
            read = functools.partial(_read, route, molecule, rest, notes)
            frames.append(Frame(read, f"the molecule at {molecule[0].where}"))
    return frames


def _split_jobs(lines: Sequence[Line]) -> list[list[Section]]:
    jobs: list[list[Section]] = [[[]]]
    for line in lines:
        text = line.text.partition("!")[0].strip()
        if text.lower() == "--link1--":
            jobs.append([[]])
        elif text.startswith(("#", "%")) and not jobs[-1][-1] and sum(map(bool, jobs[-1])) >= 3:
            jobs.append([[Line(text, line.where)]])  # files were joined, with no --Link1--
        elif text:
            jobs[-1][-1].append(Line(text, line.where))
        elif not line.text.strip():  # a line of nothing but a remark ends no section
            jobs[-1].append([])
    return [[section for section in job if section] for job in jobs if any(job)]


def _split_route(sections: list[Section]) -> tuple[Route, list[Section]]:
    """Return the route, and the sections after it."""
    for index, section in enumerate(sections):
        lines = list(itertools.dropwhile(lambda line: not line.text.startswith("#"), section))
        if lines:
            return _read_route(lines), sections[index + 1 :]
        if any(_CHARGE_AND_MULTIPLICITY.fullmatch(line.text) for line in section):
            break
    return {}, sections


def _read_route(lines: Sequence[Line]) -> Route:
    text = " ".join(re.sub(r"^#(?:[pnt]\b)?", "", line.text.lower()) for line in lines)
    text = re.sub(r"\bunits?\s+(?=(?:au|bohr|ang|rad|deg))", "units=", text)
    route: Route = {}
    for keyword, in_brackets, single in _KEYWORD.findall(text):
        if keyword.startswith("@"):
            raise lines[0].error(f"the route includes {keyword[:40]!r}. Paste that file in.")
        if keyword == "massage":
            raise lines[0].error("Massage alters the nuclei, which is not supported.")
        options = re.findall(r"[^\s,]+", in_brackets or single)
        route.setdefault("units" if keyword == "unit" else keyword, []).extend(options)
    return route


def _reads_checkpoint(route: Route) -> bool:
    options = route.get("geom", []) + route.get("geometry", [])
    return any(option.startswith(("check", "chk", "allch")) for option in options)


def _find_molecules(route: Route, sections: list[Section], source: str) -> list[list[Section]]:
    """Return each molecule's section, followed by the later sections of its job."""

    def starts_molecule(lines: Sequence[Line]) -> bool:
        return len(lines) > 1 and bool(_CHARGE_AND_MULTIPLICITY.fullmatch(lines[0].text))

    # The molecule belongs after the title, but the title or the blank line below it may be missing.
    places = [(1, 0)] if sections[1:] else []
    places += [(index, row) for index, s in enumerate(sections[:3]) for row in range(len(s))]
    for index, row in places:
        if starts_molecule(sections[index][row : row + 2]):
            sections = [sections[index][row:], *sections[index + 1 :]]
            break
    else:
        raise InputError(
            f"{source} cannot be read as Gaussian input: after the title there must be a line of "
            "charge and multiplicity, such as '0 1', with the atoms right below it."
        )
    # A search for a transition state, Opt=QST2 or QST3, lists further molecules.
    is_search = any(option.startswith("qst") for option in route.get("opt", []))
    return [
        sections[index:]
        for index, section in enumerate(sections)
        if starts_molecule(section) and (is_search or not index or section[1].text[0].isalpha())
    ]


def _read(
    route: Route, molecule: Section, rest: list[Section], notes: tuple[str, ...], origin: str
) -> Geometry:
    state, where = molecule[0], f"the route of {origin}"
    numbers = split_fields(state)
    if len(numbers) % 2:
        raise state.error(f"expected pairs of charge and multiplicity, not {state.quoted()}.")
    in_radians = any(option.startswith("rad") for option in route.get("units", []))
    atoms = read_atoms(molecule[1:], rest, in_radians=in_radians)
    statements = Statements(
        _unit(route.get("units", []), where),
        whole_statement(numbers[0], "charge", state.where),
        multiplicity_statement(numbers[1], state.where),
    )
    warnings = [
        ignored_request(where, what) for keyword, what in _SURROUNDINGS.items() if keyword in route
    ]
    warnings += [
        ignored_request(line.where, "a new value of an internal coordinate")
        for line in itertools.chain(*rest)
        if _NEW_VALUE.match(line.text)
    ]
    if "oniom" in route:
        notes += ("The atoms of all ONIOM layers are read, and treated alike.",)
    return Geometry(
        atoms.symbols,
        atoms.coordinates,
        origin,
        statements,
        notes=notes + atoms.notes,
        warnings=tuple(warnings),
    )


def _unit(options: Sequence[str], where: str) -> Stated[str] | Unusable:
    units: list[Stated[str] | Unusable] = []
    for option in options:
        if option.startswith("ang") or option in UNIT_BY_SPELLING:
            units.append(Stated(UNIT_BY_SPELLING.get(option, "angstrom"), f"from {where}"))
        elif not option.startswith(("deg", "rad")):
            units.append(Unusable(f"{where} has the unknown unit {option[:40]!r}. Use Ang or AU."))
    return merge_statements(units, "unit", where) or Stated("angstrom", "Gaussian's default")

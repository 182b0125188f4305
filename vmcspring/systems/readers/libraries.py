"""Other programs' files, read by iodata and cclib, with checks of what those libraries return."""

import contextlib
import dataclasses
import functools
import io
import logging
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np

from vmcspring.errors import InputError
from vmcspring.systems.elements import ELEMENTS, read_element
from vmcspring.systems.geometry import (
    Geometry,
    Stated,
    Statements,
    Unusable,
    in_angstrom,
    periodic_error,
)
from vmcspring.systems.readers.comment import multiplicity_statement, whole_statement
from vmcspring.systems.readers.frames import Frame, check_count
from vmcspring.systems.readers.text import with_plain_line_ends

INSTALL = "pip install '.[formats]'"
_COPY_ATOMS_ADVICE = "copy its atoms to an XYZ file, and set system.charge and system.spin"
_ROUNDING = 0.02  # of a sum of partial charges or of occupations
_HIGHEST_LIKELY_CHARGE = 4  # a higher one more likely comes from a pseudopotential's core


@dataclasses.dataclass(frozen=True)
class Format:
    title: str
    library: str | None  # None if the format is recognized only to refuse it
    signature: str  # a pattern that such a file's text holds


def _output(program: str, signature: str) -> Format:
    return Format(f"an output of {program}", "cclib", signature)


# Each format's key is the name that its library has for it.
FORMATS = {
    "fchk": Format("a Gaussian fchk file", "iodata", r"^Number of atoms +I +\d+"),
    "molden": Format("a Molden file", "iodata", r"^ *\[Molden Format\]"),
    "mol2": Format("a Tripos mol2 file", "iodata", r"^@<TRIPOS>MOLECULE"),
    "json_qcschema": Format(
        "a QCSchema file", "iodata", r'"qc_?schema\w*"|\A\s*\{(?=[\s\S]*"symbols")[\s\S]*"geometry"'
    ),
    "wfn": Format("a wfn file", "iodata", r"^ *\w+ +\d+ MOL ORBITALS +\d+ PRIMITIVES"),
    "wfx": Format("a wfx file", "iodata", r"^ *<Number of Nuclei>"),
    "mwfn": Format("a Multiwfn mwfn file", "iodata", r"^Wfntype= *\d"),
    "molekel": Format("a Molekel file", "iodata", r"^\$(?:MKL|CHAR_MULT)\b"),
    "ADF": _output("ADF", r"^ *\* +Amsterdam Density Functional"),
    "DALTON": _output("Dalton", r"Dalton - An Electronic Structure Program"),
    "GAMESS": _output("GAMESS", r"^ *\* +(?:GAMESS|Firefly) VERSION"),
    "Molcas": _output("Molcas", r"This run of MOLCAS|^ {20,}&(?:GATEWAY|SEWARD) *$"),
    "Molpro": _output("Molpro", r"\* +PROGRAM SYSTEM MOLPRO"),
    "NWChem": _output("NWChem", r"^ *Northwest Computational Chemistry Package"),
    "ORCA": _output("ORCA", r"\* O   R   C   A \*"),
    "Psi4": _output("Psi4", r"^ *Psi4: An Open-Source Ab Initio"),
    "QChem": _output("Q-Chem", r"^ *A Quantum Leap Into The Future Of Chemistry"),
    "Turbomole": _output("Turbomole", r"^ *\w+ \(.*\) : TURBOMOLE"),
    "xtb": Format("an output of xtb", None, r"^ *\| +x T B +\|"),
    "cp2k": Format("an output of CP2K", None, r"^ CP2K\| version string"),
    "cube": Format(
        "a cube file",
        None,
        r"\A.*\n.*\n(?: *-?\d+(?: +-?\d*\.\d\S*){3}(?: +\d+)? *\n){4}"  # the grid
        r" *\d+(?: +-?\d*\.\d\S*){4} *$",
    ),
    "orca-in": Format("an ORCA input", None, r"^ *(?:\* *(?:xyz|int|gzmt)\w* +-?\d|%coords\b)"),
    "qchem-in": Format("a Q-Chem input", None, r"^ *\$molecule\b"),
    "gamess-in": Format("a GAMESS input", None, r"^ *\$contrl\b"),
}
FORMAT_BY_SUFFIX = {
    ".fchk": "fchk",
    ".fch": "fchk",
    ".molden": "molden",
    ".mol2": "mol2",
    ".wfn": "wfn",
    ".wfx": "wfx",
    ".mwfn": "mwfn",
    ".cube": "cube",
}
# Ghost atoms, which the libraries silently return as real atoms or leave out.
_GHOSTS = {
    "wfn": r"\(CENTRE *\d+\).*CHARGE = +0\.0",
    "ORCA": r"^\| *\d+> *[A-Za-z]{1,2} *[:>]|^ *[A-Za-z]{1,2}[:>] +-?\d+\.\d+ "
    r"|^ *\d+ [A-Za-z]{1,2}:? +0\.0000\*? +\d+ +\d+\.\d{3} ",
    "NWChem": r"^ *\d+ +(?i:bq)\w* +-?\d+\.\d{4} ",
}
# A periodic cell in any of these formats. The libraries would hand back its atoms as a molecule.
_CELL = re.compile(
    r"^ *(?:@<TRIPOS>CRYSIN|\[Cell\]|Ndim= *[1-3]|Translation vectors +R|<Translation Vectors>"
    r"|Lattice (?:Parameters|vectors)|Direct space cell vectors)",
    re.MULTILINE | re.IGNORECASE,
)
# What each geometry starts with, in the formats of which iodata reads only one.
_GEOMETRY_START = {
    "molden": r"^ *\[(?:Atoms|Geometries)\]",
    "json_qcschema": r'"geometry"\s*:',
    "molekel": r"^\$COORD",
} | {name: FORMATS[name].signature for name in ("fchk", "wfn", "wfx", "mwfn")}
# In these formats the library counts the electrons to get the charge, and so misses any core.
_COUNTS_ELECTRONS = ("molden", "molekel", "wfn", "Molpro", "QChem")


def find_frames(text: str, name: str, source: str) -> list[Frame]:
    """The frames of a text in one of `FORMATS`."""
    kind = FORMATS[name]
    if kind.library is None:
        raise InputError(
            f"{source} is {kind.title}, which vmcspring does not read. Give a geometry that the "
            f"program wrote, or {_COPY_ATOMS_ADVICE}."
        )
    text = with_plain_line_ends(text)
    if name in _GHOSTS and re.search(_GHOSTS[name], text, re.MULTILINE):
        raise InputError(f"{source}: ghost atoms and embedding potentials are not supported.")
    if _CELL.search(text):
        raise periodic_error(source)
    if name in _GEOMETRY_START and re.findall(_GEOMETRY_START[name], text, re.M | re.I)[1:]:
        raise InputError(f"{source} holds several geometries. Give each a file of its own.")
    if kind.library == "cclib":
        return _frames_of_output(text, name, source)
    text = re.sub(r"(?m)^[ \t]+$", "", text)  # iodata trips over a line of spaces
    records = re.split(r"(?m)^(?=@<TRIPOS>MOLECULE)", text)[1:] if name == "mol2" else []
    return [Frame(functools.partial(_read_record, record, name)) for record in records or [text]]


@contextlib.contextmanager
def _using_library(name: str, source: str) -> Iterator[None]:
    """Turn a missing library, or any error of one, into an InputError."""
    kind = FORMATS[name]
    try:
        # Their warnings are about orbitals, or about what is checked here.
        with catch_warnings(record=True):
            simplefilter("ignore")
            yield
    except ImportError as error:
        raise InputError(
            f"{source} is {kind.title}, which vmcspring reads through {kind.library}. "
            f"Install that with `{INSTALL}` in a clone, or {_COPY_ATOMS_ADVICE}."
        ) from error
    except InputError:
        raise
    except Exception as error:  # both libraries raise all kinds of errors on a bad file
        cause = error.__cause__ or error
        detail = re.sub(r" \(\S*:?\d*\)$", "", f"{type(cause).__name__}: {cause}")[:200]
        raise InputError(
            f"{source} is {kind.title}, but {kind.library} cannot read it ({detail}). It may be "
            f"cut short or malformed. Give the whole file, or {_COPY_ATOMS_ADVICE}."
        ) from error


def _read_record(text: str, name: str, origin: str) -> Geometry:
    with _using_library(name, origin), tempfile.TemporaryDirectory() as folder:
        import iodata
        from iodata.utils import angstrom

        copy = Path(folder, "copy")  # iodata takes only a path, and only one encoding
        copy.write_text(text.lstrip() if name == "molden" else text, "ascii", errors="replace")
        options = {"norm_threshold": np.inf} if name == "molden" else {}  # no orbital is used
        data = iodata.load_one(str(copy), fmt=name, **options)
        if name == "mol2":
            return _from_mol2(data, data.atcoords / angstrom, text, origin)
        return _from_iodata(data, text, name, origin)


def _from_iodata(data: Any, text: str, name: str, origin: str) -> Geometry:
    symbols = [read_element(str(number), origin) for number in data.atnums]
    if not np.all(data.atcorenums > 0):
        raise InputError(f"{origin}: atom {data.atcorenums.argmin() + 1} is a ghost. Remove it.")
    if data.obasis and max(shell.icenter for shell in data.obasis.shells) >= len(symbols):
        raise InputError(f"{origin} has basis functions on more atoms than iodata finds in it.")
    where = origin if data.mo is None else f"the occupations in {origin}"
    charge = whole_statement(_rounded(data.charge), "charge", where)
    spin: Stated[int] | Unusable | None = whole_statement(_rounded(data.spinpol), "spin", where)
    hints = {}
    if name == "json_qcschema" and not re.search(r'"molecular_multiplicity"\s*:\s*\d', text):
        spin = None  # iodata would make it a singlet
    elif data.mo is not None and data.mo.kind == "restricted" and np.any(data.mo.occs % 1):
        spin, hints = None, {"spin": f"{origin} has fractional occupations"}
    unit = Stated("bohr", "as iodata reads it")
    return _checked(symbols, data.atcoords, Statements(unit, charge, spin, hints), name, origin)


def _rounded(total: float) -> float:
    return round(total) if abs(total - round(total)) <= _ROUNDING else total


def _from_mol2(data: Any, coordinates: np.ndarray, text: str, origin: str) -> Geometry:
    rows = text.partition("@<TRIPOS>ATOM")[2].partition("@<TRIPOS>")[0]
    check_count(len(data.atnums), len(re.findall(r"(?m)^ *\t*\d+\s", rows)), origin)
    types = data.atffparams["attypes"]
    symbols = [_mol2_element(*atom, origin) for atom in zip(types, data.atnums, strict=True)]
    total = _rounded(float(data.atcharges["mol2charges"].sum()))
    charge, hints = None, {}
    if total % 1:
        hints["charge"] = f"{origin} has partial charges of {total:.3g} in all"
    elif total:
        charge = Stated(int(total), f"from the partial charges in {origin}")
    elif mark := re.search(r"(?m)\s(N\.4|O\.co2|C\.cat)\s|^(charge +-?[1-9])", text):
        hints["charge"] = f"{origin} says {mark[0].strip()!r}"
    statements = Statements(in_angstrom("mol2"), charge, None, hints)
    geometry = _checked(symbols, coordinates, statements, "mol2", origin)
    if "H" not in symbols and {"C.3", "C.2", "C.ar", "N.3", "O.3"} & set(types):
        warning = f"{origin} lists no hydrogens, and none are added. Check that it is whole."
        return dataclasses.replace(geometry, warnings=(warning,))
    return geometry


def _mol2_element(atom_type: str, number: float, origin: str) -> str:
    """Return the element of an atom's type. iodata goes by names, and reads carbon CA as Ca."""
    stem = atom_type.partition(".")[0]
    if stem in ELEMENTS:
        return stem
    named = ELEMENTS[int(number) - 1] if number else ""
    is_clear = len(named) == 1 or named in ("Cl", "Br")
    if not is_clear or not stem.lower().startswith(named.lower()):  # a force field's type
        raise InputError(
            f"{origin}: the atom type {atom_type[:20]!r} names no element. Save the file with "
            "Tripos types, such as C.3, and without dummy atoms or lone pairs."
        )
    return named


def _frames_of_output(text: str, name: str, source: str) -> list[Frame]:
    with _using_library(name, source):
        import cclib.parser

        # Given a file's name, cclib would guess the format again, or fetch it as a URL.
        parser, log = getattr(cclib.parser, name)(io.StringIO(text)), io.StringIO()
        parser.logger = logging.Logger(name, logging.WARNING)
        parser.logger.addHandler(logging.StreamHandler(log))
        data = parser.parse()
    tables = [np.asarray(table) for table in getattr(data, "atomcoords", [])]
    if not tables or not hasattr(data, "atomnos"):
        raise InputError(f"{source} is {FORMATS[name].title}, in which cclib finds no geometry.")
    changed = set(re.findall(r"Attribute (\w+) changed value", log.getvalue()))
    if "atomnos" in changed:
        raise InputError(f"{source} holds jobs on different atoms. Give each a file of its own.")
    statements = _state_of_output(data, changed, text, name, source)
    warnings: tuple[str, ...] = ()
    if "end of logfile" in log.getvalue():
        warnings = (f"{source} is cut short, so its last geometry may be missing.",)

    def read(table: np.ndarray, origin: str) -> Geometry:
        symbols = [read_element(str(number), origin) for number in data.atomnos]
        geometry = _checked(symbols, table, statements, name, origin)
        return dataclasses.replace(geometry, warnings=geometry.warnings + warnings)

    return [
        Frame(functools.partial(read, table))
        for index, table in enumerate(tables)
        if not (index and np.array_equal(table, tables[index - 1]))
    ]


def _state_of_output(data: Any, changed: set[str], text: str, name: str, source: str) -> Statements:
    def stated(attribute: str, setting: str) -> Stated[int] | Unusable:
        value = getattr(data, attribute, None)
        if value is None or attribute in changed:  # cclib keeps only the last job's
            found = "no" if value is None else "more than one"
            return Unusable(f"{source}: cclib finds {found} {setting}. Set system.{setting}.")
        if setting == "spin":
            return multiplicity_statement(value, source)
        return whole_statement(value, setting, source)

    spin = stated("mult", "spin")
    if name == "NWChem" and re.search(r"(?m)^  open shells += +[1-9]", text):
        spin = Unusable(f"{source}: cclib miscounts NWChem's open shells. Set system.spin.")
    return Statements(Stated("angstrom", "as cclib reads it"), stated("charge", "charge"), spin)


def _checked(
    symbols: Sequence[str], coordinates: np.ndarray, statements: Statements, name: str, origin: str
) -> Geometry:
    """Build the geometry, and question a charge that may come from uncounted core electrons."""
    check_count(len(symbols), len(coordinates), origin)
    warnings: tuple[str, ...] = ()
    if (
        name in _COUNTS_ELECTRONS
        and isinstance(statements.charge, Stated)
        and statements.charge.value >= 2
    ):
        finding = (
            f"The electrons in {origin} leave a charge of {statements.charge.value}, as they would "
            "if it omitted a core or some orbitals. Check it, and set system.charge."
        )
        if statements.charge.value > _HIGHEST_LIKELY_CHARGE:
            statements = dataclasses.replace(statements, charge=Unusable(finding))
        else:
            warnings = (finding,)
    is_fixed = name not in ("mol2", "json_qcschema")  # the library has converted the others' unit
    return Geometry(
        symbols, coordinates.tolist(), origin, statements, "", is_fixed, warnings=warnings
    )

"""Molecules that are already Python objects: ours, ASE's and PySCF's."""

import sys
from typing import Any

from vmcspring.errors import InputError
from vmcspring.systems import ecp, limits
from vmcspring.systems.elements import read_element
from vmcspring.systems.geometry import (
    BOHR_PER_UNIT,
    FULL_OCCUPANCY,
    Geometry,
    Stated,
    Statements,
    partly_filled_error,
    periodic_error,
    stated_lattice,
)
from vmcspring.systems.molecule import Molecule
from vmcspring.systems.potential import Potential
from vmcspring.systems.readers.comment import read_state, state_in, sum_over_atoms, whole_statement


def read_object(source: object) -> Geometry:
    if isinstance(source, Molecule):
        return _from_molecule(source)
    if _is_instance(source, "ase.atoms", "Atoms"):
        return from_ase(source, "an ase.Atoms")
    if _is_instance(source, "pyscf.gto.mole", "MoleBase"):
        return _from_pyscf(source)
    raise InputError(
        "system.molecule must be a name, a file, inline text, an ase.Atoms, a PySCF Mole or a "
        f"Molecule, not {type(source).__name__}."
    )


def from_ase(atoms: Any, origin: str) -> Geometry:
    """Take charge and spin from `atoms.info`, or else from the initial charges and moments."""
    where = f"system.molecule ({origin})"
    limits.check_atom_count(len(atoms), where)
    for site in atoms.info.get("occupancy", {}).values() if atoms.pbc.any() else ():
        if len(site) > 1 or not all(map(_is_full, site.values())):
            raise partly_filled_error(where, ", ".join(site))
    from_info = read_state(state_in(atoms.info), f"the info of {origin}")
    charges, moments = atoms.get_initial_charges(), atoms.get_initial_magnetic_moments()
    statements = Statements(
        Stated("angstrom", "as ASE reads it"),
        from_info.charge or sum_over_atoms(charges, "charge", f"the initial charges of {origin}"),
        from_info.spin
        or sum_over_atoms(moments, "spin", f"the initial magnetic moments of {origin}"),
        lattice=stated_lattice(atoms.cell.array, atoms.pbc, where),
    )
    symbols = [read_element(str(number), where) for number in atoms.numbers]
    return Geometry(symbols, atoms.positions.tolist(), origin, statements)


def _is_full(occupancy: Any) -> bool:
    return occupancy in (".", "?") if isinstance(occupancy, str) else occupancy >= FULL_OCCUPANCY


def _is_instance(source: object, module: str, class_name: str) -> bool:
    # If the module is not loaded, no such object exists, and a slow import is saved.
    return isinstance(source, getattr(sys.modules.get(module), class_name, ()))


def _from_molecule(molecule: Molecule) -> Geometry:
    origins = molecule.origins
    statements = Statements(
        Stated("bohr", "as a Molecule holds it"),
        Stated(molecule.charge, origins.charge),
        Stated(molecule.spin, origins.spin),
    )
    return Geometry(
        molecule.symbols,
        molecule.positions_bohr,
        origins.geometry,
        statements,
        molecule.name,
        unit_is_fixed=True,
        notes=origins.notes,
        warnings=origins.doubts,
        potentials=molecule.potentials,
        cell=molecule.cell,
    )


def _from_pyscf(mole: Any) -> Geometry:
    from pyscf.gto.mole import is_au

    origin = "a PySCF Mole"
    where = f"system.molecule ({origin})"
    if hasattr(mole, "lattice_vectors"):
        raise periodic_error(where)
    if mole.natm == 0:
        raise InputError(f"{where} has no atoms yet. Call its build() first.")
    if mole._pseudo:
        raise InputError(
            f"{where} has GTH pseudopotentials, which vmcspring cannot use. Build it with "
            'ecp="ccecp" instead of pseudo.'
        )
    # Keep the unit that the user typed, so that a mix-up of bohr and angstrom draws its warning.
    unit = "bohr" if isinstance(mole.unit, str) and is_au(mole.unit) else "angstrom"
    charge = int(mole.atom_charges().sum()) - mole.nelectron  # users also set nelectron directly
    statements = Statements(
        Stated(unit, f"from {origin}"),
        whole_statement(charge, "charge", origin),
        whole_statement(mole.spin, "spin", origin),
    )
    symbols = [read_element(mole.atom_symbol(index), where) for index in range(mole.natm)]
    coordinates = (mole.atom_coords() / BOHR_PER_UNIT[unit]).tolist()
    cores = _potentials_of(mole, symbols, where)
    return Geometry(symbols, coordinates, origin, statements, unit_is_fixed=True, potentials=cores)


def _potentials_of(mole: Any, symbols: list[str], where: str) -> tuple[Potential, ...]:
    found: dict[str, Potential | None] = {}
    for atom, symbol in enumerate(symbols):
        label = mole.atom_symbol(atom)  # PySCF looks for C1 or C@1, and then for C
        data = mole._ecp.get(label) or mole._ecp.get(mole.atom_pure_symbol(atom))
        named = mole.ecp.get(label, mole.ecp.get(symbol)) if hasattr(mole.ecp, "get") else mole.ecp
        potential = ecp.identify_potential(symbol, data, named) if data else None
        if found.setdefault(symbol, potential) != potential:
            raise InputError(f"{where}: all atoms of {symbol} must have the same pseudopotential.")
        if mole.atom_nelec_core(atom) != (potential.core_electrons if potential else 0):
            raise InputError(
                f"{where}: the nuclear charge of atom {atom + 1} does not match its element and "
                "pseudopotential. Call its build() again."
            )
    return tuple(filter(None, found.values()))

import numpy as np
import pytest
from ase.collections import g2, s22

from vmcspring.systems import NAMES, describe, geometry_warnings, read_molecule

ANGSTROM = 0.52917721  # per bohr


def as_text(atoms, scale=1.0):
    rows = zip(atoms.symbols, atoms.positions * scale, strict=True)
    return "; ".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in rows)


def test_describes_geometry_electrons_and_origins():
    text = "\n".join(describe(read_molecule("Li 0 0 0; H 0 0 1.6", charge=1)))
    for part in "in angstrom (the default)", "1.600000", "2 up, 1 down", "system.charge", "lowest":
        assert part in text


def test_no_false_alarm_on_ordinary_molecules():
    others = ["He 0 0 0; He 0 0 2.97", "Ar 0 0 0; Ar 0 0 3.76", "H 0 0 0; H 0 0 1.057"]
    for source in [*NAMES, *others, *map(as_text, g2), *map(as_text, s22)]:
        assert geometry_warnings(read_molecule(source)) == [], source
    for atoms in g2:
        assert geometry_warnings(read_molecule(as_text(atoms, 1 / ANGSTROM), unit="bohr")) == []


@pytest.mark.parametrize("length", [2.016, 4.0, 6.0])
def test_no_false_alarm_on_a_bond_stretched_in_bohr(length):
    assert geometry_warnings(read_molecule(f"N 0 0 0; N 0 0 {length}", unit="bohr")) == []


def test_notices_a_mix_up_in_either_direction():
    for atoms in (atoms for atoms in g2 if len(atoms) > 1):
        (warning,) = geometry_warnings(read_molecule(as_text(atoms, 1 / ANGSTROM)))
        assert "system.unit=bohr" in warning
        (warning,) = geometry_warnings(read_molecule(as_text(atoms), unit="bohr"))
        assert "system.unit=angstrom" in warning


def ring(atoms, side):
    angles = 2 * np.pi * np.arange(atoms) / atoms
    radius = side / (2 * np.sin(np.pi / atoms))
    return "; ".join(f"H {radius * np.cos(angle)} {radius * np.sin(angle)} 0" for angle in angles)


def chain(atoms, spacing):
    return "; ".join(f"H 0 0 {index * spacing}" for index in range(atoms))


def test_no_false_alarm_on_bonds_stretched_in_angstrom():
    lengths = {
        ("H", "H"): (1.2, 1.5, 1.6, 2, 3),
        ("N", "N"): (1.8, 2, 2.2, 2.5, 3, 3.5),
        ("C", "C"): (2.5, 3),
        ("C", "O"): (2, 2.5, 3),
        ("F", "F"): (2, 2.5, 3),
        ("F", "H"): (1.5, 2, 2.5),
        ("Li", "H"): (2.5, 3.5, 4),
        ("Li", "F"): (4, 5),
    }
    sources = [f"{a} 0 0 0; {b} 0 0 {r}" for (a, b), values in lengths.items() for r in values]
    sources += [
        shape(atoms, side)
        for shape in (ring, chain)
        for atoms in (4, 6, 10)
        for side in (1.2, 1.4, 1.5, 1.8, 2)
    ]
    sources += [as_text(g2[name], s) for name in ("H2O", "NH3", "CH4") for s in (1.5, 2, 2.5)]
    for source in sources:
        assert geometry_warnings(read_molecule(source)) == [], source
    assert geometry_warnings(read_molecule(chain(10, 1), unit="bohr")) == []


@pytest.mark.parametrize(
    ("source", "charge"),
    [
        ("H 0 0 0; H 0 0 1.4", 0),
        ("H 0 0 0; H 0 0 2", 1),
        ("N 0 0 0; N 0 0 2.068", 0),
        ("C 0 0 0; C 0 0 2.348", 0),
        ("B 0 0 0; H 0 0 2.329", 0),
        ("K 0 0 0; H 0 0 4.24", 0),
        ("O; H 1 1.809; H 1 1.809 2 104.5", 0),
        ("H 0 0 0; H 0 0 1.4; H 6 0 0; H 6 0 1.4", 0),
    ],
)
def test_an_equilibrium_in_bohr_is_suspect_until_the_unit_is_set(source, charge):
    (warning,) = geometry_warnings(read_molecule(source, charge=charge))
    assert "system.unit=bohr" in warning
    assert geometry_warnings(read_molecule(source, charge=charge, unit="angstrom")) == []

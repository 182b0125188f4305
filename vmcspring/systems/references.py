"""Best known energies: non-relativistic, with fixed nuclei, in hartree."""

import dataclasses

import numpy as np

from vmcspring.systems.molecule import Molecule

# Two coordinates rounded to 4 decimals in angstrom can be this far off. The steepest curve below,
# H2 at 1.0 bohr, changes by 0.07 mHa over it, and the others by 0.02 mHa at most.
_LENGTH_TOLERANCE_BOHR = 2e-4


@dataclasses.dataclass(frozen=True)
class Reference:
    energy: float
    source: str


_PAPER = "as quoted in Table 1 of the SPRING paper (Goldshlager, Abrahamsen and Lin)"
_ATOM_IN_PAPER = f"Chakravorty et al. 1993, {_PAPER}"
_SECOND_HAND = "second-hand; DeepErwin's table of exact energies quotes it to five decimals"

# Neutral atoms, by symbol and |spin|.
_ATOMS = {
    ("He", 0): Reference(-2.903724377, _SECOND_HAND),
    ("Li", 1): Reference(-7.47806032, _SECOND_HAND),
    ("Be", 0): Reference(-14.66736, _SECOND_HAND),
    ("B", 1): Reference(-24.65391, _SECOND_HAND),
    ("C", 2): Reference(-37.8450, _ATOM_IN_PAPER),
    ("N", 3): Reference(-54.5892, _ATOM_IN_PAPER),
    ("O", 2): Reference(-75.0673, _ATOM_IN_PAPER),
    ("F", 1): Reference(-99.7339, _SECOND_HAND),
    ("Ne", 0): Reference(-128.9376, _SECOND_HAND),
}
_TWO_ELECTRONS = "second-hand; other codes credit Drake, and Nakashima and Nakatsuji"
_FOUR_ELECTRONS = "second-hand, and not checked against a publication"
# Singlet atomic ions, by symbol and charge.
_IONS = {
    ("H", -1): Reference(-0.527751017, _TWO_ELECTRONS),
    ("Li", 1): Reference(-7.279913413, _TWO_ELECTRONS),
    ("Ne", 8): Reference(-93.906806515, _TWO_ELECTRONS),
    ("Li", -1): Reference(-7.50077, f"Li's energy less its electron affinity; {_FOUR_ELECTRONS}"),
    ("B", 1): Reference(-24.34892, _FOUR_ELECTRONS),
    ("C", 2): Reference(-36.53485, _FOUR_ELECTRONS),
    ("Ne", 6): Reference(-110.29066, _FOUR_ELECTRONS),
}
_H2_CURVE = {
    1.0: -1.12453972,
    1.8: -1.15506874,
    1.9: -1.14685070,
    2.0: -1.13813296,
    2.1: -1.12916384,
    2.2: -1.12013212,
    4.0: -1.01639025,
    6.0: -1.00083571,
}
# Neutral singlet diatomics, by formula and bond length in bohr.
_DIATOMICS = {
    ("H2", 1.4): Reference(-1.174475714, "second-hand; other codes credit Pachucki 2010"),
    ("LiH", 3.015): Reference(-8.070548, _SECOND_HAND),
    ("Li2", 5.051): Reference(-14.9954, _SECOND_HAND),
    ("N2", 2.068): Reference(-109.5423, f"Filippi and Umrigar 1996, {_PAPER}"),
    ("N2", 4.0): Reference(-109.2021, f"fit to experiment by Le Roy et al. 2006, {_PAPER}"),
    ("CO", 2.173): Reference(-113.3255, f"CCSD(T)/CBS, not exact; Pfau et al. 2020, {_PAPER}"),
} | {
    ("H2", length): Reference(energy, "Sims and Hagstrom 2006, second-hand")
    for length, energy in _H2_CURVE.items()
}

# Neutral atoms with a ccECP core, by symbol and |spin|.
_CCECP_ATOMS = {
    atom: Reference(energy, "with ccECP; Annaberdiyev et al. 2020, second-hand")
    for atom, energy in {
        ("Be", 0): -1.010239,
        ("C", 2): -5.4175,
        ("N", 3): -9.7660,
        ("O", 2): -15.8844,
        ("S", 2): -10.0974,
    }.items()
}


def reference_energy(molecule: Molecule) -> Reference | None:
    """Return the reference for exactly this geometry, charge, |spin| and potential, if any."""
    if molecule.cell:
        return None
    n_atoms = len(molecule.symbols)
    if molecule.potentials:
        is_covered = (
            n_atoms == 1 and not molecule.charge and molecule.potentials[0].family == "ccecp"
        )
        return _CCECP_ATOMS.get((molecule.symbols[0], abs(molecule.spin))) if is_covered else None
    if n_atoms == 1 and molecule.n_electrons == 1:
        return Reference(-(float(molecule.charges[0]) ** 2) / 2, "exact, -Z^2/2")
    if molecule.charge != 0:
        is_singlet_atom = n_atoms == 1 and molecule.spin == 0
        return _IONS.get((molecule.symbols[0], molecule.charge)) if is_singlet_atom else None
    if n_atoms == 1:
        return _ATOMS.get((molecule.symbols[0], abs(molecule.spin)))
    if n_atoms == 2 and molecule.spin == 0:
        length = np.linalg.norm(molecule.positions[0] - molecule.positions[1])
        for (formula, known_length), reference in _DIATOMICS.items():
            if formula == molecule.formula and abs(length - known_length) <= _LENGTH_TOLERANCE_BOHR:
                return reference
    return None

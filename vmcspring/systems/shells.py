"""The shells and the spin states of atoms."""

from vmcspring.systems.molecule import Molecule

# For d (l = 2) and f (l = 3) shells: the atomic number at which a shell starts to fill, and the
# electrons in the smallest usual core that contains that shell.
_SHELLS = {2: {21: 28, 39: 46, 57: 78, 89: 110}, 3: {58: 60, 90: 92}}
MULTIPLICITIES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")


def highest_shell(molecule: Molecule) -> int:
    """Return the highest occupied l outside the cores, and at least 1, as bonds need p orbitals."""
    cores = molecule.core_electrons or [0] * len(molecule.symbols)
    filled = [
        degree
        for number, core in zip(molecule.atomic_numbers, cores, strict=True)
        for degree, shells in _SHELLS.items()
        if any(
            number >= first and core < core_with_shell for first, core_with_shell in shells.items()
        )
    ]
    return max(filled, default=1)


def has_all_electron_core(molecule: Molecule) -> bool:
    """Whether some atom from Li on keeps all its electrons."""
    atoms = zip(molecule.atomic_numbers, molecule.charges, strict=True)
    return any(number > 2 and charge == number for number, charge in atoms)


def is_four_electron_singlet_cation(molecule: Molecule) -> bool:
    """Whether it is a singlet cation of four electrons, whose 2s^2 mixes strongly with 2p^2."""
    is_all_electron_cation = (
        len(molecule.symbols) == 1 and molecule.charge > 0 and not molecule.potentials
    )
    return is_all_electron_cation and molecule.n_up == molecule.n_down == 2


def multiplicity_name(spin: int) -> str:
    """Return "singlet", "doublet" and so on, for `spin` = N_up - N_down."""
    return MULTIPLICITIES[spin] if spin < len(MULTIPLICITIES) else f"multiplicity{spin + 1}"

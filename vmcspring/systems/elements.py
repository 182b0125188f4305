"""Elements: the labels people give them, and the ground-state spin of an atom or ion."""

import re

from ase.data import atomic_names, atomic_numbers, chemical_symbols

from vmcspring.errors import InputError, suggest

ELEMENTS: tuple[str, ...] = tuple(chemical_symbols[1:])  # ASE's entry 0 is the dummy atom X

# Nuclei are fixed point charges, so an isotope is just its element.
_SYMBOL_BY_SPELLING = (
    {symbol.lower(): symbol for symbol in ELEMENTS}
    | {name.lower(): symbol for name, symbol in zip(atomic_names[1:], ELEMENTS, strict=False)}
    | {"d": "H", "t": "H", "aluminum": "Al", "sulphur": "S"}
)
# An optional mass number, the element, and a tag: 13C, C1, C1a, H_a, H@2, C-13, C(Iso=13).
_LABEL = re.compile(r"\d{0,3}([a-z]+)(?:\d+[a-d]?|[_@:.-]\w+|\(.*\))?['*]*", re.I | re.A)
_GHOST = re.compile(r"(?:x|xx|bq|gh|ghost)(?![a-z]).*|ghost.*|@.+|.+:|.+-bq|0", re.I)
_ATOMIC_NUMBER = re.compile(r"(\d{1,3})(?:\.0*)?", re.A)

_ORBITALS_PER_SUBSHELL = (1, 1, 3, 1, 3, 1)  # 1s 2s 2p 3s 3p 4s
# In an ion of charge 2 or more, d fills before the next s: 1s 2s 2p 3s 3p 3d 4s 4p 4d.
_ORBITALS_IN_CATIONS = (1, 1, 3, 1, 3, 5, 1, 3, 5)
# Atomic numbers over which only s and p shells fill. There an ion has the ground-state spin of
# the neutral atom with as many electrons.
_MAIN_GROUP_RUNS = (range(29, 39), range(47, 57), range(79, 89))
# Ground terms that no rule gives, as N_up - N_down. Cerium is a singlet against Hund's rule, and
# PySCF's table gives Tb and Bk an excited configuration.
_IRREGULAR_ATOMS = {"Ce": 0, "Tb": 5, "Bk": 5}
# N_up - N_down of the transition metals' singly charged cations.
_SINGLY_CHARGED = {
    "Sc": 2, "Ti": 3, "V": 4, "Cr": 5, "Mn": 6, "Fe": 5, "Co": 2, "Ni": 1, "Cu": 0,
    "Y": 0, "Zr": 3, "Nb": 4, "Mo": 5, "Tc": 6, "Ru": 3, "Rh": 2, "Pd": 1, "Ag": 0,
    "Pt": 1, "Au": 0,
}  # fmt: skip


def find_element(label: str) -> str | None:
    """Return the symbol that an atom's label stands for, or None if it names no element."""
    if _GHOST.fullmatch(label):
        return None
    if number := _ATOMIC_NUMBER.fullmatch(label):
        return ELEMENTS[int(number[1]) - 1] if 1 <= int(number[1]) <= len(ELEMENTS) else None
    match = _LABEL.fullmatch(label)
    return _SYMBOL_BY_SPELLING.get(match[1].lower()) if match else None


def read_element(label: str, where: str) -> str:
    """Like `find_element`, but explain at `where` why a label is refused."""
    if symbol := find_element(label):
        return symbol
    if _GHOST.fullmatch(label):
        raise InputError(f"{where}: {label[:40]!r} is a ghost or dummy atom. Remove it.")
    if label.endswith(("+", "-")) and find_element(label.rstrip("+-")):
        raise InputError(
            f"{where}: {label[:40]!r} carries a charge. Write the element alone, and give the net "
            "charge as system.charge."
        )
    raise InputError(f"{where}: unknown element {label[:40]!r}.{suggest(label[:40], ELEMENTS)}")


def hund_spin(symbol: str, n_electrons: int) -> int | None:
    """Return N_up - N_down of an atom's or ion's ground state, or None if no rule here gives it."""
    atomic_number = atomic_numbers[symbol]
    charge = atomic_number - n_electrons
    # Past argon's 18 electrons, 3d and 4s compete and the order depends on the nucleus.
    if n_electrons <= 18 or (n_electrons <= 20 and atomic_number <= 20):
        return _fill(_ORBITALS_PER_SUBSHELL, n_electrons)
    if charge == 0:
        return _neutral_spin(atomic_number)
    # Past barium, spin-orbit coupling leaves such ions no term symbol to check the rule against.
    if charge >= 2 and atomic_number <= 56 and n_electrons <= 2 * sum(_ORBITALS_IN_CATIONS):
        return _fill(_ORBITALS_IN_CATIONS, n_electrons)
    if any(atomic_number in run and n_electrons in run for run in _MAIN_GROUP_RUNS):
        return _neutral_spin(n_electrons)
    return _SINGLY_CHARGED.get(symbol) if charge == 1 else None


def _fill(subshells: tuple[int, ...], n_electrons: int) -> int:
    """Fill subshells of these numbers of orbitals in order, and count the unpaired electrons."""
    for orbitals in subshells:
        if n_electrons <= 2 * orbitals:
            break
        n_electrons -= 2 * orbitals
    return _unpaired(n_electrons, orbitals)


def _neutral_spin(atomic_number: int) -> int:
    from pyscf.data.elements import CONFIGURATION  # electrons in all s, p, d and f shells

    by_hund = sum(
        _unpaired(electrons % (2 * orbitals), orbitals)
        for electrons, orbitals in zip(CONFIGURATION[atomic_number], (1, 3, 5, 7), strict=True)
    )
    return _IRREGULAR_ATOMS.get(ELEMENTS[atomic_number - 1], by_hund)


def _unpaired(electrons: int, orbitals: int) -> int:
    return min(electrons, 2 * orbitals - electrons)

"""A molecule and a Gaussian basis that fits its Hamiltonian, as PySCF's `Mole`."""

import contextlib
import re
import warnings
from typing import Any

import scipy.linalg
from ase.data import atomic_numbers

from vmcspring.errors import InputError
from vmcspring.systems import Molecule, Potential

# The share of a bare nucleus's 1s energy that a basis must reach. From Li on, STO-3G reaches 98%
# and most valence bases under 80%.
LEAST_CORE_BINDING = 0.9
VALENCE_BASES = {"bfd": ("bfd-vdz", "bfd-vtz"), "def2": ("def2-svp",)}
EVEN_TEMPERED = "even-tempered"
PLANE_WAVES = "plane waves"


def _all_electron_basis(symbol: str) -> str:
    number = atomic_numbers[symbol]
    if number <= 36:  # from Rb on, def2-SVP leaves the core to a pseudopotential
        return "def2-svp"
    if number <= 54:
        return "dzvp"
    return "dzp" if number <= 57 or 72 <= number <= 86 else "dyall-v2z"  # large, but has them all


def _valence_basis(potential: Potential) -> str:
    """The smallest basis that was made for this potential, or else one that fits any."""
    from pyscf import gto  # slow to import

    family = potential.family
    for name in VALENCE_BASES.get(family, (f"{family}-cc-pvdz", family)):
        if name.replace("-", "") in gto.basis.ALIAS:
            with contextlib.suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
                if gto.basis.load(name, potential.symbol):
                    return name
    return EVEN_TEMPERED


def _even_tempered(symbol: str) -> list[Any]:
    """Single Gaussians from 0.03 to 110 per bohr^2, for each angular momentum in the atom."""
    highest = 1 + sum(atomic_numbers[symbol] > last for last in (18, 56))
    return [[degree, [0.03 * 2.5**k, 1.0]] for degree in range(highest + 1) for k in range(10)]


def default_basis(molecule: Molecule) -> str:
    """A basis that suits each atom's core: one name, or one each, as in `H:def2-svp,I:dzvp`."""
    if not molecule.symbols:
        return PLANE_WAVES
    names = {symbol: _all_electron_basis(symbol) for symbol in sorted(molecule.symbols)}
    names |= {potential.symbol: _valence_basis(potential) for potential in molecule.potentials}
    if len(set(names.values())) == 1:
        return names[molecule.symbols[0]]
    return ",".join(f"{symbol}:{name}" for symbol, name in names.items())


def build_mole(molecule: Molecule, basis: str) -> Any:
    """PySCF's molecule in Cartesian functions, with the majority spin as its alpha."""
    from pyscf import gto  # slow to import

    advice = f"Choose another, such as {default_basis(molecule)}, or set pretrain.iterations=0."
    names = _names_by_element(molecule, basis)
    try:
        with warnings.catch_warnings(action="ignore"):
            mole = gto.M(
                atom=list(zip(molecule.symbols, molecule.positions_bohr, strict=True)),
                unit="bohr",
                basis={s: _even_tempered(s) if n == EVEN_TEMPERED else n for s, n in names.items()},
                ecp={potential.symbol: potential.to_pyscf() for potential in molecule.potentials},
                charge=molecule.charge,
                spin=abs(molecule.spin),
                cart=True,
                verbose=0,
            )
    except (RuntimeError, KeyError, ValueError, OSError, AssertionError) as error:
        raise InputError(
            f"pretrain.basis: PySCF has no basis {basis!r} for {molecule.formula}. {advice}"
        ) from error
    for symbol, name in names.items():
        atom = molecule.symbols.index(symbol)
        if not mole.atom_nshells(atom):
            raise InputError(f"pretrain.basis: {name!r} has no functions for {symbol}. {advice}")
        has_core = mole.atom_charge(atom) > 2 and not molecule.potentials_by_atom[atom]
        if has_core and _core_binding(mole, atom) < LEAST_CORE_BINDING:
            raise InputError(
                f"pretrain.basis: {name!r} cannot hold the core electrons of {symbol}. It is a "
                "valence basis made for a pseudopotential, or a relativistic one, and this "
                f"Hamiltonian has all of that atom's electrons and no relativity. {advice}"
            )
    if mole.nao < max(mole.nelec):
        raise InputError(
            f"pretrain.basis: {basis!r} has too few functions for these electrons. Choose a "
            "larger one, or set pretrain.iterations=0."
        )
    return mole


def _names_by_element(molecule: Molecule, basis: str) -> dict[str, str]:
    if not re.match(r"\s*[A-Za-z]{1,2}\s*:", basis):
        return dict.fromkeys(molecule.symbols, basis)
    # A name may hold a comma itself, as 6-31g(d,p) does.
    entries = [entry.partition(":") for entry in re.split(r",(?=\s*[A-Za-z]+\s*:)", basis)]
    names = {symbol.strip().capitalize(): name.strip() for symbol, _, name in entries}
    if missing := sorted({symbol for symbol in molecule.symbols if not names.get(symbol)}):
        raise InputError(
            f"pretrain.basis: {basis!r} names no basis for {', '.join(missing)}. Give one name "
            "for all elements, or one for each, as in H:def2-svp,I:dzvp."
        )
    return {symbol: names[symbol] for symbol in molecule.symbols}


def _core_binding(mole: Any, atom: int) -> float:
    """One electron's lowest energy in this atom's functions, over the exact -Z^2 / 2.

    A basis does not say whether it was made for a pseudopotential, but this shows it.
    """
    shells = tuple(mole.aoslice_by_atom()[atom, :2]) * 2
    charge = mole.atom_charge(atom)
    with mole.with_rinv_origin(mole.atom_coord(atom)):
        overlap, kinetic, inverse_distance = (
            mole.intor(f"int1e_{name}_sph", shls_slice=shells) for name in ("ovlp", "kin", "rinv")
        )
    weights, vectors = scipy.linalg.eigh(overlap)
    independent = vectors[:, weights > 1e-9] / weights[weights > 1e-9] ** 0.5
    hamiltonian = independent.T @ (kinetic - charge * inverse_distance) @ independent
    return float(scipy.linalg.eigvalsh(hamiltonian)[0] / (-(charge**2) / 2))

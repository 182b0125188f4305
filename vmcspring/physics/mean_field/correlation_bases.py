"""Sequences of correlation-consistent bases that converge for every electron of a Hamiltonian.

PySCF's library falls short of that in two ways. Some of its sequences repeat one basis under the
names of larger ones. And a basis correlates only the outermost shell, or the two outermost if it
is a core-valence basis, however many shells the Hamiltonian has.
"""

import contextlib
import functools
import math
import warnings
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
from ase.data import atomic_numbers

from vmcspring.errors import InputError
from vmcspring.physics.mean_field import scf
from vmcspring.systems import Potential

ZETAS = {2: "D", 3: "T", 4: "Q", 5: "5"}  # by cardinal number
NOBLE_GASES = (2, 10, 18, 36, 54, 86)  # atomic numbers
EXPONENT_RATIO = 3  # between neighbouring Gaussians of one angular momentum, as in Dunning's bases
# The Gaussians of angular momentum l that correlate a shell have exponents around this number times
# (l + 3/2) / <r^2>. Dunning's optimized ones for He, Ne and Ar follow that rule to about 15%.
CORRELATING_EXPONENT = 0.65

Shells = list[Any]  # PySCF's form: [[l, [exponent, coefficient, ...], ...], ...]


class AtomBasis(NamedTuple):
    name: str
    shells: Shells


class OccupiedShell(NamedTuple):
    """An atom's electrons of one principal quantum number."""

    principal: int
    highest_degree: int  # the largest angular momentum among them
    radius_squared: float  # their <r^2>, in bohr^2


def atom_basis(symbol: str, potential: Potential | None, cardinal: int) -> AtomBasis:
    """The basis of this cardinal number, with functions that correlate every inner shell."""
    basis, smaller = (_from_library(symbol, potential, x) for x in (cardinal, cardinal - 1))
    kind = f"the potential {potential.family}" if potential else "all its electrons"
    if basis is None:
        raise InputError(
            f"PySCF has no correlation-consistent basis of cardinal number {cardinal} for {symbol} "
            f"with {kind}."
        )
    if smaller and not _radial_counts(basis.shells) > _radial_counts(smaller.shells):
        raise InputError(f"For {symbol}, PySCF's {basis.name} adds nothing to {smaller.name}.")
    period = 1 + sum(atomic_numbers[symbol] > last for last in NOBLE_GASES)
    innermost_correlated = period - ("CV" in basis.name)
    shells = basis.shells
    for shell in reversed(_occupied_shells(symbol, potential)):
        if shell.principal < innermost_correlated:
            shells = _with_correlating(shells, shell, cardinal)
    return AtomBasis(basis.name + " + tight" * (shells != basis.shells), shells)


def with_diffuse(shells: Shells) -> Shells:
    """One more Gaussian of each angular momentum, wider than all others, as an anion needs."""
    smallest: dict[int, float] = {}
    for degree, *rows in shells:
        exponents = [row[0] for row in rows if not isinstance(row, int)]
        smallest[degree] = min(smallest.get(degree, math.inf), *exponents)
    return shells + [[degree, [x / EXPONENT_RATIO, 1.0]] for degree, x in smallest.items()]


def _from_library(symbol: str, potential: Potential | None, cardinal: int) -> AtomBasis | None:
    from pyscf import gto  # slow to import

    if not (zeta := ZETAS.get(cardinal)):
        return None
    if potential:
        names = [f"{potential.family}-cc-pV{zeta}Z", f"{potential.family}-V{zeta}Z"]
    elif symbol in ("H", "He"):
        names = [f"cc-pV{zeta}Z"]
    else:
        names = [f"cc-pwCV{zeta}Z", f"cc-pCV{zeta}Z"]
    for name in names:
        if name.replace("-", "").lower() in gto.basis.ALIAS:
            with contextlib.suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
                if shells := gto.basis.load(name, symbol):
                    # Merging contractions of the same Gaussians makes the integrals far quicker.
                    return AtomBasis(name, gto.basis.parse_nwchem.optimize_contraction(shells))
    return None


def _radial_counts(shells: Shells) -> Counter[int]:
    """The number of contracted functions of each angular momentum."""
    return Counter(degree for degree, *rows in shells for _ in rows[-1][1:])


@functools.cache
def _occupied_shells(symbol: str, potential: Potential | None) -> list[OccupiedShell]:
    """Those of the neutral atom's spherically averaged Hartree-Fock solution, innermost first."""
    from pyscf import gto
    from pyscf.scf import atom_hf

    core = potential.core_electrons if potential else 0
    electrons = atomic_numbers[symbol] - core
    if electrons <= 2:
        return []
    smallest = next(filter(None, (_from_library(symbol, potential, x) for x in ZETAS)))
    ecp = {symbol: potential.to_pyscf()} if potential else {}
    atom = gto.M(atom=symbol, basis={symbol: smallest.shells}, ecp=ecp, spin=None, verbose=0)
    with scf.reproducibly():
        # Without density fitting, a lanthanide's contracted f functions would take minutes.
        field = atom_hf.AtomSphAverageRHF(atom).density_fit().run()
    energies, orbitals, occupations = field.mo_energy, field.mo_coeff, field.mo_occ
    radii_squared = np.einsum("pi,pq,qi->i", orbitals, atom.intor("int1e_r2"), orbitals)
    degree_of_function = np.repeat(atom._bas[:, gto.ANG_OF], np.diff(atom.ao_loc))
    degrees = degree_of_function[np.abs(orbitals).argmax(axis=0)]

    by_principal = defaultdict(list)
    for degree, shells_in_core in enumerate(gto.ecp.core_configuration(core, symbol)):
        occupied = np.flatnonzero((degrees == degree) & (occupations > 0))
        for rank, orbital in enumerate(sorted(occupied, key=energies.__getitem__)):
            by_principal[degree + 1 + shells_in_core + rank // (2 * degree + 1)].append(orbital)
    shells = []
    for principal, own in sorted(by_principal.items()):
        radius_squared = float(np.average(radii_squared[own], weights=occupations[own]))
        shells.append(OccupiedShell(principal, int(degrees[own].max()), radius_squared))
    return shells


def _with_correlating(shells: Shells, shell: OccupiedShell, cardinal: int) -> Shells:
    """Add even-tempered Gaussians of the size of `shell`, where the basis has none like them.

    They are as many as in the cc-pCVXZ bases: X - 1 of each angular momentum up to one above the
    shell's own, and one fewer for each angular momentum beyond.
    """
    added = []
    for degree in range(shell.highest_degree + cardinal):
        count = min(cardinal - 1, shell.highest_degree + cardinal - degree)
        centre = CORRELATING_EXPONENT * (degree + 1.5) / shell.radius_squared
        wanted = centre * EXPONENT_RATIO ** (np.arange(count) - (count - 1) / 2)
        present = [x for own, *rows in shells if own == degree for x in _uncontracted(rows)]
        for exponent in wanted.tolist():
            if all(max(exponent / x, x / exponent) > EXPONENT_RATIO**0.5 for x in present):
                added.append([degree, [exponent, 1.0]])
    return shells + added


def _uncontracted(rows: list[Any]) -> list[float]:
    """The exponents of those of a shell's functions that are a single Gaussian."""
    table = np.array([row for row in rows if not isinstance(row, int)])
    return [table[column != 0, 0][0] for column in table.T[1:] if np.count_nonzero(column) == 1]

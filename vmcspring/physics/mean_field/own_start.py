"""A user's own PySCF mean field, or CASCI or CASSCF state, as what the network is fitted to."""

from typing import Any

import numpy as np
import scipy.linalg

from vmcspring.errors import InputError
from vmcspring.physics.mean_field.basis import build_mole
from vmcspring.physics.mean_field.ci_start import as_stack, leading_determinants
from vmcspring.physics.mean_field.hartree_fock import WEAKEST_BINDING
from vmcspring.systems import Molecule

LEAST_KEPT = 0.95  # of each orbital's squared norm, after projection onto `pretrain.basis`
SAME_PLACE = 1e-4  # bohr; nuclei this close count as the same geometry


def describe(start: Any) -> str:
    """The line that a run folder records of a PySCF calculation: its kind and its energy.

    Raises ValueError, with what was expected, unless `start` is a finished calculation of a
    supported kind.
    """
    from pyscf import mcscf, scf

    is_known = isinstance(start, scf.hf.RHF | scf.uhf.UHF | mcscf.casci.CASBase)
    if not is_known or isinstance(start, mcscf.ucasci.UCASBase):
        raise ValueError(f"a restricted or unrestricted PySCF calculation, not {start!r}.")
    if start.mo_coeff is None or getattr(start, "ci", True) is None:
        raise ValueError("a PySCF calculation that has been run.")
    if isinstance(getattr(start, "ci", None), list) or np.iscomplexobj(start.mo_coeff[0]):
        raise ValueError("a PySCF calculation of one state, with real orbitals.")
    return f"{type(start).__name__} at {start.e_tot:.4f} Ha"


def own_determinants(
    start: Any, molecule: Molecule, basis: str, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients [count, basis, n] and decay rates [count, n], spin-up first."""
    from pyscf import fci

    _require_same_system(start, molecule)
    if hasattr(start, "ci"):
        orbitals, frozen = start.mo_coeff, start.ncore
        energies = np.einsum("pi,pq,qi->i", orbitals, start.get_fock(), orbitals)
        strings = [fci.cistring.gen_occslst(range(start.ncas), n) for n in start.nelecas]
        table = np.asarray(start.ci).reshape([len(each) for each in strings])
        blocks, weights = leading_determinants(table, [frozen + s for s in strings], frozen, count)
    else:
        both = start.to_uhf()
        orbitals, energies = np.hstack(both.mo_coeff), np.hstack(both.mo_energy)
        up, down = (np.flatnonzero(occupations > 0.5) for occupations in both.mo_occ)
        blocks = [np.tile(own, (count, 1)) for own in (up, len(both.mo_occ[0]) + down)]
        weights = np.ones(count)
    if [block.shape[1] for block in blocks] != [molecule.n_up, molecule.n_down]:
        blocks.reverse()
    if [block.shape[1] for block in blocks] != [molecule.n_up, molecule.n_down]:
        raise InputError(
            f"pretrain.start has {blocks[1].shape[1]} and {blocks[0].shape[1]} electrons of either "
            f"spin, and the system {molecule.n_up} and {molecule.n_down}."
        )
    filled = np.hstack(blocks).astype(int)
    projected = _projected(orbitals, start.mol, build_mole(molecule, basis), np.unique(filled))
    rates = np.sqrt(2 * np.maximum(-energies, WEAKEST_BINDING))
    return as_stack(projected, rates, filled, weights)


def _require_same_system(start: Any, molecule: Molecule) -> None:
    charges, positions = start.mol.atom_charges(), start.mol.atom_coords()
    if list(charges) != list(molecule.charges):
        raise InputError(
            f"pretrain.start has nuclei or cores of charges {charges.tolist()}, and the system "
            f"{molecule.charges.astype(int).tolist()}. Set system.molecule to its `mol`."
        )
    if np.abs(positions - molecule.positions).max() > SAME_PLACE:
        raise InputError("pretrain.start is at another geometry. Set system.molecule to its `mol`.")


def _projected(orbitals: np.ndarray, source: Any, target: Any, needed: np.ndarray) -> np.ndarray:
    """Project orbitals from the `source` Mole's basis onto the `target` Mole's Cartesian one."""
    from pyscf import gto

    if not source.cart:
        orbitals = source.cart2sph_coeff() @ orbitals
    overlaps = gto.intor_cross("int1e_ovlp_cart", target, source) @ orbitals
    projected = scipy.linalg.lstsq(target.intor("int1e_ovlp"), overlaps, cond=1e-10)[0]
    if (kept := np.sum(projected * overlaps, axis=0)[needed].min()) < LEAST_KEPT:
        raise InputError(
            f"pretrain.basis holds only {kept:.0%} of an orbital of pretrain.start. Set it to the "
            "basis of that calculation."
        )
    return projected

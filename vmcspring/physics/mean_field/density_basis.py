"""The Gaussian basis in which the density matrix is measured."""

import re
from typing import Any

import numpy as np

from vmcspring.errors import InputError
from vmcspring.physics.mean_field.basis import build_mole, default_basis
from vmcspring.systems import Molecule

LARGER = {"def2-svp": "def2-tzvp", "cc-pvdz": "cc-pvtz", "bfd-vdz": "bfd-vtz"}
DIFFUSE = "+diffuse"
DIFFUSE_SHELLS = 3  # added to each atom, of s and of p functions
DIFFUSE_RATIO = 3  # between their successive exponents
LEAST_OVERLAP = 1e-5  # a combination of functions with a smaller norm is left to rounding errors


def default_density_basis(molecule: Molecule, is_excited: bool) -> str:
    """Triple zeta where there is one, with diffuse functions where an electron may be far out."""
    name = re.sub("|".join(LARGER), lambda match: LARGER[match[0]], default_basis(molecule))
    return name + DIFFUSE * (is_excited or molecule.charge < 0)


def density_mole(molecule: Molecule, basis: str) -> Any:
    """PySCF's molecule in spherical functions. `basis` may end in "+diffuse"."""
    try:
        mole = build_mole(molecule, basis.removesuffix(DIFFUSE))
    except InputError as error:
        cause = str(error).removeprefix("pretrain.basis: ").partition(" Choose a")[0]
        usual = default_density_basis(molecule, is_excited=False)
        raise InputError(f"inference.density_basis: {cause} The default is {usual}.") from error
    shells = dict(mole._basis)
    if basis.endswith(DIFFUSE):
        shells = {symbol: own + _diffuse_shells(own) for symbol, own in shells.items()}
    return mole.build(dump_input=False, parse_arg=False, basis=shells, cart=False)


def _diffuse_shells(shells: list[Any]) -> list[Any]:
    widest = min(row[0] for shell in shells for row in shell if isinstance(row, list | tuple))
    exponents = widest / DIFFUSE_RATIO ** np.arange(1, DIFFUSE_SHELLS + 1)
    return [[degree, [float(exponent), 1.0]] for degree in (0, 1) for exponent in exponents]


def orthonormal_orbitals(mole: Any) -> np.ndarray:
    """X [functions, orbitals] with X^T S X = 1, without the nearly dependent combinations."""
    norms, vectors = np.linalg.eigh(mole.intor("int1e_ovlp"))
    return vectors[:, norms > LEAST_OVERLAP] / np.sqrt(norms[norms > LEAST_OVERLAP])

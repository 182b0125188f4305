"""The Hamiltonian as a sum of named terms. See `base.Term`."""

from vmcspring.physics.hamiltonian.base import TERMS, Energies, Hamiltonian, Term, register_term
from vmcspring.physics.hamiltonian.pseudopotential import Pseudopotential
from vmcspring.physics.hamiltonian.terms import Coulomb, Field, Kinetic

__all__ = [
    "TERMS",
    "Coulomb",
    "Energies",
    "Field",
    "Hamiltonian",
    "Kinetic",
    "Pseudopotential",
    "Term",
    "register_term",
]

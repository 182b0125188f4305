"""The largest Abelian point group of the nuclei, with PySCF's axes and names."""

import dataclasses
import functools

import numpy as np

from vmcspring.errors import InputError
from vmcspring.physics.observables.symmetry import SAME_PLACE, exactly_symmetric
from vmcspring.systems import Molecule

# Atoms and linear molecules, whose own groups are infinite.
SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


@dataclasses.dataclass(frozen=True, eq=False)
class AbelianGroup:
    name: str
    whole: str  # the name of the nuclei's whole point group
    axes: np.ndarray  # [3, 3]: a row for each of x, y and z
    matrices: np.ndarray  # [operations, 3, 3] about the mean of the nuclei, the identity first
    characters: dict[str, np.ndarray]  # by irreducible representation, each [operations] of +-1

    def spelled(self, irrep: str) -> str:
        """The name of `irrep` as PySCF has it, in whatever case and with whatever primes."""
        plain = irrep.strip().translate(str.maketrans("\u2032\u2019\u2033\u201d", "''\"\"", "_"))
        known = {name.lower(): name for name in self.characters}
        if name := known.get(plain.replace("''", '"').lower()):
            return name
        within = f", the largest Abelian part of {self.whole}" * (self.whole != self.name)
        raise InputError(
            f"states.symmetry: these nuclei have no symmetry {irrep!r}. Their point group is "
            f"{self.name}{within}, with {', '.join(self.characters)}."
        )


@functools.lru_cache(maxsize=8)
def abelian_group(molecule: Molecule) -> AbelianGroup:
    from pyscf import symm

    points = exactly_symmetric(molecule)  # as PySCF's tolerance is far tighter than ours
    whole, _, axes = symm.detect_symm(list(zip(molecule.symbols, points, strict=True)))
    subgroup, axes = symm.get_subgroup(whole, axes)
    for name in (SUBGROUPS.get(subgroup, subgroup), "C1"):
        operations = [symm.param.D2H_OPS[op] for op in symm.param.OPERATOR_TABLE.get(name, [])]
        matrices = axes.T @ np.reshape(operations, (-1, 3, 3)) @ axes
        gaps = np.linalg.norm((points @ matrices)[:, :, None] - points, axis=-1)
        if operations and gaps.min(axis=-1).max() < SAME_PLACE:  # for a few groups it does not fit
            break
    characters = {row[0]: np.array(row[1:]) for row in symm.param.CHARACTER_TABLE[name]}
    return AbelianGroup(name, whole, axes, matrices, characters)

"""Symmetry operations of a crystal: from their text or a group's name, and applied to sites.

gemmi parses the operations and holds the table of space groups and their settings.
"""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from vmcspring.errors import InputError

# Angstrom. Rounding 1/3 to 0.33 moves a site by a few hundredths, and no bond is under 0.5.
SAME_PLACE = 0.1
# Relative change of the cell's metric that an operation may cause, as a and b are rounded too.
_METRIC_TOLERANCE = 5e-3
# The origin choice at the end of a group's name. The ICSD writes S for 1, and Z for 2.
_ORIGIN_CHOICE = re.compile(r"(?::|\bO|\W*origin(?: choice)?) *([12])\W*$|[ :]([SZ])$", re.I)
# The rotation axes that a full Hermann-Mauguin symbol has, and the short one leaves out.
_IMPLIED_AXES = re.compile(r"4[12]?/(?=[a-z] *-?3)|(?<!4)21?/")


@dataclasses.dataclass(frozen=True)
class Symmetry:
    """Operations x -> R x + t on fractional coordinates."""

    name: str  # for messages
    operations: tuple[Any, ...]  # each a gemmi.Op

    def images(self, sites: np.ndarray) -> np.ndarray:
        """Apply every operation to sites [..., 3], giving [..., operations, 3]."""
        matrices = np.array([operation.float_seitz() for operation in self.operations])
        return np.einsum("oij,...j->...oi", matrices[:, :3, :3], sites) + matrices[:, :3, 3]

    def fits(self, vectors: np.ndarray) -> bool:
        """Whether every operation keeps the lengths and angles of the cell `vectors` [3, 3]."""
        rotations = np.array([operation.float_seitz() for operation in self.operations])[:, :3, :3]
        metric, lengths = vectors @ vectors.T, np.linalg.norm(vectors, axis=1)
        change = rotations.swapaxes(1, 2) @ metric @ rotations - metric
        return bool(np.all(np.abs(change) <= _METRIC_TOLERANCE * np.outer(lengths, lengths)))

    def is_part_of(self, other: "Symmetry") -> bool:
        ours, theirs = ({op.wrap().triplet() for op in each.operations} for each in (self, other))
        return ours <= theirs

    def orbit(self, site: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the distinct images [multiplicity, 3] of a site, inside the cell.

        Images within `SAME_PLACE` of each other are one atom, at their mean. This puts a rounded
        site exactly on its special position.
        """
        remaining, atoms = self.images(site), []
        while len(remaining):
            steps = _nearest_steps(remaining - remaining[0])
            is_same = np.linalg.norm(steps @ vectors, axis=1) < SAME_PLACE
            atoms.append(remaining[0] + steps[is_same].mean(axis=0))
            remaining = remaining[~is_same]
        return np.round(atoms, 12) % 1


def _nearest_steps(steps: np.ndarray) -> np.ndarray:
    return steps - np.round(steps)


def separations(first: np.ndarray, second: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Distances [m, n] between fractional positions [m, 3] and [n, 3]. Exact if they are short."""
    return np.linalg.norm(_nearest_steps(first[:, None] - second) @ vectors, axis=-1)


def listed_symmetry(operations: Sequence[str], centrings: Sequence[str], where: str) -> Symmetry:
    """Combine each operation, such as "-x,y+1/2,z", with each centring translation."""
    combined = (
        (_operation(centring, where) * _operation(operation, where)).wrap()
        for centring in centrings or ["x,y,z"]
        for operation in operations
    )
    distinct = {operation.triplet(): operation for operation in combined}
    if "x,y,z" not in distinct:  # some programs take the identity for granted
        distinct = {"x,y,z": _operation("x,y,z", where), **distinct}
    name = f"the {len(distinct)} listed operation{'s' * (len(distinct) > 1)}"
    return Symmetry(name, tuple(distinct.values()))


def _operation(text: str, where: str) -> Any:
    import gemmi

    try:
        # A magnetic operation ends in +1 or -1, for time reversal, which moves no atom.
        return gemmi.Op(re.sub(r"^((?:[^,]*,){2}[^,]*), *[+-]?1 *$", r"\1", text))
    except RuntimeError as error:
        raise InputError(
            f"{where}: {text[:40]!r} is no symmetry operation like '-x,y+1/2,z' ({error})."
        ) from error


def hall_settings(symbol: str) -> list[Symmetry]:
    """Return the one setting that a Hall symbol stands for, or none if it cannot be read."""
    import gemmi

    try:
        return [Symmetry(symbol, tuple(gemmi.symops_from_hall(symbol)))]
    except (RuntimeError, ValueError):
        return []


def named_settings(name: str, number: float | None, origin_choice: str) -> list[Symmetry]:
    """Return each setting that agrees with all that is stated of a space group.

    Args:
        name: the short or full Hermann-Mauguin symbol, or "" if there is none.
        number: the group's number in the International Tables, if it is stated.
        origin_choice: "1" or "2". Anything else leaves the choice to `name`, or open.
    """
    import gemmi

    groups: Iterable[Any] = gemmi.spacegroup_table_itb()
    if suffix := _ORIGIN_CHOICE.search(name):
        origin_choice = suffix[1] or {"S": "1", "Z": "2"}[suffix[2].upper()]
        name = name[: suffix.start()]
    if name:
        symbol = _short_symbol(re.sub(r"[_~()]", "", name))
        groups = [group for group in gemmi.spacegroup_table() if group.hm == symbol]
    other_origin = {"1": "2", "2": "1"}.get(origin_choice)
    return [
        Symmetry(group.xhm(), tuple(group.operations()))
        for group in groups
        if number in (None, group.number) and group.ext != other_origin
    ]


def _short_symbol(name: str) -> str | None:
    """Return the spelling that gemmi's table has for a group's name."""
    import gemmi

    if group := gemmi.find_spacegroup_by_name(name):
        return group.hm
    group = gemmi.find_spacegroup_by_name(_IMPLIED_AXES.sub("", name))
    # Only with a centre of inversion do the mirror planes imply the axes.
    return group.hm if group and group.is_centrosymmetric() else None

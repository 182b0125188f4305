"""A periodic simulation cell and its twisted boundary condition."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from vmcspring.errors import InputError
from vmcspring.systems import limits
from vmcspring.systems.lattice import Lattice

Triple = tuple[float, float, float]


@dataclasses.dataclass(frozen=True)
class Cell:
    """Moving one electron by the row vectors[a] multiplies psi by exp(2 pi i twist[a])."""

    vectors: tuple[Triple, Triple, Triple]  # bohr
    twist: Triple = (0, 0, 0)
    supercell: tuple[int, int, int] = (1, 1, 1)  # copies of the user's cell along each vector
    gas_electrons: int = 0  # of the uniform electron gas; 0 if the cell has nuclei

    def __post_init__(self) -> None:
        vectors = np.array(self.vectors, float) + 0.0
        object.__setattr__(self, "vectors", tuple(map(tuple, vectors.tolist())))
        object.__setattr__(self, "twist", tuple(float(part) + 0.0 for part in self.twist))
        object.__setattr__(self, "supercell", tuple(map(int, self.supercell)))
        longest = np.linalg.norm(vectors, axis=1).max()
        if not longest <= limits.MAX_COORDINATE_BOHR:
            raise InputError(
                f"system.cell: the lattice vectors must be finite, and at most "
                f"{limits.MAX_COORDINATE_BOHR:g} bohr long."
            )
        if abs(np.linalg.det(vectors)) <= 1e-9 * longest**3:
            raise InputError(
                "system.cell: the lattice vectors lie in one plane, so have no volume."
            )
        if self.lattice.longest > limits.MAX_CELL_ASPECT * 2 * self.lattice.inradius:
            raise InputError(
                f"system.cell is over {limits.MAX_CELL_ASPECT} times as long as it is thin. Check "
                "its vectors, or repeat it along the short one with system.supercell."
            )

    @functools.cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.vectors)

    @property
    def copies(self) -> int:
        return int(np.prod(self.supercell))

    @property
    def given_vectors(self) -> np.ndarray:
        """The vectors [3, 3] of the user's cell, before `supercell` repeated it."""
        return np.array(self.vectors) / np.array(self.supercell)[:, None]

    @property
    def reciprocal_vectors(self) -> np.ndarray:
        return 2 * np.pi * np.linalg.inv(self.vectors).T

    @property
    def is_real(self) -> bool:
        """Whether psi can be real, which it can if each part of the twist is 0 or 1/2."""
        return all((2 * part).is_integer() for part in self.twist)

    @property
    def wavevector(self) -> np.ndarray:
        """The shortest k [3], in 1/bohr, whose plane wave has this twist."""
        return self.lattice.reciprocal.shortest(self.twist @ self.reciprocal_vectors)

    def waves(self, count: int) -> np.ndarray:
        """Return the wavevectors G + k of the lowest `count` plane waves, in whole shells."""
        return self.lattice.reciprocal.shells(count, self.wavevector)

    def radius_per(self, count: int) -> float:
        """Return the radius of the volume per particle, in bohr. For the electrons, it is r_s."""
        return float((3 * self.lattice.volume / (4 * np.pi * count)) ** (1 / 3))

    def rounded(self) -> list[Any]:
        """Return the cell's numbers to five decimals, to name a run by."""
        parts = self.vectors, self.twist, self.supercell, self.gas_electrons
        return [(np.round(part, 5) + 0.0).tolist() for part in parts]

    def to_dict(self) -> dict[str, Any]:
        return {key: np.array(value).tolist() for key, value in dataclasses.asdict(self).items()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any] | None) -> "Cell | None":
        return cls(**data) if data else None

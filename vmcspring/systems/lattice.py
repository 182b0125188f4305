"""The geometry of a lattice, which does not depend on the choice of its vectors."""

import functools
import itertools

import numpy as np
from numpy.typing import ArrayLike

SAME_LENGTH = 1e-6  # relative; vectors whose lengths differ by less belong to one shell


def integer_box(extents: ArrayLike) -> np.ndarray:
    """All triples [count, 3] with each entry from -extent to extent."""
    ranges = (range(-int(extent), int(extent) + 1) for extent in np.broadcast_to(extents, 3))
    return np.array(list(itertools.product(*ranges)))


class Lattice:
    """A lattice of points T. `basis` [3, 3] has its Minkowski-reduced vectors as rows."""

    def __init__(self, vectors: ArrayLike) -> None:
        from ase.geometry import minkowski_reduce  # slow to import

        self.basis = np.array(minkowski_reduce(np.array(vectors, float))[0])
        self.inverse = np.linalg.inv(self.basis)  # r @ inverse is r in fractions of the basis
        self.volume = float(abs(np.linalg.det(self.basis)))
        lengths = np.linalg.norm(self.basis, axis=1)
        self.inradius = float(lengths.min() / 2)  # a sphere of this radius misses its images
        self.longest = float(lengths.max())

    @functools.cached_property
    def reciprocal(self) -> "Lattice":
        return Lattice(2 * np.pi * self.inverse.T)

    def within(self, radius: float, offset: ArrayLike = (0, 0, 0)) -> np.ndarray:
        """The points T + offset [count, 3] that are shorter than `radius`, shortest first."""
        offset = self.shortest(np.array(offset, float))
        extents = radius * np.linalg.norm(self.inverse, axis=0) + np.abs(offset @ self.inverse)
        points = integer_box(extents) @ self.basis + offset
        lengths = np.linalg.norm(points, axis=1) / self.longest
        order = np.argsort(lengths.round(9), kind="stable")
        return points[order[lengths[order] * self.longest < radius]]

    def shells(self, count: int, offset: ArrayLike = (0, 0, 0)) -> np.ndarray:
        """Return the `count` shortest points T + offset, and the rest of the last one's shell."""
        radius = self.inradius
        while len(self.within(radius, offset)) < max(count, 1):
            radius *= 1.3
        last = np.linalg.norm(self.within(radius, offset)[max(count, 1) - 1])
        return self.within(last + SAME_LENGTH * self.inradius, offset)

    @functools.cached_property
    def shortcuts(self) -> np.ndarray:
        """The T [count, 3] that can give a nearer image than rounding the fractions does.

        An orthogonal lattice has none.
        """
        steps = integer_box(1) @ self.basis
        gains = np.abs(steps @ self.basis.T).sum(axis=1) - (steps**2).sum(axis=1)
        return steps[gains > 1e-9 * self.longest**2]

    def shortest(self, vectors: np.ndarray) -> np.ndarray:
        """Return the minimum image of each of vectors[..., 3]."""
        vectors = vectors - np.round(vectors @ self.inverse) @ self.basis
        images = vectors[..., None, :] - np.vstack([np.zeros(3), self.shortcuts])
        best = (images**2).sum(axis=-1).argmin(axis=-1)
        return np.take_along_axis(images, best[..., None, None], axis=-2)[..., 0, :]

    @functools.cached_property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Reciprocal vectors G [3 to 6, 3] and positive weights w, with sum w G G^T = 1.

        This is Selling's decomposition. It is unique, so it has all the lattice's symmetries.
        """
        corners = np.vstack([self.basis, -self.basis.sum(axis=0)])
        pairs = list(itertools.combinations(range(4), 2))  # pairs[-1 - n] complements pairs[n]
        tiny = 1e-9 * self.longest**2
        while acute := [(i, j) for i, j in pairs if corners[i] @ corners[j] > tiny]:
            i, j = acute[0]
            corners = corners + np.outer([-2 if k == i else k != j for k in range(4)], corners[i])
        weights = np.array([-corners[i] @ corners[j] for i, j in pairs])
        waves = np.array([np.cross(corners[i], corners[j]) for i, j in pairs[::-1]])
        kept = weights > tiny
        return 2 * np.pi * waves[kept] / self.volume, weights[kept] / (2 * np.pi) ** 2

    @functools.cached_property
    def rotations(self) -> np.ndarray:
        """The orthogonal R [count, 3, 3] for which r -> r @ R maps the lattice on itself."""
        metric, tolerance = self.basis @ self.basis.T, 10 * SAME_LENGTH * self.longest**2
        steps = integer_box(1) @ self.basis
        rows = (steps[abs((steps**2).sum(axis=1) - size) < tolerance] for size in np.diag(metric))
        images = np.array(list(itertools.product(*rows)))
        is_rigid = np.abs(images @ images.swapaxes(1, 2) - metric).max(axis=(1, 2)) < tolerance
        return self.inverse @ images[is_rigid]


def one_of_each_sign(vectors: np.ndarray) -> np.ndarray:
    """Keep only the first of each pair v and -v among vectors[count, 3]."""
    sums = np.linalg.norm(vectors[:, None] + vectors, axis=-1)
    return vectors[~np.tril(sums <= SAME_LENGTH * np.abs(vectors).max(), -1).any(axis=1)]

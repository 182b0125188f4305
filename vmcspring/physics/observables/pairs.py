"""The distribution of electron-electron distances."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.models.space import space_of
from vmcspring.physics.observables.base import Sample, register_observable
from vmcspring.physics.observables.means import Means
from vmcspring.systems import Molecule

# In bohr. The last bin takes all that lie further apart, so that every pair counts.
PAIR_EDGES = np.append(20 * np.linspace(0, 1, 81) ** 2, np.inf)
COUNTS = "pair_distribution:counts"


def pair_counts(molecule: Molecule, positions: jax.Array, edges: np.ndarray) -> jax.Array:
    """A histogram [like and unlike spins, bins] of the distances r_ij, between `edges` in bohr."""
    i, j = np.triu_indices(len(positions), 1)
    is_like = (i < molecule.n_up) == (j < molecule.n_up)
    vectors = space_of(molecule).displacement(positions[i] - positions[j])
    lengths, edges = jnp.linalg.norm(vectors, axis=-1)[:, None], edges.astype(positions.dtype)
    inside = (edges[:-1] <= lengths) & (lengths < edges[1:])
    return jnp.stack([inside[is_like].sum(axis=0), inside[~is_like].sum(axis=0)])


@register_observable("pair_distribution")
@dataclasses.dataclass(frozen=True)
class PairDistribution:
    """Pairs per bohr, sum over i < j of <delta(r - r_ij)>, as [like and unlike spins, bins]."""

    floats = 2 * len(PAIR_EDGES)

    def measure(self, sample: Sample) -> dict[str, jax.Array]:
        return {COUNTS: pair_counts(sample.nuclei, sample.positions, PAIR_EDGES)}

    def summarize(self, means: Means) -> dict[str, Any]:
        """`beyond` [2] counts the pairs past the last edge."""
        counts, edges = means.mean(COUNTS), PAIR_EDGES[:-1]
        entry = {part: np.array(each)[:, :-1] / np.diff(edges) for part, each in counts.items()}
        entry |= {"edges": edges, "beyond": np.array(counts["value"])[:, -1]}
        return {COUNTS: None, "pair_distribution": entry}

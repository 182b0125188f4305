"""The forward Laplacian, written out for FermiNet's layers.

It beats the general one because a pair feature depends on one vector, r_i - r_j, and so carries
3 derivatives through the pair stream instead of 3n.
"""

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.aliases import Params
from vmcspring.models import FermiNet
from vmcspring.models.ferminet import compression, spin_means, with_skip
from vmcspring.models.geometry import electron_electron, electron_nucleus, spin_blocks
from vmcspring.physics import jets


def ferminet_derivatives(
    model: FermiNet, params: Params, positions: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return the gradient [3n] and the Laplacian of log|psi| at positions[n, 3]."""
    n = len(positions)
    bound = model.bind({"params": params})
    nuclear = electron_nucleus(model.molecule, positions)
    pairs = electron_electron(positions)

    features = _feature_jets(bound, params, nuclear, pairs)
    linear = jnp.concatenate(
        [
            jets.dense(features[rows], params[f"orbital_{spin}"])
            for spin, rows in spin_blocks(model.molecule).items()
        ]
    )
    decay = jets.of_radial(bound.envelopes, *nuclear).sum(axis=1)
    orbitals = jets.multiply_by_local(linear, decay).reshape(n, -1, model.determinants, n)
    gradient, laplacian = jets.log_sum_determinants(orbitals)

    if model.nuclear_cusp:
        terms = jets.of_radial(bound.nuclear_terms, *nuclear).sum(axis=(1, 3))
        gradient += terms[:, jets.GRADIENT :].ravel()
        laplacian += terms[:, jets.LAPLACIAN].sum()
    if model.electron_cusp:
        # Electron i is the first of the terms (i, j) and the second of their twins (j, i).
        terms = 2 * jets.of_radial(bound.electron_terms, *pairs).sum(axis=(1, 3))
        gradient += terms[:, jets.GRADIENT :].ravel()
        laplacian += terms[:, jets.LAPLACIAN].sum()
    return gradient, laplacian


def _vector_jets(model: FermiNet, vectors: jax.Array, lengths: jax.Array) -> jax.Array:
    """`FermiNet.vector_input` as local jets [..., 5, 3]."""
    if not model.compress_inputs:
        return jets.of_vectors(vectors)
    return jets.of_scaled_vectors(vectors, jets.of_radial(compression, vectors, lengths))


def _feature_jets(
    model: FermiNet,
    params: Params,
    nuclear: tuple[jax.Array, jax.Array],
    pairs: tuple[jax.Array, jax.Array],
) -> jax.Array:
    """`FermiNet.features` as jets [n, 2 + 3n, width]."""
    n = model.molecule.n_electrons
    lengths = jets.of_radial(model.nuclear_input, *nuclear)
    inputs = jnp.concatenate([_vector_jets(model, *nuclear), lengths], -1)
    one = jets.spread(inputs.swapaxes(1, 2).reshape(n, 5, -1))

    lengths = jets.of_radial(model.pair_input, *pairs)
    distinct = ~np.eye(n, dtype=bool)[:, :, None, None]
    two = jnp.concatenate([_vector_jets(model, *pairs), lengths], -1) * distinct

    mean_weights = [np.eye(n)[rows].mean(axis=0) for rows in spin_blocks(model.molecule).values()]
    for layer in range(model.layers):
        own = jnp.concatenate([one, *(jets.weigh_pairs(two, w) for w in mean_weights)], -1)
        mean = jnp.concatenate(spin_means(model.molecule, one, axis=0), -1)
        total = jets.dense(own, params[f"own_{layer}"]) + jets.dense(mean, params[f"mean_{layer}"])
        one = with_skip(one, jets.tanh(total))
        if layer < model.layers - 1:
            two = with_skip(two, jets.tanh(jets.dense(two, params[f"pair_{layer}"])))
    return one

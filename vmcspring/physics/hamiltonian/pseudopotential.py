"""Semilocal pseudopotentials: what they add to the Coulomb energy of the cores' net charges."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.models import Psi
from vmcspring.models.geometry import electron_images
from vmcspring.models.updates import by_full_passes
from vmcspring.parallel.layout import in_chunks
from vmcspring.physics.hamiltonian.base import register_term
from vmcspring.physics.hamiltonian.quadrature import draw_by_size, randomly_rotated, spherical_rule
from vmcspring.systems import Molecule, Potential
from vmcspring.systems.potential import LOCAL


def radial_terms(
    potentials: Sequence[Potential | None], channels: Sequence[int], lengths: jax.Array
) -> jax.Array:
    """Each atom's terms of v_l at lengths[n, atoms, 1], as [n, atoms, channels, terms]."""
    rows = {
        (atom, column): [term[1:] for term in potential.terms if term.channel == channel]
        for atom, potential in enumerate(potentials)
        for column, channel in enumerate(channels)
        if potential
    }
    table = np.zeros((len(potentials), len(channels), max(map(len, rows.values())), 3))
    for place, terms in rows.items():
        table[place][: len(terms)] = np.reshape(terms, (-1, 3))
    power, exponent, coefficient = np.moveaxis(table, -1, 0).astype(lengths.dtype)
    r = lengths[..., None]
    return coefficient * jnp.exp(power * jnp.log(r) - exponent * r**2)


def cores_about(
    nuclei: Molecule, positions: jax.Array
) -> tuple[Sequence[Potential | None], jax.Array, jax.Array]:
    """The potentials of the atoms and of their near images, and `electron_nucleus` for those."""
    vectors, lengths = electron_images(nuclei, positions, max(p.reach for p in nuclei.potentials))
    return nuclei.potentials_by_atom * (lengths.shape[1] // len(nuclei.symbols)), vectors, lengths


def legendre(x: jax.Array, count: int) -> jax.Array:
    """P_0(x) to P_(count - 1)(x), along a new last axis."""
    values = [jnp.ones_like(x), x]
    for k in range(2, count):
        values.append(((2 * k - 1) * x * values[-1] - (k - 1) * values[-2]) / k)
    return jnp.stack(values[:count], axis=-1)


@register_term("ecp")
@dataclasses.dataclass(frozen=True)
class Pseudopotential:
    """The pseudopotentials' local energy: the sum over electrons i and cores I, r apart, of

        v(r) + sum_l (2l + 1) v_l(r) < P_l(cos theta) psi(r_i -> r') / psi >,

    where r' runs over the sphere about I through r_i, at an angle theta from r_i.

    The mean over the sphere uses a randomly rotated quadrature rule. Only `pairs` of the pairs
    (i, I) are evaluated, drawn by the size of their v_l. Both choices add variance but no bias.
    """

    order: int  # the rule is exact up to this degree
    pairs: int

    def __call__(
        self, psi: Psi, positions: jax.Array, nuclei: Molecule, key: jax.Array
    ) -> jax.Array:
        potentials, _, lengths = cores_about(nuclei, positions)
        local = radial_terms(potentials, [LOCAL], lengths).sum()
        if not any(potential.channels for potential in nuclei.potentials):
            return local
        electrons, targets, kernel = self.elements(positions, nuclei, key)
        return local + jnp.sum(kernel * _ratios(psi, positions, electrons, targets))

    def elements(
        self, positions: jax.Array, nuclei: Molecule, key: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The semilocal part as m one-electron moves r -> r'.

        Returns the moved electrons [m], their new positions [m, 3], and the weights <r|V|r'> [m] of
        the ratios psi(r') / psi(r), in hartree.
        """
        dtype = positions.dtype
        potentials, *geometry = cores_about(nuclei, positions)
        cores = {atom: p for atom, p in enumerate(potentials) if p and p.channels}
        channels = max(potential.channels for potential in cores.values())
        vectors, lengths = (x[:, np.array(list(cores))] for x in geometry)
        terms = radial_terms(list(cores.values()), range(channels), lengths)
        terms *= (2 * np.arange(channels)[:, None] + 1).astype(dtype)

        pair_key, rotation_key = jax.random.split(key)
        # Each term counts by its magnitude, so that a pair is still drawn where v_l crosses zero.
        sizes = jnp.abs(terms).sum(axis=(2, 3)).ravel()
        drawn, factors = draw_by_size(sizes, pair_key, self.pairs)
        electron, core = jnp.divmod(drawn, len(cores))
        vector, radius = vectors[electron, core][:, None], lengths[electron, core][:, None]
        strengths = terms.sum(axis=3)[electron, core] * factors[:, None]  # [pairs, channels]

        points, weights = (x.astype(dtype) for x in spherical_rule(self.order))
        directions = randomly_rotated(jnp.asarray(points), rotation_key, len(drawn))
        cosines = jnp.sum(directions * vector / radius, axis=-1)  # [pairs, points]
        kernel = weights * jnp.sum(strengths[:, None] * legendre(cosines, channels), axis=-1)

        targets = jnp.asarray(positions)[electron][:, None] + radius * directions - vector
        return electron.repeat(len(points)), targets.reshape(-1, 3), kernel.ravel()


def _ratios(psi: Psi, positions: jax.Array, electrons: jax.Array, targets: jax.Array) -> jax.Array:
    """psi(r_i -> r') / psi for each i of electrons[m] and r' of targets[m, 3].

    `psi` is a `Psi`, or any function from positions to the sign and log|psi|.
    """
    if isinstance(psi, Psi):
        updates, params = psi.ansatz.updates, psi.params
    else:
        updates, params = by_full_passes(lambda _, x: psi(x)), None
    cache = updates.cache(params, positions)
    # A chunk holds no more than the Laplacian's 3n + 2 channels, for which the memory is planned.
    chunk = 3 * len(positions) + 2
    return in_chunks(
        lambda move: updates.moved(params, cache, *move)[0], (electrons, targets), chunk
    )

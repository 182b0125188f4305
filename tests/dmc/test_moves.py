"""The moves keep psi^2 and the nodes at any time step, and hop at the pseudopotential's rate."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

from vmcspring.models import Ansatz, Psi
from vmcspring.physics.sampling.diffusion import Moves, diffuse, t_moves
from vmcspring.physics.sampling.population import Population, resampled, reweighted
from vmcspring.systems import read_molecule

COUNT = 40_000


class Lobes(nn.Module):
    """Each electron has (z + shift) exp(-2 r), whose node is a plane."""

    shift: float = 0

    def __call__(self, positions):
        heights = positions[:, 2] + self.shift
        logs = jnp.log(jnp.abs(heights)) - 2 * jnp.linalg.norm(positions, axis=1)
        return jnp.prod(jnp.sign(heights)), logs.sum()


def psi_of(molecule, shift=0.0):
    return Psi(Ansatz(Lobes(shift), molecule, follows_nuclei=False), {})


def on_sphere(rng, radii, shift):
    """Points at radii[...] whose directions follow (z + shift)^2."""
    points = np.zeros((*radii.shape, 3))
    is_missing = np.ones(radii.shape, bool)
    while is_missing.any():
        trial = rng.normal(size=points.shape)
        trial *= (radii / np.linalg.norm(trial, axis=-1))[..., None]
        points[is_missing] = trial[is_missing]
        is_missing &= rng.random(radii.shape) * (radii + shift) ** 2 > (trial[..., 2] + shift) ** 2
    return points.astype(np.float32)


def assert_mean(values, exact):
    assert abs(np.mean(values) - exact) < 4 * np.std(values) / np.size(values) ** 0.5


@pytest.mark.parametrize("in_turn", [False, True])
def test_a_long_step_keeps_psi_squared_and_crosses_no_node(in_turn):
    rng, psi = np.random.default_rng(0), psi_of(read_molecule("He"))
    start = on_sphere(rng, rng.gamma(5, 1 / 4, (COUNT, 2)), shift=0)  # r^4 exp(-4 r)
    step = jax.jit(jax.vmap(lambda x, key: diffuse(psi, x, jnp.float32(0.4), key, in_turn)))
    end = start
    for key in jax.random.split(jax.random.key(0), 6):
        end, moves = step(end, jax.random.split(key, COUNT))
    radii = np.linalg.norm(end, axis=-1)
    assert 0.3 < moves.accepted.mean() < 0.9
    assert_mean(radii, 5 / 4)
    assert_mean(1 / radii, 1)
    assert_mean((end[..., 2] / radii) ** 2, 3 / 5)
    assert np.all(np.prod(end[..., 2] * start[..., 2], axis=1) > 0)


@pytest.fixture(scope="module")
def hops():
    """Of one electron in carbon's core, whose potential has an s channel alone."""
    ion = dataclasses.replace(read_molecule("C", ecp="ccecp"), charge=3, spin=1)
    psi, radius, shift = psi_of(ion, shift=0.1), 0.4, 0.1
    start = on_sphere(np.random.default_rng(0), np.full((COUNT, 1), radius), shift)
    keys = jax.random.split(jax.random.key(0), COUNT)
    hop = jax.jit(jax.vmap(lambda x, t, key: t_moves(psi, psi.cache(x), t, key), (0, None, 0)))
    (term,) = (term for term in ion.potentials[0].terms if term.channel == 0)
    strength = term.coefficient * radius**term.power * np.exp(-term.exponent * radius**2)
    return start, lambda time: np.asarray(hop(start, time, keys).positions), strength


def lobe(low, high, power):
    return quad(lambda z: (z + 0.1) ** power, low, high)[0] / 0.8  # z is uniform on a sphere


def test_t_moves_happen_at_the_rate_of_the_negative_elements(hops):
    start, after, strength = hops
    time = 0.02 / strength
    rate = -2 * strength * lobe(-0.4, -0.1, 1) * lobe(-0.1, 0.4, 1) / lobe(-0.4, 0.4, 2)
    end = after(time)
    has_hopped = np.any(end != start, axis=(1, 2))
    assert_mean(has_hopped, rate * time)
    assert np.all(((end[:, 0, 2] + 0.1) * (start[:, 0, 2] + 0.1) < 0) == has_hopped)
    np.testing.assert_allclose(np.linalg.norm(end, axis=-1), 0.4, rtol=1e-5)


def test_t_moves_keep_psi_squared_however_long_the_step(hops):
    start, after, _ = hops
    end = after(1.0)
    assert np.mean(end != start) > 0.05
    assert_mean(end[:, 0, 2] < -0.1, lobe(-0.4, -0.1, 2) / lobe(-0.4, 0.4, 2))


def test_the_comb_takes_each_walker_as_often_as_its_weight():
    weights = jnp.array([0.3, 2.5, 0, 1.2, 2, 0])
    population = Population.of(jnp.arange(6.0).reshape(6, 1, 1))._replace(weights=weights)
    keys = jax.random.split(jax.random.key(0), 4000)
    found = jax.jit(jax.vmap(resampled, (None, 0)))(population, keys)
    copies = np.sum(found.positions.reshape(-1, 6, 1) == np.arange(6), axis=1)
    assert np.all(np.abs(copies - weights) < 1) and np.all(found.weights == 1)
    np.testing.assert_allclose(copies.mean(axis=0), weights, atol=0.03)


def test_weights_are_cut_off_and_a_broken_walker_dies():
    old = Population.of(jnp.zeros((4, 2, 3)))._replace(energies=jnp.array([-1, -0.6, -900, -1]))
    energies = jnp.array([-1, -0.8, -900, jnp.nan])
    moves = Moves(jnp.zeros((4, 2), bool), jnp.full((4, 2), 0.5), jnp.ones((4, 2)))
    new, found = jax.jit(reweighted)(old, old.positions, energies, moves, -1.0, 0.02)
    exact = np.exp(-0.01 * np.array([0, 0.3, -0.2 * (2 / 0.02) ** 0.5, np.inf]))
    np.testing.assert_allclose(new.weights, exact / exact.mean(), rtol=1e-6)
    assert (found["non_finite"], found["oldest"]) == (1, 1)

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from vmcspring.parallel.layout import Layout
from vmcspring.physics.sampling import Chain, Sampler, initial_walkers
from vmcspring.physics.sampling.start import assign_electrons
from vmcspring.systems import read_molecule


def run_chain(log_abs, method, scaled, walkers, rounds):
    layout = Layout.over(jax.devices()[:1], chunk=4000)
    sampler = Sampler(read_molecule("He"), log_abs, layout, method, scaled)
    sample = layout.jit(functools.partial(sampler.sample, steps=10))
    chain = layout.replicate(Chain(walkers, np.float32(0.01), np.array([0, 1], np.uint32)))
    for _ in range(rounds):
        chain, acceptance = sample(None, chain, True)
    return np.asarray(chain.walkers), acceptance


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(
    ("method", "target"), [("metropolis", 0.5), ("langevin", 0.574), ("sweep", 0.5)]
)
def test_walkers_reach_a_known_density_at_the_target_acceptance(method, target, scaled):
    exponents = np.array([2, 1], np.float32)

    def log_abs(_, x):
        return -jnp.sum(exponents * jnp.linalg.norm(x, axis=1))

    start = np.full((1999, 2, 3), 0.3, np.float32)
    walkers, acceptance = run_chain(log_abs, method, scaled, start, rounds=70)
    assert acceptance == pytest.approx(target, abs=0.02)
    for radii, exponent in zip(np.linalg.norm(walkers, axis=-1).T, exponents, strict=True):
        assert stats.kstest(radii, stats.gamma(3, scale=0.5 / exponent).cdf).pvalue > 0.001


def test_walkers_leave_and_never_enter_a_region_where_psi_is_nan():
    def log_abs(_, x):
        return jnp.where(x[0, 0] > 0, -jnp.sum(x**2), jnp.nan)

    start = np.full((50, 2, 3), -1e-4, np.float32)
    walkers, _ = run_chain(log_abs, "metropolis", False, start, rounds=10)
    assert np.all(walkers[:, 0, 0] > 0)


@pytest.mark.parametrize(
    ("name", "charge", "spin", "up", "down"),
    [
        ("H2", 0, 0, [1, 1], None),
        ("LiH", 0, 0, [3, 1], None),
        ("N2", 0, 0, [7, 7], None),
        ("O2", 0, 2, [8, 8], None),
        ("H2O", 0, 0, [8, 1, 1], None),
        ("O", -1, 1, [5], [4]),
        ("H2", 0, 2, [1, 1], [0, 0]),
    ],
)
def test_electrons_start_at_the_nuclei_that_would_hold_them(name, charge, spin, up, down):
    molecule = read_molecule(name, charge=charge, spin=spin)
    nuclei, count = assign_electrons(molecule), len(molecule.symbols)
    if down is None:  # then `up` counts both spins
        assert np.bincount(nuclei, minlength=count).tolist() == up
    else:
        assert np.bincount(nuclei[: molecule.n_up], minlength=count).tolist() == up
        assert np.bincount(nuclei[molecule.n_up :], minlength=count).tolist() == down
    walkers = initial_walkers(molecule, 4000, np.random.default_rng(0))
    np.testing.assert_allclose(walkers.mean(axis=0), molecule.positions[nuclei], atol=0.07)


@pytest.mark.parametrize("method", ["metropolis", "langevin"])
def test_jumps_carry_charge_and_spin_across_a_gap_in_the_right_shares(method):
    """Two wells of unlike widths. The weights [up's well, down's well] forbid no state."""
    molecule = read_molecule("H 0 0 0; H 0 0 30", unit="bohr")
    weights, widths = np.array([[0.1, 0.5], [0.25, 0.15]]), np.array([0.7, 1.5])

    def log_abs(_, x):
        squares = jnp.sum((x[:, None] - molecule.positions) ** 2, axis=-1)
        wells = -squares / (2 * widths**2) - 3 * np.log(widths)
        return jax.nn.logsumexp(wells[0, :, None] + wells[1] + np.log(weights)) / 2

    layout = Layout.over(jax.devices()[:1], chunk=4000)
    sampler = Sampler(molecule, log_abs, layout, method, scaled=True, jumps=4)
    sample = layout.jit(functools.partial(sampler.sample, steps=2))
    start = np.full((4000, 2, 3), 0.3, np.float32)
    chain = layout.replicate(Chain(start, np.float32(0.3), np.array([0, 1], np.uint32)))
    for _ in range(80):
        chain, _ = sample(None, chain, False)
    walkers = np.asarray(chain.walkers)
    well = (walkers[..., 2] > 15).astype(int)
    counts = np.bincount(2 * well[:, 0] + well[:, 1], minlength=4)
    assert stats.chisquare(counts, 4000 * weights.ravel()).pvalue > 0.001
    radii = np.linalg.norm(walkers - molecule.positions[well], axis=-1) / widths[well]
    assert stats.kstest(radii.ravel(), stats.chi(3).cdf).pvalue > 0.001


@pytest.mark.slow
def test_among_four_far_atoms_jumps_flip_all_spins_and_bring_strays_home():
    """Each electron has an exponential well of its own, in one order or with the spins flipped."""
    molecule = read_molecule("H 0 0 0; H 0 0 40; H 0 40 0; H 40 0 0", unit="bohr")
    homes = np.stack([molecule.positions, np.roll(molecule.positions, 2, axis=0)])

    def log_abs(_, x):
        logs = -2 * jnp.linalg.norm(x - homes, axis=-1).sum(axis=1)
        return jax.nn.logsumexp(logs + np.log([0.7, 0.3])) / 2

    layout = Layout.over(jax.devices()[:1], chunk=2000)
    sampler = Sampler(molecule, log_abs, layout, "metropolis", jumps=16)
    sample = layout.jit(functools.partial(sampler.sample, steps=1))
    start = np.broadcast_to(homes[0] + 6, (2000, 4, 3)).astype(np.float32)  # 10 bohr from home
    chain = layout.replicate(Chain(start, np.float32(1e-6), np.array([0, 1], np.uint32)))
    for _ in range(60):
        chain, _ = sample(None, chain, False)
    radii = np.linalg.norm(np.asarray(chain.walkers)[:, None] - homes, axis=-1)
    is_flipped = radii.sum(axis=2).argmin(axis=1)
    assert stats.binomtest(is_flipped.sum(), 2000, 0.3).pvalue > 0.001
    own = radii[np.arange(2000), is_flipped].ravel()
    assert stats.kstest(own, stats.gamma(3, scale=0.5).cdf).pvalue > 0.001

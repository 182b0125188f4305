"""The small CI states that the networks start from."""

import functools

import numpy as np
import pytest
from pyscf import fci, scf

from vmcspring.physics.mean_field import small_ci
from vmcspring.physics.mean_field.active_space import ion_orbitals
from vmcspring.physics.mean_field.basis import build_mole
from vmcspring.physics.mean_field.ci_start import CIStart, SampledState, _lowest_likely
from vmcspring.systems import read_molecule


@functools.cache
def start_of(name, spin=None, lowest_spin_only=False):
    return CIStart(read_molecule(name, spin=spin), "def2-svp", None, lowest_spin_only)


def values_of(start, vectors, positions):
    """Mixtures [determinants, mixtures] of CI's determinants, at positions[samples, n, 3]."""
    states = start.states
    functions = start._mole.eval_gto("GTOval_cart", positions.reshape(-1, 3))
    values = states.values(functions.reshape(*positions.shape[:2], -1), 20)
    return values @ states.vectors[:, :20].T @ vectors


def test_in_a_small_basis_it_is_full_ci():
    mole = build_mole(read_molecule("LiH"), "sto-3g")
    solver = fci.FCI(scf.RHF(mole).run(), singlet=False)
    energies, vectors = solver.kernel(nroots=3, pspace_size=1000)
    states = small_ci.solve(mole, ion_orbitals(mole), lowest_spin_only=False)
    np.testing.assert_allclose(states.energies[:3], energies - energies[0], atol=1e-7)
    spins = [fci.spin_square(vector, 6, (2, 2))[0] for vector in vectors]
    np.testing.assert_allclose(states.spin_squared[:3], spins, atol=1e-6)


def test_the_basis_reaches_the_third_shell_of_hydrogen():
    shells = np.repeat([1, 2, 3], [1, 4, 9])
    energies = start_of("H").states.energies[:14]
    np.testing.assert_allclose(energies, 0.5 - 0.5 / shells**2, atol=1e-3)


def test_carbon_has_five_equal_singlets_and_then_one():
    states = start_of("C", 0, lowest_spin_only=True).states
    assert np.ptp(states.energies[:5]) < 1e-6 and states.energies[5] > 0.03
    np.testing.assert_allclose(states.spin_squared, 0, atol=1e-6)


def test_the_next_start_is_orthogonal_to_states_that_have_turned():
    rng, start = np.random.default_rng(0), start_of("H")

    def hydrogen(angular, power, rate, radial=lambda r: 1, energy=-0.125):
        """Exact states, by importance resampling from r^power exp(-2 rate r)."""
        directions = rng.normal(size=(40_000, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        radii = rng.gamma(power + 3, 1 / (2 * rate), len(directions))
        values = angular(directions) * radial(radii) * np.exp(-rate * radii)
        odds = values**2 / (radii**power * np.exp(-2 * rate * radii))
        drawn = rng.choice(len(radii), 4000, p=odds / odds.sum())
        positions = (directions * radii[:, None])[drawn, None]
        return SampledState(
            positions, np.sign(values[drawn]), np.log(np.abs(values[drawn])), energy
        )

    axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    found = [
        hydrogen(lambda _: 1, 0, 1, energy=-0.5),
        hydrogen(lambda _: 1, 0, 0.3, lambda r: (2 - r) * np.exp(-0.2 * r)),
    ]
    found += [hydrogen(lambda d, axis=axis: d @ axis, 2, 0.5, lambda r: r) for axis in axes[:2]]
    values = values_of(start, start.next_state(found)[0], 3 * axes[:, None])
    assert np.abs(values[:2]).max() < 0.1 * abs(values[2])


@pytest.mark.parametrize(("name", "spin", "state"), [("He", 0, 2), ("He", 0, 7), ("Li", -1, 2)])
def test_a_few_determinants_hold_the_state(float64, name, spin, state):
    start = start_of(name, spin)
    vector = start.states.vectors[:, state]
    coefficients, _ = start._as_determinants(vector, 4)
    positions = np.random.default_rng(0).normal(size=(60, coefficients.shape[-1], 3)) * 2
    positions[:, :2] /= 4
    fitted = [np.linalg.det(start.matrix(coefficients, x)).sum() for x in positions]
    whole = values_of(start, vector, np.roll(positions, -1 if spin < 0 else 0, axis=1))
    assert abs(np.corrcoef(fitted, whole)[0, 1]) > 0.98


@pytest.mark.parametrize(("irrep", "axis"), [("B1u", 2), ("B2u", 1), ("B3u", 0)])
def test_each_p_state_of_hydrogen_has_a_symmetry_of_its_own(irrep, axis):
    start = CIStart(read_molecule("H"), "def2-svp", None, False, irrep)
    np.testing.assert_allclose(start.states.energies[:2], [3 / 8, 4 / 9], atol=1e-3)
    functions = start._mole.eval_gto("GTOval_cart", np.eye(3))
    values = np.abs(start.states.values(functions[:, None], 1)[:, 0])
    np.testing.assert_allclose(values / values.max(), np.eye(3)[axis], atol=1e-6)


def test_the_total_energy_is_that_of_ci():
    assert start_of("H").states.lowest == pytest.approx(-0.5, abs=1e-3)
    assert -7.44 < start_of("Li").states.lowest < -7.41


def test_a_state_that_ci_puts_too_high_may_be_missing():
    """As in carbon: 3P, 1D twice, 5S, which has the least correlation to gain, and 1S."""
    energies = np.array([0, 0.06, 0.06, 0.11, 0.13])
    levels = np.isclose(energies, energies[:, None])
    matches = [(levels[0], -0.09), (levels[1], -0.044), (levels[3], 0.064)]
    hopes = _lowest_likely(energies, matches)
    assert hopes[2] == -0.044 and hopes[4] < hopes[3] == 0.064
    untrained = [(levels[0], 0.5)]
    np.testing.assert_array_equal(_lowest_likely(energies, untrained), energies)

"""Each penalty's additions give the gradient that JAX finds for the penalty itself.

Space is a few points here, so that every integral is a sum.
"""

import dataclasses
import itertools
import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support import ROOT
from vmcspring.models import Psi
from vmcspring.models.updates import by_full_passes
from vmcspring.optimizers import Batch
from vmcspring.parallel.layout import Layout
from vmcspring.physics.penalties import LowerState, Overlap, Symmetry, TotalSpin, Trial
from vmcspring.systems import Molecule, read_molecule

pytestmark = pytest.mark.usefixtures("float64")


@dataclasses.dataclass(frozen=True)
class Table:
    """The parameters are psi's values. An electron's first coordinate numbers its point."""

    nuclei: Molecule

    def log_psi(self, table, positions):
        value = table[tuple(positions[:, 0].astype(int))]
        return jnp.sign(value), jnp.log(jnp.abs(value))

    @property
    def updates(self):
        return by_full_passes(self.log_psi)


def as_positions(points):
    return np.array(points, float).reshape(len(points), -1, 1) * np.ones(3)


def added_by(penalty, ansatz, table, positions, energy=0.0, lower=None, key=0):
    keys = np.tile(jax.random.PRNGKey(key), (len(positions), 1))
    energies = jnp.full(len(positions), energy)
    layout = Layout.over(chunk=10**4)
    return jax.jit(
        lambda table: penalty(Trial(Psi(ansatz, table), positions, energies, keys, layout, lower))
    )(table)


def gradient_from(added, ansatz, table, positions, weights):
    """What an optimizer makes of the additions."""
    batch = Batch(
        lambda table, x: ansatz.log_psi(table, x)[1],
        positions,
        added - weights @ added,
        weights,
        1,
        Layout.over(jax.devices()[:1]),
    )
    return jax.jit(batch.energy_gradient)(table)


def test_the_overlap_penalty_has_the_gradient_of_the_squared_overlap():
    # Both squared norms are 4,500, so that walkers in proportion to psi^2 are an exact sample.
    psi, phi = np.array([30.0, -20, 40, 40]), np.array([60.0, 10, -20, 20])
    own, others = (as_positions(np.repeat(range(4), (x**2).astype(int))) for x in (psi, phi))
    ansatz, table = Table(read_molecule("H")), jnp.array(psi / 7)
    lower = LowerState(jnp.array(1e5 * phi), others, -1.0)
    added = added_by(Overlap(margin=0.2), ansatz, table, own, energy=-0.7, lower=lower)

    def squared_overlap(table):
        return (table @ phi) ** 2 / (table @ table) / (phi @ phi)

    weight = 0.2 + 2 * 0.3 / (1 - squared_overlap(table))
    found = gradient_from(added, ansatz, table, own, np.full(len(own), 1 / len(own)))
    np.testing.assert_allclose(found, weight * jax.grad(squared_overlap)(table), rtol=3e-3)


def test_the_example_of_a_penalty_has_its_own_gradient():
    penalty = runpy.run_path(str(ROOT / "examples" / "own_penalty.py"))["Polarized"](0.3, 1.5)
    ansatz, table = Table(read_molecule("H")), jnp.array([1.0, -2, 3])
    own = as_positions(np.repeat(range(3), [1, 4, 9]))
    added = added_by(penalty, ansatz, table, own)
    found = gradient_from(added, ansatz, table, own, np.ones(14) / 14)
    exact = jax.grad(lambda x: 1.5 * (-(x**2) @ jnp.arange(3) / (x @ x) - 0.3) ** 2)(table)
    np.testing.assert_allclose(found, exact)


@pytest.mark.parametrize("share", [0.0, 0.3, 0.9])
def test_the_weight_outgrows_the_gap_however_far_a_state_has_collapsed(share):
    gap = 5.0
    assert Overlap().weight((1 - share) * gap, share**0.5) > 1.9 * gap


@pytest.mark.parametrize(("name", "spin"), [("Be", 0), ("Li", -1)])
def test_the_spin_penalty_has_the_value_and_the_gradient_of_the_squared_spin(name, spin):
    molecule = read_molecule(name, spin=spin)
    n, n_up, s = molecule.n_electrons, molecule.n_up, abs(spin) / 2

    def antisymmetric(table):
        table = table - table.swapaxes(n - 2, n - 1)
        return table - table.swapaxes(0, 1) if n_up == 2 else table

    def penalty(free):
        """By Dirac's identity, S^2 = n (4 - n) / 4 - the sum of all swaps of two positions."""
        psi = antisymmetric(free)
        swapped = sum(psi.swapaxes(i, j) for i, j in itertools.combinations(range(n), 2))
        squared_spin = n * (4 - n) / 4 - jnp.vdot(psi, swapped) / jnp.vdot(psi, psi)
        return 0.4 * (squared_spin - s * (s + 1)) / (2 * s + 2)

    free = jnp.array(np.random.default_rng(0).normal(size=[4] * n))
    table, backward = jax.vjp(antisymmetric, free)
    points = np.argwhere(np.abs(table) > 1e-12)
    weights = table[tuple(points.T)] ** 2 / jnp.vdot(table, table)
    ansatz, positions = Table(molecule), as_positions(points)
    added = added_by(TotalSpin(shift=0.4), ansatz, table, positions)
    assert weights @ added == pytest.approx(penalty(free))
    assert penalty(free) > 0.02
    (found,) = backward(gradient_from(added, ansatz, table, positions, weights))
    np.testing.assert_allclose(found, jax.grad(penalty)(free), atol=1e-12)


def test_the_symmetry_penalty_has_the_gradient_of_the_wrong_parity():
    # The points are -1, 0 and 1, and the last entry of the table is that of -1.
    ansatz, table = Table(read_molecule("H")), jnp.array([1.0, 3, -2])
    positions, weights = as_positions([0, 1, -1]), table**2 / (table @ table)
    added = added_by(Symmetry(-np.eye(3)[None], np.array([-1]), 0.7), ansatz, table, positions)

    def penalty(table):
        return 0.7 * (1 + table @ table[np.array([0, 2, 1])] / (table @ table))

    found = gradient_from(added, ansatz, table, positions, weights)
    np.testing.assert_allclose(found, jax.grad(penalty)(table), atol=1e-12)

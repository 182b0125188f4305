import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from tests.cells.systems import SKEWED, Determinant, gas, lithium_hydride
from tests.support import random_params
from vmcspring import read_molecule
from vmcspring.models import Ansatz, OrbitalNet, Psi
from vmcspring.optimizers import Batch, MinSR
from vmcspring.parallel.layout import Layout
from vmcspring.physics.hamiltonian import Kinetic
from vmcspring.physics.mean_field.plane_waves import PlaneWaves
from vmcspring.physics.sampling import initial_walkers

pytestmark = pytest.mark.usefixtures("float64")

SYSTEMS = {
    "gas at a general twist": lambda: gas(4, cell=SKEWED, twist=(0.2, -0.35, 0.9)),
    "polarized gas at a corner": lambda: gas(3, twist=(0.5, 0, 0.5)),
    "solid at a corner": lambda: lithium_hydride(ecp="ccecp", twist=(0.5, 0, 0)),
    "solid at a general twist": lambda: read_molecule("He 1 0 0", cell=SKEWED, twist=(0.1, 0.3, 0)),
}

QUICK, SLOW = list(SYSTEMS)[::2], list(SYSTEMS)[1::2]


def network(molecule, walkers=1):
    model = OrbitalNet(molecule, width=4)
    positions = initial_walkers(molecule, walkers, np.random.default_rng(0))
    return Psi(Ansatz(model, molecule, True), random_params(model, positions[0])), positions


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_twist_exchange_updates_and_derivatives(name):
    molecule = SYSTEMS[name]()
    psi, (x,) = network(molecule)
    cell, last = molecule.cell, len(x) - 1
    direction, step = np.random.default_rng(1).normal(size=(2, *x.shape)), 1e-4
    at = jax.jit(psi.__call__)

    def ratio(y):
        (sign, log_abs), (own_sign, own) = at(y), at(x)
        return complex(sign / own_sign * np.exp(log_abs - own))

    def with_last_at(place):
        return np.vstack([x[:-1], place])

    for vector, twist in zip(cell.vectors, cell.twist, strict=True):
        assert ratio(with_last_at(x[-1] + vector)) == pytest.approx(np.exp(2j * np.pi * twist))
    if molecule.n_up > 1:
        assert ratio(x[[1, 0, *range(2, len(x))]]) == pytest.approx(-1)

    place = direction[0, 0] + cell.vectors[0]
    moved = jax.jit(lambda x: psi.moved(psi.cache(x), jnp.int32(last), place)[0])(x)
    assert complex(moved) == pytest.approx(ratio(with_last_at(place)))

    gradient, laplacian = jax.jit(psi.derivatives)(x)
    shifts = step * np.eye(x.size).reshape(-1, *x.shape)
    ahead, behind = (np.log([ratio(x + side * shift) for shift in shifts]) for side in (1, -1))
    np.testing.assert_allclose(gradient, (ahead - behind) / (2 * step), rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(laplacian, (ahead + behind).sum() / step**2, rtol=1e-4)


def test_the_cusps_hold_across_the_boundary():
    molecule = read_molecule("He 1 0 0", cell=SKEWED, unit="bohr")
    psi, (x,) = network(molecule)
    log_abs, step = jax.jit(lambda x: psi(x)[1]), np.array([1e-6, 0, 0])
    for meeting, slope in [(x[0], 0.5), (molecule.positions[0], -2)]:
        near = [log_abs(np.array([x[0], meeting + SKEWED[1] + k * step])) for k in (2, -2, 1, -1)]
        assert (near[0] + near[1] - near[2] - near[3]) / 2e-6 == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize("twist", [(0, 0, 0), (0.5, 0.5, 0), (0.13, -0.4, 0.27)])
def test_free_electrons_have_their_exact_energy_everywhere(twist):
    molecule = gas(5, twist=twist)
    side = molecule.cell.vectors[0][0]
    levels = np.sort(((np.mgrid[-2:3, -2:3, -2:3].reshape(3, -1).T + twist) ** 2).sum(axis=1))
    exact = (2 * np.pi / side) ** 2 / 2 * (levels[:3].sum() + levels[:2].sum())
    psi = Psi(Ansatz(Determinant(molecule), molecule, False), {"scale": jnp.zeros(())})
    walkers = initial_walkers(molecule, 4, np.random.default_rng(0))
    energies = jax.jit(jax.vmap(lambda x: Kinetic()(psi, x, molecule, None)))(walkers)
    np.testing.assert_allclose(energies, exact, atol=1e-9)


@pytest.mark.parametrize(("rs", "energy"), [(1, 8.49148), (5, -0.81255)])
def test_the_gas_has_the_published_hartree_fock_energy(rs, energy):
    assert PlaneWaves(gas(rs=rs)).report()["energy"] == pytest.approx(energy, abs=6e-6)


def test_a_complex_step_equals_dense_algebra():
    psi, walkers = network(gas(3, twist=(0.2, 0.1, 0)), walkers=7)
    ansatz, rng, damping = psi.ansatz, np.random.default_rng(2), 0.1
    weights = np.array([1, 1, 0, 1, 1, 1, 1]) / 6
    residuals = rng.normal(size=7) + 1j * rng.normal(size=7)
    residuals -= weights @ residuals
    layout = Layout.over(jax.devices()[:3], chunk=2, gram_tile=4)

    @layout.jit
    def found(params, walkers):
        parts = {"phase": ansatz.phase, "phase_residuals": residuals.imag}
        shares, one = jnp.asarray(weights), jnp.ones(())
        batch = Batch(ansatz.log_abs, walkers, residuals.real, shares, one, layout, **parts)
        step = MinSR(1, 0, damping, 0).update(params, None, batch)[0]
        return ravel_pytree(step)[0], ravel_pytree(batch.energy_gradient(params))[0]

    flat, unravel = ravel_pytree(psi.params)

    def values(flat):
        sign, log_abs = jax.vmap(ansatz.log_psi, (None, 0))(unravel(flat), walkers)
        return sign * jnp.exp(log_abs)

    rows = np.array(jax.jit(lambda flat: jax.jacfwd(values)(flat) / values(flat)[:, None])(flat))
    rows -= weights @ rows
    overlap = (rows.conj().T @ (weights[:, None] * rows)).real
    force = (rows.conj().T @ (weights * residuals)).real
    step, gradient = found(psi.params, walkers)
    np.testing.assert_allclose(gradient, 2 * force, atol=1e-9)
    exact = -np.linalg.solve(overlap + damping * np.eye(len(flat)), force)
    np.testing.assert_allclose(step, exact, atol=1e-9)

"""Default runs against exact energies and properties. Minutes each: `make test-physics`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import vmcspring
from vmcspring.models import as_log_abs
from vmcspring.optimizers import Jacobian, solve_damped
from vmcspring.parallel.layout import Layout

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    @functools.cache
    def train(molecule):
        config = vmcspring.default_config()
        config.system.molecule = molecule
        config.inference.spin_squared = molecule == "Li"
        config.workdir = tmp_path_factory.mktemp(molecule)
        return vmcspring.run(config, quiet=True)

    return train


@pytest.mark.parametrize("molecule", ["H", "He", "H2", "Li", "LiH"])
def test_defaults_reach_chemical_accuracy_from_above(trained, molecule):
    result = trained(molecule)
    assert result.error < 0.5e-3
    assert -4 * result.error - 1e-6 < result.energy - result.reference < 1.6e-3


@pytest.mark.parametrize(("ion", "exact"), [("H-", -0.527751), ("Ne+8", -93.906806)])
def test_defaults_suit_the_loosest_ion_and_the_tightest(trained, ion, exact):
    assert trained(ion).energy == pytest.approx(exact, abs=1.6e-3)


def test_lithium_is_a_doublet_and_lithium_hydride_has_its_dipole(trained):
    assert trained("Li").observables["spin_squared"]["value"] == pytest.approx(0.75, abs=0.02)
    assert trained("LiH").observables["dipole_magnitude"]["value"] == pytest.approx(2.3, abs=0.1)


def test_float32_gives_float64s_update_on_a_trained_network(trained):
    wavefunction = vmcspring.load(trained("LiH").workdir)
    log_abs, count = as_log_abs(wavefunction.model), len(wavefunction.walkers)
    energies = np.asarray(wavefunction.local_energy(wavefunction.walkers))
    epsilon = (energies.mean() - energies) / count**0.5
    layout = Layout.over()

    @layout.jit
    def single(params, walkers):
        jacobian = Jacobian.of(log_abs, params, walkers, jnp.full(count, 1 / count), layout)
        return ravel_pytree(solve_damped(jacobian, epsilon, 1e-3)[0])[0]

    inputs = jax.device_get((wavefunction.params, wavefunction.walkers))
    ours = np.asarray(single(*inputs))
    with jax.enable_x64(True):
        gradients = jax.vmap(lambda p, x: ravel_pytree(jax.grad(log_abs)(p, x))[0], (None, 0))
        o = np.asarray(jax.jit(gradients)(*jax.tree.map(np.float64, inputs)))
    o = (o - o.mean(axis=0)) / count**0.5
    exact = o.T @ np.linalg.solve(o @ o.T + 1e-3 * np.eye(count), epsilon)
    assert np.linalg.norm(ours - exact) < 0.01 * np.linalg.norm(exact)

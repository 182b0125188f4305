import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support import small_system
from vmcspring.config.components import build_hamiltonian
from vmcspring.config.resolve import resolve
from vmcspring.models import Ansatz, Psi
from vmcspring.models.derivatives import fastest_derivatives, general_derivatives
from vmcspring.statistics.clipping import Clipping, summarize
from vmcspring.systems import read_molecule

pytestmark = pytest.mark.usefixtures("float64")
CUSPS = {"electron_cusp": True, "nuclear_cusp": True}


@pytest.mark.parametrize(
    ("name", "molecule", "spin", "options"),
    [
        ("ferminet", "LiH", 2, {}),  # here even the first layers have skips
        ("ferminet", "Li", -1, CUSPS),
        ("ferminet", "LiH", 0, CUSPS | {"compress_inputs": True}),
        ("ferminet", "H", 1, CUSPS | {"layers": 1}),
        ("corenet", "LiH", 2, {"layers": 2}),
        ("psiformer", "Li", 1, CUSPS),
    ],
)
def test_laplacians_match_the_full_hessian(name, molecule, spin, options):
    model, log_abs, params, walkers = small_system(name, molecule, spin=spin, **options)

    @jax.jit
    def three_ways(positions):
        def flat(x):
            return log_abs(params, x.reshape(-1, 3))

        exact = jax.grad(flat)(positions.ravel()), jnp.trace(jax.hessian(flat)(positions.ravel()))
        ways = fastest_derivatives(model), general_derivatives(log_abs)
        return exact, [way(params, positions) for way in ways]

    for positions in walkers[:3]:
        (gradient, laplacian), others = three_ways(positions)
        for other_gradient, other_laplacian in others:
            np.testing.assert_allclose(other_gradient, gradient, rtol=1e-8)
            np.testing.assert_allclose(other_laplacian, laplacian, rtol=1e-8)


def local_energies(model, molecule, params, walkers):
    """By the Hamiltonian that a run of `molecule` would build."""
    hamiltonian = build_hamiltonian(resolve({"system": {"molecule": molecule}})[0])
    psi = Psi(Ansatz.of(model, molecule, params), params)
    return jax.jit(jax.vmap(lambda x: hamiltonian.local_energy(psi, x, jax.random.key(0))))(walkers)


def test_ferminet_set_to_an_exact_hydrogenic_state_has_constant_local_energy():
    model, _, params, walkers = small_system(molecule="He+", determinants=1)
    params["orbital_up"]["kernel"] *= 0
    params["envelope_up"]["exponent"][:] = 2
    energies = local_energies(model, model.molecule, params, walkers)
    np.testing.assert_allclose(energies.total, -2, atol=1e-12)


class Hydrogen2p(nn.Module):
    def __call__(self, x):
        return jnp.sign(x[0, 2]), jnp.log(jnp.abs(x[0, 2])) - jnp.linalg.norm(x) / 2


def test_an_excited_hydrogen_state_has_constant_local_energy():
    walkers = np.random.default_rng(0).normal(size=(20, 1, 3))
    energies = local_energies(Hydrogen2p(), read_molecule("H"), {}, walkers)
    np.testing.assert_allclose(energies.total, -1 / 8, atol=1e-9)


def test_potential_of_a_rectangle_of_charges():
    molecule = read_molecule("He 0 0 0; H 3 0 0", unit="bohr", charge=1)
    electrons = np.array([[[0.0, 4, 0], [3, 4, 0]]])
    expected = 2 / 3 + 1 / 3 - (2 / 4 + 1 / 5) - (2 / 5 + 1 / 4)
    assert local_energies(Hydrogen2p(), molecule, {}, electrons).potential == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("clipping", "clipped"),
    [
        (Clipping(1, "mad", "mean"), [0, 1, 2, 3, 5 + 5.6]),
        (Clipping(1, "std", "mean"), [0, 1, 2, 3, 5 + np.sqrt(50)]),
        (Clipping(0.5, "mad", "median"), [0, 1, 2, 3, 2 + 2.1]),
        (Clipping(0), [0, 1, 2, 3, 19]),
    ],
)
def test_clipping_leaves_out_what_is_not_finite_and_centres_again(clipping, clipped):
    residuals = clipping.residuals(np.array([0, 1, 2, 3, 19, np.nan, -np.inf]))
    np.testing.assert_allclose(residuals, [*(clipped - np.mean(clipped)), 0, 0], atol=1e-12)


def test_the_summary_is_unclipped():
    summary = summarize(np.array([0, 1, 2, 3, 19, np.inf]))
    assert (summary["energy"], summary["variance"], summary["non_finite"]) == (5, 62.5, 1)

"""The pseudopotential term against PySCF's integrals, and its random rules against exact sums."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pyscf import dft

from tests.support import random_params, small_model
from vmcspring.models import Ansatz, Psi
from vmcspring.models.derivatives import fastest_derivatives
from vmcspring.physics.hamiltonian import Pseudopotential
from vmcspring.physics.hamiltonian.quadrature import draw_by_size, randomly_rotated, spherical_rule
from vmcspring.physics.mean_field.basis import build_mole
from vmcspring.physics.observables.standard import dipole_moment
from vmcspring.systems import read_molecule

pytestmark = pytest.mark.usefixtures("float64")


def keys(count):
    return jax.random.split(jax.random.PRNGKey(0), count)


def mean_on_sphere(powers):
    """Of x^a y^b z^c."""
    odd_products = [math.prod(range(power - 1, 0, -2)) for power in (*powers, sum(powers) + 2)]
    return all(power % 2 == 0 for power in powers) * math.prod(odd_products[:3]) / odd_products[3]


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 6, 11, 31])
def test_a_rule_is_exact_to_its_order(order):
    points, weights = spherical_rule(order)
    for powers in itertools.product(range(min(order, 11) + 1), repeat=3):
        if sum(powers) <= order:
            found = weights @ np.prod(points**powers, axis=1)
            assert found == pytest.approx(mean_on_sphere(powers), abs=1e-12)


def test_a_rotated_rule_is_exact_on_average_beyond_its_order():
    points, weights = spherical_rule(2)
    rotated = np.asarray(jax.jit(randomly_rotated, static_argnums=2)(points, keys(1)[0], 20_000))
    assert np.allclose(rotated @ rotated.swapaxes(1, 2), points @ points.T)
    for powers in [(0, 0, 6), (2, 2, 0), (1, 1, 1), (4, 0, 0)]:
        means = np.prod(rotated**powers, axis=2) @ weights
        assert abs(means.mean() - mean_on_sphere(powers)) < 4 * means.std() / len(means) ** 0.5


def test_drawn_terms_count_once_on_average_and_large_ones_always():
    sizes = jnp.array([0.3, 40.0, 0.0, 0.02, 0.5, 0.1])
    draw = jax.jit(jax.vmap(lambda key, sizes: draw_by_size(sizes, key, 3), (0, None)))
    drawn, factors = map(np.asarray, draw(keys(20_000), sizes))
    counted = ((drawn[..., None] == np.arange(6)) * factors[..., None]).sum(axis=1)
    assert np.allclose(counted[:, [1, 4]], 1)
    rest = counted[:, [0, 3, 5]]
    assert np.all(np.abs(rest.mean(axis=0) - 1) < 4 * rest.std(axis=0) / len(rest) ** 0.5)
    assert np.isfinite(draw(keys(20_000), 0 * sizes)[1]).all()


@pytest.mark.parametrize(
    ("atoms", "ecp"),
    [
        ("S 0 0 0; H 0.3 0.5 1.2; C 1.1 -0.9 0.2", "S:ccecp,H:ccecp,C:bfd"),
        ("I 0 0 0; Au 0.4 0.5 2.4", "I:def2,Au:ccecp"),  # up to f, and not finite at the nucleus
        ("Cl 0 0 0; H 0.4 0.5 1", "lanl2dz"),  # 1 / r^2
    ],
)
def test_the_mean_in_an_orbital_is_pyscfs_integral(atoms, ecp):
    """The orbital is a sum of off-centre Gaussians, so that it has every angular momentum."""
    neutral = read_molecule(atoms, ecp=ecp)
    molecule = read_molecule(neutral, charge=neutral.n_electrons - 1)
    mole = build_mole(molecule, "even-tempered")
    rng = np.random.default_rng(0)
    centers = molecule.positions + 0.3 * rng.normal(size=molecule.positions.shape)
    coefficients = np.array([1.0, -0.7, 0.5])[: len(centers)]

    ghosts = [("ghost-H", center) for center in centers]
    mole.build(atom=mole.atom + ghosts, basis=mole.basis | {"ghost-H": [[0, [0.8, 1.0]]]})
    own = slice(-len(centers), None)
    scale = (np.pi / 1.6) ** 1.5 / mole.intor("int1e_ovlp")[-1, -1]
    expected = scale * coefficients @ mole.intor("ECPscalar")[own, own] @ coefficients

    def orbital(positions):
        return jnp.exp(-0.8 * jnp.sum((positions - centers) ** 2, axis=1)) @ coefficients

    def psi(positions):
        return jnp.sign(orbital(positions)), jnp.log(jnp.abs(orbital(positions)) + 1e-300)

    def density_times_term(positions, key):
        return orbital(positions) ** 2 * Pseudopotential(11, 2)(psi, positions, molecule, key)

    grid = dft.Grids(build_mole(molecule, "even-tempered"))
    grid.atom_grid, grid.prune = (75, 194), None
    grid.build()
    values = jax.jit(jax.vmap(density_times_term))(grid.coords[:, None], keys(len(grid.coords)))
    assert grid.weights @ values == pytest.approx(expected, rel=3e-4)


def network(molecule, **options):
    model = small_model("ferminet", molecule, layers=1, determinants=1, **options)
    positions = 0.6 * np.random.default_rng(1).normal(size=(molecule.n_electrons, 3))
    return model, random_params(model, positions), positions


def test_few_pairs_and_points_give_the_mean_and_the_slope_of_all():
    molecule = read_molecule("Be 0 0 0; Al 0 0 0.8", ecp="ccecp")
    model, params, positions = network(molecule)
    psi = Psi(Ansatz(model, molecule, follows_nuclei=True), params)

    def energy(term, shift, key):
        moved = psi.at(molecule.positions + shift * np.array([[0, 0, 0], [0.6, 0, 0.8]]))
        return term(moved, positions, moved.ansatz.nuclei, key)

    cheap = jax.value_and_grad(lambda *args: energy(Pseudopotential(2, 3), *args))
    samples = np.array(jax.jit(jax.vmap(cheap, (None, 0)))(0.0, keys(4000)))
    full = jax.jit(lambda shift: energy(Pseudopotential(31, 10), shift, keys(1)[0]))
    expected = [full(0.0), (full(1e-5) - full(-1e-5)) / 2e-5]
    errors = samples.std(axis=1) / samples.shape[1] ** 0.5
    assert np.all(np.abs(samples.mean(axis=1) - expected) < 4 * errors)
    assert np.all(errors < 0.05 * np.abs(expected))


def test_there_is_a_cusp_only_where_the_potential_diverges():
    molecule = read_molecule("Li 0 0 0; Rb 0 0 3; H 3 0 0", ecp="Li:ccecp,Rb:def2", charge=9)
    model, params, positions = network(molecule, nuclear_cusp=True)
    gradient = jax.jit(lambda x: fastest_derivatives(model)(params, x)[0][2])
    for nucleus, charge in zip(molecule.positions, (0, 9, 1), strict=True):
        above, below = (
            gradient(np.concatenate([[nucleus + np.array([0, 0, step])], positions[1:]]))
            for step in (1e-7, -1e-7)
        )
        assert (above - below) / 2 == pytest.approx(-charge, abs=1e-3)


def test_an_ions_dipole_is_that_with_its_core_electrons_on_the_nucleus():
    whole, valence = (read_molecule("LiH", charge=1, ecp=ecp) for ecp in (None, "ccecp"))
    outer = np.array([[0.3, 0.1, 2.0]])
    with_core = np.concatenate([outer, whole.positions[[0, 0]]])
    assert np.allclose(dipole_moment(valence, outer), dipole_moment(whole, with_core))

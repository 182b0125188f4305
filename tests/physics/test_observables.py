import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from vmcspring.models.updates import by_full_passes
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.observables import OBSERVABLES, STANDARD, Means, standard, summarize
from vmcspring.physics.observables.spin import local_spin_squared
from vmcspring.systems import read_molecule

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize(("symmetry", "expected"), [(1, 0), (-1, 2)])
def test_spin_of_two_electrons_in_two_orbitals(symmetry, expected):
    def log_psi(_, x):
        inner, outer = jnp.exp(-jnp.sum(x**2, axis=1)), x[:, 0]
        psi = inner[0] * outer[1] + symmetry * inner[1] * outer[0]
        return jnp.sign(psi), jnp.log(jnp.abs(psi))

    positions = jnp.array([[0.1, 0.5, -0.3], [0.7, -0.2, 0.4]])
    found = local_spin_squared(by_full_passes(log_psi), read_molecule("He"), None, positions)
    assert found == pytest.approx(expected, abs=1e-10)


def test_spin_of_a_restricted_doublet():
    def log_psi(_, x):
        r = jnp.linalg.norm(x, axis=1)
        core, valence = jnp.exp(-3 * r), (1 - r) * jnp.exp(-r)
        psi = (core[0] * valence[1] - core[1] * valence[0]) * core[2]
        return jnp.sign(psi), jnp.log(jnp.abs(psi))

    positions = jnp.asarray(np.random.default_rng(0).normal(size=(3, 3)))
    found = local_spin_squared(by_full_passes(log_psi), read_molecule("Li"), None, positions)
    assert found == pytest.approx(0.75)


def test_averages_over_exact_samples_of_a_displaced_hydrogen_atom():
    rng = np.random.default_rng(0)
    molecule, count = read_molecule("H 0 0 5", unit="bohr"), 40_000
    radii, directions = rng.gamma(3, 0.5, count), rng.normal(size=(count, 1, 3))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    walkers = radii[:, None, None] * directions + [0, 0, 5]

    def each(function, walkers):
        return jax.jit(jax.vmap(functools.partial(function, molecule)))(walkers)

    means = {
        "potential": -1 / radii,
        "kinetic": 1 / radii - 0.5,
        "dipole": each(standard.dipole_moment, walkers + np.array([0.5, 0, 0])),
        "radial_density": each(standard.radial_density, walkers),
    }
    found = summarize(
        {name: OBSERVABLES.get(name)() for name in STANDARD}, Means(means, np.ones(count))
    )

    edges = standard.RADIAL_EDGES
    within = 1 - np.exp(-2 * edges) * (1 + 2 * edges + 2 * edges**2)
    exact = {"virial_ratio": 2, "kinetic": 0.5, "dipole": [-0.5, 0, 0], "dipole_magnitude": 0.5}
    for name, value in exact.items():
        assert np.all(
            np.abs(np.subtract(found[name]["value"], value)) < 4 * np.array(found[name]["error"])
        )
    # <x^2> = 1, and -V/T moves by 2 dV, where V has variance 1.
    assert found["dipole_magnitude"]["error"] == pytest.approx(count**-0.5, rel=0.05)
    assert found["virial_ratio"]["error"] == pytest.approx(2 * count**-0.5, rel=0.2)
    density = found["radial_density"]["value"][0]
    np.testing.assert_allclose(density, np.diff(within) / np.diff(edges), atol=0.05)


@pytest.mark.parametrize(("name", "spin"), [("LiH", 0), ("C", -2), ("He+", 1)])
def test_hartree_fock_orbitals_match_pyscfs_own_values(name, spin):
    from pyscf import gto

    molecule = read_molecule(name, spin=spin)
    target = HartreeFock(molecule, "cc-pvdz")
    coefficients, _ = target.solve()
    atoms = list(zip(molecule.symbols, molecule.positions_bohr, strict=True))
    mole = gto.M(
        atom=atoms, unit="bohr", basis="cc-pvdz", cart=True, charge=molecule.charge, spin=abs(spin)
    )
    positions = np.random.default_rng(0).normal(size=(molecule.n_electrons, 3))
    expected = mole.eval_gto("GTOval_cart", positions) @ coefficients
    up = molecule.n_up
    expected[:up, up:] = expected[up:, :up] = 0
    np.testing.assert_allclose(
        jax.jit(target.matrix)(coefficients, positions), expected, atol=1e-12
    )
    for block in (coefficients[:, :up], coefficients[:, up:]):
        overlaps = block.T @ mole.intor("int1e_ovlp") @ block
        np.testing.assert_allclose(overlaps, np.eye(block.shape[1]), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "spin", "rates"),
    [
        ("He+", 1, [2]),
        # Lithium's Hartree-Fock orbital energies are -2.48 and -0.196 Ha.
        ("Li", 1, [2.23, 0.63, 2.22]),
        ("Li", -1, [2.22, 2.23, 0.63]),
    ],
)
def test_orbitals_decay_as_their_energies_say(name, spin, rates):
    target = HartreeFock(read_molecule(name, spin=spin), "cc-pvtz")
    np.testing.assert_allclose(target.decay_rates(), rates, atol=0.01)


def test_an_unbound_orbital_still_decays():
    assert HartreeFock(read_molecule("He-"), "def2-svp").decay_rates().min() > 0.3

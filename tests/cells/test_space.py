import itertools

import jax
import numpy as np
import pytest

from tests.cells.systems import FCC, OTHER_VECTORS, SKEWED, gas
from vmcspring import read_molecule
from vmcspring.models.space import space_of
from vmcspring.models.space.ewald import Ewald
from vmcspring.models.space.periodic import Periodic
from vmcspring.parallel.backend.fusion import storing
from vmcspring.parallel.backend.sine import sine_of_turns
from vmcspring.systems.lattice import Lattice, integer_box

pytestmark = pytest.mark.usefixtures("float64")
BCC = 1 - 2 * np.eye(3)
HEXAGONAL = np.array([[3, 0, 0], [-1.5, 1.5 * 3**0.5, 0], [0, 0, 7]])
LATTICES = [FCC, BCC, HEXAGONAL, SKEWED, OTHER_VECTORS @ SKEWED, np.diag([1.8, 12, 12])]


def energy(vectors, charges, places, **options):
    space = Periodic(vectors)
    ewald = Ewald(space.lattice, **options)
    total = jax.jit(lambda x: ewald.energy(np.array(charges, float), x, space.displacement))
    return float(total(places))


def test_madelung_constants():
    assert energy(FCC, [1, -1], np.array([[0, 0, 0], [1.0, 0, 0]])) == pytest.approx(-1.7475646)
    assert Ewald(Lattice(3 * np.eye(3))).madelung() == pytest.approx(-2.837297 / 6)
    for vectors, constant in [(BCC, -0.895929), (FCC, -0.895874)]:
        rs = (3 * Lattice(vectors).volume / (4 * np.pi)) ** (1 / 3)
        assert energy(vectors, [1], np.zeros((1, 3))) * rs == pytest.approx(constant, abs=1e-6)


@pytest.mark.parametrize("vectors", [SKEWED, np.diag([1.8, 12, 12])])
def test_the_sum_depends_on_neither_the_vectors_nor_the_split(vectors):
    charges, places = [3, 14, -1, -1, -1], 5 * np.random.default_rng(0).normal(size=(5, 3))
    others = [energy(vectors, charges, places, range_in_cells=share) for share in (0.6, 1.7)]
    others.append(energy(OTHER_VECTORS @ vectors, charges, places))
    np.testing.assert_allclose(others, energy(vectors, charges, places), rtol=0, atol=5e-6)


def test_a_supercell_has_its_cells_energies():
    charges, places = [2, -1, -1, -1], np.random.default_rng(0).normal(size=(4, 3))
    twice = energy(SKEWED * [[2], [1], [1]], 2 * charges, np.vstack([places, places + SKEWED[0]]))
    assert twice == pytest.approx(2 * energy(SKEWED, charges, places), abs=1e-6)


def test_a_molecule_in_a_growing_cell_keeps_only_the_field_of_its_dipole():
    molecule, electrons = read_molecule("H2"), np.array([[0.3, 0.1, 0.9], [-0.2, 0.4, -0.1]])
    free = float(space_of(molecule).coulomb(molecule, electrons))
    dipole = molecule.positions.sum(axis=0) - electrons.sum(axis=0)
    boxed = read_molecule(molecule, cell=[40] * 3, unit="bohr")
    expected = free - 2 * np.pi / 3 * dipole @ dipole / 40**3
    assert jax.jit(lambda x: space_of(boxed).coulomb(boxed, x))(electrons) == pytest.approx(
        expected, abs=2e-7
    )


@pytest.mark.parametrize("vectors", LATTICES)
def test_displacements_and_images_agree_with_a_search(vectors):
    space, points = Periodic(vectors), 6 * np.random.default_rng(0).normal(size=(200, 3))
    basis = space.lattice.basis
    inside = points - np.round(points @ np.linalg.inv(basis)) @ basis
    lengths = np.linalg.norm(inside[:, None] + integer_box(5) @ basis, axis=-1)
    found = np.asarray(jax.jit(space.displacement)(points))
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), lengths.min(axis=1))
    np.testing.assert_allclose(found, space.lattice.shortest(points), atol=1e-12)
    reach = 2.5 * space.lattice.inradius
    images = np.linalg.norm(found[:, None] + space.translations(reach), axis=-1)
    np.testing.assert_array_equal((images < reach).sum(axis=1), (lengths < reach).sum(axis=1))


@pytest.mark.parametrize("vectors", LATTICES)
def test_inputs_are_periodic_and_true_at_short_range(vectors):
    short = 0.01 * np.random.default_rng(0).normal(size=(5, 3))
    seen, squares = jax.jit(Periodic(vectors).seen)(short + [2, -1, 3] @ vectors)
    np.testing.assert_allclose(seen, short, atol=1e-7)
    np.testing.assert_allclose(squares[:, 0], (short**2).sum(axis=1), rtol=1e-5)


def test_point_groups_and_shells():
    counts = [len(Lattice(vectors).rotations) for vectors in LATTICES]
    assert counts == [48, 48, 24, 2, 2, 16]
    cell = gas().cell
    assert [len(cell.waves(n)) for n in (1, 2, 7, 8, 20, 28)] == [1, 7, 7, 19, 27, 33]
    for first, second in itertools.combinations(gas(twist=(0.3, 0, 0)).cell.waves(5), 2):
        steps = (first - second) @ np.transpose(cell.vectors) / (2 * np.pi)
        np.testing.assert_allclose(steps, steps.round(), atol=1e-12)


def test_the_fast_sine_and_its_derivatives_are_exact_to_float32():
    turns = np.linspace(-3, 3, 1001, dtype=np.float32)
    with storing(True):
        values = sine_of_turns(jax.numpy.asarray(turns))
        bends = jax.vmap(jax.grad(jax.grad(sine_of_turns)))(turns)
    np.testing.assert_allclose(values, np.sin(2 * np.pi * turns.astype(float)), atol=5e-7)
    np.testing.assert_allclose(bends / (2 * np.pi) ** 2, -values, atol=3e-6)

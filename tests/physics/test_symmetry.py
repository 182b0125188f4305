import numpy as np
import pytest
from ase.build import molecule as from_ase
from scipy.spatial.transform import Rotation

import vmcspring
from tests.support import tiny, toy
from vmcspring.physics.observables.symmetry import kept_by_state, point_group, symmetrized
from vmcspring.systems import read_molecule


def as_a_user_might_give_it(name):
    """Turned, off the origin, and rounded to four decimals."""
    atoms = from_ase(name)
    atoms.positions = (Rotation.random(rng=1).apply(atoms.positions) + 0.7).round(4)
    return read_molecule(atoms)


@pytest.mark.parametrize(
    ("name", "order", "dipoles", "forces"),
    [
        ("H2O", 4, 1, 3),
        ("NH3", 6, 1, 3),
        ("CH4", 24, 0, 1),
        ("C6H6", 24, 0, 2),
        ("C2H6", 12, 0, 3),
        ("H2O2", 2, 1, 6),
        ("CO", 4, 1, 2),
        ("CO2", 8, 0, 1),
        ("C", 8, 0, 0),
    ],
)
def test_as_many_components_are_left_as_group_theory_allows(name, order, dipoles, forces):
    molecule = as_a_user_might_give_it(name)
    group, rng = point_group(molecule), np.random.default_rng(0)
    assert len(group) == order
    for shape, expected in (((3,), dipoles), ((len(molecule.symbols), 3), forces)):
        left = symmetrized(rng.normal(size=(50, *shape)), group).reshape(50, -1)
        assert np.linalg.matrix_rank(left, tol=1e-6) == expected


def test_symmetric_forces_are_left_as_they_are():
    molecule = as_a_user_might_give_it("NH3")
    arms = molecule.positions[:, None] - molecule.positions
    repulsion = np.einsum("j,ijx->ix", molecule.charges, arms) * molecule.charges[:, None]
    left = symmetrized(repulsion[None], point_group(molecule))[0]
    np.testing.assert_allclose(left, repulsion, atol=5e-3)


def test_a_small_displacement_or_a_field_lowers_the_symmetry():
    water = from_ase("H2O")
    water.positions[0, 1] += 0.002
    assert len(point_group(read_molecule(water))) == 2
    in_a_field = point_group(read_molecule("He"), [0.01, 0.01, 0])
    np.testing.assert_allclose(symmetrized(np.array([[1.0, 0, 5]]), in_a_field), [[0.5, 0.5, 0]])


def test_a_degenerate_state_keeps_its_jahn_teller_force():
    group = point_group(read_molecule(from_ase("C6H6")))
    assert len(kept_by_state(group, lambda matrix: -1)) == 24
    # A state that turns like x. Only the inversion, the half turn and the plane's mirror remain.
    assert len(kept_by_state(group, lambda matrix: matrix[0, 0])) == 4


def test_an_atom_has_no_dipole_and_feels_no_force(tmp_path):
    result = vmcspring.run(toy(tmp_path, {"inference.forces": True}), quiet=True)
    assert result.observables["dipole"] == {"value": [0, 0, 0], "error": [0, 0, 0]}
    assert result.observables["forces"]["value"] == [[0, 0, 0]]


@pytest.mark.parametrize(("charge", "is_degenerate"), [(1, False), (0, True)])
def test_a_triangle_of_hydrogens_has_a_dipole_only_if_degenerate(tmp_path, charge, is_degenerate):
    triangle = "H 0.55 0 0; H -0.275 0.476314 0; H -0.275 -0.476314 0"
    changes = {"system.molecule": triangle, "system.charge": charge, "pretrain.iterations": 200}
    changes |= {"pretrain.walkers": 64, "train.iterations": 0, "inference.walkers": 64}
    dipole = vmcspring.run(tiny(tmp_path, changes), quiet=True).observables["dipole"]["value"]
    assert dipole[2] == 0
    assert any(dipole[:2]) == is_degenerate

import numpy as np
import pytest

import vmcspring
from tests.support import assert_variational
from vmcspring.physics.mean_field.broken_bonds import with_displaced_electrons, with_flipped_spins
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.systems import read_molecule


def hydrogen(length, **system):
    return read_molecule(f"H 0 0 0; H 0 0 {length}", unit="bohr", **system)


@pytest.mark.parametrize(("length", "placings"), [(1.4, 1), (10, 4)])
def test_strays_put_either_spin_on_either_far_nucleus(length, placings):
    molecule = hydrogen(length)
    walkers = molecule.positions + 0.01 * np.random.default_rng(0).normal(size=(32, 2, 3))
    spread = np.asarray(with_displaced_electrons(walkers, molecule))
    assert len(np.unique(spread[..., 2] > length / 2, axis=0)) == placings
    assert np.linalg.norm(spread[:, 0] - spread[:, 1], axis=-1).min() > 0


@pytest.mark.parametrize("spin", [0, 2])
def test_a_broken_bond_starts_at_a_pure_spin(spin):
    molecule = hydrogen(7, spin=spin)
    mean_field = HartreeFock(molecule, "sto-3g")
    stack = with_flipped_spins(mean_field.solve()[0], molecule, determinants=2)
    positions = molecule.positions + np.array([[0.3, 0, 0], [0, 0.5, 0.2]])
    psi, swapped = (
        sum(np.linalg.det(mean_field.matrix(each, x)) for each in stack)
        for x in (positions, positions[::-1])
    )
    assert abs(psi) > 0.01
    assert swapped == pytest.approx(-psi if spin else psi, rel=1e-5)


@pytest.mark.slow
def test_three_far_atoms_trap_no_walker(tmp_path):
    system = {"molecule": "H 0 0 0; H 0 0 10; H 0 0 20", "unit": "bohr"}
    result = vmcspring.run({"system": system, "workdir": str(tmp_path)}, quiet=True)
    assert_variational(result, within=1.6e-3, exact=-1.50002)  # with van der Waals
    assert not result.warnings

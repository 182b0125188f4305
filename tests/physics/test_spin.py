"""A run finds the total spin that its multiplicity means."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vmcspring
from tests.support import record_of, toy
from vmcspring.errors import Interrupted
from vmcspring.models.updates import by_full_passes
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.mean_field.spin_projection import SpinProjected
from vmcspring.physics.observables.spin import local_spin_squared
from vmcspring.storage import RunFolder
from vmcspring.systems import read_molecule

SQUARE = "H 0 0 0; H 1.2304 0 0; H 1.2304 1.2304 0; H 0 1.2304 0"
STRETCHED_N2 = "units bohr; N 0 0 0; N 0 0 4"


def local_spin(molecule, psi):
    """S^2 psi / psi at a few configurations."""

    def log_psi(_, positions):
        return jnp.sign(psi(positions)), jnp.log(jnp.abs(psi(positions)))

    rng, n = np.random.default_rng(0), molecule.n_electrons
    points = molecule.positions[np.arange(n) % len(molecule.symbols)] + rng.normal(size=(4, n, 3))
    return jax.jit(
        jax.vmap(lambda x: local_spin_squared(by_full_passes(log_psi), molecule, None, x))
    )(points)


@pytest.mark.parametrize(
    ("system", "spin", "count", "is_mirrored"),
    [(STRETCHED_N2, 0, 3, False), (STRETCHED_N2, 0, 2, True), ("N", -1, 2, False)],
)
def test_the_projected_mean_field_has_a_pure_spin(system, spin, count, is_mirrored, float64):
    molecule = read_molecule(system, spin=spin, ecp="ccecp")
    field = HartreeFock(molecule, "ccecp-cc-pvdz")
    orbitals, projected = field.solve()[0], SpinProjected(molecule, field)
    contamination = field.spin_contamination(orbitals)
    stack = projected.coefficients(orbitals, contamination, count, is_mirrored)

    def psi(x):
        both = [x, jnp.roll(x, molecule.n_up, axis=0)] if is_mirrored else [x]
        return sum(jnp.linalg.det(projected.matrix(stack, each)).sum() for each in both)

    assert contamination > 0.9
    pure = abs(spin) * (abs(spin) + 2) / 4
    np.testing.assert_allclose(local_spin(molecule, psi), pure, atol=1e-6)


def test_the_mean_fields_contamination_is_pyscfs():
    from pyscf import scf

    molecule = read_molecule(SQUARE)
    field = HartreeFock(molecule, "6-31g")
    orbitals = field.solve()[0]
    expected = scf.uhf.spin_square(np.hsplit(orbitals, 2), field._mole.intor("int1e_ovlp"))[0]
    assert field.spin_contamination(orbitals) == pytest.approx(expected)


@vmcspring.register_term("pulls_spins_apart")
@dataclasses.dataclass(frozen=True)
class PullsSpinsApart:
    """It gives the two electrons different orbitals, which mixes a triplet in."""

    def __call__(self, psi, positions, nuclei, key):
        inverse = 1 / jnp.linalg.norm(positions, axis=1)
        return 0.15 * (inverse[0] - inverse[1])


def mixing_run(workdir, changes=None, **arguments):
    sizes = {"train.iterations": 300, "train.walkers": 64, "inference.walkers": 64}
    sizes |= {"inference.iterations": 100, "system.terms": ["pulls_spins_apart"]}
    sizes |= {"checkpoint.every": 1000, "states.spin_shift": 3, "train.mu": 0.5}
    return vmcspring.run(toy(workdir, sizes | (changes or {})), quiet=True, **arguments)


@pytest.mark.usefixtures("steps_traced_once")
def test_the_penalty_sets_in_once_spins_mix_and_resuming_is_exact(tmp_path):
    free = mixing_run(tmp_path / "free", {"states.pure_spin": False, "states.spin_shift": None})
    held = mixing_run(tmp_path / "held")
    assert free.observables["spin_squared"]["value"] > 0.03
    assert abs(held.observables["spin_squared"]["value"]) < 0.01
    is_held = RunFolder(tmp_path / "held").read_metrics("train")["spin_held"]
    assert is_held[0] == 0 and is_held[-1] == 1

    # A run that starts from a trained network is often shorter than a new one takes to settle.
    start = {"restore": free.workdir, "states.pure_spin": True, "train.iterations": 40}
    mixing_run(tmp_path / "restored", start)
    assert RunFolder(tmp_path / "restored").read_metrics("train")["spin_held"][-1] == 1

    def stop_at_the_switch(phase, iteration, metrics):
        if (phase, iteration) == ("train", is_held.argmax()):
            raise Interrupted("enough")

    with pytest.raises(Interrupted):
        mixing_run(tmp_path / "resumed", callback=stop_at_the_switch)
    mixing_run(tmp_path / "resumed")
    assert record_of(tmp_path / "resumed")["train"] == record_of(tmp_path / "held")["train"]


def test_the_papers_presets_leave_the_spin_free():
    assert vmcspring.preset("n2_stretched_spring").states.pure_spin is False


@pytest.mark.slow
def test_square_h4_is_the_singlet(tmp_path):
    result = vmcspring.run({"system": {"molecule": SQUARE}, "workdir": str(tmp_path)}, quiet=True)
    assert abs(result.observables["spin_squared"]["value"]) < 0.02
    assert result.energy == pytest.approx(-2.1137, abs=1e-3)  # full CI; the triplet is lower


@pytest.mark.slow
@pytest.mark.parametrize("system", ["O 0 0 0; O 0 0 1.2078", "N 0 0 0; H 0 0 1.036", STRETCHED_N2])
def test_singlets_stay_pure_beside_a_low_triplet(tmp_path, system):
    config = {"system": {"molecule": system, "spin": 0, "ecp": "ccecp"}, "effort": 0.1}
    result = vmcspring.run(config | {"workdir": str(tmp_path)}, quiet=True)
    assert abs(result.observables["spin_squared"]["value"]) < 0.02

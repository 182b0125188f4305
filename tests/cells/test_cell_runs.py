"""Whole runs of small cells."""

import json

import numpy as np
import pytest
from ase.build import bulk
from ase.units import Bohr, Hartree

import vmcspring
from tests.cells.systems import gas, gas_keys, lithium_hydride_keys
from tests.support import TINY, record_of, tiny
from vmcspring.__main__ import main
from vmcspring.ase import VMCSpring
from vmcspring.config.loading import override
from vmcspring.physics.mean_field.basis import default_basis
from vmcspring.physics.mean_field.choice import mean_field_of

DRAWS_FIGURES = True
SMALL = {"model.width": 4, "pretrain.iterations": 1, "compute.cpu_devices": None}
TWISTED = gas_keys(2, twist="0.25,0,0") | SMALL


class Stop(Exception):
    pass


def sampled_determinant(workdir, keys, iterations):
    keys = keys | {"model.name": "bloch_determinant", "workdir": str(workdir)}
    keys |= {"train.iterations": 0, "inference.iterations": iterations}
    keys |= {"sampler.method": "metropolis", "inference.mcmc_steps": 10}
    return vmcspring.run(override({}, keys), quiet=True)


def test_a_sampled_gas_has_hartree_focks_energy_and_correlation(tmp_path):
    result = sampled_determinant(tmp_path, gas_keys(rs=5) | {"inference.walkers": 64}, 40)
    assert abs(result.energy + 0.81255) < 3 * result.error < 0.05
    assert result.energy_per_electron == pytest.approx(result.energy / 14)
    assert not {"dipole", "radial_density", "virial_ratio"} & result.observables.keys()

    waves = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    factor = result.arrays("structure_factor")
    for shell, k in enumerate([(1, 0, 0), (1, 1, 0), (1, 1, 1), (2, 0, 0)]):
        blocked = (waves[:, None] + k == waves).all(axis=-1).sum()
        assert abs(factor["value"][shell] - (1 - blocked / 7)) < 4 * factor["error"][shell]
    pairs = result.arrays("pair_distribution")
    assert np.average(pairs["value"][1], weights=np.diff(pairs["edges"] ** 3)) == pytest.approx(
        1, abs=0.02
    )
    assert pairs["value"][0, :6].mean() < 0.2
    assert (tmp_path / "density.png").exists()


def test_standing_waves_have_the_energy_that_is_reported():
    """Two electrons in cos(k . r) repel each other by more than in exp(i k . r)."""
    molecule = gas(2, twist="0.5,0,0")
    field, side = mean_field_of(molecule, ""), molecule.cell.vectors[0][0]
    points = np.outer(np.arange(16) / 16, [side, 0, 0])
    up, down = np.asarray(field.orbitals(field.solve()[0], points, molecule), float).T ** 2
    overlaps = np.fft.rfft(up / up.sum()) * np.fft.rfft(down / down.sum()).conj()
    momenta = 2 * np.pi / side * np.arange(1, 9)
    hartree = 2 * np.sum(4 * np.pi / side**3 / momenta**2 * overlaps[1:].real)
    exact = (np.pi / side) ** 2 + hartree - 2.837297 / side  # a cube's Madelung constant
    assert field.report()["energy"] == pytest.approx(exact, abs=1e-5)


def test_a_twisted_run_resumes_exactly_and_is_averaged(tmp_path, steps_traced_once, capsys):
    average = vmcspring.run_twists(tiny(tmp_path / "all", TWISTED), "2,1,1", quiet=True)
    (row,) = average.twists  # a quarter and its opposite
    assert (average.energy, average.error, row["weight"]) == (row["energy"], row["error"], 1)
    saved = json.loads((tmp_path / "all" / "twists.json").read_text())
    assert saved["energy_per_electron"] == average.energy / 2

    def stop(phase, iteration, metrics):
        if (phase, iteration) == ("train", 3):
            raise Stop

    whole = tmp_path / "all" / row["folder"]
    seed = json.loads((whole / "config.json").read_text())["seed"]
    config = tiny(tmp_path / "cut", TWISTED | {"seed": seed})
    with pytest.raises(Stop):
        vmcspring.run(config, quiet=True, callback=stop)
    vmcspring.run(config, quiet=True)
    for part in ("train", "samples"):
        assert record_of(tmp_path / "cut")[part] == record_of(whole)[part]

    assert main(["evaluate", str(whole), "--config.inference.iterations=3"]) == 0
    assert "per electron" in capsys.readouterr().out
    assert main(["compare", str(whole)]) == 2
    assert "periodic cell" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"supercell": "2,1,1", "twist": "0.5,0.5,0"},
        {
            "supercell": "1,2,1",
            "twist": "0.2,0.3,0",
            "molecule": "Li 0 0 0; H 22.3355 2.0305 2.0305",
        },
    ],
)
def test_a_sampled_solid_has_pyscfs_energy(tmp_path, keys):
    keys = lithium_hydride_keys(ecp="Li:ccecp,H:ccecp", **keys)
    result = sampled_determinant(tmp_path, keys, 200)
    molecule = vmcspring.load(tmp_path).molecule
    exact = mean_field_of(molecule, default_basis(molecule)).report()["energy"]
    assert abs(result.energy - exact) < 3 * result.error < 0.01


@pytest.mark.slow
def test_a_twisted_run_is_the_same_on_one_and_four_devices(tmp_path, use_devices):
    def run_on(count):
        use_devices(count)
        keys = TWISTED | {"dtype": "float64"}
        return vmcspring.run(tiny(tmp_path / str(count), keys), quiet=True).energy

    assert run_on(4) == pytest.approx(run_on(1), abs=1e-8)


@pytest.mark.slow
def test_hydrogen_in_a_large_cell_is_the_molecule(tmp_path):
    keys = {"system.molecule": "H2", "system.cell": "15,15,15", "effort": 0.15}
    result = vmcspring.run(override({}, keys | {"workdir": str(tmp_path)}), quiet=True)
    assert result.energy == pytest.approx(-1.174476, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["spring", "minsr", "minsr_momentum", "adam"])
def test_a_twisted_pair_gains_its_correlation_energy(tmp_path, optimizer):
    """Two electrons in one wave have the Gamma point's state, boosted by the twist."""
    keys = gas_keys(2, rs=2) | {"train.optimizer": optimizer, "train.iterations": 150}
    keys |= {"inference.iterations": 100, "model.width": 8}
    gains = []
    for twist in ("0,0,0", "0.1,0.2,0"):
        config = override({}, keys | {"system.twist": twist, "workdir": str(tmp_path / twist)})
        result = vmcspring.run(config, quiet=True)
        gains.append(result.hartree_fock["energy"] - result.energy)
    assert gains[0] > 0.01 and gains[1] == pytest.approx(gains[0], abs=1e-3)


@pytest.mark.slow
def test_diffusion_on_plane_wave_nodes_gives_the_published_energy(tmp_path):
    """QMCPACK's tests have -1.11020(3), at this time step."""
    keys = gas_keys(rs=5) | {"model.name": "plane_wave_nodes", "model.width": 8}
    keys |= {"model.determinants": 1, "train.iterations": 100, "train.decay_rate": 0.05}
    keys |= {"inference.iterations": 20, "dmc.time_steps": "0.125", "dmc.iterations": 2000}
    keys |= {"dmc.walkers": 128, "dmc.equilibration": 30, "dmc.target_error": 5e-4}
    keys |= {"workdir": str(tmp_path)}
    result = vmcspring.run(override({}, keys), quiet=True)
    assert abs(result.dmc["energy"] + 1.11020) < 3 * result.dmc["error"] < 1.5e-3


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"system.supercell": "2,1,1", "system.cell": "9,9,9"}])
def test_the_calculator_gives_the_energy_of_the_atoms_that_it_was_given(tmp_path, keys):
    crystal = bulk("He", "sc", 2.5)
    config = {k: v for k, v in (TINY | SMALL).items() if k != "system.molecule" and v is not None}
    crystal.calc = VMCSpring(config=config | keys, directory=tmp_path)
    with pytest.warns(UserWarning):
        assert crystal.get_potential_energy() / Hartree == pytest.approx(-2.9, abs=0.5)
    run = vmcspring.load(crystal.calc.result.workdir).molecule
    np.testing.assert_allclose(run.cell.given_vectors * Bohr, crystal.cell, atol=1e-6)
    error = crystal.calc.result.error * Hartree / len(run.symbols)
    assert crystal.calc.errors["energy"] == pytest.approx(error)

import copy
import pickle
import re
import runpy
import warnings
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.singlepoint import SinglePointCalculator
from ase.optimize import BFGS
from ase.units import Bohr, Hartree
from ase.vibrations import Vibrations
from scipy.optimize import brentq

import vmcspring
from tests.scans.trial import FIXED, lcao_energy, lcao_slope
from tests.support import ROOT
from vmcspring.ase import VMCSpring
from vmcspring.campaigns.scans.differences import Displacement, noise_in_frequencies

# The fixed trial function does lie above it.
pytestmark = pytest.mark.filterwarnings("ignore:.*above Hartree-Fock")


def ion(directory, **parameters):
    """The config's unit is bohr, which must not touch ASE's angstrom."""
    atoms = Atoms("H2", positions=[(1, 0, 0), (1, 0, 2.2 * Bohr)])
    atoms.calc = VMCSpring(directory=directory, config=FIXED, **parameters)
    return atoms


def test_units_and_conventions_and_a_relaxation(tmp_path):
    atoms = ion(tmp_path / "runs")
    forces, results = atoms.get_forces(), atoms.calc.results
    assert (
        abs(results["energy"] - lcao_energy(2.2) * Hartree) < 4 * atoms.calc.errors["energy"] < 0.2
    )
    slope = lcao_slope(2.2) * Hartree / Bohr
    np.testing.assert_allclose(
        forces[:, 2], [slope, -slope], atol=4 * atoms.calc.errors["forces"].max()
    )
    np.testing.assert_allclose(forces[:, :2], 0, atol=1e-12)
    misses = atoms.get_dipole_moment() - atoms.positions.mean(axis=0)  # of a charge of +1
    assert np.all(np.abs(misses) < 1e-9)  # by symmetry

    optimizer = BFGS(atoms, alpha=10, trajectory=str(tmp_path / "path.traj"), logfile=None)
    assert optimizer.run(fmax=0.15, steps=5)
    assert atoms.get_distance(0, 1) == pytest.approx(brentq(lcao_slope, 2, 3) * Bohr, abs=0.04)
    runs = len(list((tmp_path / "runs").iterdir()))
    assert runs == len(ase.io.read(tmp_path / "path.traj", ":")) > 1
    assert vmcspring.load(atoms.calc.result.workdir).settings.warm_start

    assert ion(tmp_path / "runs").get_potential_energy() == results["energy"]
    assert len(list((tmp_path / "runs").iterdir())) == runs


def test_what_cannot_be_done_is_refused(tmp_path):
    with pytest.raises(vmcspring.InputError, match="no parameter 'charge'"):
        VMCSpring(charge=1)
    with pytest.raises(PropertyNotImplementedError):
        ion(tmp_path, forces=False).get_forces()
    crystal = ion(tmp_path)
    crystal.set_cell([5, 5, 5])
    crystal.pbc = True
    with pytest.raises(PropertyNotImplementedError, match="periodic"):
        crystal.get_forces()


@pytest.mark.parametrize("key", ["charge", "total_charge", "Charge", "spin_multiplicity", "uhf"])
def test_a_new_state_in_the_atoms_info_is_a_change(tmp_path, key):
    atoms = ion(tmp_path)
    atoms.calc.atoms = atoms.copy()
    atoms.info["remark"] = 1
    assert not atoms.calc.check_state(atoms)
    atoms.info[key] = 1
    assert atoms.calc.check_state(atoms)


def test_a_used_calculator_suits_the_rest_of_ase(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    atoms = ion("~/runs", label="ion")
    energy = atoms.get_properties(["energy", "forces"])["energy"]
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert Path(atoms.calc.result.workdir).match("home/runs/ion_*")
    assert SinglePointCalculator(atoms, **atoms.calc.results).get_potential_energy() == energy
    for twin in (copy.deepcopy(atoms), pickle.loads(pickle.dumps(atoms))):
        assert twin.calc.errors["energy"] == atoms.calc.errors["energy"]
        twin.calc.reset()
        assert twin.get_potential_energy() == energy


def test_a_label_may_name_the_directory():
    assert VMCSpring(label="runs/water/one").directory == "runs/water"
    with pytest.raises(vmcspring.InputError, match="Give one"):
        VMCSpring(label="runs/one", directory="runs")


def test_a_runs_warnings_are_raised_also_from_its_folder(tmp_path):
    short = FIXED | {"inference.iterations": 4, "inference.forces": False}
    for quiet in (False, True):
        atoms = Atoms("H2", positions=[(0, 0, 0), (0, 0, 1)])
        atoms.calc = VMCSpring(short, directory=tmp_path, forces=False, quiet=quiet)
        with pytest.warns(UserWarning) as caught:
            atoms.get_potential_energy()
        assert atoms.calc.result.warnings[-1]["message"] in str(caught[-1].message)


def test_vibrations_at_ases_own_step_are_warned_of(tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*displacement")
        with pytest.raises(UserWarning, match=r"0\.01 angstrom is too small.*delta"):
            Vibrations(ion(tmp_path), name=tmp_path / "forces").run()


def test_energies_too_close_for_a_difference_are_warned_of(tmp_path):
    atoms = ion(tmp_path, forces=False)
    atoms.get_potential_energy()
    atoms.positions[0, 2] += 1e-3
    with pytest.warns(UserWarning, match="too small for an energy error"):
        atoms.get_potential_energy()


@pytest.mark.parametrize("mass", [1, 16])
def test_the_step_that_is_advised_draws_no_warning(mass):
    errors, masses = np.full((2, 3), 0.02 * mass), np.full(2, mass)
    advice = noise_in_frequencies(Displacement(0, 0.01), errors, masses)
    assert "620 cm" in advice  # 521.5 cm^-1 times the root of 0.02 sqrt(2) / 0.02
    step = float(re.search(r"at least ([\d.]+)", advice)[1])
    assert noise_in_frequencies(Displacement(0, step), errors, masses) is None


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*displacement")
def test_the_example_of_vibrations_gives_the_closed_forms_frequency(tmp_path):
    length = brentq(lcao_slope, 2, 3)
    curvature = (lcao_slope(length + 1e-3) - lcao_slope(length - 1e-3)) / 2e-3
    exact = 219_474.63 * np.sqrt(curvature / (1837.15 / 2))
    frequency = runpy.run_path(str(ROOT / "examples/vibrations.py"))["stretching_frequency"]
    longer = FIXED | {"inference.iterations": 400}  # as the warning would advise
    assert frequency(length * Bohr, longer, tmp_path) == pytest.approx(exact, rel=0.04)

"""The network for pseudopotentials, and one small run of it."""

import json
import shutil

import jax
import numpy as np
import pytest
import scipy.special

import vmcspring
from tests.support import random_params, record_of, tiny
from vmcspring.errors import InputError
from vmcspring.models import ValenceNet, as_log_abs
from vmcspring.models.derivatives import fastest_derivatives
from vmcspring.models.valencenet import solid_harmonics
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.systems import read_molecule
from vmcspring.systems.shells import highest_shell

BORON = {
    "system.molecule": "B",
    "system.ecp": "ccecp",
    "model.name": "valencenet",
    "model.pair_width": 4,
    "pretrain.learning_rate": 1e-4,
    "pretrain.iterations": 2,
    "train.learning_rate": 0.01,
    "inference.burn_in": 60,
    "inference.iterations": 100,
}


@pytest.mark.parametrize("degree", [2, 3])
def test_solid_harmonics_span_their_angular_momentum(degree, float64):
    vectors = np.random.default_rng(0).normal(size=(40, 3))
    r = np.linalg.norm(vectors, axis=1)
    angles = np.arccos(vectors[:, 2] / r), np.arctan2(vectors[:, 1], vectors[:, 0])
    exact = r**degree * scipy.special.sph_harm_y(degree, np.c_[-degree : degree + 1], *angles)
    ours = np.asarray(solid_harmonics(vectors, degree))
    assert ours.shape[1] == 2 * degree + 1
    assert np.allclose(ours @ np.linalg.lstsq(ours, exact.T)[0], exact.T)


def test_the_atomic_functions_reach_the_highest_filled_shell():
    cases = [("S", "ccecp"), ("Ti", "ccecp"), ("I", "ccecp"), ("I", "def2"), ("Eu", "ccecp")]
    assert [highest_shell(read_molecule(s, ecp=ecp)) for s, ecp in cases] == [1, 2, 1, 2, 3]


def test_jets_agree_with_finite_differences(float64):
    molecule = read_molecule("Sc 0 0 0; Li 0 0.4 1.1", ecp="Sc:ccecp", charge=11)
    model = ValenceNet(molecule, width=4, pair_width=2, layers=1, determinants=1)
    positions = 0.7 * np.random.default_rng(0).normal(size=(3, 3))
    params = random_params(model, positions)
    gradient, laplacian = jax.jit(fastest_derivatives(model))(params, positions)
    steps = 1e-4 * np.array([1, 0, -1])[:, None, None, None] * np.eye(9).reshape(9, 3, 3)
    log_abs = jax.jit(jax.vmap(as_log_abs(model), (None, 0)))
    up, middle, down = np.array(log_abs(params, (positions + steps).reshape(-1, 3, 3))).reshape(
        3, 9
    )
    assert np.allclose(gradient, (up - down) / 2e-4, rtol=1e-4, atol=1e-5)
    assert float(laplacian) == pytest.approx(np.sum(up - 2 * middle + down) / 1e-8, rel=1e-4)


@pytest.fixture(scope="module")
def boron(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("boron")
    return workdir, vmcspring.run(tiny(workdir, BORON), quiet=True)


def test_it_starts_at_the_mean_field_or_below(boron):
    result = boron[1]
    assert result.hartree_fock["basis"] == "ccecp-cc-pvdz"
    assert (
        -0.1 - 3 * result.error < result.energy - result.hartree_fock["energy"] < 3 * result.error
    )
    assert result.variance < 0.3
    assert "ecp" in result.observables
    assert "virial_ratio" not in result.observables


def test_resuming_is_exact_and_refused_under_another_potential(boron, tmp_path):
    copy = shutil.copytree(boron[0], tmp_path / "copy")
    assert json.loads((copy / "config.json").read_text())["molecule"]["potentials"][0]["terms"]
    (copy / "result.json").unlink()
    shutil.rmtree(copy / "inference")
    (copy / "train/checkpoints/000006.h5").unlink()
    for changes in ({}, {"restore": str(copy), "workdir": str(tmp_path / "other")}):
        with pytest.raises(InputError, match=r"system\.ecp: was ccecp, now bfd"):
            vmcspring.run(tiny(copy, BORON | changes | {"system.ecp": "bfd"}), quiet=True)
    vmcspring.run(tiny(copy, BORON), quiet=True)
    assert record_of(copy) == record_of(boron[0])


@pytest.mark.slow
def test_one_device_and_a_loaded_wavefunction_measure_the_same(boron):
    wf = vmcspring.load(boron[0])
    layouts = [Layout.over(jax.devices()[:count], laplacian_chunk=3) for count in (1, 4)]
    steps = [SharedSteps(wf.settings, layout, wf.params) for layout in layouts]
    arguments = jax.device_get((wf.params, wf.walkers, jax.random.PRNGKey(1)))
    one, four = (step.measurer(wf.settings.train)(*arguments)[0].total for step in steps)
    assert np.allclose(np.asarray(one), np.asarray(four), atol=1e-4)
    first, again, other = (
        wf.local_energy(wf.walkers, key=jax.random.PRNGKey(seed)) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.median(np.abs(first - np.asarray(one))) < 0.01

"""One tiny run of several states, and all that can be done with it afterwards."""

import runpy
import shutil

import numpy as np
import pytest

import vmcspring
from tests.support import ROOT, record_of, tiny
from vmcspring.analysis import compare_runs
from vmcspring.errors import InputError
from vmcspring.phases.compilation.reuse import CompiledCache
from vmcspring.physics.mean_field import ci_start
from vmcspring.storage import RunFolder, find_checkpoint

pytestmark = pytest.mark.usefixtures("steps_traced_once")
DRAWS_FIGURES = True
SINGLETS = {"states.count": 2, "states.spin": 0, "pretrain.iterations": 2, "checkpoint.every": 1}
SINGLETS |= {"states.penalties": "polarized", "states.options.stiffness": 0.1}
# These make for less to compile. Without a decay, all states train with one program.
SINGLETS |= {"sampler.method": "metropolis", "train.decay_rate": 0}
SINGLETS |= {f"model.{key}": False for key in ("electron_cusp", "nuclear_cusp", "compress_inputs")}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("states")
    runpy.run_path(str(ROOT / "examples" / "own_penalty.py"))
    with CompiledCache().in_use():  # so that later runs trace nothing again
        vmcspring.run(tiny(workdir, SINGLETS), quiet=True)
        yield workdir


def test_the_result_lists_states_lowest_first_without_their_penalties(whole):
    result = RunFolder(whole).read_result()
    low, high = result.states
    assert result.energy == low["energy"] < high["energy"]
    for state in result.states:
        folder = RunFolder(whole / state["folder"])
        samples = folder.samples(folder.read_settings()).read()
        assert state["own_energy"] == pytest.approx(samples.mean(dtype=float))
    (pair,) = result.transitions
    assert pair["energy_ev"] == pytest.approx(27.211386 * (high["energy"] - low["energy"]))
    assert (whole / "levels.png").exists()
    assert [curve.panel for curve in compare_runs([whole])] == ["He singlet", "He singlet, state 1"]


def test_the_energy_of_training_is_reported_without_the_penalties(whole):
    folder = RunFolder(whole).of_state(1)
    before, after = (find_checkpoint(path, print) for path in folder.checkpoint_paths("train")[:2])
    energies = vmcspring.Wavefunction(before).local_energy(after.arrays["walkers"])
    first = {name: column[0] for name, column in folder.read_metrics("train").items()}
    assert first["energy"] == pytest.approx(float(energies.mean()), abs=1e-4)
    assert abs(first["penalty"]) > 1e-3


def test_each_state_loads(whole):
    for number, state in enumerate(RunFolder(whole).read_result().states):
        saved = find_checkpoint(whole / state["folder"], print).arrays["walkers"]
        np.testing.assert_array_equal(vmcspring.load(whole, state=number).walkers, saved)
    with pytest.raises(InputError, match="has the states 0 to 1"):
        vmcspring.load(whole, state=2)


def test_an_excited_state_resumes_bit_for_bit(whole, tmp_path):
    workdir = shutil.copytree(whole, tmp_path / "run")
    excited = RunFolder(workdir).of_state(1)
    shutil.rmtree(excited.path / "inference")
    for path in [*workdir.rglob("result.json"), *excited.checkpoint_paths("train")[3:]]:
        path.unlink()
    vmcspring.run(tiny(workdir, SINGLETS), quiet=True)
    assert record_of(workdir) == record_of(whole)
    assert record_of(excited.path) == record_of(whole / "states" / "1")


def test_raising_the_count_keeps_the_states_and_lowering_it_is_refused(whole, tmp_path):
    workdir = shutil.copytree(whole, tmp_path / "run")
    kept = {path: path.stat().st_mtime_ns for path in workdir.rglob("*.h5")}
    result = vmcspring.run(tiny(workdir, SINGLETS | {"states.count": 3}), quiet=True)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    before = {state["own_energy"] for state in RunFolder(whole).read_result().states}
    assert before < {state["own_energy"] for state in result.states}
    assert [(pair["from"], pair["to"]) for pair in result.transitions] == [(0, 1), (0, 2), (1, 2)]
    with pytest.raises(InputError, match=r"states.count: was 3, now 2"):
        vmcspring.run(tiny(workdir, SINGLETS), quiet=True)


def test_the_search_goes_on_while_a_lower_state_may_be_missing(whole, tmp_path, monkeypatch):
    workdir = shutil.copytree(whole, tmp_path / "run")
    (workdir / "result.json").unlink()
    monkeypatch.setattr(ci_start, "_lowest_likely", lambda energies, _: energies - 100)
    result = vmcspring.run(tiny(workdir, SINGLETS), quiet=True)
    spare = [RunFolder(workdir).of_state(index).read_result() for index in (2, 3, 4)]
    assert spare[0] and spare[1] and not spare[2]
    assert len(result.states) == 2 and result.energy <= min(each.energy for each in spare[:2])
    assert "states_out_of_order" in {warning["code"] for warning in result.warnings}
    again = vmcspring.run_inference(workdir, {"inference.iterations": 9}, quiet=True)
    assert len(again.states) == 2 and RunFolder(again.workdir).of_state(3).holds_wavefunction()


def test_an_evaluation_measures_every_state_again(whole):
    result = vmcspring.run_inference(whole, {"inference.iterations": 9}, quiet=True)
    assert len(result.states) == 2 and result.samples == 9 * 13
    for index in (0, 1):
        old, new = (
            find_checkpoint(RunFolder(run).of_state(index).path, print).arrays["params"]
            for run in (whole, result.workdir)
        )
        np.testing.assert_equal(new, old)

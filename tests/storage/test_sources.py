"""A folder never passes off the numbers of one wavefunction as those of another."""

import json
import shutil

import numpy as np
import pytest

import vmcspring
from tests.support import ROOT, record_of, tiny, toy
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder
from vmcspring.workflow.evaluation import projecting_config

pytestmark = pytest.mark.usefixtures("steps_traced_once")
ROTATING = {"checkpoint.keep": 1}
DMC = {"dmc.iterations": 20, "dmc.time_steps": 0.05}


def train(workdir, changes=None):
    return vmcspring.run(toy(workdir, ROTATING | (changes or {})), quiet=True)


def extend(source):
    train(source, {"train.iterations": 10})


def as_of_an_earlier_release(workdir):
    for path in workdir.rglob("notes.json"):
        notes = json.loads(path.read_text())
        path.write_text(json.dumps({k: v for k, v in notes.items() if k != "source_digests"}))


def samples_of(result):
    folder = RunFolder(result.workdir)
    return folder.samples(folder.read_settings()).read()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return train(tmp_path_factory.mktemp("trained"))


@pytest.fixture
def source(trained, tmp_path):
    return shutil.copytree(trained.workdir, tmp_path / "source")


def evaluate(source, workdir, changes):
    return vmcspring.run_inference(source, changes | {"workdir": str(workdir)}, quiet=True)


def project(source, workdir, changes):
    return vmcspring.run_dmc(source, changes | DMC | {"workdir": str(workdir)}, quiet=True)


def export(source, workdir, changes):
    changes = changes | {"workdir": str(workdir), "inference.density_basis": "sto-3g"}
    return vmcspring.export_run(source, workdir.with_suffix(".molden"), changes, quiet=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("command", [evaluate, project, export])
def test_a_moved_source_is_the_same_and_an_extended_one_is_not(source, tmp_path, command, is_old):
    workdir = tmp_path / "measured"
    first = command(source, workdir, {"seed": 0} if is_old else {})
    if is_old:
        as_of_an_earlier_release(workdir)
    record, moved = record_of(workdir), source.rename(tmp_path / "moved")
    assert command(moved, workdir, {}) == first
    extend(moved)
    with pytest.raises(InputError, match="began from another wavefunction"):
        command(moved, workdir, {})
    assert record_of(workdir) == record


def test_another_run_under_the_same_path_is_another_source(source, tmp_path):
    evaluate(source, tmp_path / "measured", {})
    shutil.rmtree(source)
    train(source, {"train.learning_rate": 1e-3})
    with pytest.raises(InputError, match="began from another wavefunction"):
        evaluate(source, tmp_path / "measured", {})


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("key", ["restore", "warm_start"])
def test_a_finished_branch_is_not_that_of_another_source(source, tmp_path, key, is_old):
    branch, other = tmp_path / "branch", shutil.copytree(source, tmp_path / "other")
    first = train(branch, {key: str(source)})
    if is_old:
        as_of_an_earlier_release(branch)
    assert train(branch, {key: str(other)}) == first
    extend(other)
    shutil.rmtree(source)
    with pytest.raises(InputError, match=f"{key}: was .*source, now .*other"):
        train(branch, {key: str(other)})
    assert train(branch, {key: str(source)}) == first  # as the refusal advises


def test_a_branch_goes_on_when_its_source_has_gone_on(source, tmp_path):
    restore, longer = {"restore": str(source)}, {"train.iterations": 8}
    train(tmp_path / "whole", restore | longer)
    train(tmp_path / "branch", restore)
    extend(source)
    with pytest.raises(InputError, match="began from another wavefunction"):
        train(tmp_path / "branch", restore)
    train(tmp_path / "branch", restore | longer)
    assert record_of(tmp_path / "branch")["train"] == record_of(tmp_path / "whole")["train"]


@pytest.mark.slow
def test_a_source_has_changed_if_only_its_excited_state_has(tmp_path):
    changes = {"states.count": 2, "pretrain.iterations": 2, "train.optimizer": "adam"}
    source = RunFolder(vmcspring.run(tiny(tmp_path / "source", changes), quiet=True).workdir)
    last = source.of_state(1).checkpoint_paths("train")[-1]
    hidden = last.rename(tmp_path / "last.h5")  # as if it had been stopped before this
    evaluate(source.path, tmp_path / "measured", {})
    hidden.rename(last)
    with pytest.raises(InputError, match="began from another wavefunction"):
        evaluate(source.path, tmp_path / "measured", {})


def test_dmc_of_an_earlier_release_is_found_whatever_its_minutes_were(tmp_path):
    source = shutil.copytree(ROOT / "tests/storage/format_2/projection", tmp_path / "run")
    (old,) = (source / "evaluations").iterdir()
    old = old.rename(old.with_name(f"{old.name[:-4]}0000"))  # the tag took in `minutes`
    keys = {"dmc.iterations": 40, "dmc.time_steps": "0.08,0.04", "dmc.equilibration": 0.4}
    config = projecting_config(source, keys, print)
    assert (config["workdir"], config["seed"]) == (str(old), 0)
    assert projecting_config(source, keys | {"dmc.walkers": 9}, print)["workdir"] != str(old)


def test_without_a_seed_the_samples_are_new_and_the_command_finds_its_folder(trained, source):
    own = vmcspring.run_inference(source, {"seed": 0}, quiet=True)
    np.testing.assert_array_equal(samples_of(own), samples_of(trained))
    as_of_an_earlier_release(source / "evaluations")  # which took that seed by default
    fresh = vmcspring.run_inference(source, quiet=True)
    for result in (fresh, vmcspring.run_dmc(source, DMC, quiet=True)):
        assert np.mean(samples_of(result) == samples_of(trained)) < 0.05
    assert vmcspring.run_inference(source, quiet=True) == fresh
    assert len(list((source / "evaluations").iterdir())) == 3

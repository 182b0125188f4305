"""Stopped runs go on to the very same numbers."""

import json
import resource
import shutil
import signal

import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import vmcspring
from tests.support import finish, launch, record_of, toy, toy_flags, wait_for_rows
from vmcspring.config import recipes
from vmcspring.config.resolve import resolve
from vmcspring.config.schema import PHASES
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder
from vmcspring.workflow.resuming import check_folder

pytestmark = pytest.mark.usefixtures("steps_traced_once")
ALL_PHASES = {"pretrain.iterations": 4, "preliminary.iterations": 4}


def as_if_killed(source, target, phase, iteration):
    """Copy a finished run as a kill would have left it, with rows past its last checkpoint."""
    shutil.copytree(source, target)
    folder = RunFolder(target)
    (target / "result.json").unlink(missing_ok=True)
    for later in PHASES[PHASES.index(phase) + 1 :]:
        shutil.rmtree(target / later, ignore_errors=True)
    for path in folder.checkpoint_paths(phase):
        if int(path.stem) > iteration:
            path.rename(path.with_name(f".{path.name}.partial"))
    metrics = target / phase / "metrics.csv"
    metrics.write_bytes(metrics.read_bytes()[:-9])
    if phase == "inference":
        energies = folder.samples(folder.read_settings()).read()
        (target / phase / "samples.journal").write_bytes(energies.tobytes()[:-7])
        (target / phase / "samples.h5").unlink()
    return target


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("whole")
    vmcspring.run(toy(workdir, ALL_PHASES), quiet=True)
    return workdir


@pytest.mark.parametrize("phase", PHASES)
def test_every_phase_resumes_bit_for_bit(whole, tmp_path, phase):
    workdir = as_if_killed(whole, tmp_path / "run", phase, 2)
    vmcspring.run(toy(workdir, ALL_PHASES), quiet=True)
    assert record_of(workdir) == record_of(whole)
    assert not list(workdir.rglob("*.partial"))


@pytest.mark.parametrize("optimizer", ["minsr", "minsr_momentum", "adam"])
def test_the_other_optimizers_resume_bit_for_bit(tmp_path, optimizer):
    changes = {"train.optimizer": optimizer, "inference.iterations": 0}
    vmcspring.run(toy(tmp_path / "whole", changes), quiet=True)
    workdir = as_if_killed(tmp_path / "whole", tmp_path / "run", "train", 2)
    vmcspring.run(toy(workdir, changes), quiet=True)
    assert record_of(workdir) == record_of(tmp_path / "whole")


def test_a_cooldown_shortens_the_last_steps_and_resumes_bit_for_bit(whole, tmp_path):
    changes = {"restore": str(whole / "preliminary"), "train.cooldown": 0.5}
    cooled = tmp_path / "cooled"
    vmcspring.run(toy(cooled, changes | {"checkpoint.every": 1}), quiet=True)
    rates = [RunFolder(run).read_metrics("train")["learning_rate"] for run in (cooled, whole)]
    assert rates[0] / rates[1] == pytest.approx([1, 1, 1, 0.75, 0.5, 0.25], rel=1e-5)

    def params_at(run, iteration):
        params = vmcspring.load(run / f"train/checkpoints/{iteration:06}.h5").params
        return np.asarray(ravel_pytree(params)[0])

    short, full = (params_at(run, 4) - params_at(cooled, 3) for run in (cooled, whole))
    assert abs(full).max() > 1e-4 and short == pytest.approx(0.75 * full, abs=1e-6)

    workdir = as_if_killed(cooled, tmp_path / "run", "train", 4)
    vmcspring.run(toy(workdir, changes), quiet=True)
    assert record_of(workdir) == record_of(cooled)


def test_a_damaged_checkpoint_is_reported_and_the_previous_one_used(whole, tmp_path):
    workdir = as_if_killed(whole, tmp_path / "run", "train", 4)
    newest = RunFolder(workdir).checkpoint_paths("train")[-1]
    newest.write_bytes(newest.read_bytes()[:-100])
    with pytest.warns(UserWarning, match=r"000004\.h5 is damaged"):
        vmcspring.run(toy(workdir, ALL_PHASES), quiet=True)
    assert record_of(workdir) == record_of(whole)


@pytest.mark.filterwarnings("ignore:.*damaged rows")
def test_a_damaged_metrics_row_costs_that_row_alone(whole, tmp_path):
    workdir = as_if_killed(whole, tmp_path / "run", "train", 4)
    metrics = workdir / "train" / "metrics.csv"
    metrics.write_text(metrics.read_text().replace("\n2,", "\n?,"))
    result = vmcspring.run(toy(workdir, ALL_PHASES), quiet=True)
    assert result.energy == RunFolder(whole).read_result().energy
    assert RunFolder(workdir).read_metrics("train")["iteration"].tolist() == [1, 3, 4, 5, 6]


def test_a_run_without_its_checkpoints_is_not_trained_anew(whole, tmp_path):
    workdir = shutil.copytree(whole, tmp_path / "run", ignore=shutil.ignore_patterns("0*.h5"))
    with pytest.raises(InputError, match="cannot be extended"):
        vmcspring.run(toy(workdir, ALL_PHASES | {"train.iterations": 9}), quiet=True)
    assert record_of(workdir) == record_of(whole)


def test_a_run_that_failed_before_any_work_does_not_block_its_folder(whole, tmp_path):
    shutil.copy(whole / "config.json", tmp_path)
    assert check_folder(resolve(toy(tmp_path, {"seed": 9}))[0], RunFolder(tmp_path)) is None


def test_a_run_begun_under_other_defaults_keeps_them(whole, tmp_path, monkeypatch):
    workdir = as_if_killed(whole, tmp_path / "run", "train", 2)
    saved = json.loads((workdir / "config.json").read_text())
    del saved["given"]  # as in a folder of an earlier release
    (workdir / "config.json").write_text(json.dumps(saved | {"format_version": 2}))
    moves = {"sampler": {"method": "metropolis", "jumps": 0}}
    monkeypatch.setitem(recipes.RECIPES, "baseline", lambda p: recipes.baseline(p) | moves)
    config = toy(workdir, ALL_PHASES | {"train.iterations": None})
    for _ in range(2):  # the first call writes config.json anew
        with pytest.warns(UserWarning, match=r"sampler\.method=langevin, train\.iterations=6"):
            vmcspring.run(config, quiet=True)
        assert record_of(workdir) == record_of(whole)
    with pytest.raises(InputError, match=r"sampler\.method: was langevin, now metropolis"):
        vmcspring.run(toy(workdir, ALL_PHASES | {"sampler.method": "metropolis"}), quiet=True)


def test_a_finished_run_is_left_alone_and_a_changed_one_refused(whole):
    before = {path: path.stat().st_mtime_ns for path in whole.rglob("*")}
    result = vmcspring.run(toy(whole, ALL_PHASES | {"checkpoint.every": 7}), quiet=True)
    assert result == RunFolder(whole).read_result()
    again = vmcspring.run(toy(whole, ALL_PHASES | {"system.reference": -3}), quiet=True)
    assert again.difference_mha == pytest.approx(1000 * (result.energy + 3))
    for key, value in {
        "train.walkers": 14,
        "train.iterations": 5,
        "seed": 1,
        "system.spin": 2,
    }.items():
        with pytest.raises(InputError, match=rf"(?s){key}: was .* now {value}.*another workdir"):
            vmcspring.run(toy(whole, ALL_PHASES | {key: value}), quiet=True)
    assert {path: path.stat().st_mtime_ns for path in whole.rglob("*")} == before


def test_extending_equals_the_longer_run_and_keeps_the_old_result(whole, tmp_path):
    branch = {"restore": str(whole / "preliminary")}
    short = vmcspring.run(toy(tmp_path, branch | {"train.iterations": 3}), quiet=True)
    vmcspring.run(toy(tmp_path, branch), quiet=True)
    for part in ("train", "inference", "samples"):
        assert record_of(tmp_path)[part] == record_of(whole)[part]
    assert RunFolder(tmp_path / "superseded" / "000003").read_result().energy == short.energy


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits another process, as Linux can")
@pytest.mark.launches
def test_real_signals_a_full_disk_and_a_kill_change_nothing(tmp_path):
    changes = {"train.iterations": 1200, "inference.iterations": 600, "checkpoint.every": 50}
    changes |= {"compute.cpu_devices": 1, "checkpoint.keep": 2, "checkpoint.minutes": 0.001}
    assert finish(launch("train", *toy_flags(tmp_path / "whole", changes)))[0] == 0
    workdir = tmp_path / "run"
    folder, command = RunFolder(workdir), ["train", *toy_flags(workdir, changes)]

    for stop in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
        process = launch(*command)
        wait_for_rows(process, workdir, "train", folder.count_metrics("train") + 5)
        process.send_signal(stop)
        code, output = finish(process)
        assert (code, "same command again" in output, "Traceback" in output) == (75, True, False)
        assert int(folder.checkpoint_paths("train")[-1].stem) == folder.count_metrics("train")

    process = launch(*command)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    code, output = finish(process)
    assert (code, "disk is full" in output, "Traceback" in output) == (1, True, False)

    process = launch(*command)
    wait_for_rows(process, workdir, "inference", 70)
    process.kill()
    assert finish(process)[0] == -signal.SIGKILL
    assert finish(launch(*command))[0] == 0
    assert record_of(workdir) == record_of(tmp_path / "whole")

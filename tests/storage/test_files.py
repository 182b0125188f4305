import errno
import json
import os
import shutil

import h5py
import numpy as np
import pytest

import vmcspring
from tests.support import ROOT, record_of, tiny
from vmcspring.config.components import build_model
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.errors import InputError, StorageError
from vmcspring.storage import Checkpoint, DamagedCheckpoint, RunFolder, read_checkpoint
from vmcspring.storage.migrations import Stored, migrated
from vmcspring.workflow.request import prepare

pytestmark = pytest.mark.usefixtures("steps_traced_once")
FORMAT_1 = ROOT / "tests" / "storage" / "format_1"


@pytest.fixture
def folder(tmp_path):
    return RunFolder(tmp_path)


def save(folder, iteration):
    settings, _ = resolve(tiny(folder.path, {"checkpoint.keep": 2}))
    arrays = {"params": {"layer": {"kernel": np.arange(500.0) + iteration}}}
    folder.write_checkpoint(Checkpoint(settings, "train", iteration, arrays, {}))
    return folder.checkpoint_paths("train")[-1]


def test_only_the_newest_checkpoints_stay(folder):
    for iteration in (0, 5, 999_999, 1_000_000):
        save(folder, iteration)
    assert [path.name for path in folder.checkpoint_paths("train")] == ["999999.h5", "1000000.h5"]


def test_any_flipped_bit_or_lost_tail_is_noticed(folder):
    path = save(folder, 1)
    content = path.read_bytes()
    places = np.random.default_rng(0).integers(len(content), size=60)
    flipped = [content[:i] + bytes([content[i] ^ 4]) + content[i + 1 :] for i in [0, 40, *places]]
    for damaged in [*flipped, content[:-1], content[:600], b""]:
        path.write_bytes(damaged)
        with pytest.raises(DamagedCheckpoint):
            read_checkpoint(path)


def test_a_full_disk_leaves_the_last_checkpoint_whole(folder, monkeypatch):
    path = save(folder, 1)

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(StorageError, match="disk is full"):
        save(folder, 2)
    assert list(path.parent.iterdir()) == [path]
    assert read_checkpoint(path).arrays["params"]["layer"]["kernel"][0] == 1


def test_a_newer_format_is_refused_by_name(folder):
    path = save(folder, 1)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    (folder.path / "config.json").write_text('{"format_version": 99}')
    for read in (lambda: vmcspring.load(folder.path), folder.read_settings):
        with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
            read()


def test_a_second_job_cannot_take_the_folder_until_the_first_lets_go(folder):
    with folder.locked(pytest.fail), pytest.raises(InputError, match="in use"):
        vmcspring.run(tiny(folder.path), quiet=True)
    with folder.locked(pytest.fail):
        assert not folder.holds_run()


@pytest.mark.parametrize("name", ["config.json", "result.json"])
def test_someone_elses_files_are_not_overwritten(folder, name):
    (folder.path / name).write_text('{"mine": 1}')
    with pytest.raises(InputError, match=name):
        vmcspring.run(tiny(folder.path), quiet=True)
    assert [path.name for path in folder.path.iterdir()] == [name]


@pytest.mark.filterwarnings("ignore:.*begun under other defaults")
def test_a_format_1_folder_opens_whole_and_resumes(tmp_path):
    """The folder stands for users' old runs. Never write it anew."""
    workdir = shutil.copytree(FORMAT_1, tmp_path / "old")
    folder, before = RunFolder(workdir), record_of(workdir)
    settings = folder.read_settings()
    samples = folder.samples(settings).read()
    assert folder.read_result().energy == pytest.approx(samples.mean(dtype=float))
    for phase, schedule in settings.schedules().items():
        assert next(folder.checkpoints(phase, pytest.fail)).iteration == schedule.iterations

    # Today's code must read the old parameters as the same function.
    wavefunction = vmcspring.load(folder.checkpoint_paths("inference")[-1])
    energies = wavefunction.local_energy(wavefunction.walkers)
    np.testing.assert_allclose(energies, samples[-1], atol=1e-3)

    saved = json.loads((workdir / "config.json").read_text())
    config = {key: saved[key] for key in vmcspring.default_config().keys() & saved.keys()}
    config = override(config, {"workdir": str(workdir), "train.iterations": 8})
    for phase in ("preliminary", "train"):  # resumes KFAC's state, then SPRING's
        shutil.rmtree(workdir / "inference")
        (workdir / "result.json").unlink()
        if phase == "preliminary":
            kept = shutil.move(workdir / "train", tmp_path / "train")
            folder.checkpoint_paths(phase)[-1].unlink()
        else:
            shutil.rmtree(workdir / "train")
            shutil.move(kept, workdir / "train")
        assert np.isfinite(vmcspring.run(config, quiet=True).energy)
        assert folder.count_metrics("train") == 8
    assert record_of(workdir)["train"][: len(before["train"])] == before["train"]


def test_a_network_older_than_an_option_is_restored_without_it():
    job = prepare({"restore": str(FORMAT_1)}, pytest.fail)
    assert job.settings.model.compress_inputs is False


@pytest.mark.parametrize("model", ["ferminet", "psiformer", "corenet", "orbitalnet", "messagenet"])
def test_migrations_leave_a_network_with_all_its_options_as_it_was(model):
    settings, _ = resolve({"model": {"name": model}})
    read, _ = migrated(Stored(settings.to_dict()), version=2)
    assert read.model == settings.model and build_model(read) == build_model(settings)

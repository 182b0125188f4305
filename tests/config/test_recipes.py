"""Defaults by system and device, and how a begun run keeps its own."""

import dataclasses
import json
import re

import jax
import numpy as np
import pytest
from ase.build import molecule as ase_molecule

import vmcspring
from tests.support import ROOT
from vmcspring.__main__ import main
from vmcspring.backend.devices import CPU, Device
from vmcspring.config import choosing, recipes
from vmcspring.config.completion import completed
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.models import Nuclei
from vmcspring.storage import RunFolder
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import begun_in, check_folder

H100 = Device("gpu", 64e9)
HYDROGEN_CHAIN = "; ".join(f"H 0 0 {z}" for z in range(6))
SYSTEMS = {
    "light": [{"molecule": name} for name in ("H", "He", "H-", "LiH", "H 0 0 0; H 0 0 4")],
    "all-electron": [{"molecule": name} for name in ("C+2", "B", "O")],
    "valence": [{"molecule": name, "ecp": "ccecp"} for name in ("Li", "C", "Si", "LiH")],
    "molecular": [
        {"molecule": "H2O", "ecp": "ccecp"},
        {"molecule": "N2"},
        {"molecule": "CO", "ecp": "C:bfd"},
        {"molecule": HYDROGEN_CHAIN},
    ],
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("recipe", SYSTEMS)
def test_python_a_file_and_flags_resolve_alike(recipe, tmp_path, capsys):
    def printed(*flags):
        assert main(["train", "--dry_run", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    for system in SYSTEMS[recipe]:
        config = vmcspring.default_config()
        config.system.update(system)
        lines = ["import vmcspring", "def get_config():", " c = vmcspring.default_config()"]
        lines += [f" c.system.update({system})", " return c"]
        (tmp_path / "mine.py").write_text("\n".join(lines))
        by_flags = printed(*(f"--config.system.{key}={value}" for key, value in system.items()))
        assert by_flags == printed("--config=mine.py") and by_flags["recipe"] == recipe
        by_python = json.loads(json.dumps(resolve(config)[0].to_dict()))
        assert by_python == {key: by_flags[key] for key in by_python}
        is_fitted = recipe in ("valence", "molecular")
        assert by_flags["pretrain"]["learning_rate"] == (1e-4 if is_fitted else 0.01)


def begin(changes, device=CPU):
    settings = resolve(override({}, changes | {"workdir": "run"}), device=device)[0]
    RunFolder("run").write_settings(settings)
    (RunFolder("run").path / "train").mkdir()
    return settings


def resume(changes):
    warnings = []
    settings = prepare(override({}, changes | {"workdir": "run"}), warnings.append).settings
    check_folder(settings, RunFolder("run"))
    return settings, warnings


def test_a_gpu_gets_more_walkers_and_a_wider_network_unless_they_are_set():
    def sizes(device, **changes):
        settings = resolve(override({"system.molecule": "O"}, changes), device=device)[0]
        return settings.train.walkers, settings.model.width, settings.train.optimizer

    assert sizes(Device()) == (256, 48, "implicit_spring")
    assert sizes(Device("gpu", 6e9)) == (512, 48, "implicit_spring")
    assert sizes(H100) == sizes(H100, effort=10) == (1024, 96, "implicit_spring")
    assert sizes(H100, **{"train.walkers": 7, "model.width": 9})[:2] == (7, 9)
    preset = vmcspring.preset("oxygen_spring")
    on_gpu, on_cpu = (resolve(preset, device=device)[0] for device in (H100, Device()))
    assert (on_gpu.model, on_gpu.schedules()) == (on_cpu.model, on_cpu.schedules())


@pytest.mark.parametrize("system", [systems[-1] for systems in SYSTEMS.values()], ids=SYSTEMS)
def test_a_run_begun_on_a_gpu_goes_on_with_its_sizes_on_a_cpu(system):
    changes = {f"system.{key}": value for key, value in system.items()}
    begun = begin(changes, H100)
    settings, warnings = resume(changes)
    assert settings == begun and any("train.walkers=1024" in warning for warning in warnings)
    longer = resume(changes | {"train.iterations": 10**6})[0]
    assert (longer.train.iterations, longer.model) == (10**6, begun.model)


def test_a_run_keeps_defaults_that_have_changed_with_no_new_edition(monkeypatch):
    begun = begin({"system.molecule": "C"})
    monkeypatch.setattr(recipes, "TARGET_ERROR", 1e-3)
    monkeypatch.setattr(choosing, "WIDEST_IMPLICIT", -1)  # so that it is another recipe altogether
    assert resume({"system.molecule": "C"})[0] == begun


@pytest.mark.parametrize(
    ("before", "now", "named"),
    [
        ({}, {"effort": 0.5}, ["effort: was 1.0, now 0.5"]),
        ({"effort": 10}, {}, ["effort: was 10.0, now 1.0"]),
        ({}, {"states.spin": 2}, ["states.spin: was None, now 2"]),
        ({}, {"train.optimizer": "minsr"}, ["train.optimizer: was spring, now minsr"]),
        ({"train.walkers": 64}, {}, ["train.walkers: was 64, now 256"]),
        ({}, {"model.name": "corenet"}, ["model.name: was ferminet, now corenet"]),
    ],
)
def test_a_refusal_names_what_the_user_changed_and_nothing_else(before, now, named):
    begin(before)
    with pytest.raises(vmcspring.InputError) as refusal:
        resume(now)
    assert [line.strip() for line in str(refusal.value).splitlines()[1:-1]] == named


def test_giving_a_key_the_value_that_it_had_is_no_change():
    begun = begin({})
    assert resume({"train.walkers": 256, "train.optimizer": "spring"}) == (begun, [])
    assert resolve(vmcspring.default_config(), begun_in=begun_in)[0].given == {}


@pytest.mark.parametrize("name", ["C2H4", "C6H6", "trans-butane", "Li2", "Cl2", "SiH4", "CO2"])
def test_a_molecule_at_equilibrium_has_no_broken_bond(name):
    assert not vmcspring.read_molecule(ase_molecule(name)).has_far_nuclei


@pytest.mark.parametrize(
    ("atoms", "is_broken"),
    [
        ("N 0 0 0; N 0 0 4", True),
        ("H 0 0 0; H 0 0 1.4; H 0 0 9; H 0 0 10.4", True),  # every atom has a close neighbour
        ("; ".join(f"H 0 0 {1.8 * (7 * i % 16)}" for i in range(16)), False),
    ],
)
def test_a_bond_is_broken_where_the_molecule_falls_apart(atoms, is_broken):
    molecule = vmcspring.read_molecule(atoms, unit="bohr")
    traced = jax.jit(lambda positions: Nuclei(molecule, positions).has_far_nuclei)
    assert molecule.has_far_nuclei == traced(np.asarray(molecule.positions)) == is_broken


def test_a_preset_that_a_file_has_changed_gets_a_folder_of_its_own():
    def folder(**changes):
        config = vmcspring.preset("oxygen_spring")
        config.update_from_flattened_dict(changes)
        return resolve(config, begun_in=begun_in)[0]

    assert folder(**{"train.walkers": 8}).workdir == "runs/oxygen_spring"
    assert folder(**{"system.ecp": "ccecp"}).workdir == "runs/O_ccecp_spring"
    changed = folder(**{"train.optimizer": "minsr_momentum"})
    assert changed.workdir == "runs/O_minsr_momentum"

    # An earlier release began it in the preset's folder, where it goes on.
    old = RunFolder("runs/oxygen_spring")
    old.write_settings(dataclasses.replace(changed, given=None, defaults_edition=4))
    (old.path / "train").mkdir()
    assert folder(**{"train.optimizer": "minsr_momentum"}).workdir == "runs/oxygen_spring"
    assert folder(**{"train.optimizer": "kfac"}).workdir == "runs/O_kfac"


def test_a_folders_name_says_the_potential_and_one_that_did_not_is_found():
    config = {"system": {"molecule": "Li 0 0 0; H 0 0 2", "ecp": "Li:bfd"}}
    settings = resolve(config)[0]
    assert "_bfd_" in settings.name
    old = RunFolder(settings.workdir.replace("_bfd", ""))
    old.write_settings(dataclasses.replace(settings, given=None, defaults_edition=4))
    (old.path / "train").mkdir()
    assert resolve(config, begun_in=begun_in)[0].workdir == str(old.path)


@pytest.mark.parametrize("system", SYSTEMS["molecular"])
def test_a_molecule_begun_on_an_earlier_default_network_goes_on_with_it(system, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(choosing, "_is_for_messages", lambda *_: False)
        begun = resolve({"system": system})[0]
    RunFolder(begun.workdir).write_settings(begun)
    (RunFolder(begun.workdir).path / "train").mkdir()
    settings = resolve({"system": system}, begun_in=begun_in)[0]
    assert (settings.model, settings.sampler) == (begun.model, begun.sampler)
    assert (settings.workdir, settings.schedules()) == (begun.workdir, begun.schedules())


def test_keys_that_the_molecular_network_lacks_choose_another_and_other_moves_get_more_steps():
    def water(**changes):
        return resolve(override({"system": SYSTEMS["molecular"][0]}, changes))[0]

    assert water(**{"model.pair_width": 8}).model.name == "valencenet"
    assert water(**{"sampler.method": "langevin"}).train.mcmc_steps > water().train.mcmc_steps


def test_a_smaller_molecule_gets_a_larger_network_and_more_walkers_unless_it_has_too_few():
    def chain(atoms, **changes):
        molecule = "; ".join(f"H 0 0 {z}" for z in range(atoms))
        settings = resolve(override({"system.molecule": molecule}, changes))[0]
        return settings.model, settings.train

    usual = {atoms: chain(atoms) for atoms in range(6, 21, 2)}
    sizes = [(model.width, model.determinants, train.walkers) for model, train in usual.values()]
    assert (sizes[0], sizes[-1]) == ((96, 8, 512), (48, 2, 256))
    assert np.all(np.diff(sizes, axis=0) <= 0)
    for atoms, (model, train) in usual.items():
        assert chain(atoms, **{"train.walkers": train.walkers}) == (model, train)
    assert chain(6, **{"train.walkers": 64})[0].width == 48


def test_with_a_bare_core_the_further_walkers_take_a_longer_implicit_step():
    water, dioxygen = (resolve({"system": {"molecule": name}})[0] for name in ("H2O", "O2"))
    assert water.model.width > dioxygen.model.width
    assert water.train.walkers > dioxygen.train.walkers
    assert water.train.options["tau"] > dioxygen.train.options["tau"] == 0.1


def test_a_wide_default_network_keeps_its_implicit_step_in_a_run_that_starts_from_it():
    origin = resolve({"system": {"molecule": "H2O"}, "effort": 10})[0]
    assert origin.model.width > choosing.WIDEST_IMPLICIT
    later, _ = completed(origin.molecule, {"warm_start": "origin"}, origin, CPU)
    assert (later.model, later.train.optimizer) == (origin.model, "implicit_spring")


@pytest.mark.parametrize(
    ("changes", "cooldown"),
    [
        ({}, recipes.COOLDOWN),
        ({"train.optimizer": "kfac"}, recipes.COOLDOWN),
        ({"train.cooldown": "off"}, None),
        ({"train.decay_rate": 1e-3}, None),
        ({"train.decay_rate": 1e-3, "train.cooldown": 0.2}, 0.2),
    ],
)
def test_a_molecule_cools_down_unless_its_decay_is_given(changes, cooldown):
    settings = resolve(override({"system.molecule": HYDROGEN_CHAIN}, changes))[0]
    assert (settings.train.cooldown or None) == cooldown


def test_a_molecule_begun_before_the_cooldown_keeps_its_schedule_and_its_sizes(monkeypatch):
    water = {"system.molecule": "H2O", "system.ecp": "ccecp"}
    with monkeypatch.context() as earlier:
        earlier.setattr(recipes, "MOST_ROOM", 1)
        earlier.setattr(recipes, "COOLDOWN", None)
        begun = begin(water)
    path = RunFolder("run").path / "config.json"
    saved = json.loads(path.read_text())
    del saved["train"]["cooldown"], saved["preliminary"]["cooldown"]
    path.write_text(json.dumps(saved))
    assert resume(water)[0] == begun
    longer = resume(water | {"effort": 2})[0]
    assert (longer.model, longer.train.walkers) == (begun.model, begun.train.walkers)
    assert longer.train.iterations == 2 * begun.train.iterations


def test_keys_that_a_restored_run_has_no_use_for_or_cannot_keep_are_named():
    source = str(ROOT / "tests/storage/format_2/kfac")
    warnings = []
    prepare({"restore": source, "pretrain": {"iterations": 50}}, warnings.append)
    assert [text.split()[:3] for text in warnings] == [["pretrain.iterations", "is", "ignored,"]]

    config = override(vmcspring.preset("carbon_spring"), {"restore": source})
    with pytest.raises(vmcspring.InputError) as refusal:
        prepare(config, warnings.append)
    advice = dict.fromkeys(re.findall(r"--config\.([\w.]+)=None", str(refusal.value)))
    assert prepare(override(config, advice), warnings.append).settings.model.width == 8


def test_a_name_in_place_of_a_config_is_refused():
    with pytest.raises(vmcspring.InputError, match=r"must be a dictionary.*not 'Li'"):
        vmcspring.run("Li")


def test_what_was_given_as_an_object_is_stored_plainly():
    changes = {"system.molecule": ase_molecule("H2"), "model.name": "psiformer"}
    begun = begin(changes | {"model.options.heads": np.int64(2)})
    assert RunFolder("run").read_settings().given["model.options"] == {"heads": 2}
    assert resume(changes | {"model.options.heads": "2"}) == (begun, [])

"""Defaults by system and device, and how a begun run keeps its own."""

import json
import re

import jax
import numpy as np
import pytest
from ase.build import molecule as ase_molecule

import vmcspring
from tests.support import ROOT
from vmcspring.__main__ import main
from vmcspring.config import recipes, schema
from vmcspring.config.comparison import differences
from vmcspring.config.components import OPTIMIZER_KEYS
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.models import Nuclei, OrbitalNet
from vmcspring.parallel.backend.devices import CPU, Device
from vmcspring.storage import RunFolder
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import check_folder, stored_settings_in

H100 = Device("gpu", 64e9)
HYDROGEN_CHAIN = "; ".join(f"H 0 0 {z}" for z in range(6))
SYSTEMS = {
    "few electrons": [{"molecule": name} for name in ("H", "He", "H-", "LiH", "H 0 0 0; H 0 0 4")],
    "bare cores": [{"molecule": name} for name in ("C+2", "B", "O")],
    "pseudopotentials": [{"molecule": name, "ecp": "ccecp"} for name in ("Li", "C", "Si", "LiH")],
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


@pytest.mark.parametrize("kind", SYSTEMS)
def test_python_a_file_and_flags_resolve_alike(kind, tmp_path, capsys):
    def printed(*flags):
        assert main(["train", "--dry_run", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    for system in SYSTEMS[kind]:
        config = vmcspring.default_config()
        config.system.update(system)
        lines = ["import vmcspring", "def get_config():", " c = vmcspring.default_config()"]
        lines += [f" c.system.update({system})", " return c"]
        (tmp_path / "mine.py").write_text("\n".join(lines))
        by_flags = printed(*(f"--config.system.{key}={value}" for key, value in system.items()))
        assert by_flags == printed("--config=mine.py") and by_flags["model"]["name"] == "orbitalnet"
        by_python = json.loads(json.dumps(resolve(config)[0].to_dict()))
        assert by_python == {key: by_flags[key] for key in by_python}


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

    assert sizes(Device()) == (256, 48, "implicit_march")
    assert sizes(Device("gpu", 6e9)) == (512, 64, "implicit_march")
    assert sizes(H100) == (1024, 96, "implicit_march")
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


def test_a_run_keeps_defaults_that_have_changed_since(monkeypatch):
    begun = begin({"system.molecule": "C"})
    monkeypatch.setattr(recipes, "TARGET_ERROR", 1e-3)
    monkeypatch.setattr(recipes, "DEFAULT_MODEL", "ferminet")  # with another recipe altogether
    assert resume({"system.molecule": "C"})[0] == begun


@pytest.mark.parametrize(
    ("before", "now", "named"),
    [
        ({}, {"effort": 0.5}, ["effort: was 1.0, now 0.5"]),
        ({"effort": 10}, {}, ["effort: was 10.0, now 1.0"]),
        ({}, {"states.spin": 2}, ["states.spin: was None, now 2"]),
        ({}, {"train.optimizer": "minsr"}, ["train.optimizer: was spring, now minsr"]),
        ({"train.walkers": 64}, {}, ["train.walkers: was 64, now 256"]),
        ({}, {"model.name": "corenet"}, ["model.name: was orbitalnet, now corenet"]),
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
    assert resolve(vmcspring.default_config(), stored_settings_in=stored_settings_in)[0].given == {}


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
        return resolve(config, stored_settings_in=stored_settings_in)[0]

    assert folder(**{"train.walkers": 8}).workdir == "runs/oxygen_spring"
    assert folder(**{"system.ecp": "ccecp"}).workdir == "runs/O_ccecp_spring"
    changed = folder(**{"train.optimizer": "minsr_momentum"})
    assert changed.workdir == "runs/O_minsr_momentum"


def test_a_folders_name_says_the_potential():
    assert (
        "_bfd_" in resolve({"system": {"molecule": "Li 0 0 0; H 0 0 2", "ecp": "Li:bfd"}})[0].name
    )


@pytest.mark.parametrize("system", SYSTEMS["molecular"])
def test_a_molecule_begun_on_an_earlier_default_network_goes_on_with_it(system, monkeypatch):
    changes = {f"system.{key}": value for key, value in system.items()}
    with monkeypatch.context() as earlier:
        earlier.setattr(recipes, "DEFAULT_MODEL", "corenet")
        begun = begin(changes)
    assert resume(changes)[0] == begun


@pytest.mark.parametrize("system", [systems[-1] for systems in SYSTEMS.values()], ids=SYSTEMS)
@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("model.width", 192), ("model.determinants", 2), ("model.layers", 5)],
        *[("model.nuclear_cusp", True), ("model.pair_width", 4), ("sampler.jumps", 7)],
        *[("train.walkers", 64), ("train.iterations", 9), ("train.decay_rate", 0.5)],
        *[("train.learning_rate", 0.5), ("inference.walkers", 8), ("pretrain.iterations", 3)],
    ],
)
def test_a_key_changes_what_it_names_and_nothing_else(system, key, value):
    usual, changed = (resolve(override({"system": system}, c))[0] for c in ({}, {key: value}))
    assert differences(usual, changed).keys() <= {key} and changed.name == usual.name


@pytest.mark.parametrize("system", [systems[-1] for systems in SYSTEMS.values()], ids=SYSTEMS)
def test_another_optimizer_gets_the_same_experiment(system):
    usual, other = (
        resolve(override({"system": system}, c))[0] for c in ({}, {"train.optimizer": "minsr"})
    )
    own = {"optimizer", "options", *OPTIMIZER_KEYS}
    assert differences(usual, other).keys() <= {f"train.{key}" for key in own}


def test_other_moves_get_more_steps():
    def water(**changes):
        return resolve(override({"system": SYSTEMS["molecular"][0]}, changes))[0]

    assert water(**{"sampler.method": "langevin"}).train.mcmc_steps > water().train.mcmc_steps


def test_a_subclass_inherits_the_recipe_but_keeps_the_sizes_that_it_states():
    @vmcspring.register_model("inheriting")
    class Inheriting(OrbitalNet):
        determinants: int = 2

    water = {"system": SYSTEMS["molecular"][0]}
    usual, own = (resolve(c)[0] for c in (water, water | {"model": {"name": "inheriting"}}))
    assert differences(usual, own).keys() == {"model.name", "model.determinants"}


def test_parameters_of_another_version_of_a_network_are_refused(monkeypatch):
    begun = begin({})
    monkeypatch.setattr(OrbitalNet, "psi_version", 2)
    for start in (lambda: resume({}), lambda: resolve({"restore": "run"}, begun)):
        with pytest.raises(vmcspring.InputError, match="version 1 of orbitalnet"):
            start()
    assert resolve({})[0].psi_version == 2


def sizes_of(atoms, **changes):
    molecule = "; ".join(f"H 0 0 {z}" for z in range(atoms))
    settings = resolve(override({"system.molecule": molecule}, changes))[0]
    return settings.model.width, settings.model.determinants, settings.train.iterations


def test_sizes_and_lengths_change_smoothly_with_the_electrons():
    sizes = np.array([sizes_of(atoms) for atoms in range(6, 31, 2)])
    assert np.all(np.abs(np.log2(sizes[1:] / sizes[:-1])) <= 1)
    assert np.all(np.diff(sizes[:, 2]) > 0) and sizes[-1, 1] < sizes[0, 1]


@pytest.mark.parametrize("key", ["effort", "minutes"])
def test_a_larger_budget_gets_a_larger_network(key):
    sizes = np.array([sizes_of(10, **{key: budget})[:2] for budget in (2, 30, 300)])
    assert np.all(np.diff(sizes, axis=0) > 0)


def test_more_effort_on_a_begun_run_keeps_its_network_without_a_warning():
    begun = begin({})
    settings, warnings = resume({"effort": 20})
    assert settings.model == begun.model and not any("model." in text for text in warnings)


def test_a_wide_default_network_keeps_its_implicit_step_in_a_run_that_starts_from_it():
    origin = resolve({"system": {"molecule": "H2O"}, "effort": 10})[0]
    later, _ = resolve({"warm_start": "origin"}, origin)
    assert (later.model, later.train.optimizer) == (origin.model, "implicit_march")


@pytest.mark.parametrize(
    ("changes", "cooldown"),
    [
        ({}, recipes.COOLDOWN),
        ({"train.optimizer": "kfac"}, recipes.COOLDOWN),
        ({"train.cooldown": "off"}, None),
        ({"train.decay_rate": 1e-3}, recipes.COOLDOWN),
        ({"train.decay_rate": 1e-3, "train.cooldown": 0.2}, 0.2),
    ],
)
def test_a_molecule_cools_down_unless_that_is_switched_off(changes, cooldown):
    settings = resolve(override({"system.molecule": HYDROGEN_CHAIN}, changes))[0]
    assert (settings.train.cooldown or None) == cooldown


def test_a_molecule_begun_before_the_cooldown_keeps_its_schedule_and_its_sizes(monkeypatch):
    water = {"system.molecule": "H2O", "system.ecp": "ccecp"}
    with monkeypatch.context() as earlier:
        earlier.setattr(recipes, "WALKERS", 512)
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


@pytest.mark.parametrize(
    ("flags", "first_line"),
    [
        ("--explain=train.walkers", "train.walkers = 256  (from the default recipe)"),
        ("--explain=train.mu", "train.mu = 0.97  (from the default recipe)"),
        ("--explain=seed --config.seed=4", "seed = 4  (given by your flag)"),
        (
            "--explain=train.mu --config=n2_spring",
            "train.mu = 0.99  (given by your config, n2_spring)",
        ),
        (
            "--explain=train.walkers --config.workdir=run",
            "train.walkers = 1024  (kept from the run that the folder holds)",
        ),
    ],
)
def test_a_plan_says_where_a_value_comes_from(flags, first_line, capsys):
    begin({}, H100)
    assert main(["plan", *flags.split()]) == 0
    assert capsys.readouterr().out.splitlines()[0] == first_line


def test_every_key_can_be_explained(capsys):
    assert main(["plan", *(f"--explain={key}" for key in schema.DEFAULTS)]) == 0
    explained = [part.split()[0] for part in capsys.readouterr().out.split("\n\n")]
    assert all(found.startswith(key) for found, key in zip(explained, schema.DEFAULTS, strict=True))
    assert main(["plan", "--explain=trian.mu"]) == 2


@pytest.mark.parametrize(
    "ignored",
    [
        {"quadrature.order": 5},
        {"train.optimizer": "adam", "train.mu": 0.9},
        {"model.nuclear_cusp": True},
    ],
)
def test_a_key_that_a_run_ignores_does_not_cost_it_its_defaults(ignored):
    begun = begin(ignored, H100)
    assert resume(ignored)[0] == begun


def test_the_folder_of_an_earlier_default_optimizer_is_for_the_same_keys_alone(monkeypatch):
    wide = {"system.molecule": "C", "model.width": 128}
    with monkeypatch.context() as earlier:
        earlier.setattr(recipes, "default_optimizer", lambda *_: "spring")
        begun = resolve(wide)[0]

    def folder_of(config):
        return resolve(config, stored_settings_in={begun.workdir: begun}.get)[0].workdir

    assert folder_of(wide) == folder_of(wide | {"effort": 2}) == "runs/C_spring"
    for other in ({"system.molecule": "C"}, wide | {"model.width": 64}):
        assert folder_of(other) == "runs/C_implicit_march"


def test_a_spin_that_was_left_free_stays_free_along_a_chain_of_restored_runs():
    settings = resolve({"states.pure_spin": False})[0]
    for _ in range(2):
        settings = resolve({"restore": settings.workdir}, restored=settings)[0]
        assert not settings.guards_spin

import json
import subprocess
import sys

import pytest

import vmcspring
from tests.support import ROOT
from vmcspring.__main__ import main
from vmcspring.config import Settings, preset_names
from vmcspring.config.comparison import differences, fingerprint
from vmcspring.config.loading import load_config, override
from vmcspring.config.resolve import resolve

# The paper's Table 1, and its tuned learning rates for KFAC, MinSR, MinSR+M and SPRING.
ATOM, MOLECULE = (0.02, 0.1, 0.2, 0.02), (0.05, 0.02, 0.02, 0.002)
PAPER = {
    "carbon": (-37.8450, (4, 2), None, ATOM),
    "nitrogen": (-54.5892, (5, 2), None, ATOM),
    "oxygen": (-75.0673, (5, 3), None, ATOM),
    "n2": (-109.5423, (7, 7), 2.016, MOLECULE),
    "n2_stretched": (-109.2021, (7, 7), 4.0, MOLECULE),
    "co": (-113.3255, (7, 7), 2.173, MOLECULE),
}


@pytest.fixture
def dry_run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags):
        assert main(["train", "--dry_run", *flags]) == 0
        output = capsys.readouterr()
        assert not (tmp_path / "runs").exists()
        return json.loads(output.out) | {"stderr": output.err}

    return run


@pytest.mark.parametrize("system", PAPER)
def test_config_files_hold_the_papers_settings(system):
    reference, spins, bond, rates = PAPER[system]
    optimizers = {"kfac": None, "minsr": None, "minsr_momentum": 0.9, "spring": 0.99}
    for (optimizer, mu), rate in zip(optimizers.items(), rates, strict=True):
        settings, _ = resolve(load_config(str(ROOT / "configs" / f"{system}_{optimizer}.py")))
        molecule, train, model = settings.molecule, settings.train, settings.model
        assert (settings.system.reference, (molecule.n_up, molecule.n_down)) == (reference, spins)
        if bond:
            assert abs(molecule.positions[1] - molecule.positions[0]).sum() == pytest.approx(bond)
        assert (train.optimizer, train.learning_rate, train.mu) == (optimizer, rate, mu)
        assert (train.damping, train.norm_constraint, train.decay_rate) == (1e-3, 1e-3, 1e-4)
        assert (train.iterations, train.walkers, train.mcmc_steps) == (100_000, 1000, 10)
        assert (model.width, model.pair_width, model.layers, model.determinants) == (256, 16, 4, 16)
        assert not (model.electron_cusp or model.nuclear_cusp or settings.sampler.scaled)
        assert (model.compress_inputs, settings.sampler.method) == (False, "metropolis")
        assert list(settings.schedules()) == ["preliminary", "train", "inference"]
        assert settings.preliminary.iterations == (5000 if bond else 1000)
        assert (settings.preliminary.learning_rate, settings.inference.walkers) == (0.05, 2000)
    assert sorted(path.stem for path in (ROOT / "configs").glob("*.py")) == sorted(preset_names())


@pytest.mark.parametrize("config", [["--config.model.name=ferminet"], ["--config=n2_spring"]])
def test_naming_an_optimizer_alone_gives_its_own_defaults(dry_run, config):
    train = dry_run(*config, "--config.train.optimizer=minsr_momentum")["train"]
    assert (train["learning_rate"], train["mu"]) == (0.2, 0.9)


def test_springs_default_steps_shrink_with_the_system_as_the_papers_do(dry_run):
    flags = "--config.train.optimizer=spring", "--config.model.name=ferminet"
    small, carbon, n2 = (
        dry_run(f"--config.system.molecule={name}", *flags)["train"] for name in ("LiH", "C", "N2")
    )
    assert (small["learning_rate"], small["norm_constraint"]) == (0.1, 0.01)
    for train, papers in ((carbon, ATOM[-1]), (n2, MOLECULE[-1])):
        assert papers <= train["learning_rate"] <= 1.5 * papers
        assert train["norm_constraint"] == 1e-3


@pytest.mark.parametrize(
    ("flags", "iterations"),
    [
        ([], 0),
        (["--config.system.molecule=B", "--config.model.name=ferminet"], 100),
        (["--config.system.molecule=B"], 0),
        (["--config.preliminary.optimizer=adam"], 100),
        (["--config.preliminary.walkers=64", "--config.preliminary.iterations=0"], 0),
    ],
)
def test_small_systems_skip_the_preliminary_phase_unless_it_is_set_up(dry_run, flags, iterations):
    assert dry_run(*flags)["preliminary"]["iterations"] == iterations


@pytest.mark.parametrize(
    ("molecule", "learning_rate", "iterations"),
    [("He", 0.3, 500), ("Li+", 0.3, 500), ("H-", 0.3, 500), ("C+4", 0.075, 2000)],
)
def test_only_a_highly_charged_ion_takes_more_and_smaller_steps(
    dry_run, molecule, learning_rate, iterations
):
    found = dry_run(f"--config.system.molecule={molecule}", "--config.model.name=ferminet")
    assert found["train"]["learning_rate"] == learning_rate
    assert found["train"]["iterations"] == found["inference"]["iterations"] == iterations
    assert found["train"]["decay_rate"] * iterations == pytest.approx(3)
    assert found["model"]["width"] == 32


@pytest.mark.parametrize(
    ("flags", "model", "optimizer", "target"),
    [
        ("system.molecule=Be", "orbitalnet", "spring", 4e-4),
        ("system.molecule=O system.ecp=ccecp", "orbitalnet", "march", 4e-4),
        ("system.molecule=Ne+6", "orbitalnet", "implicit_march", 4e-4),
        ("system.molecule=O effort=4", "orbitalnet", "implicit_march", 2e-4),
        ("system.molecule=O inference.iterations=50", "orbitalnet", "implicit_march", None),
        ("system.molecule=O train.optimizer=kfac", "orbitalnet", "kfac", 4e-4),
        ("system.molecule=O model.name=psiformer", "psiformer", "spring", None),
        ("system.molecule=O model.name=corenet", "corenet", "implicit_spring", None),
        ("system.molecule=CO system.ecp=C:bfd", "orbitalnet", "implicit_march", 4e-4),
    ],
)
def test_a_bare_core_gets_the_implicit_step(dry_run, flags, model, optimizer, target):
    found = dry_run(*(f"--config.{flag}" for flag in flags.split()))
    assert (found["model"]["name"], found["train"]["optimizer"]) == (model, optimizer)
    assert found["inference"]["target_error"] == target


def test_a_reference_follows_the_system_and_not_the_preset(dry_run):
    assert dry_run("--config=n2_spring", "--config.system.molecule=H")["reference"] == -0.5
    assert dry_run("--config=oxygen_spring", "--config.system.spin=0")["reference"] is None
    assert (
        dry_run("--config.system.molecule=H2O", "--config.system.reference=-76.4")["reference"]
        == -76.4
    )


def test_different_systems_get_different_default_folders(dry_run):
    systems = [
        ["molecule=H2"],
        ["molecule=H2", "spin=2"],
        ["molecule=H2", "charge=1"],
        ["molecule=H2", "field=0,0,0.01"],
        ["molecule=H2", "field=0,0,0.02"],
        ["molecule=H 0 0 0; H 0 0 0.8"],
        ["molecule=H 0 0 0; H 0 0 0.8", "unit=bohr"],
        ["molecule=H 0 0 0; H 0 0 0.9"],
    ]
    found = [dry_run(*(f"--config.system.{flag}" for flag in flags)) for flags in systems]
    assert len({run["workdir"] for run in found}) == len(systems)
    assert (found[0]["workdir"], found[3]["reference"]) == ("runs/H2_spring", None)
    assert dry_run("--config.system.molecule=H2", "--config.system.field=0,0,0") == found[0]


def test_a_dry_run_prints_the_geometry_of_a_file(dry_run, tmp_path):
    (tmp_path / "ion.xyz").write_text("2\n1 2\nH 0 0 0\nH 0 0 1.0\n")
    found = dry_run("--config.system.molecule", "ion.xyz", "--config.train.iterations=1e3")
    assert (found["symbols"], found["n_up"], found["n_down"]) == (["H", "H"], 1, 0)
    assert found["positions_bohr"][1][2] == pytest.approx(1.8897261)
    assert found["train"]["iterations"] == 1000


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("train.mu=1", "unstable"),
        ("train.optimizer=minsr train.mu=0.5", "train.mu is ignored"),
    ],
)
def test_doubtful_settings_warn(dry_run, flags, words):
    assert words in dry_run(*(f"--config.{flag}" for flag in flags.split()))["stderr"]


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--config.train.itertions=5", "Did you mean 'train.iterations'"),
        ("--config.system.multiplicity=3", "multiplicity less one"),
        ("--config.system.basis=cc-pvdz", "pretrain.basis"),
        ("--config.batch_size=512", "train.walkers"),
        ("--batch_size=512", "train.walkers"),
        ("--config.system.field=0.1", "three numbers"),
        ("--config.system.terms=trapp", "unknown term"),
        ("--config.system.terms=coulomb", "built in"),
        ("--config.sampler.method=langvin", "Did you mean 'langevin'"),
        ("--config.inference.observables=spin", "unknown observable"),
        ("--config.train=5", "train is a section"),
        ("--config.train.optimizer=sprng", "Did you mean 'spring'"),
        ("--config.model.name=fermi", "model.name: unknown model"),
        ("--config.system.molecule=Xx", "Xx"),
        ("--config.system.spin=1", "system.spin"),
        ("--config.system.charge=4", "no electrons"),
        ("--config.system.unit=parsec", "system.unit"),
        ("--config.train.learning_rate=nan", "train.learning_rate must be a finite number"),
        ("--config.train.damping=0", "train.damping must be a finite number above 0"),
        ("--config.train.mu=1.5", "train.mu must be"),
        ("--config.train.walkers=2.5", "train.walkers must be a whole number"),
        ("--config.inference.iterations=-1", "inference.iterations must be"),
        ("--config.dtype=float16", "dtype must be one of"),
        ("--config.train.options.beta=1", "spring has no such option"),
        ("--config.preliminary.options.curvature_ema=x", "curvature_ema must be a finite number"),
        ("--config.pretrain.basis=nonesuch", "pretrain.basis"),
        ("--config.restore=nowhere", "restore: There is no checkpoint"),
        (f"--config.restore={ROOT / 'README.md'}", "not a vmcspring checkpoint"),
        ("--config.train.walkers=1000000", "Lower train.walkers"),
        ("--config.workdir=/dev/null/run", "workdir: cannot write"),
        ("--config=oxygen_sprng", "Did you mean 'oxygen_spring'"),
        ("--config.seed", "needs a value"),
        ("--seed=3", "Did you mean --config.seed"),
        ("--num_processes=2", "go together"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(flag, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["train", flag]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_mistake_in_a_config_file_is_reported_with_its_line(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("def get_config():\n    return 1 / 0\n")
    with pytest.raises(vmcspring.InputError, match=r"mine\.py, line 2: ZeroDivisionError"):
        load_config(str(path))


def test_settings_survive_json():
    settings, _ = resolve(vmcspring.preset("n2_kfac"))
    again = Settings.from_dict(json.loads(json.dumps(settings.to_dict())))
    assert again == settings
    assert differences(settings, again) == {}


@pytest.mark.parametrize("change", [{"system.molecule": "Li 0 0 0; H 0 0 2"}, {"dtype": "float64"}])
def test_processes_with_different_configs_can_tell(change):
    base = {"workdir": "run", "name": "run", "system.molecule": "Li 0 0 0; H 0 0 1.6"}
    first, second = (resolve(override({}, base | more))[0] for more in ({}, change))
    assert fingerprint(first) != fingerprint(second)


def test_help_does_not_wait_for_jax_and_importing_changes_no_setting():
    program = """
import os, sys
from vmcspring.__main__ import main
for command in ("train", "evaluate", "plot", "study"):
    try: main([command, "--help"])
    except SystemExit: pass
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values), dict(os.environ)
from vmcspring import *
assert all(jax.config.values[key] == value for key, value in before[0].items())
assert dict(os.environ) == before[1]
jax.config.update("jax_num_cpu_devices", 3)  # fails if a device has been started
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--config.system.molecule=examples/water.xyz" in done.stdout

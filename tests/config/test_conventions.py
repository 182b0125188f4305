"""Flags and configs as the users of absl and ml-collections write them."""

import json

import pytest
from ml_collections import FieldReference

import vmcspring
from vmcspring.__main__ import main
from vmcspring.cli.flags import Parser
from vmcspring.config.loading import given_values, load_config, override


def parsed(*words):
    parser = Parser("evaluate", "", "")
    parser.add_argument("source", nargs="?")
    parser.add_argument("--dry_run", action="store_true")
    parser.add_config_flag()
    flags = parser.parse(list(map(str, words)))
    return flags.source, flags.dry_run, flags.changes


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--config.inference.forces", (None, False, {"inference.forces": True})),
        ("--config.inference.forces run", ("run", False, {"inference.forces": True})),
        ("--config.inference.forces false run", ("run", False, {"inference.forces": "false"})),
        ("--config.model.nuclear_cusp -dry_run", (None, True, {"model.nuclear_cusp": True})),
        (
            "--config.compute.cache --noconfig.compute.cache",
            (None, False, {"compute.cache": False}),
        ),
        ("--noconfig.model.options.own", (None, False, {"model.options.own": False})),
        ("-config.system.charge -1 --dry_run=True", (None, True, {"system.charge": "-1"})),
        ("--dry_run --nodry_run", (None, False, {})),
        ("--nodry_run --dry_run", (None, True, {})),
        ("--dry_run=false", (None, False, {})),
    ],
)
def test_switches(words, expected):
    assert parsed(*words.split()) == expected


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("--noconfig.seed", "true or false"),
        ("--noconfig.inference.forces=true", "alone"),
        ("--config.inference.force", "inference.forces"),
        ("--flagfile=missing", "cannot read missing"),
        ("--flagfile", "needs a value"),
    ],
)
def test_bad_flags_are_refused(word, cause):
    with pytest.raises(vmcspring.InputError, match=cause):
        parsed(word)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_flagfile_stands_for_its_flags(tmp_path, encoding):
    inner, outer = tmp_path / "inner", tmp_path / "outer"
    inner.write_text('--config.name="a b"\n--config.seed 3\n--config.effort=2\n')
    lines = ["--config.system.molecule=H 0 0 0; H 0 0 -1 ", "", "# note", "// note", "--dry_run"]
    outer.write_text("\n".join([*lines, f"--flagfile={inner}"]), encoding, newline="\r\n")
    changes = {"system.molecule": "H 0 0 0; H 0 0 -1", "name": "a b", "seed": "3", "effort": "5"}
    words = "--config.seed=1", "--flagfile", outer, "--config.effort=5"
    assert parsed(*words) == (None, True, changes)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("--flagfile={}", "includes itself"), ("--config.workdir=a --dry_run", "line 1")],
)
def test_a_bad_flagfile_is_refused(tmp_path, line, cause):
    (tmp_path / "flags").write_text(line.format(tmp_path / "flags"))
    with pytest.raises(vmcspring.InputError, match=cause):
        parsed(f"--flagfile={tmp_path}/flags")


def test_a_config_file_takes_an_argument(tmp_path, capsys):
    path = tmp_path / "atom.py"
    path.write_text("def get_config(name):\n    return {'system.molecule': name}\n")
    assert main(["train", f"--config={path}:Li", "--config.inference.forces", "--dry_run"]) == 0
    run = json.loads(capsys.readouterr().out)
    assert (run["formula"], run["inference"]["forces"]) == ("Li", True)
    assert load_config(f"{path}:a:b") == {"system.molecule": "a:b"}
    with pytest.raises(vmcspring.InputError, match=r"atom\.py:VALUE"):
        load_config(str(path))
    with pytest.raises(vmcspring.InputError, match="nothing after a colon"):
        load_config("carbon_spring:1")


def test_an_override_reaches_what_refers_to_it():
    config = vmcspring.default_config()
    config.train.walkers, config.system.molecule = 100, FieldReference("He")
    config.pretrain.walkers = config.train.get_ref("walkers")
    config.inference.walkers = config.train.get_ref("walkers") * 2
    config.inference.burn_in = config.inference.get_ref("walkers") + 1
    config.name = config.system.get_ref("molecule") + "_own"
    config.train.options.warmup = FieldReference(5)
    config.train.burn_in = config.train.options.get_ref("warmup") * 3
    before = given_values(config.lock())

    changes = {"train.walkers": "64", "system.molecule": "Li", "train.options.warmup": "7"}
    values = given_values(override(config, changes))
    keys = ("pretrain.walkers", "inference.walkers", "inference.burn_in", "name", "train.burn_in")
    assert [values[key] for key in keys] == [64, 128, 129, "Li_own", 21]
    values = given_values(override(config, {"inference.walkers": 10, "train.walkers": 64}))
    assert (values["inference.walkers"], values["inference.burn_in"]) == (10, 11)
    assert given_values(config) == before
    with pytest.raises(vmcspring.InputError, match=r"train\.walkers must be"):
        override(config, {"train.walkers": "many"})

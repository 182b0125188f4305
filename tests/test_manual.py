"""The manual's commands are accepted as they are written, and its generated parts are current."""

import re
import shlex
from pathlib import Path

import pytest

import vmcspring
from scripts import manual
from tests.analysis.synthetic import decay, write_run
from tests.support import ROOT
from vmcspring import compare, dmc, evaluate, plan, plot, reaction, scan, study, train, twists
from vmcspring.__main__ import main

PAGES = [path.read_text("utf-8") for path in manual.pages()]
COMMANDS = compare, dmc, evaluate, plan, plot, reaction, scan, study, train, twists
HELP = [module.EPILOG for module in COMMANDS]
TEXT = "\n".join(PAGES + HELP).replace("\\\n", "")
NO_EARLIER_RUN = "There is no checkpoint or run folder"


def each_use_of(name):
    """Also after srun, in a sentence and in a docstring. Without arguments it is only a mention."""
    found = re.findall(rf"(?:vmcspring |python -m vmcspring\.){name} ([^`'&\n]+)", TEXT)
    commands = {shlex.join(shlex.split(line.removesuffix('"""'), comments=True)) for line in found}
    assert commands, name
    return pytest.mark.parametrize("command", sorted(commands))


@pytest.fixture
def clone(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for folder in ("configs", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    return tmp_path


@each_use_of("train")
def test_a_command_passes_a_dry_run(command, capsys, clone):
    code = main(["train", *shlex.split(command), "--dry_run"])
    if re.search("restore=|warm_start=", command):  # only the earlier run is missing here
        assert NO_EARLIER_RUN in capsys.readouterr().err
    else:
        assert code == 0, capsys.readouterr().err


@each_use_of("plan")
def test_a_plan_has_the_flags_of_a_run(command, capsys, clone):
    assert main(["train", *shlex.split(command), "--dry_run"]) == 0, capsys.readouterr().err


@each_use_of("reaction")
def test_a_reaction_passes_a_dry_run(command, capsys, clone):
    assert main(["reaction", *shlex.split(command), "--dry_run"]) == 0, capsys.readouterr().err


@each_use_of("twists")
def test_twists_pass_a_dry_run(command, capsys, clone):
    assert main(["twists", *shlex.split(command), "--dry_run"]) == 0, capsys.readouterr().err


@each_use_of("compare")
def test_a_comparison_lacks_only_its_run(command, capsys, clone):
    assert main(["compare", *shlex.split(command)]) == 2
    assert "is not a run folder" in capsys.readouterr().err


@each_use_of("scan")
def test_a_scan_passes_a_dry_run(command, capsys, clone):
    (clone / "path.xyz").write_text("".join(f"2\n\nH 0 0 0\nH 0 0 {r}\n" for r in (0.7, 0.9)))
    assert main(["scan", *shlex.split(command), "--dry_run"]) == 0, capsys.readouterr().err
    assert '"failure"' not in capsys.readouterr().out


@each_use_of("evaluate")
def test_an_evaluation_lacks_only_its_run(command, capsys, clone):
    assert main(["evaluate", *shlex.split(command)]) == 2
    assert NO_EARLIER_RUN in capsys.readouterr().err


@each_use_of("dmc")
def test_a_projection_lacks_only_its_run(command, capsys, clone):
    assert main(["dmc", *shlex.split(command)]) == 2
    assert NO_EARLIER_RUN in capsys.readouterr().err


@each_use_of("study")
def test_a_study_lists_its_jobs(command, capsys, clone):
    own = re.search(r"# damping\.py\n(.*?)```", TEXT, re.DOTALL)[1]
    for name in ("damping.py", "my_study.py"):
        (clone / name).write_text(own)
    words = shlex.split(command.replace("NAME", "carbon"))
    words = [word for word in words if not word.startswith(("--job", "--list", "--report"))]
    assert main(["study", *words, "--list"]) == 0, capsys.readouterr().err


@each_use_of("plot")
def test_a_plot_is_drawn(command, capsys, clone):
    words = shlex.split(command)
    for path in (clone / word for word in words if not word.startswith("--")):
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".csv":
            path.symlink_to(ROOT / "benchmarks/records/studies/carbon/curves.csv")
        else:
            write_run(path, decay(), changes={"name": "helium"})
    assert main(["plot", *words]) == 0, capsys.readouterr().err
    assert Path(re.search(r"--output=(\S+)", command)[1]).exists()


def test_make_targets_and_scripts_exist():
    targets = re.findall(r"(?:^|`|-c 0 )make ([a-z][a-z-]+)", TEXT, re.MULTILINE)
    rules = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert targets and set(targets) <= set(rules)
    for module in re.findall(r"python -m (\w+(?:\.\w+)+)", TEXT):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists(), module


def test_the_generated_parts_are_current():
    for path, text in zip(manual.pages(), PAGES, strict=True):
        assert text == manual.regenerated(text), f"{path.name} is stale. Run `make manual`."


def test_a_key_without_a_description_is_refused(monkeypatch, tmp_path):
    meanings = tmp_path / "keys.toml"
    meanings.write_text(manual.config.MEANINGS.read_text("utf-8").replace("\nseed =", "\nsead ="))
    monkeypatch.setattr(manual.config, "MEANINGS", meanings)
    with pytest.raises(ValueError, match=r"lacks \['seed'\].*\['sead'\]"):
        manual.config.keys()


def test_the_version_is_the_same_everywhere(capsys):
    version = vmcspring.__version__
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.split() == ["vmcspring", version]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()

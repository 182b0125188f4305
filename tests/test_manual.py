"""The manual's commands are accepted as they are written, and its generated parts are current."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import vmcspring
from scripts import manual
from tests.analysis.synthetic import decay, write_run
from tests.support import ROOT
from vmcspring.__main__ import main
from vmcspring.cli.commands import (
    batch,
    compare,
    dmc,
    evaluate,
    plan,
    plot,
    reaction,
    scan,
    study,
    train,
    twists,
)
from vmcspring.config import schema
from vmcspring.workflow import planning
from vmcspring.workflow.resources.costs import Costs

PAGES = [path.read_text("utf-8") for path in manual.pages()]
COMMANDS = batch, compare, dmc, evaluate, plan, plot, reaction, scan, study, train, twists
HELP = [module.EPILOG for module in COMMANDS]
TEXT = "\n".join(PAGES + HELP).replace("\\\n", "")
ESTIMATES_COSTS = True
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


@pytest.fixture
def unplanned(monkeypatch):
    """A campaign's jobs are resolved. Their costs are left to the tests of campaigns."""
    monkeypatch.setattr(planning, "plan_run", lambda settings: planning.Plan(settings, 0, 0))


@each_use_of("train")
def test_a_command_passes_a_dry_run(command, capsys, clone, monkeypatch):
    # The memory is planned. Only the tracing for the time is left to the test of `plan`.
    def costs(settings, *_):
        return Costs(0, *[dict.fromkeys(settings.schedules(), 0.1)] * 2)

    monkeypatch.setattr("vmcspring.workflow.planning.estimate_costs", costs)
    code = main(["train", *shlex.split(command), "--dry_run"])
    if re.search("restore=|warm_start=", command):  # only the earlier run is missing here
        assert NO_EARLIER_RUN in capsys.readouterr().err
    else:
        printed = capsys.readouterr()
        assert code == 0, printed.err
        assert json.loads(printed.out)["parameters"] > 0


@each_use_of("plan")
def test_a_plan_is_made(command, capsys, clone):
    assert main(["plan", *shlex.split(command)]) == 0, capsys.readouterr().err


@each_use_of("reaction")
def test_a_reaction_passes_a_dry_run(command, capsys, clone, unplanned):
    assert main(["reaction", *shlex.split(command), "--dry_run"]) == 0, capsys.readouterr().err


@each_use_of("batch")
def test_a_batch_passes_a_dry_run(command, capsys, clone, unplanned):
    assert main(["batch", *shlex.split(command), "--dry_run"]) == 0, capsys.readouterr().err
    assert '"failure"' not in capsys.readouterr().out


@each_use_of("twists")
def test_twists_pass_a_dry_run(command, capsys, clone, unplanned):
    assert main(["twists", *shlex.split(command), "--dry_run"]) == 0, capsys.readouterr().err


@each_use_of("compare")
def test_a_comparison_lacks_only_its_run(command, capsys, clone):
    assert main(["compare", *shlex.split(command)]) == 2
    assert "is not a run folder" in capsys.readouterr().err


@each_use_of("scan")
def test_a_scan_passes_a_dry_run(command, capsys, clone, unplanned):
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
    words = [
        word for word in words if not word.startswith(("--job", "--list", "--report", "--dry"))
    ]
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


def test_every_key_is_in_the_manual():
    table = manual.config.keys()
    for key in schema.DEFAULTS:
        assert schema.description(key) in table


def test_the_names_that_the_manual_writes_out_need_only_the_one_import():
    names = set(re.findall(r"(?<![\w/-] )\bvmcspring(?:\.\w+){2,}", TEXT))
    assert {"vmcspring.parallel.cluster.join", "vmcspring.models.Cache"} <= names
    script = "import vmcspring; " + "; ".join(sorted(names))
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_the_version_is_the_same_everywhere(capsys):
    version = vmcspring.__version__
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.split() == ["vmcspring", version]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()

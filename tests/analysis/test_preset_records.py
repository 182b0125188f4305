"""The records behind the manual's comparison at the paper's size."""

import json

import numpy as np
import pytest

import vmcspring
from benchmarks import preset
from tests.analysis.synthetic import HELIUM, write_run
from tests.support import ROOT
from vmcspring import Result, analysis
from vmcspring.storage import RunFolder


def test_runs_recorded_apart_are_compared_at_equal_iterations(tmp_path):
    steps = [HELIUM + 0.004] * 1000 + [HELIUM + 0.002] * 1100
    write_run(tmp_path / "old", steps[:50], changes={"name": "long"})
    write_run(tmp_path / "long", steps)
    short = write_run(tmp_path / "short", steps[:1000])
    short.write_result(Result("short", -2.9, 1e-4, 0.01))
    preset.main(
        [
            str(tmp_path / "old"),
            str(tmp_path / "short"),
            f"--output={tmp_path}",
            f"--figure={tmp_path}/figure.png",
        ]
    )
    preset.main([str(tmp_path / "long"), f"--output={tmp_path}", f"--figure={tmp_path}/figure.png"])

    first, second = (pytest.approx([HELIUM + x, 0, x], abs=1e-6) for x in (0.004, 0.002))
    table = json.loads((tmp_path / "table.json").read_text())
    assert table["long"]["stages"] == {"1000": first, "2000": second}
    assert table["short"]["stages"] == {"1000": first, "inference": [-2.9, 1e-4, 0.01]}
    curves = analysis.read_curves(tmp_path / "curves.csv")
    assert {curve.label: curve.iteration[-1] for curve in curves} == {"long": 2100, "short": 1000}


def test_a_stopped_run_takes_the_longest_evaluation_of_its_last_iteration(tmp_path):
    run = write_run(tmp_path / "run", [-2.9] * 20)
    for name, samples in {"000010_a": 900, "000020_b": 500, "000020_c": 100}.items():
        (path := run.evaluations / f"train_{name}").mkdir(parents=True)
        RunFolder(path).write_result(Result(name, -2.9, 1e-4, 1 / samples, samples=samples))
    (run.evaluations / "train_000020_unfinished").mkdir()
    assert preset.stages_of(run) == {"inference": [-2.9, 1e-4, 1 / 500]}


def test_a_run_before_its_training_is_refused(tmp_path):
    write_run(tmp_path / "run", [-2.9] * 10, phase="preliminary")
    with pytest.raises(SystemExit, match="has not begun"):
        preset.main(
            [str(tmp_path / "run"), f"--output={tmp_path}", f"--figure={tmp_path}/figure.png"]
        )


def test_the_shared_start_is_a_trained_carbon_atom():
    start = vmcspring.load(ROOT / "benchmarks/records/preset/start.h5")
    assert start.walkers.shape == (1000, 6, 3)
    assert np.median(start.local_energy(start.walkers[:32])) == pytest.approx(-37.845, abs=0.3)

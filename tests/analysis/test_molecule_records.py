"""The records behind the manual's table of molecules."""

import json

import pytest

from benchmarks import convergence
from tests.analysis.synthetic import HELIUM, write_run
from vmcspring import Result
from vmcspring.systems import read_molecule


def finished(path, molecule, energy):
    folder = write_run(path, [energy] * 512, changes={"system.molecule": molecule})
    folder.write_result(Result(str(path), energy, 1e-4, 0.01, reference=HELIUM))
    return str(path)


def test_a_run_replaces_only_its_own_systems_record(tmp_path):
    output = [f"--output={tmp_path / 'runs.json'}", f"--figure={tmp_path / 'runs.png'}"]
    first = finished(tmp_path / "first", "He", -2.8), finished(tmp_path / "other", "LiH", -8.0)
    convergence.main([first[0], f"{first[1]}=-8.07", *output])
    convergence.main([finished(tmp_path / "second", "He", -2.9), *output])

    helium, hydride = json.loads((tmp_path / "runs.json").read_text()).values()
    assert (helium["energy"], helium["reference"]) == (-2.9, HELIUM)
    assert helium["training"] == [[2**n, -2.9, 0] for n in range(3, 10)]
    assert (hydride["energy"], hydride["reference"]) == (-8.0, -8.07)
    expected = read_molecule("LiH").positions
    assert read_molecule(hydride["molecule"]).positions == pytest.approx(expected, abs=1e-6)


def test_an_unfinished_run_is_refused(tmp_path):
    write_run(tmp_path / "run", [-2.9] * 512)
    with pytest.raises(SystemExit, match="is not finished"):
        convergence.main([str(tmp_path / "run"), f"--output={tmp_path / 'runs.json'}"])

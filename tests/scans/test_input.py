import csv
import json

import numpy as np
import pytest
from ase.units import Bohr

from vmcspring.__main__ import main
from vmcspring.campaigns.configs import reading_options
from vmcspring.campaigns.jobs import Done
from vmcspring.campaigns.scans.geometries import read_geometries
from vmcspring.campaigns.scans.report import describe_table, scan_figure
from vmcspring.campaigns.scans.runner import Scan
from vmcspring.campaigns.scans.starts import warm_starts
from vmcspring.campaigns.scans.table import Point, Table
from vmcspring.campaigns.scans.values import read_values
from vmcspring.config.comparison import strain
from vmcspring.config.resolve import resolve
from vmcspring.storage import Result
from vmcspring.systems import read_molecule
from vmcspring.systems.readers import xyz

H2 = "--config.system.molecule=H 0 0 0; H 0 0 {r}"


def geometries(source, name="r"):
    return read_geometries(source, name, reading_options({}))[0]


def test_values_keep_their_order_and_ranges_their_ends():
    assert read_values("d = 3, 1:2:3, 1.50") == ("d", [3, 1, 1.5, 2])


def test_an_angle_in_a_z_matrix_moves_its_atom_along_a_circle():
    water = geometries("O; H 1 0.96; H 1 0.96 2 {a}", "a")
    for angle in (104, 180):  # the last can be approached from one side only
        speeds = np.linalg.norm(water.tangent(angle), axis=1)
        np.testing.assert_allclose(speeds, [0, 0, np.radians(0.96 / Bohr)], atol=1e-7)


def test_a_placeholder_in_a_file_may_be_negated(tmp_path):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 -{r}\nH 0 0 {r}\n")
    molecule = geometries(str(tmp_path / "h2.xyz")).molecule(-0.4)
    np.testing.assert_allclose(molecule.positions[:, 2] * Bohr, [0.4, -0.4])
    assert molecule.origins.geometry.startswith(str(tmp_path))


def test_a_dry_run_lists_every_frame_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "path.xyz").write_text("".join(f"2\n\nH 0 0 0\nH 0 0 {r}\n" for r in (0.7, 0.9)))
    assert main(["scan", "--config.system.molecule=path.xyz", "--dry_run"]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [p["positions_bohr"][1][2] * Bohr for p in points] == pytest.approx([0.7, 0.9])
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([H2], "Give its values"),
        ([H2, "--values=d=1"], "not those of d"),
        ([H2, "--values=0.6,0.8"], "placeholder's name"),
        ([H2, "--values=r=1,nan"], "'nan' is neither"),
        ([H2, "--values=r=1:2:0.1"], "not their spacing"),
        ([H2, "--values=r=0"], "coincide"),
        ([H2, "--values=r=1", "--values=r=2"], "--values once"),
        ([H2 + "; H 0 {y} 0", "--values=r=1"], "{r}, {y}"),
        ([H2, "--values=r=1", "--config.restore=x"], "warm_start instead"),
        ([H2, "--values=r=1", "--config.inference.iterations=0"], "no energies"),
        ([H2, "--values=r=1", "--config.model.name=fermi"], "ferminet"),
        (["--config.system.molecule=H2", "--values=r=1"], "no placeholder {r}"),
        (["--config.system.molecule=H2"], "one geometry"),
    ],
)
def test_bad_input_is_refused_with_its_cause(flags, cause, tmp_path, capsys):
    assert main(["scan", *flags, f"--config.workdir={tmp_path}/scan"]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "scan").exists()


def test_a_warm_start_trains_the_longer_the_further_it_goes():
    origin = resolve({"system.molecule": "LiH"})[0]

    def warm(length):
        given = {"system.molecule": f"units bohr; Li 0 0 0; H 0 0 {length}", "warm_start": "x"}
        return resolve(given, origin)[0]

    near, far = warm(3.2), warm(6)
    assert near.pretrain.iterations == 0
    assert 4 * near.train.iterations < far.train.iterations == origin.train.iterations
    last = near.train.k(near.train.iterations)
    assert (near.train.k(1), last) == (1, pytest.approx(origin.train.iterations, rel=0.02))


def test_a_shift_is_no_strain_and_a_turn_is():
    along_z = read_molecule("H 0 0 0; H 0 0 1")
    assert strain(along_z, read_molecule("H 5 0 0; H 5 0 1")) == pytest.approx(0)
    assert strain(along_z, read_molecule("H 0 0 0; H 1 0 0")) == pytest.approx(2**0.5)


def test_excited_states_get_columns_and_a_place_in_the_figure():
    def point(length):
        states = [{"energy": e - length, "error": 0.1, "observables": {}} for e in (0, 1)]
        result = Result(".", -length, 0.1, states=states)
        return Point(length, ".", read_molecule(f"H 0 0 0; H 0 0 {length}"), result=result)

    table = Table("r", [point(1), point(3)])
    assert [row["energy_1"] for row in csv.DictReader(table.to_csv().splitlines())] == ["0", "-2"]
    (axes,) = scan_figure(table).axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["state 0", "state 1"]
    assert axes.get_xlabel() == "r (angstrom)"


def test_every_state_is_printed_with_its_own_minimum():
    def point(r):
        energies = (r - 2) ** 2 - 5, (r - 3) ** 2 - 0.25
        states = [{"energy": energy, "error": 1e-3, "observables": {}} for energy in energies]
        result = Result(".", energies[0], 1e-3, states=states)
        return Point(r, ".", read_molecule(f"H 0 0 0; H 0 0 {r}; H 0 0 9"), result=result)

    table = Table("r", [point(r) for r in (1, 2, 3, 4)])
    assert [table.minimum(state)[0]["position"] for state in (0, 1)] == pytest.approx([2, 3])
    text = "\n".join(describe_table(table))
    assert all(f" {energy:.6f} +/- 0.001000" in text for energy in (-4, 3.75, -0.25))
    assert "r = 3.0000" in text


def test_a_placeholder_named_frame_is_an_ordinary_one(tmp_path):
    config = {"system.molecule": "H 0 0 0; H 0 0 {frame}", "workdir": str(tmp_path)}
    scan = Scan(config, "frame=0.6,0.8")
    done = Done()
    done |= {point.folder: Result(".", -value, 0.1) for value, point in scan.points.items()}
    assert [row["frame"] for row in scan.table(done).rows] == [0.6, 0.8]
    assert scan.table(done).coordinate == "frame"


def test_a_stopped_scan_goes_on_with_the_starts_that_it_would_have_had():
    molecules = {r: read_molecule(f"H 0 0 0; H 0 0 {r}") for r in (1, 4, 0.5, 2, 1.1, 0.25, 3)}
    whole = warm_starts(molecules, begun=())
    assert whole == {1: None, 1.1: 1, 2: 1.1, 3: 2, 4: 3, 0.5: 1, 0.25: 0.5}
    for begun in ({1}, {1, 0.5, 0.25}, {1, 1.1, 2}):
        assert warm_starts(molecules, begun) == {r: whole[r] for r in whole.keys() - begun}


def test_a_file_of_frames_is_parsed_once(tmp_path, monkeypatch):
    calls, find_frames = [], xyz.find_frames
    monkeypatch.setattr(xyz, "find_frames", lambda *a, **k: calls.append(a) or find_frames(*a, **k))
    (tmp_path / "path.xyz").write_text("".join(f"2\n\nH 0 0 0\nH 0 0 {r}\n" for r in range(1, 30)))
    scan = Scan({"system.molecule": tmp_path / "path.xyz", "workdir": tmp_path / "scan"}, None)
    assert (len(calls), len(scan.points)) == (1, 29)


def test_a_file_with_a_placeholder_keeps_the_charge_beside_it(tmp_path):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 {r}\n")
    (tmp_path / ".CHRG").write_text("1\n")
    assert geometries(str(tmp_path / "h2.xyz")).molecule(1).charge == 1

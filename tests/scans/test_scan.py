"""One scan of a trial function whose curve is known, and what can be done with its folder."""

import csv
import dataclasses
import json
import shutil

import numpy as np
import pytest
from scipy.optimize import brentq

import vmcspring
from tests.scans.trial import config, lcao_energy, lcao_slope
from tests.support import record_of
from vmcspring.__main__ import main
from vmcspring.phases.compilation import steps as compilation
from vmcspring.storage import RunFolder

TEMPLATE = "H 0 0 -{x}; H 0 0 {x}"  # the bond is twice x


def scan(workdir, values, molecule=TEMPLATE, **changes):
    flags = [f"--config.{k}={v}" for k, v in config(workdir, molecule, **changes).items()]
    return main(["scan", *flags, *[f"--values={values}"] * bool(values)])


def rows_of(workdir):
    return list(csv.DictReader((workdir / "scan.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    workdir, programs = tmp_path_factory.mktemp("scan"), []
    with pytest.MonkeyPatch.context() as patch:
        compile_one = compilation._compile
        patch.setattr(compilation, "_compile", lambda x: programs.append(x) or compile_one(x))
        code = scan(workdir, "x=1,0,1.25,1.5")
    return workdir, code, programs


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "scan")


def test_energies_and_slopes_are_those_of_the_closed_form(finished):
    for row in rows_of(finished[0])[1:]:
        length = 2 * float(row["x"])
        assert abs(float(row["energy"]) - lcao_energy(length)) < 4 * float(row["error"]) < 1e-2
        slope_error = float(row["slope_error"])
        assert abs(float(row["slope"]) - 2 * lcao_slope(length)) < 4 * slope_error < 2e-2


def test_the_minimum_and_its_frequency(finished):
    found = json.loads((finished[0] / "scan.json").read_text())["minimum"]
    length = brentq(lcao_slope, 2, 3)
    curvature = (lcao_slope(length + 1e-3) - lcao_slope(length - 1e-3)) / 2e-3
    frequency = 219_474.63 * np.sqrt(curvature / (1837.15 / 2))
    assert abs(found["position"] - length / 2) < 4 * found["position_error"] < 0.05
    assert abs(found["frequency_cm"] - frequency) < 4 * found["frequency_cm_error"] < 300
    assert (finished[0] / "scan.png").exists()


def test_a_point_that_fails_is_marked_and_the_rest_go_on(finished):
    failed, *rest = rows_of(finished[0])
    assert (finished[1], failed["status"], failed["energy"]) == (3, "failed", "")
    assert "coincide" in failed["warnings"]
    assert len(rest) == 3


def test_all_points_share_six_programs(finished):
    # The first parameters, the sampler, the energy, the observables, their zeros, and psi.
    assert len(finished[2]) == 6


def test_more_points_start_from_their_neighbours_and_redo_nothing(copy):
    old, written = rows_of(copy), (copy / "points/x=1/result.json").stat().st_mtime_ns
    assert scan(copy, "x=1,1.3") == 0
    assert [row for row in rows_of(copy) if row["x"] != "1.3"] == old
    assert (copy / "points/x=1/result.json").stat().st_mtime_ns == written
    assert RunFolder(copy / "points/x=1.3").read_settings().warm_start.endswith("x=1.25")


def test_a_killed_point_resumes_to_the_same_bits(finished, copy):
    """The first time it ran on its neighbour's programs, and now it traces its own."""
    point = copy / "points/x=1.5"
    for name in ("result.json", "inference/checkpoints/000200.h5", "inference/samples.h5"):
        (point / name).unlink()
    assert scan(copy, "x=1.5") == 0
    assert record_of(point) == record_of(finished[0] / "points/x=1.5")


@pytest.mark.parametrize(
    ("values", "changes", "cause"),
    [
        ("x=2", {"molecule": "H 0 0 0; H 0 0 {x}"}, "at other positions"),
        ("x=2", {"inference__forces": False}, "inference.forces"),
        ("y=2", {"molecule": "H 0 0 0; H 0 0 {y}"}, "a scan over x"),
    ],
)
def test_another_scan_is_kept_out_of_the_folder(copy, capsys, values, changes, cause):
    assert scan(copy, values, **changes) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"molecule": "He 0 0 0; H 0 0 2", "system__charge": 2}, "was H H, now He H"),
        ({"system__charge": 0}, "system.charge: was 1, now 0"),
        ({"system__spin": -1}, "system.spin: was 1, now -1"),
        ({"restore": "x"}, "not both"),
    ],
)
def test_a_warm_start_names_what_differs(finished, tmp_path, changes, difference):
    with pytest.raises(vmcspring.InputError, match=difference):
        vmcspring.run(config(tmp_path, warm_start=finished[0] / "points/x=1", **changes))


def test_a_warm_start_carries_walkers_and_trains_to_the_best_exponent(finished, tmp_path):
    source = shutil.copytree(finished[0] / "points/x=1", tmp_path / "source")
    changes = {"train__iterations": 60, "train__burn_in": 0, "inference__iterations": 0}
    warm = config(tmp_path / "run", "H 30 0 0; H 30 0 2.2", warm_start=source, **changes)
    vmcspring.run(warm, quiet=True)
    first = vmcspring.load(tmp_path / "run/train/checkpoints/000000.h5")
    moves = np.asarray(first.walkers - vmcspring.load(source).walkers).reshape(-1, 3)
    np.testing.assert_allclose(moves[:, :2] - [30, 0], 0, atol=1e-4)
    assert 0.999 < moves[:, 2].min() < 1.01 and 1.19 < moves[:, 2].max() < 1.201
    exponents = np.linspace(1, 1.5, 501)
    best = exponents[lcao_energy(2.2, exponent=exponents).argmin()]
    assert vmcspring.load(tmp_path / "run").params["exponent"] == pytest.approx(best, abs=0.04)
    shutil.rmtree(source)
    vmcspring.run(warm, quiet=True)  # it no longer needs its source


def test_frames_of_a_diatomic_are_placed_by_their_bond(tmp_path):
    (tmp_path / "path.xyz").write_text("2\n\nH 0 0 0\nH 0 0 2\n2\n\nH 0 0 0\nH 0 1.8 2.4\n")
    assert scan(tmp_path / "scan", None, tmp_path / "path.xyz") == 0
    rows = rows_of(tmp_path / "scan")
    assert [(row["frame"], float(row["r"])) for row in rows] == [("0", 2), ("1", 3)]
    assert abs(float(rows[1]["slope"]) - lcao_slope(3)) < 4 * float(rows[1]["slope_error"])


@pytest.mark.parametrize("content", [None, "", '{"format_version": 2, "name": "x", "fail'])
def test_the_points_stand_in_for_a_lost_record(finished, copy, capsys, content):
    record = copy / "scan.json"
    record.unlink() if content is None else record.write_text(content)
    assert scan(copy, "y=1", "H 0 0 0; H 0 0 {y}") == 2
    assert "a scan over x" in capsys.readouterr().err
    assert scan(copy, "x=1") == 0
    assert rows_of(copy) == rows_of(finished[0])[1:]


@pytest.mark.parametrize("name", ["result.json", "config.json"])
def test_a_damaged_point_spoils_no_other_and_is_done_again(finished, copy, name):
    (copy / "points/x=1.5" / name).write_text("{ broken")
    assert scan(copy, "x=1") == 0
    *others, damaged = rows_of(copy)
    assert others == rows_of(finished[0])[:-1]
    assert (damaged["status"], "damaged" in damaged["warnings"]) == ("failed", True)
    assert scan(copy, "x=1.5") == 0
    assert rows_of(copy) == rows_of(finished[0])
    assert [path.read_text() for path in copy.glob(f"damaged/**/*{name}")] == ["{ broken"]


def test_a_newer_releases_point_is_not_taken_for_damaged(copy, capsys):
    (copy / "points/x=1/result.json").write_text('{"format_version": 99}')
    assert scan(copy, "x=1") == 2
    assert "Upgrade" in capsys.readouterr().err


def test_a_scans_folder_leads_to_its_points(finished, capsys):
    assert main(["evaluate", str(finished[0])]) == 2
    assert "points/x=1.25" in capsys.readouterr().err
    with pytest.raises(vmcspring.InputError, match=r"scan's folder.*points/x=1\.25"):
        vmcspring.load(finished[0])


def test_a_scan_carries_the_warnings_of_its_points(copy, capsys):
    point, warning = RunFolder(copy / "points/x=1.25"), {"code": "odd", "message": "It is odd."}
    point.write_result(dataclasses.replace(point.read_result(), warnings=[warning]))
    result = vmcspring.run_scan(config(copy, TEMPLATE), "x=1")
    assert {"point": "x=1.25"} | warning in result.warnings
    assert "odd" in result.minimum["warnings"]
    assert json.loads((copy / "scan.json").read_text())["warnings"] == result.warnings
    assert "x=1.25: It is odd." in capsys.readouterr().out


def test_each_point_has_its_total_spin(finished):
    """One electron has S^2 = 3/4."""
    assert {float(row["spin_squared"]) for row in rows_of(finished[0])[1:]} == {0.75}


@pytest.mark.parametrize("values", ["x=1", "x=1.5"])
@pytest.mark.parametrize("change", [{"seed": 5}, {"system.ecp": "H:ccecp"}])
def test_a_changed_key_is_the_only_one_blamed(copy, capsys, values, change):
    assert scan(copy, values, **change) == 2
    _, *listed, advice = capsys.readouterr().err.strip().splitlines()
    assert [line.split(":")[0].strip() for line in listed] == list(change)
    assert "workdir" in advice and "restore" not in advice

"""Which twists an average takes, and what its folder refuses."""

import numpy as np
import pytest

from tests.analysis.synthetic import write_metrics
from tests.cells.systems import gas, gas_keys
from vmcspring.campaigns.jobs import Done
from vmcspring.campaigns.twists.runner import Twists, describe_average, run_twists
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.errors import InputError
from vmcspring.storage import Result, RunFolder


def config(workdir, changes=None):
    return override({}, gas_keys() | {"workdir": str(workdir)} | (changes or {}))


def twists(workdir, grid=2, changes=None):
    return Twists(config(workdir, changes), grid)


def finish(average, **observables):
    """Make up each twist's run, without the folder's grid.json."""
    for job in average.jobs(Done()):
        folder = RunFolder(job.config["workdir"])
        folder.write_settings(resolve(job.config)[0])
        write_metrics(folder, "train", energy=[1.0])
        folder.write_result(Result(".", energy=1.0, error=0.1, observables=observables))
    return average


@pytest.mark.parametrize(("grid", "within"), [(2, 0.02), (3, 0.02), (4, 0.01)])
def test_free_electrons_come_close_to_the_bulk(tmp_path, grid, within):
    """At r_s = 1. The grid of 2 through Gamma is 86 mHa per electron off, and that of 4 is 25."""
    mean = sum(
        weight * np.sum(gas(rs=1, twist=twist).cell.waves(7)[:7] ** 2) / 14
        for twist, weight in twists(tmp_path, grid).weights.items()
    )
    assert mean == pytest.approx(0.3 * (9 * np.pi / 4) ** (2 / 3), abs=within)


def test_a_given_twist_lies_on_the_grid(tmp_path):
    given = twists(tmp_path, 4, {"system.twist": "1/8,1/8,1/8"})
    assert given.weights == twists(tmp_path, 4).weights
    assert list(twists(tmp_path, "2,1,1").weights) == [(0.25, 0, 0)]


def test_an_older_folder_keeps_its_grid_through_gamma(tmp_path):
    centred = finish(twists(tmp_path, 2, {"system.twist": "0,0,0"}))
    for _ in range(2):
        with pytest.warns(UserWarning, match="centred on Gamma"):
            average = run_twists(config(tmp_path), quiet=True)
        assert [tuple(row["twist"]) for row in average.twists] == list(centred.weights)
    assert "S^2" not in "".join(describe_average(average))


def test_a_run_at_gamma_does_not_unshift_a_new_folder(tmp_path):
    spin = {"value": 2.0, "error": 0.01}
    for grid, observables in ((2, {"spin_squared": spin}), (1, {})):
        finish(twists(tmp_path, grid), **observables)
        run_twists(config(tmp_path), grid, quiet=True)
    average = run_twists(config(tmp_path), quiet=True)
    assert [(row["twist"], row["spin_squared"]) for row in average.twists] == [([0.25] * 3, spin)]
    assert "2.000 +/- 0.010" in "".join(describe_average(average))


def test_what_needs_a_real_psi_is_told_of_the_real_grid(tmp_path):
    with pytest.raises(InputError, match=r"real psi.*system\.twist=0,0,0"):
        twists(tmp_path, 2, {"dmc.iterations": 100})
    assert len(twists(tmp_path, 2, {"dmc.iterations": 100, "system.twist": "0,0,0"}).weights) == 4


@pytest.mark.parametrize(
    "change", [{"system.rs": 3}, {"system.electrons": 16}, {"seed": 1}, {"train.walkers": 64}]
)
def test_a_changed_key_is_the_only_one_blamed(tmp_path, change):
    finish(twists(tmp_path))
    with pytest.raises(InputError) as refusal:
        run_twists(config(tmp_path, change))
    _, *listed, advice = str(refusal.value).splitlines()
    assert [line.split(":")[0].strip() for line in listed] == list(change)
    assert "workdir" in advice and "restore" not in advice


def test_a_target_error_is_that_of_the_average(tmp_path):
    average = twists(tmp_path, 4, {"inference.target_error": 1e-3})
    own = [job.config["inference"]["target_error"] for job in average.jobs(Done())]
    assert np.linalg.norm(np.multiply(own, [*average.weights.values()])) == pytest.approx(
        1e-3, 0.01
    )
    finish(average)
    lowered = twists(tmp_path, 4, {"inference.target_error": 5e-4})
    assert [job.config["inference"]["target_error"] for job in lowered.jobs(Done())] == own

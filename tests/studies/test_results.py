"""The committed reproduction must stay what its commands would run."""

import pytest

from tests.studies.test_catalog import plan
from tests.support import ROOT, study_table
from vmcspring import analysis

RESULTS = ROOT / "benchmarks/records/studies"
PRETRAINED = ["cold_start", "kfac_constraint", "momentum_mu", "unconstrained"]
SCALE_OF = dict.fromkeys(PRETRAINED, "pretrained") | {"atoms": "short", "molecules": "short"}
FEWER_SEEDS = {"cold_start": (0, 1), "momentum_mu": (0,)}


@pytest.mark.parametrize("study", sorted(path.name for path in RESULTS.iterdir()))
def test_a_committed_study_holds_every_job_of_its_scale(study):
    planned = plan(study, SCALE_OF.get(study, "laptop"), FEWER_SEEDS.get(study))
    jobs = [job for _, seeds in planned.variants for job in seeds]
    rows = study_table(RESULTS / study)
    assert [row["job"] for row in rows] == [job.name for job in jobs]
    for row, job in zip(rows, jobs, strict=True):
        is_whole = int(row["iterations"]) == job.settings.train.iterations
        assert is_whole != (row["status"] == "diverged")
    curves = analysis.read_curves(RESULTS / study / "curves.csv")
    assert [curve.iteration[-1] for curve in curves] == [int(row["iterations"]) for row in rows]


@pytest.mark.parametrize("study", ["atoms", "cold_start"])
def test_no_committed_choice_lies_at_the_edge_of_its_grid(study):
    table = (RESULTS / study / "table.md").read_text(encoding="utf-8")
    assert "chosen" in table and "at the edge" not in table


@pytest.mark.parametrize("study", sorted(path.name for path in RESULTS.iterdir()))
def test_a_run_is_credited_with_accuracy_only_if_its_curve_stays_there(study):
    curves = analysis.read_curves(RESULTS / study / "curves.csv")
    for row, curve in zip(study_table(RESULTS / study), curves, strict=True):
        is_within = abs(curve.energy - (curve.reference or 0)) <= 1.6e-3
        last = int(row["iterations"])
        if credited := int(row["iterations_to_accuracy"] or 0):
            assert last - credited + 1 >= curve.window  # a last dip does not count
            assert is_within[curve.iteration >= credited].all()

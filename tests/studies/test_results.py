"""The committed reproduction must stay what its commands would run, and what the README quotes."""

import pytest

from tests.studies.test_catalog import plan
from tests.support import ROOT, study_table
from vmcspring import analysis

RESULTS = ROOT / "docs" / "results"
STUDIES = ["carbon", "carbon_rates", "spring_q", "spring_mu", "cold_start"]


@pytest.mark.parametrize("study", STUDIES)
def test_a_committed_study_holds_every_job_of_the_laptop_scale(study):
    jobs = [job for _, seeds in plan(study, "laptop").variants for job in seeds]
    rows = study_table(RESULTS / study)
    assert [row["job"] for row in rows] == [job.name for job in jobs]
    for row, job in zip(rows, jobs, strict=True):
        assert (
            row["status"] == "diverged" or int(row["iterations"]) == job.settings.train.iterations
        )
    curves = analysis.read_curves(RESULTS / study / "curves.csv")
    assert [curve.iteration[-1] for curve in curves] == [int(row["iterations"]) for row in rows]


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_the_quoted_comparison_is_the_committed_one(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    for row in study_table(RESULTS / "carbon"):
        assert f"{float(row['difference_mha']):.1f} ± {1000 * float(row['error']):.1f}" in text

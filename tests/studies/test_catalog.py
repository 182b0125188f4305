import dataclasses
import functools

import pytest

from tests.support import study_table
from vmcspring.__main__ import main
from vmcspring.config import preset, recipes
from vmcspring.config.comparison import differences
from vmcspring.config.resolve import resolve
from vmcspring.config.schema import PHASES
from vmcspring.storage import RunFolder
from vmcspring.studies import STUDIES, built_in
from vmcspring.studies.jobs import Plan
from vmcspring.studies.scales import SCALES


@functools.cache
def plan(name, scale, seeds=None):
    study = built_in(name, scale)
    return Plan(study.with_seeds(seeds) if seeds else study, "unused")


@pytest.mark.parametrize(
    "scale",
    [pytest.param(s, marks=[pytest.mark.slow] * (s in ("pretrained", "short"))) for s in SCALES],
)
def test_every_study_resolves_and_they_agree_on_the_jobs_they_share(scale):
    seen = {}
    for name in STUDIES:
        jobs = plan(name, scale).jobs
        for index, job in enumerate(jobs):
            assert not differences(seen.setdefault(job.name, job.settings), job.settings)
            assert set(job.needs) <= set(jobs[:index])
            assert job.settings.system.reference is not None or job.settings.molecule.potentials
            assert job.name.endswith("/shared") or job.settings.train.max_rollbacks == 0


def test_table_1_runs_the_papers_presets():
    variants = plan("table1", "paper").variants
    assert len(variants) == 24
    for variant, (job,) in variants:
        expected, _ = resolve(preset(f"{variant.start.name}_{job.settings.train.optimizer}"))
        changed = differences(expected, job.settings).keys()
        assert changed == {"restore", "preliminary.iterations", "train.max_rollbacks"}
        assert job.shared.settings.preliminary == expected.preliminary


def test_the_laptop_scale_tunes_all_optimizers_alike():
    sweeps = [job.candidates for _, (job,) in plan("carbon", "laptop").variants]
    assert [len(sweep) for sweep in sweeps] == [5] * 4
    trains = [job.settings.train for sweep in sweeps for _, (job,) in sweep]
    assert len({(train.iterations, train.walkers, train.burn_in) for train in trains}) == 1


def test_the_laptop_scale_does_not_lean_on_the_defaults(monkeypatch):
    before, choose = plan("carbon", "laptop"), recipes.recipe_for

    def retuned(*problem):
        recipe = choose(*problem)
        sizes = ("iterations", "walkers", "burn_in", "mcmc_steps")
        keys = recipe.keys | {f"{phase}.{size}": 7 for phase in PHASES for size in sizes}
        tuned = {name: {"damping": 7, "decay_rate": 7} for name in ("spring", "kfac", "minsr")}
        return recipes.Recipe(recipe.name, keys, {"width": 7, "nuclear_cusp": True}, tuned)

    monkeypatch.setattr(recipes, "recipe_for", retuned)
    for old, new in zip(before.jobs, Plan(before.study, "unused").jobs, strict=True):
        assert old.settings.schedules() == new.settings.schedules()
        assert old.settings.model == new.settings.model


def test_the_pretrained_scale_starts_as_a_default_run_does_and_tunes_the_constraint():
    default, _ = resolve({"system": {"molecule": "C"}})
    for _, jobs in plan("carbon", "pretrained").variants:
        assert [job.settings.seed for job in jobs] == [0, 1, 2]
        shared = jobs[0].shared.settings
        assert (shared.model, shared.sampler) == (default.model, default.sampler)
        assert shared.schedules() == {
            "pretrain": dataclasses.replace(default.pretrain, target="hartree_fock")
        }
        assert len({tuple(choice.values()) for choice in jobs[0].choices}) == 5 * 3


def test_the_pretrained_scale_tunes_a_cold_start_from_cold():
    for job in plan("cold_start", "pretrained").jobs:
        assert job.settings.molecule.name == "Be" and not job.shared
        assert next(iter(job.settings.schedules())) == "train"
    for _, jobs in plan("cold_start", "pretrained").variants:
        assert len({choice["train.norm_constraint"] for choice in jobs[0].choices}) == 4


def test_the_pretrained_scale_sweeps_the_same_rates_with_and_without_the_constraint():
    def sweep(study):
        _, (job,) = plan(study, "pretrained").variants[-1]
        assert (job.settings.train.optimizer, job.settings.train.iterations) == ("spring", 2000)
        return [seeds[0].settings.train for _, seeds in job.candidates]

    for free, bound in zip(sweep("unconstrained"), sweep("kfac_constraint"), strict=True):
        assert free.learning_rate == bound.learning_rate
        assert (free.norm_constraint, bound.norm_constraint) == (0, 1e-3)


def test_the_short_scale_tunes_all_optimizers_alike_from_the_pretrained_start():
    default, _ = resolve({"system": {"molecule": "C"}})
    for _, (job, *_) in plan("atoms", "short").variants[:4]:
        assert job.shared.settings.model == default.model
        assert (job.settings.train.iterations, job.settings.inference.iterations) == (2000, 500)
        assert len({tuple(choice.values()) for choice in job.choices}) == 3 * 3


def test_the_short_scale_gives_molecules_one_budget_and_the_tuning_of_carbon():
    for _, (job,) in plan("molecules", "short").variants:
        assert (job.settings.train.iterations, job.settings.inference.iterations) == (800, 200)
        for _, (run,) in job.candidates:
            assert run.settings.molecule.name == "C"
            assert run.settings.train.optimizer == job.settings.train.optimizer


def test_the_cold_start_restores_nothing_and_has_three_seeds():
    for _, jobs in plan("cold_start", "laptop").variants:
        assert [job.settings.seed for job in jobs] == [0, 1, 2]
        assert not jobs[0].settings.restore
        assert list(jobs[0].settings.schedules()) == ["train", "inference"]


def run_tiny(name, output):
    assert main(["study", name, "--scale=tiny", f"--output={output}"]) == 0
    assert (output / name / "figure.png").exists()
    return study_table(output / name)


def test_a_real_study_branches_from_one_checkpoint(tmp_path):
    rows = run_tiny("spring_q", tmp_path)
    assert [row["status"] for row in rows] == ["finished"] * 2
    one, other = (RunFolder(tmp_path / "runs" / row["job"]).read_metrics("train") for row in rows)
    assert one["energy"][0] == other["energy"][0]
    assert one["learning_rate"][0] == pytest.approx(other["learning_rate"][0] / 2)


@pytest.fixture(scope="module")
def common_output(tmp_path_factory):
    return tmp_path_factory.mktemp("studies")


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_every_study_runs(name, common_output):
    statuses = {row["status"] for row in run_tiny(name, common_output)}
    assert "finished" in statuses and statuses <= {"finished", "diverged"}

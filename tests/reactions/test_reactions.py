"""Reading and balancing reactions, sharing out samples, and a whole one in closed form."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import vmcspring
from tests.analysis.synthetic import write_metrics, write_run
from tests.support import toy
from vmcspring.campaigns.executors import tasks
from vmcspring.campaigns.reactions.balance import SCATTER_AFTER_COOLDOWN, warnings_about_balance
from vmcspring.campaigns.reactions.equation import read_equation
from vmcspring.campaigns.reactions.report import describe_reaction
from vmcspring.campaigns.reactions.runner import Reaction
from vmcspring.campaigns.weighted_sum import GROWTH, Samples, deal_out
from vmcspring.errors import Interrupted
from vmcspring.storage import Result, RunFolder
from vmcspring.systems.molecule import pair_distances
from vmcspring.workflow.request import prepare


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("H2O -> O + 2 H", {"H2O": -1, "O": 1, "H": 2}),
        ("H2O --> H + O + H", {"H2O": -1, "O": 1, "H": 2}),
        ("Li -> Li+ + e-", {"Li": -1, "Li+": 1, "e-": 1}),
        ("Li + e--> Li-", {"Li": -1, "e-": -1, "Li-": 1}),
        ("1/2 H2 + He → H+ + e- + He", {"H2": -0.5, "H+": 1, "e-": 1}),
        ("H2 <=> 2 H", {"H2": -1, "H": 2}),
        ("Li-<->Li + e-", {"Li-": -1, "Li": 1, "e-": 1}),
        ("H2 ⇌ 2 H", {"H2": -1, "H": 2}),
        ("H2 ==> 2 H", {"H2": -1, "H": 2}),
        ("H2 ---> 2 H", {"H2": -1, "H": 2}),
        ("Be->Be+2 + 2e-", {"Be": -1, "Be+2": 1, "e-": 2}),
    ],
)
def test_a_reaction_is_read(text, counts):
    assert {each.label: each.count for each in read_equation(text, {})} == counts


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        ("H2O -> O + H", {}, "1 H too few"),
        ("Li -> Li+", {}, "add 1 e- to the products"),
        ("Li- -> Li + 2 e-", {}, "add 1 e- to the reactants"),
        ("LiH -> Li+H", {}, "spaces around"),
        ("LiH = Li + H", {}, "one arrow"),
        ("2 H <- H2", {}, "to the right"),
        ("LiH -> Li + ", {}, "missing"),
        ("He -> He", {}, "nothing to compute"),
        ("O -> O[system.spin=2,seed=0]", {}, "nothing to compute"),
        ("O -> O[system.spin]", {}, "needs a value"),
        ("O -> O[sytem.spin=0]", {}, "Did you mean 'system.spin'"),
        ("H2 -> 0 He + 2 H", {}, "positive"),
        ("H2 -> 2 H", {"system": {"spin": 2}}, "system.spin is for a single run"),
    ],
)
def test_a_wrong_reaction_is_refused(text, changes, words):
    with pytest.raises(vmcspring.InputError, match=words):
        Reaction(text, changes)


@pytest.mark.parametrize("count", ["", "2 "])
def test_an_inline_species_may_be_longer_than_a_files_name(count):
    chain = "; ".join(f"H 0.000000000 0.000000000 {0.9 * atom:.9f}" for atom in range(10))
    first, _ = read_equation(f"{count}{chain} -> {20 if count else 10} H", {})
    assert first.symbols == ("H",) * 10


def test_all_species_share_their_potentials(tmp_path):
    reaction = Reaction("Li -> Li+ + e-", {"system": {"ecp": "ccecp"}, "workdir": str(tmp_path)})
    (run,) = reaction.runs.values()  # the bare core needs no run
    folder = RunFolder(tmp_path / "own")
    folder.write_settings(run.settings)
    folder.write_result(Result(".", energy=-0.196, error=1e-5))
    assert len(read_equation(f"LiH -> {folder.path} + H", {"system.ecp": "ccecp"})) == 3
    with pytest.raises(vmcspring.InputError, match="all electrons in LiH and ccecp in"):
        read_equation(f"LiH -> {folder.path} + H", {})


def test_a_species_has_keys_of_its_own():
    triplet, singlet = Reaction("O -> O[system.spin=0, effort=2]", {"effort": 0.5}).runs.values()
    assert (triplet.settings.molecule.spin, triplet.settings.effort) == (2, 0.5)
    assert (singlet.settings.molecule.spin, singlet.settings.effort) == (0, 2)


def test_a_species_that_has_gone_further_is_taken_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, energy in (("He", -2.9), ("He+", -2.0)):
        folder = write_run(Path("runs", f"{name}_spring"), changes={"system.molecule": name})
        spin = {"spin_squared": {"value": 0.75, "error": 0.0}} if name == "He+" else {}
        folder.write_result(Result(".", energy=energy, error=1e-4, samples=1000, observables=spin))
    result = vmcspring.run_reaction("He -> He+ + e-", {"effort": 0.1}, quiet=True)
    assert (result.energy, result.error) == pytest.approx((0.9, 2**0.5 * 1e-4))
    assert result.extrapolated is None and result.warnings[0]["code"] == "unequal_convergence"
    spins = [row["spin_squared"] for row in result.species]
    assert spins == [None, {"value": 0.75, "error": 0}, None]
    assert "0.750 +/- 0.000" in "".join(describe_reaction(result))

    twice = vmcspring.run_reaction(
        "He + runs/He_spring -> 2 He+ + 2 e-", {"effort": 0.1}, quiet=True
    )
    assert (twice.energy, twice.error) == (2 * result.energy, 2 * result.error)

    with pytest.raises(vmcspring.InputError, match=r"train\.walkers: was") as refusal:
        vmcspring.run_reaction("He -> He+ + e-", {"train": {"walkers": 7}})
    assert "restore" not in str(refusal.value)  # which a reaction does not take
    assert Reaction("He -> He+ + e-", {"train": {"walkers": 7}, "workdir": "new"}).runs


@pytest.mark.parametrize("errors", [[3.0, 2.0, 1.0], [3.0, 0.05, 0.0], [0.9, 0.5, 0.3]])
def test_samples_are_dealt_out_nearly_at_the_least_cost(errors):
    errors, costs = np.array(errors), np.array([50.0, 4.0, 1.0])
    meets_target = {"type": "ineq", "fun": lambda growth: 1 - np.sum(errors**2 / growth)}
    best = minimize(costs.dot, [20] * 3, bounds=[(1, None)] * 3, constraints=meets_target)

    def lengths(target):
        terms = [Samples(1, 1000 * e**2, c, [1000]) for e, c in zip(errors, costs, strict=True)]
        deal_out(terms, target, math.inf)
        return [term.lengths for term in terms]

    growth = np.array([sum(each) for each in lengths(1)]) / 1000
    assert np.sum(errors**2 / growth) <= 1 and costs @ growth <= (1 + GROWTH) * best.fun
    assert all(
        more[: len(fewer)] == fewer for fewer, more in zip(lengths(1), lengths(0.8), strict=True)
    )


@pytest.mark.parametrize(
    ("gaps", "words"),
    [
        ((1.8, 0.8), None),
        ((9, 1), "7.0 +/- 5.5 mHa too low, as training lags most in H2."),
        ((0, 1), "2.0 +/- 1.2 mHa too high"),
        ((8, 2), "only within 5.4 mHa"),
    ],
)
def test_a_warning_names_a_direction_only_beyond_its_uncertainty(gaps, words):
    rows = [
        {"name": name, "count": count, "energy": gap / 1000, "error": 0}
        | {"extrapolated": {"energy": 0, "error": 0.6 * gap / 1000}}
        for name, count, gap in zip(("H2", "H"), (-1, 2), gaps, strict=True)
    ]
    found = warnings_about_balance(rows)
    assert words in found[0]["message"] if words else not found


class Trainer:
    """Stands in for runs. H2 ends 8 mHa high over its effort, and H 0.1."""

    def __init__(self, monkeypatch, stops_at=None):
        self.calls, self.stops_at = [], stops_at
        monkeypatch.setattr(tasks, "run_reported", self)
        monkeypatch.setattr(RunFolder, "checkpoints", lambda *_, **__: ["one that is made up"])

    def __call__(self, config, reporter):
        settings = prepare(config, print).settings
        folder, name = RunFolder(settings.workdir), settings.molecule.name
        folder.write_settings(settings)
        write_metrics(folder, "train", energy=[1.0])
        (folder.path / "result.json").unlink(missing_ok=True)
        self.calls.append((name, settings.effort))
        if self.calls[-1] == self.stops_at:
            raise Interrupted("stopped")
        exact, gap = {"H2": (-1.17, 8e-3), "H": (-0.5, 1e-4)}[name]
        gap /= settings.effort
        limit = {"energy": exact, "error": math.hypot(1e-4, 0.6 * gap)}
        folder.write_result(Result(".", exact + gap, 1e-4, extrapolated=limit))
        return folder.read_result()


def test_the_side_that_lags_trains_further_once_however_it_is_stopped(tmp_path, monkeypatch):
    config, trainer = {"workdir": str(tmp_path)}, Trainer(monkeypatch, stops_at=("H2", 2))
    with pytest.raises(Interrupted):
        vmcspring.run_reaction("H2 -> 2 H", config, quiet=True)
    trainer.stops_at = None
    for _ in range(2):
        result = vmcspring.run_reaction("H2 -> 2 H", config, quiet=True)
    assert trainer.calls == [("H2", 1), ("H", 1), ("H2", 2), ("H2", 2)]
    assert RunFolder(tmp_path / "H2_spring").read_settings().effort == 1
    assert result.energy == pytest.approx(0.17 - 4e-3 + 2e-4)
    assert result.sampling_error == pytest.approx(5**0.5 * 1e-4)
    assert result.error == pytest.approx(
        np.linalg.norm(
            [5**0.5 * 1e-4, SCATTER_AFTER_COOLDOWN * 4e-3, SCATTER_AFTER_COOLDOWN * 2e-4]
        )
    )

    trainer.calls.clear()
    vmcspring.run_reaction("H2 -> 2 H", config | {"effort": 2}, quiet=True)
    assert trainer.calls == [("H", 2), ("H2", 4)]


def test_a_length_that_the_user_has_set_is_kept(tmp_path, monkeypatch):
    trainer = Trainer(monkeypatch)
    vmcspring.run_reaction("H2[train.iterations=50] -> 2 H", {"workdir": str(tmp_path)}, quiet=True)
    assert trainer.calls == [("H2", 1), ("H", 1)]


WATER_DIMER = (
    "O -1.551 -0.115 0; H -1.934 0.763 0; H -0.600 0.041 0; "
    "O 1.351 0.111 0; H 1.680 -0.374 -0.759; H 1.680 -0.374 0.759"
)


def test_a_weak_complex_is_compared_with_its_fragments_in_one_run_of_its_own_size():
    reaction = Reaction(f"2 H2O -> {WATER_DIMER}", {"system": {"ecp": "ccecp"}})
    assert [(each.label[:6], each.count) for each in reaction.participants] == [
        *(("2 H2O,", -1), ("O -1.5", 1))
    ]
    apart, dimer = (run.settings for run in reaction.runs.values())
    assert (apart.model, apart.train.walkers) == (dimer.model, dimer.train.walkers)
    assert apart.train.iterations == dimer.train.iterations
    distances = pair_distances(apart.molecule.positions)
    water = pair_distances(vmcspring.read_molecule("H2O").positions)
    np.testing.assert_allclose([distances[:3, :3], distances[3:, 3:]], [water, water])
    assert distances[:3, 3:].min() >= 40


@pytest.mark.parametrize(
    ("text", "runs"),
    [
        ("He 0 0 0; H 0 0 3.5 -> He + H", ["HeH", "HeH"]),
        ("H2 -> 2 H", ["H2", "H"]),
        ("H 0 0 0; H 0 0 4 -> 2 H", ["H2", "H"]),  # two open shells
        ("He 0 0 0; Li 0 0 3[system.charge=1] -> He + Li+", ["HeLi", "He", "Li"]),
        ("He 0 0 0; He 0 0 3 -> 2 He[effort=2]", ["He2", "He"]),
    ],
)
def test_only_fragments_that_stay_as_they_are_share_a_run(text, runs):
    assert [run.settings.molecule.formula for run in Reaction(text, {}).runs.values()] == runs


def test_a_whole_reaction_has_the_energy_of_its_wavefunctions(tmp_path):
    changes = {"system.molecule": None, "train.iterations": 0, "inference.iterations": 40}
    config = toy(tmp_path, changes | {"inference.walkers": 64, "checkpoint.every": 1000})
    first = vmcspring.run_reaction("2 H -> 2 H+ + 2 e-", config, quiet=True)
    own = RunFolder(tmp_path / first.species[0]["folders"][0]).read_result()
    assert (first.energy, first.error) == (-2 * own.energy, 2 * own.error)

    config["inference"]["target_error"] = first.error / 3
    result = vmcspring.run_reaction("2 H -> 2 H+ + 2 e-", config, quiet=True)
    assert len(result.species[0]["folders"]) > 1 and result.error < first.error / 2
    # exp(-1.5 r) has the energy 1.5^2 / 2 - 1.5.
    assert result.energy == pytest.approx(2 * 0.375, abs=4 * result.error)
    saved = json.loads((tmp_path / "reaction.json").read_text())
    assert saved["energy_ev"] / saved["energy"] == pytest.approx(27.2114, abs=1e-4)
    assert saved["error_kcal_per_mol"] / saved["error"] == pytest.approx(627.509, abs=1e-3)

    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    assert vmcspring.run_reaction("2 H -> 2 H+ + 2 e-", config, quiet=True) == result
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    (earlier,) = (tmp_path / "superseded").iterdir()
    assert math.isclose(json.loads(earlier.read_text())["energy"], first.energy)

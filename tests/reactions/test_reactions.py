"""Reading and balancing reactions, sharing out samples, and a whole one in closed form."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import vmcspring
from tests.analysis.synthetic import write_run
from tests.support import toy
from vmcspring.campaigns.reactions.difference import warnings_about_balance
from vmcspring.campaigns.reactions.equation import read_equation
from vmcspring.campaigns.reactions.report import describe_reaction
from vmcspring.campaigns.reactions.runner import Reaction
from vmcspring.campaigns.weighted_sum import GROWTH, Samples, deal_out
from vmcspring.storage import Result, RunFolder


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
    [((9, 4.2), None), ((9, 1), "7.0 mHa too low. H2"), ((0, 1), "2.0 mHa too high. H ")],
)
def test_errors_that_do_not_cancel_are_warned(gaps, words):
    rows = [
        {"name": name, "count": count, "energy": gap / 1000, "extrapolated": {"energy": 0}}
        for name, count, gap in zip(("H2", "H"), (-1, 2), gaps, strict=True)
    ]
    found = warnings_about_balance(rows)
    assert words in found[0]["message"] if words else not found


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

"""No reason for doubt is lost on the way to a result."""

import contextlib
import os
import signal

import numpy as np
import pytest

import vmcspring
from tests.support import toy
from vmcspring.errors import Interrupted
from vmcspring.phases.verdict.start import strongest_field
from vmcspring.physics.mean_field import scf
from vmcspring.storage import RunFolder

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("steps_traced_once"),
]


def codes(result):
    return {warning["code"] for warning in result.warnings}


def stop_in_training(config, monkeypatch):
    def look():
        return "SIGTERM" if RunFolder(config["workdir"]).count_metrics("train") else None

    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr("vmcspring.workflow.api.stop_requests", lambda: contextlib.nullcontext(look))
        vmcspring.run(config, quiet=True)


def test_an_evaluation_and_a_restored_run_keep_the_doubts_that_still_hold(tmp_path, monkeypatch):
    solution = scf.solve(vmcspring.read_molecule("He"), "def2-svp")._replace(converged=False)
    with monkeypatch.context() as patch:
        patch.setattr(scf, "solve", lambda *_: solution)
        first = vmcspring.run(toy(tmp_path / "run", {"pretrain.iterations": 2}), quiet=True)
    again = vmcspring.run_inference(first.workdir, {"seed": 1}, quiet=True)
    for result in (first, again, vmcspring.run_inference(again.workdir, quiet=True)):
        assert {"hartree_fock_unconverged", "still_falling"} <= codes(result)
        assert "unfinished_training" not in codes(result)
        assert result.hartree_fock == first.hartree_fock
    longer = {"restore": first.workdir, "train.iterations": 24, "train.learning_rate": 1e-9}
    trained = vmcspring.run(toy(tmp_path / "on", longer), quiet=True)
    assert codes(trained) & {"hartree_fock_unconverged", "still_falling"} == {
        "hartree_fock_unconverged"
    }


def test_measuring_a_stopped_run_says_that_it_is_not_trained(tmp_path, monkeypatch):
    stop_in_training(toy(tmp_path), monkeypatch)
    warnings = {
        w["code"]: w["message"] for w in vmcspring.run_inference(tmp_path, quiet=True).warnings
    }
    assert "iteration 2 of 6 of train" in warnings["unfinished_training"]


def test_a_resumed_run_keeps_its_printed_warnings_and_its_mean_field(tmp_path, monkeypatch):
    changes = {"pretrain.iterations": 2, "train.optimizer": "minsr"}
    stop_in_training(toy(tmp_path, changes | {"train.mu": 0.5}), monkeypatch)
    monkeypatch.setattr(scf, "solve", lambda *_: pytest.fail("The mean field was found again."))
    result = vmcspring.run(toy(tmp_path, changes), quiet=True)
    assert result.hartree_fock["energy"] == pytest.approx(-2.855, abs=1e-3)
    (notice,) = (
        w["message"] for w in RunFolder(tmp_path).read_result().warnings if w["code"] == "notice"
    )
    assert "train.mu is ignored" in notice


def test_a_signal_does_not_wait_for_the_mean_field(tmp_path, monkeypatch):
    def endless(*_):
        os.kill(os.getpid(), signal.SIGTERM)
        pytest.fail("It went on.")

    monkeypatch.setattr(scf, "solve", endless)
    with pytest.raises(Interrupted, match="SIGTERM stopped the run in the mean field"):
        vmcspring.run(toy(tmp_path, {"pretrain.iterations": 2}), quiet=True)


def test_the_strongest_field_for_hydrogen_is_where_landaus_rate_reaches_the_limit():
    field = strongest_field(0.5, 1)
    assert 4 / field * np.exp(-2 / (3 * field)) == pytest.approx(1e-4, rel=0.05)


@pytest.mark.parametrize(
    ("atom", "field", "is_warned"), [("H", 0.02, False), ("H", 0.075, True), ("He", 0.075, False)]
)
def test_a_field_that_ionizes_is_named_and_no_training_advised(tmp_path, atom, field, is_warned):
    changes = {"system.molecule": atom, "system.field": [0, 0, field]}
    found = codes(vmcspring.run(toy(tmp_path, changes), quiet=True))
    assert ("field_ionizes" in found) == is_warned == ("still_falling" not in found)

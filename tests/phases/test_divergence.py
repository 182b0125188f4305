import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import vmcspring
from tests.support import random_params, record_of, toy
from vmcspring.config.resolve import resolve
from vmcspring.errors import DivergenceError
from vmcspring.parallel.layout import Layout
from vmcspring.phases import watchdog
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.optimization import OptimizationPhase
from vmcspring.phases.state import Health
from vmcspring.storage import RunFolder

pytestmark = pytest.mark.usefixtures("steps_traced_once")


@vmcspring.register_optimizer("saboteur")
@dataclasses.dataclass(frozen=True)
class Saboteur:
    """Stands still, except that at one iteration it adds `blow` to every parameter."""

    at: int = 3
    blow: str = "300"
    lasting: bool = False

    def init(self, params, batch):
        return jnp.zeros(())

    def update(self, params, count, batch):
        strikes = batch.iteration >= self.at if self.lasting else batch.iteration == self.at
        size = jnp.where(strikes, float(self.blow), 0)
        return optax.tree.full_like(params, size), count + 1, {"count": count}


def sabotaged(workdir, **options):
    changes = {"train.optimizer": "saboteur", "train.iterations": 70, "train.max_rollbacks": 1}
    changes |= {"inference.iterations": 0, "checkpoint.every": 10, "train.burn_in": 40}
    return toy(workdir, changes | {f"train.options.{k}": value for k, value in options.items()})


def test_a_blow_up_is_rolled_back_and_resumes_to_the_same_numbers(tmp_path):
    with pytest.warns(UserWarning, match="rolled back"):
        result = vmcspring.run(sabotaged(tmp_path), quiet=True)
    folder, whole = RunFolder(tmp_path), record_of(tmp_path)
    assert result.incidents["rollbacks"] == 1
    assert folder.read_metrics("train")["count"][-1] < 50  # the optimizer started afresh
    paths = folder.checkpoint_paths("train")
    first, last = vmcspring.load(paths[0]), vmcspring.load(paths[-1])
    jax.tree.map(np.testing.assert_array_equal, first.params, last.params)

    for path in paths[2:]:  # leaves iteration 10, in the midst of the trouble
        path.unlink()
    with pytest.warns(UserWarning, match="rolled back"):
        vmcspring.run(sabotaged(tmp_path), quiet=True)
    assert record_of(tmp_path) == whole


@pytest.mark.filterwarnings("ignore:.*rolled back")
def test_lasting_nan_updates_are_rejected_and_end_in_a_diagnosis(tmp_path):
    for _ in range(2):  # and running again does not carry on regardless
        with pytest.raises(DivergenceError, match="1 rollbacks: the updates were not finite"):
            vmcspring.run(sabotaged(tmp_path, blow="nan", lasting=True), quiet=True)
    folder = RunFolder(tmp_path)
    assert folder.read_metrics("train")["rejected"].sum() == 2 * watchdog.PATIENCE
    for checkpoint in folder.checkpoints("train", pytest.fail):
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(checkpoint.arrays))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"non_finite": 1, "median": -2.5, "spread": 0.9}, None),
        ({"acceptance": 0}, "no move"),
        ({"non_finite": 51}, "not finite"),
        ({"median": 40.0}, "energy rose"),
        ({"median": -1e4, "spread": 500.0}, "spread"),
    ],
)
def test_symptoms(change, words):
    sound = {"non_finite": 0, "rejected": False, "acceptance": 0.5, "median": -2.9, "spread": 0.01}
    found = watchdog.symptom(sound | change, Health(-2.9, 0.01, -2.9, 0.01), walkers=100)
    assert found is None if words is None else words in found


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("optimizer", ["spring", "adam"])
def test_a_walker_without_a_finite_energy_counts_as_if_it_were_not_there(optimizer):
    rng = np.random.default_rng(0)
    walkers, energies = rng.normal(size=(13, 2, 3)), rng.normal(size=13)
    walkers[0], energies[0] = 0, np.nan  # both electrons on the nucleus

    def updated(walkers, energies):
        changes = {"train.walkers": len(walkers), "train.optimizer": optimizer, "dtype": "float64"}
        settings, _ = resolve(toy("unused", changes))
        engine = SharedSteps(settings, Layout.over(), Footprint.of(settings).params)
        phase, params = OptimizationPhase("train", engine), random_params(engine.model, walkers[0])
        carry = phase.first_carry(params, walkers)
        params, _, metrics = phase.update(params, carry, walkers, energies, np.int32(1))
        assert not metrics["rejected"]
        return jax.tree.leaves(params)

    for ours, clean in zip(
        updated(walkers, energies), updated(walkers[1:], energies[1:]), strict=True
    ):
        np.testing.assert_allclose(ours, clean, atol=1e-9)

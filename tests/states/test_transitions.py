"""Overlaps and oscillator strengths, against hydrogen's closed forms."""

from dataclasses import replace

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import pytest

import vmcspring
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.state import State
from vmcspring.physics.sampling import Chain
from vmcspring.storage import Result, RunFolder
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.states import transitions
from vmcspring.workflow.states.found import FoundState, Probe
from vmcspring.workflow.states.spectrum import spectrum
from vmcspring.workflow.states.transitions import compare

NUCLEUS = np.array([3.0, -4, 5])


@vmcspring.register_model("hydrogen_s_and_p")
class HydrogenStates(nn.Module):
    """A mixture of the normalized 1s and 2p_z."""

    @nn.compact
    def __call__(self, positions):
        s, p = self.param("mixture", nn.initializers.ones, (2,))
        vector = positions[0] - NUCLEUS.astype(positions.dtype)
        r = jnp.linalg.norm(vector)
        psi = s * jnp.exp(-r) + p * vector[2] * jnp.exp(-r / 2) / 32**0.5
        return jnp.sign(psi), jnp.log(jnp.abs(psi))


@pytest.fixture(scope="module")
def hydrogen():
    """Takes mixtures of 1s and 2p, lowest first, a folder and rounds. Returns their spectrum."""
    changes = {"system.molecule": "H 3 -4 5", "system.unit": "bohr", "workdir": "."}
    settings = resolve(
        override({}, changes | {"model.name": "hydrogen_s_and_p", "inference.spin_squared": False})
    )[0]
    settings = replace(settings, states=replace(settings.states, count=2))
    shared = SharedSteps(settings, Layout.over(), Footprint.of(settings).params)
    probe = Probe(shared, lambda: None)
    walkers = (NUCLEUS + np.random.default_rng(0).normal(size=(256, 1, 3))).astype("float32")
    chain = Chain(walkers, np.float32(0.5), None)

    def spectrum_of(mixtures, path, rounds=150, reporter=Reporter()):  # noqa: B008
        energies = [-(s * s / 2 + p * p / 8) / (s * s + p * p) for s, p in mixtures]
        states = [
            FoundState(index, State({"mixture": np.float32(mixture)}, chain), lambda: probe, energy)
            for index, (mixture, energy) in enumerate(zip(mixtures, energies, strict=True))
        ]
        results = [Result(f"{index}", energy, 0.0) for index, energy in enumerate(energies)]
        return spectrum(
            settings, results, compare(states, probe, rounds, reporter, RunFolder(path))
        )

    return spectrum_of


@pytest.mark.parametrize(
    ("mixtures", "overlap"),
    [
        ([(1e-3, 0), (0, 1e4)], 0),
        ([(1, 0), (0.6, 0.8)], 0.6),
        ([(0.96, 0.28), (-0.28, 0.96)], 0),
    ],
    ids=["norms far apart", "overlapping", "orthogonal but mixed"],
)
def test_any_two_mixtures_give_the_exact_levels_and_lyman_alpha(
    hydrogen, mixtures, overlap, tmp_path
):
    result = hydrogen(mixtures, tmp_path)
    for state, exact in zip(result.states, (-0.5, -0.125), strict=True):
        assert abs(state["energy"] - exact) <= 4 * state["error"] + 1e-6 < 0.02
    (line,) = result.transitions
    assert abs(line["overlap"] - overlap) < 4 * line["overlap_error"] < 0.03
    assert abs(line["oscillator_strength"] - 2**13 / 3**10) < 4 * line["oscillator_strength_error"]
    assert line["oscillator_strength_error"] < 0.01
    np.testing.assert_allclose(line["dipole"], [0, 0, -(2**7.5) / 3**5], atol=0.03)
    assert result.states[0]["observables"]["spin_squared"]["value"] == pytest.approx(0.75)
    assert ("states_overlap" in {warning["code"] for warning in result.warnings}) == bool(overlap)


def test_a_stopped_comparison_goes_on_from_its_last_block(hydrogen, tmp_path, monkeypatch):
    class Counting(Reporter):
        def __init__(self, last):
            self.seen, self.last = [], last

        def progress(self, iteration, metrics):
            self.seen.append(iteration)
            if iteration == self.last:
                raise KeyboardInterrupt

    monkeypatch.setattr(transitions, "ROUNDS_PER_CHECKPOINT", 4)
    mixtures, resumed = [(1, 0), (0.1, 1)], Counting(None)
    with pytest.raises(KeyboardInterrupt):
        hydrogen(mixtures, tmp_path / "stopped", 10, Counting(6))
    assert hydrogen(mixtures, tmp_path / "stopped", 10, resumed) == hydrogen(mixtures, tmp_path, 10)
    assert resumed.seen == [5, 6, 7, 8, 9, 10]

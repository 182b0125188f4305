"""Overlaps and oscillator strengths, against hydrogen's closed forms."""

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
from vmcspring.storage import Result
from vmcspring.workflow.reporter import Reporter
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


def test_lyman_alpha_and_a_known_overlap():
    changes = {"system.molecule": "H 3 -4 5", "system.unit": "bohr", "workdir": "."}
    settings = resolve(override({}, changes | {"model.name": "hydrogen_s_and_p"}))[0]
    shared = SharedSteps(settings, Layout.over(), Footprint.of(settings).params)
    probe = Probe(shared, lambda: None)
    walkers = (NUCLEUS + np.random.default_rng(0).normal(size=(256, 1, 3))).astype("float32")
    chain = Chain(walkers, np.float32(0.5), None)

    # They are found out of order, and with norms that are far apart.
    mixtures, energies = [(0, 1e4), (1e-3, 0), (0.6, 0.8)], [-0.125, -0.5, -0.1]
    states = [
        FoundState(index, State({"mixture": np.float32(mixture)}, chain), lambda: probe)
        for index, mixture in enumerate(mixtures)
    ]
    results = [Result(f"{index}", energy, 0.0) for index, energy in enumerate(energies)]
    result = spectrum(settings, results, compare(states, probe, 150, Reporter()))

    assert [state["folder"] for state in result.states] == ["1", "0", "2"]
    for pair, overlap in zip(result.transitions, (0, 0.6, 0.8), strict=True):
        assert abs(pair["overlap"] - overlap) < 4 * pair["overlap_error"] < 0.03
    line = result.transitions[0]
    assert abs(line["oscillator_strength"] - 2**13 / 3**10) < 4 * line["oscillator_strength_error"]
    assert line["oscillator_strength_error"] < 0.01
    np.testing.assert_allclose(line["dipole"], [0, 0, -(2**7.5) / 3**5], atol=0.03)
    assert result.states[0]["observables"]["spin_squared"]["value"] == pytest.approx(0.75)
    assert "states_overlap" in {warning["code"] for warning in result.warnings}

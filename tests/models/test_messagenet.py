"""The molecular network: its jets, its one-electron updates, its start and its reach."""

import jax
import numpy as np
import pytest

from tests.support import random_params
from vmcspring.models import Ansatz, MessageNet, Psi
from vmcspring.sampling import initial_walkers
from vmcspring.systems import read_molecule

pytestmark = pytest.mark.usefixtures("float64")
SYSTEMS = {
    "mirrored, with two cores": {"molecule": "Be 0 0 0; B 0 0.3 0.5; H 1 0 0", "ecp": "ccecp"},
    "open shell, all electrons": {"molecule": "LiH", "spin": -2},
}


def small_psi(molecule, **system):
    molecule = read_molecule(molecule, **system)
    model = MessageNet(molecule, width=4)
    positions = initial_walkers(molecule, 1, np.random.default_rng(0))[0]
    return Psi(Ansatz(model, molecule, True), random_params(model, positions)), positions


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_jets_and_updates_agree_with_full_passes(system):
    psi, positions = small_psi(**system)
    n, full = len(positions), jax.jit(psi.__call__)

    gradient, laplacian = jax.jit(psi.derivatives)(positions)
    steps = 1e-4 * np.eye(3 * n).reshape(-1, n, 3)
    up, down = (np.array([full(positions + s * x)[1] for x in steps]) for s in (1, -1))
    assert np.allclose(gradient, (up - down) / 2e-4, rtol=1e-4, atol=1e-5)
    curvatures = (up - 2 * full(positions)[1] + down) / 1e-8
    assert float(laplacian) == pytest.approx(float(curvatures.sum()), rel=1e-4)

    cache, moved = jax.jit(psi.cache)(positions), jax.jit(psi.moved)
    for electron, to in zip(
        [0, n - 1, 0, 1], np.random.default_rng(1).normal(size=(4, 3)) / 2, strict=True
    ):
        sign, log_abs = full(positions)
        positions = np.where(np.arange(n)[:, None] == electron, to, positions)
        new_sign, new_log_abs = full(positions)
        ratio, cache = moved(cache, electron, to)
        assert float(ratio) == pytest.approx(float(sign * new_sign * np.exp(new_log_abs - log_abs)))

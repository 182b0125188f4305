"""DMC with its default time steps against exact and published energies. docs/dmc.md lists them."""

import math

import numpy as np
import pytest

import vmcspring
from tests.dmc import poor_model, slater_jastrow  # noqa: F401  (they register their models)
from vmcspring.config.loading import override
from vmcspring.phases.compilation.reuse import CompiledCache

pytestmark = pytest.mark.slow
HE, H2 = -2.903724377, -1.174475931
POOR = {"model.name": "poor", "train.optimizer": "adam", "train.learning_rate": 1e-9}
POOR |= {"train.iterations": 1, "inference.iterations": 50, "dmc.walkers": 2048}
POOR_HE = POOR | {"system.molecule": "He", "model.options.reach": 3.0}
POOR_H2 = POOR | {"system.molecule": "H 0 0 0; H 0 0 1.4011", "system.unit": "bohr"}
POOR_H2 |= {"model.options.zeta": 1.19}
JASTROW = {"model.name": "hartree_fock_jastrow", "preliminary.iterations": 0}
JASTROW |= {"train.iterations": 1500, "train.learning_rate": 0.1, "train.decay_rate": 0.01}
JASTROW |= {"train.norm_constraint": 0.01, "train.mu": 0.9, "train.mcmc_steps": 3}
JASTROW |= {"inference.iterations": 100, "dmc.walkers": 512}


def run(workdir, changes):
    return vmcspring.run(override({}, changes | {"workdir": str(workdir)}), quiet=True)


def assert_agrees(found, energy, error=0):
    assert abs(found["energy"] - energy) < 3 * math.hypot(found["error"], error)


@pytest.mark.parametrize(("system", "exact"), [(POOR_HE, HE), (POOR_H2, H2)], ids=["He", "H2"])
def test_without_nodes_a_poor_guide_gives_the_exact_energy(tmp_path, system, exact):
    result = run(tmp_path, system | {"dmc.target_error": 5e-4})
    assert result.energy > exact + 0.015 and result.dmc["error"] <= 5e-4
    assert_agrees(result.dmc, exact)


def test_a_stretched_bond_finds_its_own_equilibration(tmp_path):
    """This guide is partly the triplet, which lies only 23 mHa up and dies away slowly."""
    changes = POOR | {"system.molecule": "H 0 0 0; H 0 0 4", "system.unit": "bohr"}
    changes |= {"model.name": "lopsided", "states.pure_spin": False, "dmc.walkers": 512}
    dmc = run(tmp_path, changes | {"dmc.target_error": 5e-4}).dmc
    assert dmc["error"] <= 5e-4 and dmc["time_steps"][-1]["equilibration"] > 10
    assert_agrees(dmc, -1.016390253)  # Kolos and Wolniewicz


# Be and N are from CASINO's outputs in the repository Konjkov/pycasino, and C from Annaberdiyev
# et al., J. Chem. Theory Comput. 16, 1482 (2020).
@pytest.mark.parametrize(
    ("system", "target", "published"),
    [
        ({"system.molecule": "Be"}, 5e-4, (-14.65718, 6e-5)),
        ({"system.molecule": "C", "system.ecp": "ccecp"}, 5e-4, (-5.4052, 2e-4)),
        ({"system.molecule": "N"}, 1e-3, (-54.5762, 2e-4)),
    ],
    ids=["Be", "C", "N"],
)
def test_hartree_focks_nodes_give_the_published_energy(tmp_path, system, target, published):
    result = run(tmp_path, JASTROW | system | {"dmc.target_error": target})
    assert result.dmc["error"] <= target
    assert_agrees(result.dmc, *published)


def test_far_fragments_add_up_and_more_walkers_change_nothing(tmp_path):
    """At the largest default time step, where a fault in either would be largest."""
    one = POOR_H2 | {"dmc.time_steps": 0.088}
    few, many = (
        run(tmp_path / str(count), one | {"dmc.walkers": count, "dmc.target_error": 2.5e-4}).dmc
        for count in (512, 1024)
    )
    assert_agrees(few, many["energy"], many["error"])
    pair = {"system.molecule": "H 0 0 0; H 0 0 1.4011; H 40 0 0; H 40 0 1.4011"}
    pair |= {"system.spin": 0, "sampler.jumps": 0, "dmc.target_error": 3.5e-4}
    both = run(tmp_path / "both", one | pair).dmc
    assert_agrees(both, few["energy"] + many["energy"], math.hypot(few["error"], many["error"]))


def test_the_error_bars_of_whole_runs_cover_the_exact_energy(tmp_path):
    changes = POOR_H2 | {"dmc.walkers": 64, "dmc.target_error": 6e-3}
    with CompiledCache().in_use():
        found = [run(tmp_path / str(seed), changes | {"seed": seed}).dmc for seed in range(40)]
    scores = np.array([(each["energy"] - H2) / each["error"] for each in found])
    assert 0.67 < np.sqrt(np.mean(scores**2)) < 1.33  # three standard errors of 40 normal scores

"""`kfac` takes kfac-jax's steps. `make smoke-oldest` has a JAX on which that library runs."""

import jax
import numpy as np
import pytest

import vmcspring
from tests.support import small_system, tiny
from vmcspring.optimizers import Batch, Kfac, KfacJax
from vmcspring.parallel.backend import versions
from vmcspring.parallel.layout import Layout

pytestmark = pytest.mark.usefixtures("float64")
PAPER = {"width": 256, "pair_width": 16, "layers": 4, "determinants": 16}


@pytest.mark.kfac_jax
@pytest.mark.parametrize(
    ("name", "molecule", "sizes"), [("ferminet", "C", PAPER), ("corenet", "Li", {"layers": 2})]
)
def test_kfac_follows_kfac_jax_over_several_updates(name, molecule, sizes):
    _, log_abs, start, walkers = small_system(name, molecule, walkers=13, **sizes)
    layout = Layout.over(jax.devices()[:2], chunk=4)

    def batch(positions, energies, k):
        return Batch(log_abs, positions, energies - energies.mean(), np.ones(13) / 13, k, layout)

    def steps(optimizer):
        rng, params = np.random.default_rng(0), start
        state = jax.jit(lambda p, x: optimizer.init(p, batch(x, np.zeros(13), 0)))(params, walkers)
        update = layout.jit(lambda p, state, *data: optimizer.update(p, state, batch(*data)))
        for k in range(1, 5):
            samples = (
                walkers + 0.2 * rng.normal(size=walkers.shape),
                rng.normal(size=13) / k**5,
            )
            step, state, metrics = update(params, jax.device_get(state), *samples, k)
            params = jax.tree.map(np.add, params, step)
            yield step, float(metrics["q"])

    constrained = set()
    for (ours, q), (theirs, their_q) in zip(steps(Kfac()), steps(KfacJax()), strict=True):
        assert q == pytest.approx(their_q, rel=1e-8)
        constrained.add(bool(q > 1))
        for found, expected in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max(), rtol=0)
    assert constrained == {True, False}


@pytest.mark.kfac_jax
def test_a_run_with_kfac_jax_resumes_and_ends_where_one_with_kfac_does(tmp_path):
    def energy(optimizer, iterations):
        changes = {"train.optimizer": optimizer, "train.iterations": iterations, "dtype": "float64"}
        return vmcspring.run(tiny(tmp_path / optimizer, changes), quiet=True).energy

    energy("kfac_jax", 3)
    assert energy("kfac_jax", 6) == pytest.approx(energy("kfac", 6), abs=1e-8)


def test_kfac_jax_is_refused_on_a_jax_that_it_fails_on(tmp_path, monkeypatch):
    monkeypatch.setattr(versions, "NEWEST_FOR_KFAC_JAX", (0, 1, 0))
    with pytest.raises(vmcspring.InputError, match=r"train.optimizer=kfac_jax.*\[kfac-jax\]"):
        vmcspring.run(tiny(tmp_path, {"train.optimizer": "kfac_jax"}))

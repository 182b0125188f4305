import dataclasses

import jax
import numpy as np
import pytest

import vmcspring
from tests.support import tiny
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.parallel.layout import snug_split
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.optimization import OptimizationPhase
from vmcspring.storage import RunFolder
from vmcspring.workflow.resources import memory


def test_1_2_and_4_devices_agree_and_take_over_from_each_other(tmp_path, use_devices):
    changes = {"dtype": "float64", "preliminary.iterations": 10, "train.iterations": 10}

    def run_on(count, workdir, more):
        use_devices(count)
        return vmcspring.run(tiny(tmp_path / workdir, changes | more), quiet=True)

    one, four = run_on(1, "1", {}), run_on(4, "4", {})
    run_on(2, "2", {"train.iterations": 5, "compute.chunk": 3, "compute.laplacian_chunk": 2})
    resumed = run_on(4, "2", {})
    for result in (four, resumed):
        assert result.energy == pytest.approx(one.energy, abs=1e-8)
        for phase in ("preliminary", "train"):
            energies = (
                RunFolder(run.workdir).read_metrics(phase)["energy"] for run in (one, result)
            )
            np.testing.assert_allclose(*energies, atol=1e-8, rtol=0)


def training(config):
    settings, _ = resolve(config)
    footprint = Footprint.of(settings)
    layout, _ = memory.plan(settings, footprint)
    phase = OptimizationPhase("train", SharedSteps(settings, layout, footprint.params))
    return phase, settings, footprint, layout


@pytest.fixture
def exchanged(monkeypatch):
    """The sizes of what is gathered or summed over devices, as steps are traced."""
    sizes = []

    def counting(collective):
        def counted(*arguments, **options):
            result = collective(*arguments, **options)
            sizes.extend(np.size(leaf) for leaf in jax.tree.leaves(result))
            return result

        return counted

    for name in ("all_gather", "psum"):
        monkeypatch.setattr(jax.lax, name, counting(getattr(jax.lax, name)))
    return sizes


def test_memory_and_communication_formulas_match_the_compiled_update(exchanged):
    config = override(vmcspring.preset("carbon_spring"), {"train.walkers": 2000})
    phase, settings, footprint, layout = training(config)

    held = phase.update.memory
    assert held < memory.device_bytes(settings, footprint, layout, "train") < 2 * held
    assert held < 4 * 2000 * footprint.parameters / 8  # nothing like a Jacobian
    assert 2000**2 < sum(exchanged) < 2000 * footprint.factors + 2000**2


def test_no_device_holds_the_whole_jacobian_of_the_implicit_step():
    config = override(vmcspring.default_config(), {"system.molecule": "B", "train.walkers": 512})
    changes = {"compute.gram_tile": 128, "model.name": "corenet"}
    phase, settings, footprint, layout = training(override(config, changes))

    held = phase.update.memory
    assert held < memory.device_bytes(settings, footprint, layout, "train")
    assert held < 4 * 512 * footprint.parameters


def test_a_gpu_gets_all_the_work_that_fits_and_an_override_wins():
    settings, _ = resolve(vmcspring.preset("n2_spring"))
    footprint = Footprint.of(settings)
    cpu, gpu, small_gpu = (
        memory.chunk_sizes(settings, footprint, *device)
        for device in (("cpu", 16e9), ("gpu", 40e9), ("gpu", 4e9))
    )
    assert (
        cpu["laplacian_chunk"] < 10 < small_gpu["laplacian_chunk"] < 1000 < gpu["laplacian_chunk"]
    )
    settings = dataclasses.replace(settings, compute=dataclasses.replace(settings.compute, chunk=7))
    assert memory.chunk_sizes(settings, footprint, "gpu", 40e9)["chunk"] == 7


def test_chunks_cover_the_walkers_within_their_limit_and_avoid_padding():
    assert snug_split(500, 32) == (20, 25)  # not 16 of 32
    for total in range(1, 200):
        for largest in (1, 3, 32, 500):
            count, size = snug_split(total, largest)
            assert size <= largest and (count - 1) * size < total <= count * size
